"""The map of subaggregated updates over frequency and coupling."""

import math

import numpy as np

from .._engine import WeightedMean
from .._support import Band, Floats, Ints, cached_property
from ..analysis import Analysis, sums_of
from .claims import Claims
from .columns import Columns, columns_of
from .contours import contour


class UpdateMap:
    """The windows of a run, or of the bins within a band of it."""

    def __init__(
        self, analysis: Analysis, couplings: Floats, band: Band | None = None, columns: Columns | None = None
    ) -> None:
        self._analysis, self._sums, self.couplings = analysis, sums_of(analysis), couplings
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
        return self._claims.drawn("vetoed", "unmeasured", "blind", "deficit")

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
        protocol = self._sums.protocol
        for column in np.flatnonzero(
            np.diff(protocol.positive_bins.searchsorted(self.columns.starts))
        ).tolist():
            if self._sums.count(protocol.positive, self.columns.span(column)):
                rows[column, -1] = 1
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
