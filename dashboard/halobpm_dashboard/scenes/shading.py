"""The coloured ground of the map: log₁₀U by frequency and coupling, as cells or as images."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from halobpm.common.arrays import Floats

from ..choices.screen import Interval, Screen
from ..colours import LOG10_UPDATE_RANGE

_MOST_ROWS, _MOST_SLICES = 400, 300
_HUGE = 1e30  # It fits single precision.


class Tile(NamedTuple):
    """An image of log₁₀U, with rows that are even in ln g and columns that are even on the screen."""

    image: Any
    x: float
    y: float
    dw: float
    dh: float


class Picture(NamedTuple):
    """Even cells on linear axes, in the map's colours. The first row is the lowest, and NaN is blank."""

    values: Floats
    x: Interval
    y: Interval
    label: str
    limits: Interval
    """The values at the two ends of the colour scale."""

    def tiles(self) -> Iterator[Tile]:
        (left, right), (bottom, top) = self.x, self.y
        yield Tile(np.ascontiguousarray(self.values, np.float32), left, bottom, right - left, top - bottom)


class Shading:
    """The updates of a screen's map, between these heights."""

    limits = LOG10_UPDATE_RANGE

    def __init__(self, screen: Screen, heights: Interval) -> None:
        self._screen, self._tilt, self._columns = screen, screen.unit.tilt, screen.map.columns
        self.is_tilted = screen.tilts != (1, 1)
        self.label = "Update U of the bin" if self._columns.single_bins else "Update U of the window"
        g = self.couplings = screen.couplings
        self._step = math.log(g[1] / g[0])
        self._steps = np.arange(len(g))
        self._is_plain = not self.is_tilted and g[0] <= heights[0] and heights[1] <= g[-1]
        if not self._is_plain:
            first, last = (math.log(end / g[0]) / self._step for end in heights)
            stride = math.ceil((last - first) / _MOST_ROWS)
            self._steps = np.arange(math.floor(first), math.ceil(last) + stride, stride)
        self.rows: Floats = g if self._is_plain else g[0] * np.exp(self._step * self._steps)
        """The heights of the tiles' rows."""

    def cells(self) -> tuple[Floats, Floats]:
        """The columns' edges in Hz, and log₁₀U with a row for each of `couplings`. NaN has no bins."""
        columns, updates = self._columns, self._screen.map.log10_update
        edges = np.union1d(columns.low_hz, columns.high_hz) if len(columns) else self._screen.frequency_range
        if len(edges) != len(columns) + 1:  # Single bins need not touch.
            updates, touching = np.full((len(edges) - 1, len(self.couplings)), np.nan), updates
            updates[np.searchsorted(edges, columns.low_hz)] = touching
        return np.asarray(edges), updates.T

    def corners(self, reach: float = 1) -> tuple[Floats, Floats]:
        """The frequency and the height of each cell's corners. The end rows go `reach` times further."""
        g = self.couplings
        edges = np.append(g, g[-1] * math.exp(self._step)) / math.exp(self._step / 2)
        edges[[0, -1]] *= 1 / reach, reach
        hz, heights = np.meshgrid(self.cells()[0], edges)
        return hz, heights * self._tilt(hz)

    def tiles(self) -> Iterator[Tile]:
        """The same as images, which a browser paints many times quicker than cells."""
        columns, updates = self._columns, np.clip(self._screen.map.log10_update, -_HUGE, _HUGE)
        half_row = math.sqrt(self.rows[1] / self.rows[0])
        bottom, top = self.rows[0] / half_row, self.rows[-1] * half_row
        # An image has even columns. Windows are even, but single bins need not be.
        each_alone = [slice(at, at + 1) for at in range(len(columns))]
        for part in each_alone if columns.single_bins else [slice(None)]:
            low, high = float(columns.low_hz[part][0]), float(columns.high_hz[part][-1])
            values = updates[part] if self._is_plain else self._tilted(updates[part], (low, high))
            yield Tile(np.ascontiguousarray(values.T, np.float32), low, bottom, high - low, top - bottom)

    def _tilted(self, updates: Floats, band: Interval) -> Floats:
        """Cuts the columns into slices, and lifts each by its tilt. The end rows continue outwards."""
        across = self._screen.across
        rise = np.ptp(np.log(self._tilt(across(band, 2)))) / self._step
        slices = max(min(math.ceil(rise), _MOST_SLICES) // len(updates), 1)
        centres = across(band, 2 * slices * len(updates) + 1)[1::2]
        lifts, known = np.log(self._tilt(centres)) / self._step, np.arange(updates.shape[1])
        return np.array(
            [np.interp(self._steps - lift, known, updates[at // slices]) for at, lift in enumerate(lifts)]
        )
