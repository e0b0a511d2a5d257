"""An analysis taken apart, so that a program without the bins can still switch its candidates.

The sums over the candidates' clusters are kept apart from those over all other bins. Any set of resets is
then a sum of parts, and nothing is subtracted. Every weight and sum is a share of the whole run's prior.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._engine import lattice
from .._engine.blocks import BlockTotals, log_sum
from .._engine.mean import WeightedMean, merged_spans, spans_without
from ..analysis import Analysis
from ..common.arrays import Band, Floats, Span, in_spans
from .claims import Claims, columns_of

FRAMEWORKS = ("bpm", "ft")
SUBSTEPS = 16
"""A lattice step has this many substeps, each under 0.1% of the coupling."""

_MOST_DOUBLINGS = 40
_NEGLIGIBLE = 1e-6  # As a share of the level.
_HUGE = 1e30  # Logarithms are cut here, so that they fit single precision and can be interpolated.
# A cubic through four points errs between the middle two by this much times the fourth difference.
_ERROR_PER_DIFFERENCE = 3 / 128
_ALLOWED_SHIFT = 1e-3  # Of a limit, in steps.
_LEAST_SLOPE = 0.02


class Reset(NamedTuple):
    """The bins start:stop, and the range in which resetting them withdraws every claim."""

    start: int
    stop: int
    low_hz: float
    high_hz: float


class Switch(NamedTuple):
    """A candidate that can be counted or reset."""

    peak: int
    """The candidate's bin."""
    cluster: Reset
    inner_hz: Band
    """Where the two pieces of a wider reset end, once the cluster is taken out of it."""


@dataclass(frozen=True)
class PartSum:
    """What one `Part` adds to the mean of one framework."""

    pinned: float
    """The weight of the bins whose value is 1 at every coupling."""
    logs: Floats
    """ln Σ w·value over the other bins, at each coupling."""
    substeps: dict[int, Floats]
    """The same at each substep, for the steps in which a cubic through `logs` would misplace a limit."""


@dataclass(frozen=True)
class Part:
    """Bins that are only ever switched together. The first of them is at `start`."""

    start: int
    quoted: bool
    """Whether its bins lie in the quoted band. Only a piece of a cluster, or the quoted rest, says so."""
    weight: float
    reset_weight: float
    """The weight of further bins that stay reset, whatever the switches say."""
    positive_bins: int
    unfinished_bins: int
    voiding_bins: int
    """How many of those take FT's limit away."""
    sums: dict[str, PartSum]


