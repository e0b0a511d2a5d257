"""The numbers behind the two main plots: the map of updates with its contours, and the aggregate curves."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import contourpy
import numpy as np

from .._engine import lattice
from .._engine.mean import WeightedMean
from .._engine.windows import windows_of
from ..common.arrays import Band, Floats, Ints
from ..common.caching import cached_property
from ..limits import Limits
from ..units import DFSZ, KSVZ
from .claims import Claims, Columns, Pieces, columns_of

if TYPE_CHECKING:
    from ..analysis import Analysis

# ── The map of subaggregated updates over frequency and coupling.


class UpdateMap:
    """The windows of a run, or of the bins within a band of it."""

    def __init__(
        self,
        analysis: Analysis,
        couplings: Floats,
        band: Band | None = None,
        columns: Columns | None = None,
    ) -> None:
        self._analysis, self._sums, self.couplings = analysis, analysis._sums, couplings
        self._span = self._sums.bins.span(band) if band else self._sums.all_bins
        self.columns = columns or columns_of(self._sums, self._span, analysis.settings.windows, band)
        self.logarithmic = self._sums.logarithmic

    @property
    def log10_update(self) -> Floats:
        """log₁₀ of the BPM update, with a row for each column of the map. NaN where there is no bin."""
        return self._bpm[:, :-1] / math.log(10)

    def contour(self, framework: str) -> tuple[Floats, Floats]:
        """Every crossing of the level, for bpm or ft. It is broken wherever no limit is claimed."""
        return contour(self._claims.drawn_pieces(framework), self.couplings, self._heights(framework))

    @property
    def unclaimed_hz(self) -> Floats:
        """The ranges that have bins and are not reset, but in which no limit is claimed."""
        return self._claims.drawn("vetoed", "unmeasured", "offset", "blind", "deficit")

    def above_excesses(self) -> list[tuple[float, float, float]]:
        """The ends of each range under an excess, and the coupling above which its column favours no axion.

        The low updates up there exclude nothing, since the line need not have the assumed shape.
        """
        found = []
        for low, high in self._claims.drawn("excess").tolist():
            own = (self.columns.low_hz < high) & (self.columns.high_hz > low)
            is_favoured = (self.log10_update[own] > 0).any(axis=0)
            found.append((low, high, float(self.couplings[is_favoured].max(initial=self.couplings[0]))))
        return found

    @cached_property
    def _claims(self) -> Claims:
        return Claims(self._analysis, self.columns)

    def rescans(self) -> tuple[Floats, Floats, Ints]:
        """For each column with rescanned bins, gives a frequency and a coupling for its mark, and their
        number.
        """
        rescanned = self._sums.cache.rescanned
        edges = rescanned.searchsorted(self.columns.starts)
        some = np.diff(edges) > 0
        middle = rescanned[((edges[:-1] + edges[1:]) // 2)[some]]
        # Along the top edge, where the marks hide no contour.
        at = np.full(len(middle), self.couplings[-1] * (self.couplings[0] / self.couplings[-1]) ** 0.02)
        return self._sums.bins.frequency[middle], at, np.diff(edges)[some]

    def _heights(self, framework: str) -> Floats:
        """ln(mean/level), and NaN in the columns that have no limit."""
        rows, level = self._bpm if framework == "bpm" else self._ft, self._analysis.settings.level
        return np.where(rows[:, -1:] < level, rows[:, :-1] - math.log(level), np.nan)

    @cached_property
    def _bpm(self) -> Floats:
        return self._rows("bpm")

    @cached_property
    def _ft(self) -> Floats:
        rows = self._rows("ft")
        rows[np.diff(self._sums.voiding_bins.searchsorted(self.columns.starts)) > 0, -1] = 1
        return rows

    def _rows(self, name: str) -> Floats:
        """For each column, ln of the mean at each coupling and then the mean's floor."""
        framework, columns, resets = self._sums.framework(name), self.columns, self._sums.reset_spans

        def row(column: int, resets: list[tuple[int, int]]) -> Floats:
            start, stop = columns.span(column)
            if start == stop:
                return np.full(len(self.couplings) + 1, np.nan)
            mean = WeightedMean(framework, (start, stop), resets)
            return np.append(mean.log(self.couplings), mean.floor)

        def untouched() -> Floats:
            framework.sums.tabulate(self.couplings)
            rows = [row(column, []) for column in range(len(columns))]
            return np.reshape(rows, (len(columns), len(self.couplings) + 1))

        key = framework, columns.starts.tobytes(), self.couplings.tobytes()
        rows = self._sums.cache.maps.get(key, untouched).copy()
        touched = np.zeros(len(columns), bool)
        for start, stop in resets:
            touched |= (columns.starts[:-1] < stop) & (columns.starts[1:] > start)
        for column in np.flatnonzero(touched).tolist():
            rows[column] = row(column, resets)
        return rows


