"""What a front end may ask about the bins of an analysis."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..common.arrays import Band, Floats, Span
from ..settings import as_band, planned_scans_of
from ..updates import best_fit, log_bpm_total

if TYPE_CHECKING:
    from ..analysis import Analysis


def bin_frequencies(analysis: Analysis) -> Floats:
    """The bins' frequencies in Hz, in ascending order."""
    return analysis._sums.bins.frequency


def n_bins_in(analysis: Analysis, band: Band) -> int:
    """Counts the bins in a closed range of frequencies."""
    start, stop = analysis._sums.bins.span(band)
    return max(stop - start, 0)


def n_reset_in(analysis: Analysis, band: Band) -> int:
    """Counts the reset bins in a closed range of frequencies."""
    sums = analysis._sums
    start, stop = sums.bins.span(band)
    return sum(
        min(high, stop) - max(low, start) for low, high in sums.reset_spans if low < stop and high > start
    )


def scanned_bandwidth_hz(analysis: Analysis) -> float:
    """The widths of all bins together, which leaves the gaps out."""
    return analysis._sums.cache.bandwidth_hz


def bins_key(analysis: Analysis) -> Hashable:
    """A key for caches: equal for analyses with the same bins and weights, whatever their resets."""
    return analysis._sums.cache


def is_logarithmic(analysis: Analysis) -> bool:
    """Whether the windows are even in ln ν, so that a frequency axis should be logarithmic."""
    return analysis._sums.logarithmic


def first_threshold(analysis: Analysis) -> float:
    """The x_T at which a bin's first measurement clicks."""
    return planned_scans_of(analysis.settings)[0].threshold


def grand_outline(analysis: Analysis, edges_hz: Floats) -> tuple[Floats, Floats, Floats]:
    """A line through A/√B and √B: its frequencies and both heights, with NaN where it breaks.

    It reaches the lowest and the highest bin between any two of the edges, so that it hides no peak.
    """
    bins, gaps = analysis._sums.bins, analysis._sums.cache.gaps
    cuts = bins.frequency.searchsorted(edges_hz)
    columns, shown = np.flatnonzero(np.diff(cuts)), slice(cuts[0], cuts[-1])
    firsts, lasts = cuts[columns], cuts[columns + 1] - 1
    ends_stretch = np.isin(lasts, np.append(gaps.after, len(bins) - 1))
    # A stretch that lies within one column is drawn wider, or it could not be seen.
    wider = 2 * (ends_stretch & np.r_[True, ends_stretch[:-1]][: len(lasts)])
    low = np.minimum(gaps.extents(firsts)[0], edges_hz.take(columns - wider, mode="clip"))
    high = np.maximum(gaps.extents(lasts)[1], edges_hz.take(columns + 1 + wider, mode="clip"))
    breaks = 2 * np.flatnonzero((high[:-1] < low[1:]) & ends_stretch[:-1]) + 2
    eta = np.where(bins.live[shown], np.sqrt(bins.b[shown]), np.nan)
    heights = (
        [extreme.reduceat(values, firsts - cuts[0]) for extreme in (np.fmin, np.fmax)]
        for values in (bins.a[shown] / eta, eta)
    )
    hz, excess, eta = (np.insert(np.ravel(pair, "F"), breaks, np.nan) for pair in ([low, high], *heights))
    return hz, excess, eta


# ── One bin up close: its measurements, its neighbours' and what they add up to.

_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 30, 300
_CHUNK = 1 << 20


@dataclass(frozen=True)
class ScanNearby:
    """One scan in the bins around, with NaN where it measured nothing."""

    scan: str
    excess: Floats
    sensitivity: Floats


