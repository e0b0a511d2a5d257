"""Where each window's limit is claimed. The contours, the figure and every export take that from here."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._support import Floats, Ints
from ..analysis import Analysis, sums_of
from .columns import Columns, union, windows_over
from .unclaimed import UNFINISHED, unclaimed_ranges

# Half a bin of the next window is a negligible part of a window with this many, unless that bin is high.
_MANY_BINS, _HIGH_EXCESS = 20, 2
_MOST_DRAWN = 400


class Pieces(NamedTuple):
    window: Ints
    low_hz: Floats
    high_hz: Floats


class Claim(NamedTuple):
    """A window, or a piece of one, with the limits that hold there."""

    low_hz: float
    high_hz: float
    n_bins: int
    limit_bpm: float | None
    limit_ft: float | None
    window: int
    """The number of the window, from 1."""
    unclaimed: bool


class Unclaimed(NamedTuple):
    low_hz: float
    high_hz: float
    reason: str


class Claims:
    """The claims of some windows, by default those of the analysis."""

    def __init__(self, analysis: Analysis, columns: Columns | None = None) -> None:
        self._analysis, self._sums = analysis, sums_of(analysis)
        if columns is None:
            columns = windows_over(self._sums, self._sums.all_bins, analysis.settings.windows)
        self._starts = columns.starts
        self._low, self._high = (
            (columns.low_hz, columns.high_hz) if columns.single_bins else self._ends(columns)
        )
        self._causes = unclaimed_ranges(analysis, columns.starts)

    def ranges(self, cause: str) -> Floats:
        return self._causes[cause]

    def unclaimed(self) -> list[Unclaimed]:
        """Every range that is left out, in order. Ranges of different causes may overlap."""
        return sorted(
            Unclaimed(low, high, cause)
            for cause, bands in self._causes.items()
            for low, high in bands.tolist()
        )

    def drawn(self, *causes: str) -> Floats:
        """The ranges of these causes that meet the windows. Of very many, a plot gets the widest."""
        found = []
        for cause in causes:
            bands = self._causes[cause]
            bands = bands[
                (bands[:, 1] > self._low.min(initial=np.inf)) & (bands[:, 0] < self._high.max(initial=0))
            ]
            if len(bands) > _MOST_DRAWN:
                bands = bands[np.argpartition(bands[:, 0] / bands[:, 1], _MOST_DRAWN)[:_MOST_DRAWN]]
            found.append(bands)
        return union(*found)

    def drawn_pieces(self, framework: str) -> Pieces:
        """The pieces of the windows over which a contour of "bpm" or "ft" may run."""
        holes = self.drawn(*self._causes_for(framework))
        pieces = self._cut_at(holes)
        claimed = ~_within(holes, pieces) & (np.diff(self._starts) > 0)[pieces.window]
        return Pieces(pieces.window[claimed], pieces.low_hz[claimed], pieces.high_hz[claimed])

    def rows(self) -> Iterator[Claim]:
        """The analysis's windows, cut wherever a claim begins or ends. Together they cover the run."""
        bpm_holes, ft_holes = (
            union(*(self._causes[cause] for cause in self._causes_for(name))) for name in ("bpm", "ft")
        )
        pieces = self._cut_at(np.vstack([bpm_holes, ft_holes]))
        is_first = np.diff(pieces.window, prepend=-1) > 0
        first_bin = np.where(
            is_first, self._starts[pieces.window], self._sums.bins.frequency.searchsorted(pieces.low_hz)
        )
        n_bins = np.diff(first_bin, append=self._starts[-1])
        columns = *pieces, n_bins, _within(bpm_holes, pieces), _within(ft_holes, pieces)
        for number, low, high, n, no_bpm, no_ft in zip(*(each.tolist() for each in columns), strict=True):
            window = self._analysis.windows[number]
            limits = None if no_bpm else window.limit_bpm, None if no_ft else window.limit_ft
            yield Claim(low, high, n, *limits, number + 1, no_bpm or not window.n_bins)

    def _causes_for(self, framework: str) -> list[str]:
        return [cause for cause in self._causes if framework == "ft" or cause != UNFINISHED]

    def _cut_at(self, holes: Floats) -> Pieces:
        cuts = np.unique(np.concatenate([self._low, self._high, holes.ravel()]))
        low, high = cuts[:-1], cuts[1:]
        window = self._low.searchsorted(low, "right") - 1
        inside = (window >= 0) & (low < np.append(self._high, 0)[window])
        return Pieces(window[inside], low[inside], high[inside])

    def _ends(self, columns: Columns) -> tuple[Floats, Floats]:
        """The ends of the windows. An edge that cuts a bin moves to that bin's border where it matters."""
        bins, gaps = self._sums.bins, self._sums.cache.gaps
        edges = np.append(columns.low_hz, columns.high_hz[-1])
        if edges[0] == edges[-1]:  # One bin.
            (edges[0],), edges[1:] = gaps.extents(columns.starts[:1])
            return edges[:-1], edges[1:]
        above, sizes = columns.starts[1:-1], np.diff(columns.starts)
        border = np.clip(edges[1:-1], gaps.extents(above - 1)[1], gaps.extents(above)[0])
        cut = np.where(border < edges[1:-1], above, above - 1)
        is_high = bins.a[cut] > _HIGH_EXCESS * np.sqrt(bins.b[cut])
        edges[1:-1] = np.where(
            is_high | (np.minimum(sizes[:-1], sizes[1:]) < _MANY_BINS), border, edges[1:-1]
        )
        return edges[:-1], edges[1:]


def _within(holes: Floats, pieces: Pieces) -> np.typing.NDArray[np.bool_]:
    return holes.ravel().searchsorted(pieces.low_hz, "right") % 2 == 1
