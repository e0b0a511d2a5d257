"""How a range of frequencies is cut into the columns of the map."""

from dataclasses import dataclass

import numpy as np

from .._engine import AnalysisSums, RunCache, windows_of
from .._support import Band, Floats, Ints, Span

_NARROWEST_GAP = 1 / 3000  # A gap below this share of the range shown is less than a pixel wide.


@dataclass(frozen=True)
class Columns:
    """Column i holds the bins starts[i]:starts[i + 1] and is drawn from low_hz[i] to high_hz[i]."""

    starts: Ints
    low_hz: Floats
    high_hz: Floats
    gaps_hz: Floats
    """Rows of low and high: what was never scanned, and the windows that hold no bin."""
    single_bins: bool

    def __len__(self) -> int:
        return len(self.low_hz)

    def span(self, column: int) -> Span:
        return int(self.starts[column]), int(self.starts[column + 1])


def columns_of(sums: AnalysisSums, span: Span, windows: int, band: Band | None = None) -> Columns:
    """Windows over a span of bins, or the bins themselves if there are no more than that."""
    if span[1] - span[0] <= windows:
        return _single_bins(sums.cache, span, band)
    return windows_over(sums, span, windows)


def windows_over(sums: AnalysisSums, span: Span, windows: int) -> Columns:
    start, stop = span
    first, last = sums.cache.gaps.after.searchsorted([start - 1, stop])
    gaps = sums.cache.gaps.bands_hz[first:last]
    edges, starts = windows_of(sums.bins.frequency[start:stop], windows, sums.logarithmic)
    scaled = np.log if sums.logarithmic else np.positive
    wide = gaps[np.diff(scaled(gaps))[:, 0] > _NARROWEST_GAP * np.ptp(scaled(edges))]
    empty = np.column_stack([edges[:-1], edges[1:]])[np.diff(starts) == 0]
    return Columns(start + starts, edges[:-1], edges[1:], union(wide, empty), single_bins=False)


def _single_bins(cache: RunCache, span: Span, band: Band | None) -> Columns:
    """A column for each bin, and for the neighbours that reach into the band from outside it."""
    start, stop = max(span[0] - 1, 0), min(span[1] + 1, len(cache.bins))
    low, high = cache.gaps.extents(np.arange(start, stop))
    shown = (
        slice(high.searchsorted(band[0], "right"), low.searchsorted(band[1])) if band else slice(0, len(low))
    )
    first, last = cache.gaps.after.searchsorted([start, stop])
    starts = start + np.arange(shown.start, shown.stop + 1)
    return Columns(starts, low[shown], high[shown], cache.gaps.bands_hz[first:last], single_bins=True)


def union(*parts: Floats) -> Floats:
    """Joins sets of ranges into ranges that are apart and in order. Each range is a row of low and high."""
    bands = np.vstack(parts)
    if not len(bands):
        return bands
    low, high = bands[np.argsort(bands[:, 0], kind="stable")].T
    reach = np.maximum.accumulate(high)
    opens = np.r_[True, low[1:] > reach[:-1]]
    return np.column_stack([low[opens], reach[np.r_[opens[1:], True]]])
