"""The windows of the map, and the ranges of frequency in which each one's limit is claimed.

The contours, the figure and every export take those ranges from here.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._engine.cache import RunCache
from .._engine.sums import AnalysisSums
from .._engine.windows import windows_of
from ..common.arrays import Band, Floats, Ints, Span, stretches, union
from ..common.caching import RecentValues
from ..settings import planned_scans_of

if TYPE_CHECKING:
    from ..analysis import Analysis

# ── How a range of frequencies is cut into the columns of the map.

_NARROWEST_GAP = 1 / 3000  # A gap below this share of the range shown is less than a pixel wide.


@dataclass(frozen=True)
class Columns:
    """The columns of the map, which are windows or single bins.

    Column i holds the bins starts[i]:starts[i + 1], and is drawn from low_hz[i] to high_hz[i].
    """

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
    """Cuts a span of bins into so many windows of equal width."""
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


# ── The ranges of frequency about which a window's limit says nothing, by their cause. A window's mean can
# reach the level while a tenth of its bins know nothing. Claiming its limit there would exclude an axion in
# those bins every time.

UNFINISHED = "unfinished"
"""The one cause that bears on FT alone. An axion that clicked and was not rescanned is not excluded."""

_WEAK_STEPS = np.geomspace(0.8, 0.25, 5)
"""√B over its window's median. Below the first a bin is weak, and below the last it is blind."""
_MOST_WEAK_STEPS = 20  # In one window.
_stored: WeakKeyDictionary[RunCache, RecentValues[dict[str, Floats]]] = WeakKeyDictionary()

_weak: WeakKeyDictionary[RunCache, RecentValues[list[Floats]]] = WeakKeyDictionary()


def unclaimed_ranges(analysis: Analysis, starts: Ints) -> dict[str, Floats]:
    """Finds the ranges in which no limit is claimed, by cause, as rows of low and high in Hz.

    The windows begin at the bins `starts`. Only the resets are worked out anew each time, so that a reset
    needs no pass over the bins.
    """
    sums, cluster = analysis._sums, analysis.settings.cluster
    cache = sums.cache

    def stored(key: Hashable, make: Callable[[], dict[str, Floats]]) -> dict[str, Floats]:
        return _stored.setdefault(cache, RecentValues(16)).get(key, make)

    resets = cache.gaps.bands_of(np.array(sums.reset_spans, np.intp).reshape(-1, 2))
    return {
        **cache.selection.absent_hz,
        **stored(None, lambda: _off(cache)),
        "reset": union(resets, np.reshape(analysis.resets, (-1, 2))),
        **stored(cluster, lambda: {"deficit": _deficits(cache, cluster)}),
        "excess": cache.gaps.bands_of(sums.excess_spans),
        "blind": _weak_ranges(cache, starts)[-1],
        **stored(
            planned_scans_of(analysis.settings),
            lambda: {UNFINISHED: _bands_of_bins(cache, sums.protocol.undecided_bins)},
        ),
    }


def _off(cache: RunCache) -> dict[str, Floats]:
    """The ranges of the bins that are vetoed, unmeasured, or covered only in part by a later scan."""
    bins = cache.bins
    causes = {"vetoed": bins.vetoed, "unmeasured": ~(bins.live | bins.vetoed)}
    causes["offset"] = np.isin(bins.frequency, bins.offset_hz)
    return {cause: cache.gaps.bands_of(stretches(flags)) for cause, flags in causes.items()}


def _bands_of_bins(cache: RunCache, bins: Ints) -> Floats:
    return union(np.column_stack(cache.gaps.extents(bins)))


def _deficits(cache: RunCache, cluster: float) -> Floats:
    """The ranges in which the noise is too low or too narrow to trust."""
    clusters, spans = cache.deficit_spans(cluster)
    return union(clusters, cache.gaps.bands_of(spans))


def _weak_ranges(cache: RunCache, starts: Ints) -> list[Floats]:
    """For each of `_WEAK_STEPS`, the ranges whose √B is below that share of their window's median."""

    def find() -> list[Floats]:
        steps = np.zeros(starts[-1] - starts[0], np.int8)
        for start, stop in zip(starts[:-1].tolist(), starts[1:].tolist(), strict=True):
            b, live = cache.bins.b[start:stop], cache.bins.live[start:stop]
            if b.min(initial=np.inf, where=live) < _WEAK_STEPS[0] ** 2 * b.max(initial=0):
                typical = _median(b[live], cache.weights[start:stop][live])
                own = live * np.digitize(b / typical, _WEAK_STEPS**2)
                steps[start - starts[0] : stop - starts[0]] = _in_few_steps(own)
        return [cache.gaps.bands_of(starts[0] + stretches(steps > step)) for step in range(len(_WEAK_STEPS))]

    return _weak.setdefault(cache, RecentValues(16)).get(starts.tobytes(), find)


def _in_few_steps(steps: Ints) -> Ints:
    """Where η jumps from bin to bin, gives each part of a window the step of its weakest bin that can see."""
    seeing = np.where(steps < len(_WEAK_STEPS), steps, 0)
    if np.count_nonzero(np.diff(seeing)) <= _MOST_WEAK_STEPS:
        return steps
    firsts = np.linspace(0, len(steps), _MOST_WEAK_STEPS, endpoint=False, dtype=np.intp)
    return np.maximum(steps, np.maximum.reduceat(seeing, firsts).repeat(np.diff(firsts, append=len(steps))))


