"""The limits over one band, and all that is quoted beside them."""

import math
from collections.abc import Sequence

import numpy as np

from .._engine import lattice
from .._engine.averaged_limits import marginal_limit
from .._engine.bin_limits import bin_limits
from .._engine.blocks import log_sum
from .._engine.highest_update import dominant_bin
from .._engine.mean import WeightedMean, spans_without
from .._engine.sums import AnalysisSums
from ..common.arrays import Band, Span, in_spans
from ..common.caching import cached_property
from ..limits import BinLimits, Limits, LimitWithError, Weakening, band_factor
from ..scan_time import time_ratio
from ..settings import Settings, as_band, sensitivity_error_of
from ..units import format_band
from ..updates import log_bpm_total

_NOTABLY_WEAKER = 1.1


class BandLimits:
    """The limits over a band of a run. They say nothing of the bins outside it."""

    def __init__(self, sums: AnalysisSums, settings: Settings, spans: Sequence[Span], name: str) -> None:
        self._sums, self._settings, self._spans = sums, settings, spans
        self.name = name
        """"tuned band", "chosen band", or "" for every bin."""

    @property
    def ranges_hz(self) -> tuple[Band, ...]:
        """The frequencies of the first and the last bin of each range."""
        ends = self._sums.bins.frequency[np.subtract(self._spans or [self._sums.all_bins], [0, 1])]
        return tuple((low, high) for low, high in ends.tolist())

    @property
    def extent_hz(self) -> Band:
        """From the first bin to the last."""
        ranges = self.ranges_hz
        return ranges[0][0], ranges[-1][1]

    @property
    def centre_hz(self) -> float:
        """The frequency for which a limit is given in GeV⁻¹."""
        return sum(self.extent_hz) / 2

    @property
    def n_bins(self) -> int:
        return sum(stop - start for start, stop in self._spans or [self._sums.all_bins])

    @property
    def text(self) -> str:
        """The band in words, which must stand beside its limits."""
        extent = format_band(self.extent_hz, 8)
        return extent if len(self._spans) < 2 else f"{len(self._spans):,} ranges within {extent}"

    @cached_property
    def limit(self) -> Limits:
        """The couplings beyond which 𝒰, and 1 − 𝓔, stay at or below the level."""
        return self._sums.limits(self._sums.all_bins, within=self._spans)

    @property
    def scan_time_ratio(self) -> float | None:
        """How much longer FT must scan to match BPM. None beside an excess, where it means nothing."""
        if self.limit.ft is None or not self.limit.bpm or self._sums.excess_bin is not None:
            return None
        return time_ratio(self.limit.ft, self.limit.bpm)

    @cached_property
    def limit_outside_resets(self) -> Limits:
        """The limits of the bins that are not reset. They may exist where the resets take `limit` away."""
        return self._sums.limits(self._sums.all_bins, True, self._spans) if self._sums.resets else self.limit

    @cached_property
    def limit_by_bin(self) -> BinLimits | None:
        """Each bin's own limit under the chosen `convention`. None if none is chosen."""
        convention = self._settings.convention
        return None if convention == "none" else self._by_bin(convention)

    @cached_property
    def limit_with_error(self) -> LimitWithError | None:
        """The band of errors and the marginal limit of BPM. None without a `sensitivity_error`."""
        error, limit = sensitivity_error_of(self._settings), self.limit.bpm
        if not (error and limit):
            return LimitWithError(limit, limit, limit) if error else None
        marginal = marginal_limit(self._sums.cache, self._mean, self._settings.level, limit, error)
        return LimitWithError(limit / band_factor(error), limit * band_factor(error), marginal)

    @cached_property
    def limit_dark_photon(self) -> float | None:
        """The kinetic mixing χ that BPM excludes. None if there is no limit, or the field is unknown."""
        return self._sums.mixing_limit(self._sums.all_bins, self.limit.bpm, self._spans)

    @cached_property
    def weakened_by(self) -> Weakening | None:
        """The candidate that alone weakens the BPM limit by over 10%, if there is one and it is no excess."""
        sums, mean, limit, bins = self._sums, self._mean, self.limit.bpm, self._sums.bins
        if not limit or sums.excess_bin is not None:
            return None
        below, above = lattice.steps_around(limit, limit)
        couplings = lattice.couplings(min(sums.cache.usual_steps[0], below), above + 1)
        culprit = dominant_bin(sums.cache, mean.spans, float(lattice.coupling_at(below)))
        cluster = bins.span(as_band(float(bins.frequency[culprit]), self._settings.cluster))
        members = np.arange(*cluster)
        members = members[in_spans(members, mean.spans) & bins.live[members]]
        a, b, weights = bins.a[members], bins.b[members], sums.cache.weights[members]
        if not (a > 0).any():
            return None
        others = [mean.framework.sums.over(*span, couplings) for span in spans_without(mean.spans, [cluster])]
        quiet = log_sum(log_bpm_total(np.minimum(a, 0), b, couplings[:, None]) + np.log(weights), axis=1)
        heights = log_sum(np.array([quiet, *others])) - math.log(
            (self._settings.level - mean.floor) * mean.weight
        )
        last = np.flatnonzero(heights[:-1] > 0).max(initial=0)
        factor = limit / float(np.interp(0, heights[[last + 1, last]], couplings[[last + 1, last]]))
        peak = np.argmax(a / np.sqrt(b))
        found = Weakening(float(bins.frequency[members[peak]]), float(a[peak] / np.sqrt(b[peak])), factor)
        return found if factor > _NOTABLY_WEAKER else None

    @property
    def _mean(self) -> WeightedMean:
        return self._sums.mean("bpm", within=self._spans)

    def _by_bin(self, convention: str) -> BinLimits:
        return bin_limits(self._sums, self._settings, convention, self._spans)

    def __repr__(self) -> str:
        return f"<{self.limit} over {self.text}>"
