"""All that analyses of one run can share: its weighted bins and their stored sums. Resets play no part."""

from __future__ import annotations

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from ..aggregate import bin_widths, prior_weights
from ..common.arrays import Flags, Floats, Ints, Span, stretches
from ..common.caching import RecentValues, cached_property
from ..exclusion import PlannedScan
from ..limits import EXCESS_UPDATE
from ..rows.bins import Bins, Gaps
from ..rows.noise import (
    ScanNoise,
    SharedNoise,
    copied_scan,
    deficit_bins,
    dip_spans,
    flat_spans,
    measure_noise,
    narrow_spans,
    shared_noise,
)
from ..run import Run
from ..updates import best_fit, log_bpm_total
from . import lattice
from .blocks import BlockTotals, LogSums, log_sum
from .chance import NoisePeaks
from .kernels import bpm_log_sum
from .mean import FrameworkSums, weight_totals
from .peak_search import best_peaks, log_cluster_sums
from .protocol import ThresholdProtocol
from .selection import Cuts, Selection


class RunCache:
    """The selected bins, with their prior."""

    def __init__(self, selection: Selection, prior: str) -> None:
        self.selection, self.scans = selection, selection.scans
        self.bins = bins = selection.bins
        self.weights = prior_weights(bins.frequency, prior)
        self.bpm = _bpm_framework(bins, self.weights)
        self._protocols: RecentValues[ThresholdProtocol] = RecentValues()
        self._peaks: RecentValues[list[int]] = RecentValues()
        self._strong: RecentValues[Ints] = RecentValues()
        self._noise_peaks: RecentValues[NoisePeaks] = RecentValues()
        self.maps: RecentValues[Floats] = RecentValues(24)
        """Window means without resets, from which those with resets start."""

    def protocol(self, scans: tuple[PlannedScan, ...]) -> ThresholdProtocol:
        return self._protocols.get(scans, lambda: ThresholdProtocol(self.bins, self.weights, scans))

    def peaks(self, cluster: float, wanted: int) -> list[int]:
        return self._peaks.get((cluster, wanted), lambda: best_peaks(self.bins, cluster, wanted))

    def strong_among(self, indices: Ints, cluster: float, resets: Sequence[Span] = ()) -> Ints:
        """Those of these bins whose cluster, without its bins that are off, has the share of an excess."""
        logs = log_cluster_sums(self.bins, self.weights, indices, cluster, self._off, resets)
        return indices[logs >= math.log(EXCESS_UPDATE * self.bpm.weight.over(0, len(self.bins)))]

    def strong_unfinished(self, protocol: ThresholdProtocol, cluster: float) -> Ints:
        """The unfinished bins that no rescan can be expected to clear."""
        return self._strong.get(
            (protocol, cluster), lambda: self.strong_among(protocol.unfinished_bins, cluster)
        )

    def strong_bins(self, cluster: float) -> Ints:
        """The bins that make an excess. A bin under 2σ makes none, since its U stays below 8."""
        bins = self.bins
        return self._strong.get(
            cluster,
            lambda: self.strong_among(np.flatnonzero(bins.live & (bins.a > 2 * np.sqrt(bins.b))), cluster),
        )

    @cached_property
    def raised_spans(self) -> Ints:
        """The stretches of bins that are over one standard deviation high."""
        return stretches(self.bins.a > np.sqrt(self.bins.b))

    @cached_property
    def _off(self) -> Flags:
        return ~self.bins.live

    def noise_peaks(self, scans: tuple[PlannedScan, ...]) -> NoisePeaks:
        return self._noise_peaks.get(scans, lambda: NoisePeaks(self.bins, self.noise, scans))

    def deficit_spans(self, cluster: float) -> tuple[Floats, Ints]:
        """Where the noise is too low to trust: each deficit's cluster in Hz, and all such spans of bins."""
        frequency = self.bins.frequency
        own = frequency[self._deficits]
        low, high = own - cluster * own, own + cluster * own
        spans = frequency.searchsorted(low), frequency.searchsorted(high, "right")
        return np.column_stack([low, high]), np.vstack([np.column_stack(spans), self.odd_spans])

    @cached_property
    def odd_spans(self) -> Ints:
        """The spans of bins in which some scan is flat, or dips."""
        return np.vstack(
            [find(noise) for noise in self.noise for find in (flat_spans, dip_spans, narrow_spans)]
        )

    @cached_property
    def _deficits(self) -> Ints:
        return deficit_bins(self.bins)

    @property
    def gaps(self) -> Gaps:
        return self.selection.gaps

    @cached_property
    def noise(self) -> tuple[ScanNoise, ...]:
        return measure_noise(self.bins, self.scans)

    @cached_property
    def shared_noise(self) -> SharedNoise:
        return shared_noise(self.bins, self.noise)

    @cached_property
    def copied_scan(self) -> int | None:
        return copied_scan(self.bins) if self.scans[1:] else None

    @cached_property
    def least_peak_step(self) -> int:
        """No U above 7 peaks below this lattice step, as that takes an excess above 2, and so μ > 2."""
        lowest = math.sqrt(2) / (self.bins.b.max() or 1) ** 0.25
        return lattice.steps_around(lowest, lowest)[0]

    @cached_property
    def rescanned(self) -> Ints:
        return np.flatnonzero(self.bins.counts > 1)

    @cached_property
    def bandwidth_hz(self) -> float:
        """The scanned bandwidth: the widths of all bins, which leaves the gaps out."""
        return float(bin_widths(self.bins.frequency).sum())

    @cached_property
    def usual_steps(self) -> Span:
        """The lattice steps that a plot needs: from μ = 0.5 in the best bins to μ = 10 in the weak ones."""
        b = self.bins.b[self.bins.live]
        weak, strong = np.quantile(b[:: len(b) // 20_000 + 1], [0.02, 0.98]) ** 0.5 if len(b) else (1, 1)
        weak = max(weak, strong * 1e-4)  # Else a stretch of nearly dead bins would squash the plots.
        return lattice.steps_around(math.sqrt(0.5 / strong), math.sqrt(10 / weak))


_caches: WeakKeyDictionary[Run, RecentValues[RunCache]] = WeakKeyDictionary()


def run_cache(run: Run, cuts: Cuts, prior: str) -> RunCache:
    key = cuts._replace(dropped=tuple(sorted(cuts.dropped))), prior
    return _caches.setdefault(run, RecentValues()).get(key, lambda: RunCache(Selection(run, cuts), prior))


def _bpm_framework(bins: Bins, weights: Floats) -> FrameworkSums:
    def live(block: slice) -> tuple[Floats, Floats, Floats]:
        mask = bins.live[block]
        chosen = slice(None) if mask.all() else mask
        return bins.a[block][chosen], bins.b[block][chosen], weights[block][chosen]

    def ceiling(block: slice, couplings: Floats) -> Floats:
        a, b, weight = live(block)
        highest_at = np.maximum(couplings[:, None], best_fit(a, b)[0])
        return log_sum(log_bpm_total(a, b, highest_at) + np.log(weight), axis=1)

    sums = LogSums(lambda block, couplings: bpm_log_sum(*live(block), couplings), len(bins))
    return FrameworkSums(
        len(bins), BlockTotals(weights), weight_totals(weights, ~bins.live), sums, LogSums(ceiling, len(bins))
    )