class Inspection:
    """The bin nearest to a frequency. Nothing but `reset` depends on the resets."""

    def __init__(self, analysis: Analysis, frequency_hz: float) -> None:
        sums = analysis._sums
        self._scans = analysis.scans
        self._bins = bins = sums.bins
        below = max(int(bins.frequency.searchsorted(frequency_hz)) - 1, 0)
        index = below + int(np.abs(bins.frequency[below : below + 2] - frequency_hz).argmin())
        self.frequency_hz = float(bins.frequency[index])
        self.cluster_hz: Band = as_band(self.frequency_hz, analysis.settings.cluster)
        self.reset, self.vetoed = sums.is_reset(index), bool(bins.vetoed[index])
        self.status, self.measurements = sums.status(index), sums.measurements(index)
        coupling, log_update = best_fit(bins.a[index], bins.b[index])
        self.coupling = float(coupling) if log_update > 0 else None
        self.log10_update = float(log_update) / math.log(10)

        start, stop = bins.span(self.cluster_hz)
        self.n_cluster_bins = stop - start
        reach = min(max(_FEWEST_NEIGHBOURS, 2 * self.n_cluster_bins), _MOST_NEIGHBOURS)
        start, stop = max(index - reach, 0), min(index + reach + 1, len(bins))
        # Bins across a gap are no neighbours, and would squash those that are.
        distance = np.abs(bins.frequency[start:stop] - self.frequency_hz)
        spacing = np.median(np.diff(bins.frequency[start:stop])) if stop - start > 1 else 0
        near = start + np.flatnonzero(distance <= 2 * reach * spacing)
        self._nearby: Span = int(near[0]), int(near[-1]) + 1
        self.nearby_hz = bins.frequency[slice(*self._nearby)]

    def telling_scans(self, most: int) -> list[str]:
        """The scans around this bin. Of too many, the bin's own that weigh most, and then the earliest."""
        bins, (start, stop) = self._bins, self._nearby
        nearby = [
            self._scans[scan] for scan in np.unique(bins.scan[bins.offsets[start] : bins.offsets[stop]])
        ]
        weights = {seen.scan: seen.sensitivity for seen in self.measurements}
        chosen = set(sorted(nearby, key=lambda scan: -weights.get(scan, 0))[:most])
        return [scan for scan in nearby if scan in chosen]

    def scans_nearby(self, most: int = 6) -> list[ScanNearby]:
        bins, (start, stop) = self._bins, self._nearby
        rows = np.arange(bins.offsets[start], bins.offsets[stop])
        position = np.repeat(np.arange(stop - start), np.diff(bins.offsets[start : stop + 1]))
        found = []
        for scan in map(self._scans.index, self.telling_scans(most)):
            own = bins.scan[rows] == scan
            excess, sensitivity = np.full((2, stop - start), np.nan)
            excess[position[own]] = bins.excess[rows[own]]
            sensitivity[position[own]] = bins.sensitivity[rows[own]]
            found.append(ScanNearby(self._scans[scan], excess, sensitivity))
        return found

    def log10_updates(self, couplings: Floats) -> Floats:
        """log₁₀ U, with a row for the total after each successive measurement."""
        a = np.cumsum([seen.sensitivity * seen.excess for seen in self.measurements])
        b = np.cumsum([seen.sensitivity**2 for seen in self.measurements])
        return log_bpm_total(a[:, None], b[:, None], couplings) / math.log(10)


def strongest_bin_hz(analysis: Analysis, span: Span, coupling: float) -> float:
    """The bin of a span that adds most to its mean at this coupling: the one behind a dark streak."""
    bins, weights = analysis._sums.bins, analysis._sums.cache.weights
    best = (-math.inf, -span[0])
    for start in range(*span, _CHUNK):
        part = slice(start, min(start + _CHUNK, span[1]))
        logs = log_bpm_total(bins.a[part], bins.b[part], coupling)
        for low, high in analysis._sums.reset_spans:
            logs[max(low - start, 0) : max(high - start, 0)] = 0
        logs += np.log(weights[part])
        best = max(best, (float(logs.max()), -start - int(logs.argmax())))
    return float(bins.frequency[-best[1]])