def _median(b: Floats, weights: Floats) -> float:
    """The higher of the plain and the weighted median, lest many narrow blind bins pass for typical."""
    plain = float(np.median(np.sqrt(b))) ** 2
    if weights.min() == weights.max():
        return plain
    return max(plain, float(np.quantile(b, 0.5, weights=weights, method="inverted_cdf")))


# ── Where each window's limit is claimed. The contours, the figure and every export take that from here.

# Half a bin of the next window is a negligible part of a window with this many, unless that bin is high.
_MANY_BINS, _HIGH_EXCESS = 20, 2
_MOST_DRAWN = 400


class Pieces(NamedTuple):
    """Parts of windows, each with the number of its window."""

    window: Ints
    low_hz: Floats
    high_hz: Floats


class Claim(NamedTuple):
    """A row of the exported limit: a window, or a piece of one, with the limits that hold there."""

    low_hz: float
    high_hz: float
    n_bins: int
    limit_bpm: float | None
    limit_ft: float | None
    window: int
    """The number of the window, from 1."""
    unclaimed: bool
    weakening: float
    """The factor from the window's limits to these, which is above 1 in a weak stretch."""


class Unclaimed(NamedTuple):
    """A range of frequencies in which no limit is claimed, and why."""

    low_hz: float
    high_hz: float
    reason: str


class Claims:
    """Where the windows' limits may be quoted, and where not.

    A window's limit is claimed only over those of its bins that could have shown an axion. The rest is cut
    out by cause: gaps, vetoes, resets, blind bins, deficits and so on. The windows are `columns`, by default
    those of the analysis.
    """

    def __init__(self, analysis: Analysis, columns: Columns | None = None) -> None:
        self._analysis, self._sums = analysis, analysis._sums
        if columns is None:
            columns = windows_over(self._sums, self._sums.all_bins, analysis.settings.windows)
        self._starts = columns.starts
        self._low, self._high = (
            (columns.low_hz, columns.high_hz) if columns.single_bins else self._ends(columns)
        )
        self._causes = unclaimed_ranges(analysis, columns.starts)

    def ranges(self, cause: str) -> Floats:
        """Lists the unclaimed ranges of one cause, such as "vetoed", as rows of low and high in Hz."""
        return self._causes[cause]

    def unclaimed(self) -> list[Unclaimed]:
        """Every range that is left out, in order. Ranges of different causes may overlap."""
        return sorted(
            Unclaimed(low, high, cause)
            for cause, bands in self._causes.items()
            for low, high in bands.tolist()
        )

    def drawn(self, *causes: str) -> Floats:
        """Lists the unclaimed ranges of these causes that are in view. Of very many, it gives the widest."""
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

    def drawn_pieces(self, framework: str, but_for: str = "") -> Pieces:
        """The pieces of the windows over which a contour of "bpm" or "ft" may run, `but_for` one cause."""
        holes = self.drawn(*(cause for cause in self._causes_for(framework) if cause != but_for))
        pieces = self._cut_at(holes)
        claimed = ~_within(holes, pieces) & (np.diff(self._starts) > 0)[pieces.window]
        return Pieces(pieces.window[claimed], pieces.low_hz[claimed], pieces.high_hz[claimed])

    def rows(self) -> Iterator[Claim]:
        """The analysis's windows, cut wherever a claim begins or ends. Together they cover the run.

        An exported curve is read point by point, so a window's weak stretches have weaker limits than it.
        """
        bpm_holes, ft_holes = (
            union(*(self._causes[cause] for cause in self._causes_for(name))) for name in ("bpm", "ft")
        )
        weak = _weak_ranges(self._sums.cache, self._starts)[:-1]
        pieces = self._cut_at(np.vstack([bpm_holes, ft_holes, *weak]))
        # A limit goes as η to the power of −1/2, and each step takes the lowest η that it may hold.
        factors = np.r_[1, _WEAK_STEPS[1:] ** -0.5][
            np.sum([_within(bands, pieces) for bands in weak], axis=0)
        ]
        is_first = np.diff(pieces.window, prepend=-1) > 0
        first_bin = np.where(
            is_first, self._starts[pieces.window], self._sums.bins.frequency.searchsorted(pieces.low_hz)
        )
        n_bins = np.diff(first_bin, append=self._starts[-1])
        columns = *pieces, n_bins, _within(bpm_holes, pieces), _within(ft_holes, pieces), factors
        for number, low, high, n, no_bpm, no_ft, factor in zip(
            *(each.tolist() for each in columns), strict=True
        ):
            window = self._analysis.windows[number]
            bpm = None if no_bpm else window.limit_bpm and window.limit_bpm * factor
            ft = None if no_ft else window.limit_ft and window.limit_ft * factor
            yield Claim(low, high, n, bpm, ft, number + 1, no_bpm or not window.n_bins, factor)

    def _causes_for(self, framework: str) -> list[str]:
        """The causes that withdraw a claim under "bpm" or "ft"."""
        return [cause for cause in self._causes if framework == "ft" or cause != UNFINISHED]

    def _cut_at(self, holes: Floats) -> Pieces:
        """Cuts the windows at both ends of every hole."""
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
    """Flags the pieces that lie in a hole."""
    return holes.ravel().searchsorted(pieces.low_hz, "right") % 2 == 1