class CandidateSums:
    """The sums of an analysis, with those of each candidate's cluster kept apart.

    `plotted` are the couplings of its map, from `plotted_couplings`.
    """

    def __init__(self, analysis: Analysis, plotted: Floats) -> None:
        self._analysis, self._sums, self._plotted = analysis, analysis._sums, plotted
        self._total = self._sums.cache.bpm.weight.over(*self._sums.all_bins)
        self.columns = columns_of(self._sums, self._sums.all_bins, analysis.settings.windows)
        unreset = analysis.replace(reset=(), reset_top=0)
        self._voiding = unreset._sums.voiding_bins
        self._excess_peaks = unreset._sums.excess_peaks
        self.claims = Claims(unreset, self.columns)
        """What is claimed before any reset."""
        self.resets = [self._reset(band) for band in analysis.resets]
        self.switches = [self._switch(found.frequency_hz, found.cluster_hz) for found in analysis.candidates]
        self._clustered = merged_spans(switch.cluster[:2] for switch in self.switches)
        self._lasting = spans_without(self._sums.reset_spans, self._clustered)
        self._pieces = self._cut_clusters()
        self.couplings = lattice.couplings(*self._steps())
        """Lattice points that reach past the limits, whatever the switches say."""
        for name in FRAMEWORKS:
            self._sums.framework(name).sums.tabulate(self.couplings)

    def clusters(self) -> list[Part]:
        """The clusters' bins, cut at each end of a cluster, a reset, a map column or a quoted range."""
        return [
            self._part(
                piece[0], [piece], [], self.couplings, not spans_without([piece], self._sums.quoted_spans)
            )
            for piece in self._pieces
        ]

    def rest(self) -> Part:
        """All bins outside the clusters."""
        return self._rest_of([self._sums.all_bins], self.couplings)

    def quoted_rest(self) -> Part | None:
        """The quoted band's bins outside the clusters. With the `quoted` pieces, they are the band."""
        spans = self._sums.quoted_spans
        return self._rest_of(spans, self.couplings, quoted=True) if spans else None

    def column_rests(self) -> list[Part]:
        """The bins outside the clusters in each column of the map, at the plotted couplings."""
        return [self._rest_of([self.columns.span(each)], self._plotted) for each in range(len(self.columns))]

    def excesses(self) -> Iterator[tuple[float, float, list[int]]]:
        """The ends of each range under an excess, with its peaks. It is unclaimed while one counts."""
        for low, high in self.claims.drawn("excess").tolist():
            peaks = self._excess_peaks[
                slice(*self._excess_peaks.searchsorted(self._sums.bins.span((low, high))))
            ]
            # Of those that no switch reaches, one is enough.
            fixed = self._sums.not_reset(peaks[~in_spans(peaks, self._clustered)])[:1]
            yield low, high, [*peaks[in_spans(peaks, self._clustered)].tolist(), *fixed.tolist()]

    def log_beyond(self, framework: str) -> float:
        """A bound on the sum of all `logs` beyond the last coupling."""
        return max(float(self._mean(framework).log_ceiling(self.couplings[-1:])[0]), -_HUGE)

    def _reset(self, band: Band) -> Reset:
        start, stop = self._sums.bins.span(band)
        low, high = self._extent(start, stop) if start < stop else band
        return Reset(start, stop, min(low, band[0]), max(high, band[1]))

    def _switch(self, frequency_hz: float, band: Band) -> Switch:
        cluster = self._reset(band)
        low, high = self._extent(cluster.start, cluster.stop)
        peak = int(self._sums.bins.frequency.searchsorted(frequency_hz))
        return Switch(peak, cluster, (max(low, band[0]), min(high, band[1])))

    def _extent(self, start: int, stop: int) -> Band:
        low, high = self._sums.cache.gaps.bands_of(np.array([(start, stop)]))[0].tolist()
        return low, high

    def _cut_clusters(self) -> list[Span]:
        spans = [*self.resets, *self._sums.quoted_spans, *(switch.cluster for switch in self.switches)]
        cuts = np.unique([*self.columns.starts, *(end for span in spans for end in span[:2])])
        return [
            piece
            for start, stop in self._clustered
            for piece in itertools.pairwise(cuts[(start <= cuts) & (cuts <= stop)].tolist())
        ]

    def _mean(self, framework: str) -> WeightedMean:
        """The mean over the run with every switch on."""
        return WeightedMean(self._sums.framework(framework), self._sums.all_bins, self._lasting)

    def _steps(self) -> Span:
        """From a step at which every part is above the level, to one from which all are negligible."""
        level, doubling = self._analysis.settings.level, lattice.STEPS_PER_DOUBLING
        low, high = lattice.steps_around(self._plotted[0], self._plotted[-1])
        low = min(low, self._sums.cache.least_peak_step)
        spans = [
            *self._pieces,
            *spans_without(spans_without([self._sums.all_bins], self._clustered), self._lasting),
        ]
        for name in FRAMEWORKS:
            whole, means = (
                self._mean(name),
                [WeightedMean(self._sums.framework(name), span, []) for span in spans],
            )
            for _ in range(_MOST_DOUBLINGS):
                if whole.log_ceiling(lattice.couplings(high, high))[0] <= math.log(level * _NEGLIGIBLE):
                    break
                high += doubling
            for _ in range(_MOST_DOUBLINGS):
                if all(mean.log(lattice.couplings(low, low))[0] > math.log(level) for mean in means):
                    break
                low -= doubling
        return low - 1, high + 2  # A cubic needs a point on either side of its step.

    def _rest_of(self, spans: list[Span], couplings: Floats, quoted: bool = False) -> Part:
        outside = spans_without(spans, self._clustered)
        counted = spans_without(outside, self._lasting)
        return self._part(spans[0][0], counted, spans_without(outside, counted), couplings, quoted)

    def _part(
        self, start: int, counted: list[Span], reset: list[Span], couplings: Floats, quoted: bool
    ) -> Part:
        def total(values: BlockTotals, spans: list[Span]) -> float:
            return sum(values.over(*span) for span in spans)

        protocol, weights, sums = self._sums.protocol, self._sums.cache.bpm.weight, {}
        for name in FRAMEWORKS:
            logs = self._logs(name, counted, couplings)
            rough = _rough_steps(logs, self._analysis.settings.level) if couplings is self.couplings else []
            within = 2 ** (np.arange(SUBSTEPS) / (SUBSTEPS * lattice.STEPS_PER_DOUBLING))
            sums[name] = PartSum(
                total(self._sums.framework(name).pinned_weight, counted) / self._total,
                logs,
                {step: self._logs(name, counted, couplings[step] * within) for step in rough},
            )
        return Part(
            start,
            quoted,
            total(weights, counted) / self._total,
            total(weights, reset) / self._total,
            int(in_spans(protocol.positive_bins, counted).sum()),
            int(in_spans(protocol.unfinished_bins, counted).sum()),
            int(in_spans(self._voiding, counted).sum()),
            sums,
        )

    def _logs(self, framework: str, spans: list[Span], couplings: Floats) -> Floats:
        rows = [self._sums.framework(framework).sums.over(*span, couplings) for span in spans]
        logs = log_sum(np.reshape(rows, (len(spans), len(couplings)))) - math.log(self._total)
        return np.clip(logs, -_HUGE, _HUGE)


def _rough_steps(logs: Floats, level: float) -> list[int]:
    """The steps in which a part may decide a limit and is not smooth, as where a spike falls away."""
    differences = np.pad(np.abs(np.diff(logs, 4)), 2, "edge")
    error = _ERROR_PER_DIFFERENCE * np.maximum(differences[:-1], differences[1:])
    height = np.maximum(logs[:-1], logs[1:]) - math.log(level)
    matters = (logs[1:] <= math.log(level)) & (height > math.log(_NEGLIGIBLE))
    slope = np.maximum(np.abs(np.diff(logs)), _LEAST_SLOPE)
    return np.flatnonzero(matters & (error > _ALLOWED_SHIFT * slope)).tolist()