# ── Contours of the map. A column has one value across its width, so they run in steps.


def contour(pieces: Pieces, couplings: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """Frequencies and couplings along every zero of `heights`, with NaN between separate lines.

    `heights` has a row for each column. Lines run only over the pieces, and end where heights are NaN.
    """
    column, low, high = pieces
    crossed = np.flatnonzero((np.diff(heights > 0, axis=1) & ~np.isnan(heights[:, 1:])).any(axis=0))
    if not len(column) or not len(crossed):
        return np.empty(0), np.empty(0)
    near = slice(crossed[0], crossed[-1] + 2)  # Most couplings have no crossing in any column.
    couplings, heights = couplings[near], heights[:, near]
    x, z = np.column_stack([low, high]).ravel(), np.repeat(heights[column], 2, axis=0)
    breaks = 2 * (1 + np.flatnonzero(low[1:] > high[:-1]))
    x, z = np.insert(x, breaks, x[breaks]), np.insert(z, breaks, np.nan, axis=0)
    generator = contourpy.contour_generator(
        x, np.log(couplings), np.ma.masked_invalid(z.T), corner_mask=False, line_type="ChunkCombinedNan"
    )
    points = np.asarray(generator.lines(0)[0][0] if np.isfinite(z).any() else None)
    if points.ndim != 2:
        return np.empty(0), np.empty(0)
    return points[:, 0], np.exp(points[:, 1])


# ── The aggregate curves and their limits, over a whole run or a part of it.


class Curves:
    """The aggregate curves at some couplings, over the whole run or over a band of it.

    With `quoted`, only the bins of the quoted band count.
    """

    def __init__(
        self, analysis: Analysis, couplings: Floats, band: Band | None = None, quoted: bool = False
    ) -> None:
        self._sums, self.couplings = analysis._sums, couplings
        self._span = start, stop = self._sums.bins.span(band) if band else self._sums.all_bins
        self._whole = analysis.quoted if quoted else analysis._every_bin
        self._within, self.band_name = self._whole._spans, self._whole.name
        self.n_bins = sum(
            max(min(high, stop) - max(low, start), 0) for low, high in self._within or [self._span]
        )

    def log10_mean(self, framework: str) -> Floats:
        """log₁₀ 𝒰 for bpm, bt1 or bt2, and log₁₀(1 − 𝓔) for ft. NaN where the band has no bins."""
        if not self.n_bins:
            return self.couplings * math.nan
        self._sums.framework(framework).sums.tabulate(self.couplings)
        return self._sums.mean(framework, self._span, within=self._within).log(self.couplings) / math.log(10)

    @property
    def ft_is_void(self) -> bool:
        """Whether a signal takes the threshold limit away, wherever its curve may cross the level."""
        return self._sums.is_void(self._sums.mean("bpm", self._span, within=self._within))

    @cached_property
    def limit(self) -> Limits:
        if self._span == self._sums.all_bins:
            return self._whole.limit
        return self._sums.limits(self._span, within=self._within) if self.n_bins else Limits(None, None)


# ── The couplings at which a plot is drawn.

_MOST_ROWS = 600
_WORTH_REACHING = 2.5


def plotted_couplings(*analyses: Analysis) -> Floats:
    """Log-spaced couplings that cover these analyses, and the benchmark models where those are near."""
    low = least = min(analysis.couplings[0] for analysis in analyses)
    high = max(max(analysis.couplings[-1], _reach_of_weak_windows(analysis)) for analysis in analyses)
    for model in (KSVZ, DFSZ):
        if least / _WORTH_REACHING < model:
            low = min(low, model / 1.1)
    first, last = (round(lattice.STEPS_PER_DOUBLING * math.log2(end)) for end in (low, high))
    stride = math.ceil((last - first + 1) / _MOST_ROWS)
    return lattice.couplings(first, last + stride - 1)[::stride]


def _reach_of_weak_windows(analysis: Analysis) -> float:
    """Where μ = 7 in the weaker windows. On a logarithmic axis a few bins may fill much of the map."""
    sums = analysis._sums
    if not sums.logarithmic:
        return 0.0
    b = sums.bins.b[windows_of(sums.bins.frequency, 30, logarithmic=True)[1][:-1]]
    reach = math.sqrt(7) / np.quantile(b[b > 0], 0.05) ** 0.25 if b.any() else 0.0
    return float(min(reach, 10 * analysis.couplings[-1]))
