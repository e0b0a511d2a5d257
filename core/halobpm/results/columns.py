"""How a range of frequencies is cut into the columns of the map."""

from dataclasses import dataclass

import numpy as np

from .._engine import RunCache, window_starts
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


def columns_of(cache: RunCache, span: Span, windows: int, band: Band | None = None) -> Columns:
    """Windows of equal width over a span of bins, or the bins themselves if there are no more than that."""
    start, stop = span
    frequency = cache.bins.frequency
    if stop - start <= windows:
        return _single_bins(cache, span, band)
    first, last = cache.gaps.after.searchsorted([start - 1, stop])
    gaps = cache.gaps.bands_hz[first:last]
    starts = start + window_starts(frequency[start:stop], windows)
    edges = np.linspace(frequency[start], frequency[stop - 1], windows + 1)
    wide = gaps[gaps[:, 1] - gaps[:, 0] > _NARROWEST_GAP * (edges[-1] - edges[0])]
    empty = np.column_stack([edges[:-1], edges[1:]])[np.diff(starts) == 0]
    return Columns(starts, edges[:-1], edges[1:], _union(np.vstack([wide, empty])), single_bins=False)


def _single_bins(cache: RunCache, span: Span, band: Band | None) -> Columns:
    """A column for each bin, and for the neighbours that reach into the band from outside it."""
    start, stop = max(span[0] - 1, 0), min(span[1] + 1, len(cache.bins))
    low, high = cache.gaps.extents(cache.bins.frequency, (start, stop))
    shown = (
        slice(high.searchsorted(band[0], "right"), low.searchsorted(band[1])) if band else slice(0, len(low))
    )
    first, last = cache.gaps.after.searchsorted([start, stop])
    starts = start + np.arange(shown.start, shown.stop + 1)
    return Columns(starts, low[shown], high[shown], cache.gaps.bands_hz[first:last], single_bins=True)


def scanned_pieces(columns: Columns) -> tuple[Ints, Floats, Floats]:
    """The columns with the gaps cut out of them: each piece's column, low end and high end."""
    cuts = np.unique(np.concatenate([columns.low_hz, columns.high_hz, columns.gaps_hz.ravel()]))
    middle = (cuts[:-1] + cuts[1:]) / 2
    column = columns.low_hz.searchsorted(middle) - 1
    in_gap = columns.gaps_hz.ravel().searchsorted(middle) % 2 == 1
    kept = (column >= 0) & (middle < columns.high_hz[column]) & ~in_gap
    return column[kept], cuts[:-1][kept], cuts[1:][kept]


def _union(bands: Floats) -> Floats:
    if not len(bands):
        return bands
    low, high = bands[np.argsort(bands[:, 0])].T
    reach = np.maximum.accumulate(high)
    opens = np.r_[True, low[1:] > reach[:-1]]
    return np.column_stack([low[opens], reach[np.r_[opens[1:], True]]])
