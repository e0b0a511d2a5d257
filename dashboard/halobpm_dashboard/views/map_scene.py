"""What the map of subaggregated updates shows, as rows for its layers."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from halobpm.results import Floats, UpdateMap, count

from .. import colours
from ..choices import Interval, Screen
from .layers import DASH_DOT, Label, Line, Point

SHADING = {"cmap": colours.UPDATE_PALETTE, "clim": colours.LOG10_UPDATE_RANGE}
_HATCHING = {"hatch_pattern": "/", "hatch_color": "#b08d57", "hatch_scale": 9, "hatch_weight": 2}
STRIP_STYLES: dict[str, dict[str, Any]] = {
    "gaps": {"fill_color": "#fdf6e7", "fill_alpha": 1, "line_color": None, **_HATCHING},
    "unclaimed": {
        "fill_color": colours.UNCLAIMED,
        "fill_alpha": 1,
        "line_color": colours.UNCLAIMED,
        "line_width": 2,
    },
    "resets": {"fill_color": colours.RESET, "fill_alpha": 0.25, "line_color": colours.RESET, "line_width": 2},
}
_MOST_ROWS, _MOST_SLICES = 400, 300


class Tile(NamedTuple):
    """log₁₀U in rows that are even in ln g, and in columns that are even along the frequency axis."""

    image: Any
    x: float
    y: float
    dw: float
    dh: float


class MapScene:
    """x is in Hz, and y is a height as `Screen` defines it. A map beside another is given its `y_range`."""

    def __init__(self, screen: Screen, y_range: Interval | None = None) -> None:
        self.screen, self.map, self._tilt = screen, screen.map, screen.unit.tilt
        self.x_range, self.y_range = screen.frequency_range, y_range or screen.map_range
        g = screen.couplings
        self._step = math.log(g[1] / g[0])
        self._steps = np.arange(len(g))
        self._is_plain = screen.tilts == (1, 1) and g[0] <= self.y_range[0] and self.y_range[1] <= g[-1]
        if not self._is_plain:
            first, last = (math.log(end / g[0]) / self._step for end in self.y_range)
            stride = math.ceil((last - first) / _MOST_ROWS)
            self._steps = np.arange(math.floor(first), math.ceil(last) + stride, stride)
        self.rows: Floats = g if self._is_plain else g[0] * np.exp(self._step * self._steps)
        """The heights of the tiles' rows."""

    def across(self, band: Interval, n_points: int) -> Floats:
        """Frequencies that are evenly spaced on the screen."""
        low, high = max(band[0], 1e-9 * band[1]), band[1]
        return (
            np.geomspace(low, high, n_points) if self.screen.logarithmic else np.linspace(low, high, n_points)
        )

    def tiles(self) -> Iterator[Tile]:
        columns, updates = self.map.columns, np.clip(self.map.log10_update, -1e30, 1e30)
        half_row = math.sqrt(self.rows[1] / self.rows[0])
        bottom, top = self.rows[0] / half_row, self.rows[-1] * half_row
        # An image has even columns. Windows are even, but single bins need not be.
        for part in (
            [slice(at, at + 1) for at in range(len(columns))] if columns.single_bins else [slice(None)]
        ):
            low, high = float(columns.low_hz[part][0]), float(columns.high_hz[part][-1])
            values = updates[part] if self._is_plain else self._tilted(updates[part], (low, high))
            yield Tile(np.ascontiguousarray(values.T, np.float32), low, bottom, high - low, top - bottom)

    def _tilted(self, updates: Floats, band: Interval) -> Floats:
        """Cuts the columns into slices, and lifts each by its tilt. The end rows continue outwards."""
        rise = np.ptp(np.log(self._tilt(self.across(band, 2)))) / self._step
        slices = max(min(math.ceil(rise), _MOST_SLICES) // len(updates), 1)
        centres = self.across(band, 2 * slices * len(updates) + 1)[1::2]
        lifts, known = np.log(self._tilt(centres)) / self._step, np.arange(updates.shape[1])
        return np.array(
            [np.interp(self._steps - lift, known, updates[at // slices]) for at, lift in enumerate(lifts)]
        )

    def gaps(self) -> list[list[float]]:
        """The gaps, and all beyond the run's ends, where white would read as excluded."""
        (first, last), columns = self.screen.analysis.band_hz, self.map.columns
        if len(columns):
            first, last = min(first, columns.low_hz[0]), max(last, columns.high_hz[-1])
        low, high = self.x_range
        # A canvas cannot hatch a strip that is millions of pixels wide.
        least, most = max(low - 2 * (high - low), low / 100), high + 2 * (high - low)
        strips = np.clip([(0, first), *columns.gaps_hz, (last, np.inf)], least, most)
        return strips[strips[:, 0] < strips[:, 1]].tolist()

    def unclaimed(self) -> list[list[float]]:
        return self.map.unclaimed_hz.tolist()

    def resets(self) -> list[Interval]:
        least = self.x_range[0] / 100  # A range may start at 0, which a logarithmic axis lacks.
        return [(max(low, least), high) for low, high in self.screen.analysis.resets if high > least]

    def level_line(self, coupling: float) -> tuple[Floats, Floats]:
        """One g_γ right across the map."""
        hz = self.across(self.x_range, 2 if self.screen.tilts == (1, 1) else 24)
        return hz, coupling * self._tilt(hz)

    def models(self) -> list[Line]:
        return [
            Line(name, *self.level_line(g), colours.INK, 2, "9 6") for name, g in self.screen.models.items()
        ]

    def published(self) -> Iterator[Line]:
        for number, (name, hz, heights) in enumerate(self.screen.published_curves()):
            yield Line(name, hz, heights, colours.PUBLISHED[number % len(colours.PUBLISHED)], 2.5)

    def lines(self) -> Iterator[Line]:
        screen = self.screen
        yield from self.published()
        if screen.compared:
            yield from self.compared_contours(UpdateMap(screen.compared, screen.couplings, screen.zoom))
        if len(screen.by_bin[0]):
            yield Line("By bin", *screen.by_bin, colours.BY_BIN, 2)
        yield Line("FT", *screen.contour("ft"), colours.FT, 2)
        yield Line("BPM", *screen.contour("bpm"), colours.BPM, 3.5)

    def error_band(self) -> list[list[float]]:
        """The outlines of its pieces, with NaN between them."""
        pieces = self.screen.map_error_band()
        return np.insert(pieces, 4, np.nan, axis=1).reshape(-1, 2).tolist()

    def compared_contours(self, other: UpdateMap) -> Iterator[Line]:
        for name, width in (("ft", 2), ("bpm", 3)):
            label = f"{name.upper()}, compared run"
            yield Line(label, *self.screen.contour(name, other), colours.COMPARED[name], width, DASH_DOT)

    def height_at(self, fraction: float) -> float:
        low, high = self.y_range
        return low * (high / low) ** fraction

    def rescans(self) -> list[Point]:
        hz, _, numbers = self.map.rescans()
        return [
            Point(
                f"{count(number, 'bin')} rescanned here",
                at,
                self.height_at(0.98),
                colours.INK,
                7,
                outline="white",
            )
            for at, number in zip(hz.tolist(), numbers.tolist(), strict=True)
        ]

    def candidates(self) -> list[Point]:
        """Best first. One whose coupling is off the map stands at the edge, as an arrow."""
        marks = []
        for rank, found in enumerate(self.screen.analysis.candidates, 1):
            true = found.coupling * float(self._tilt(found.frequency_hz))
            height = min(max(true, self.height_at(0.03)), self.height_at(0.97))
            marker = "circle" if height == true else "triangle" if height < true else "inverted_triangle"
            colour = colours.BEST_CANDIDATE if rank == 1 else colours.CANDIDATE
            mark = Point(f"Candidate {rank}", found.frequency_hz, height, colour, 15, marker)
            marks.append(
                mark._replace(name=f"{mark.name} (reset)", fill="white", outline=colour)
                if found.reset
                else mark
            )
        return marks

    def labels(self) -> Iterator[Label]:
        for rank, mark in enumerate(self.candidates(), 1):
            baseline, down = ("top", 13) if mark.y > self.height_at(0.12) else ("bottom", -11)
            yield Label(str(rank), mark.x, mark.y, align="center", baseline=baseline, down=down)
        (bottom, top), below, above = self.y_range, list[str](), list[str]()
        for line in self.models():
            hz, heights = np.asarray(line.x), np.asarray(line.y)
            if len(inside := np.flatnonzero((heights > bottom) & (heights < top))):
                yield Label(line.name, hz[inside[0]], heights[inside[0]], right=6, down=-3)
            else:
                (below if heights[0] <= bottom else above).append(line.name)
        if below:
            left, middle, right = self.across(self.x_range, 3).tolist()
            is_taken = any(mark.x > middle and mark.y < self.height_at(0.22) for mark in self.candidates())
            x, align, inwards = (left, "left", 8) if is_taken else (right, "right", -8)
            yield Label(f"↓ {' and '.join(below)}", x, bottom, align=align, right=inwards, down=-3)
        if above:
            yield Label(f"↑ {' and '.join(above)}", self.x_range[1], top, colours.INK, "right", "top", -8, 12)
