"""Draws a scene on Matplotlib axes, and decides nothing about what is in it."""

import math
from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.axis import XAxis
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from halobpm.common.arrays import Floats
from halobpm.units import HZ_PER_UNIT

from ... import colours
from ...scenes.axes import Axis
from ...scenes.labelling import Size
from ...scenes.scene import SOLID, Area, KeyEntry, Label, Line, Point, Scene, Strip, pieces_of
from ...scenes.shading import Picture
from .paper import drawable

_TEXT_POINTS = 6.5
_POINTS_PER_PIXEL = 0.42  # Text of that size is then as wide as a scene reckons.
_LINE_POINTS_PER_PIXEL = 0.36
_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "inverted_triangle": "v"}
_FAR = 1e13  # How far the shading's end rows continue, as bare paper below them would read as unchanged.
_MASSES = {"feV": 1e-15, "peV": 1e-12, "neV": 1e-9, "µeV": 1e-6, "meV": 1e-3}
_HZ_PER_UNIT = {
    "frequency": {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9},
    "mass": {name: ev * HZ_PER_UNIT["eV"] for name, ev in _MASSES.items()},
}
_NARROW = 2e-6  # A tick on a narrower range would need over eight digits.
_DIGIT_POINTS = 4.5


def pixels(width_inches: float, height_inches: float) -> Size:
    """The size to give a scene that is to fill axes of this size."""
    return width_inches * 72 / _POINTS_PER_PIXEL, height_inches * 72 / _POINTS_PER_PIXEL


def draw(axes: Axes, scene: Scene, most_ticks: int = 6) -> None:
    """Draws a scene, with its coordinates in the units of its axes."""
    x, y = _Ruler(scene.x), _Ruler(scene.y)
    axes.set(xscale=x.scale, yscale=y.scale, xlim=x(scene.x.ends), ylim=y(scene.y.ends))
    if shading := scene.shading:
        least, most = shading.limits
        look: dict[str, Any] = {"cmap": ListedColormap(colours.update_palette()), "vmin": least, "vmax": most}
        if isinstance(shading, Picture):
            look |= {"extent": (*x(shading.x), *y(shading.y)), "origin": "lower", "aspect": "auto"}
            axes.imshow(shading.values, interpolation="nearest", **look)
        else:
            (hz, heights), updates = shading.corners(_FAR), shading.cells()[1].clip(least - 1, most + 1)
            axes.pcolormesh(x(hz), y(heights), updates, rasterized=True, **look)
    for _, alike in groupby(scene.strips or (), lambda strip: strip.name):
        strips = list(alike)
        corners = [
            [(low, 0), (low, 1), (high, 1), (high, 0)] for low, high in x([each[1:3] for each in strips])
        ]
        spans = PolyCollection(corners, transform=axes.get_xaxis_transform(), **_patch_style(strips[0]))
        axes.add_collection(spans, autolim=False)
    for area in scene.areas or ():
        pieces = [np.column_stack(piece) for piece in pieces_of(x(area.x), _bounded(y(area.y)))]
        axes.add_collection(PolyCollection(pieces, **_patch_style(area)), autolim=False)
    for line in (*(scene.guides or ()), *(scene.lines or ())):
        axes.plot(x(line.x), _bounded(y(line.y)), **_line_style(line))
    for _, same in groupby(scene.points or (), lambda point: point[3:7]):
        points = list(same)
        axes.plot(x([each.x for each in points]), y([each.y for each in points]), **_point_style(points[0]))
    for label in scene.labels or ():
        _write(axes, label, (float(x(label.x)), float(y(label.y))))

    x.mark(axes.xaxis, most_ticks)
    y.mark(axes.yaxis, most_ticks)
    if scene.top:
        above, ruler = axes.twiny(), _Ruler(scene.top)
        above.set(xscale=ruler.scale, xlim=ruler(scene.top.ends))
        ruler.mark(above.xaxis, most_ticks)
    if scene.right:
        right = axes.twinx()
        right.set(yscale=y.scale, ylim=axes.get_ylim())
        _Ruler(scene.right).mark(right.yaxis, most_ticks)
        right.yaxis.labelpad = 1


def draw_scale(figure: Figure, place: Axes, of: Axes, scene: Scene) -> None:
    """Draws the colour scale of a map that has been drawn on the axes `of`."""
    assert scene.shading
    bar = figure.colorbar(of.collections[0], place, extend="both", ticks=MaxNLocator(integer=True))
    place.yaxis.set_major_formatter(FuncFormatter(lambda power, _: f"$10^{{{power:.0f}}}$" if power else "1"))
    bar.set_label(scene.shading.label, labelpad=1.5)


def add_legend(figure: Figure, entries: Iterable[KeyEntry], **options: Any) -> None:
    """Adds a legend of a scene's `key`. Names stay text, whoever chose them."""
    handles = [_sample(entry) for entry in entries]
    legend = figure.legend(handles, [str(handle.get_label()) for handle in handles], **options)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _sample(entry: KeyEntry) -> Artist:
    label = drawable(entry.name, 48)
    if isinstance(entry, Line):
        return Line2D([], [], label=label, **_line_style(entry))
    if isinstance(entry, Point):
        return Line2D([], [], label=label, **_point_style(entry))
    return Patch(label=label, **_patch_style(entry))


class _Ruler:
    """Prints an axis in a unit that suits its range. A narrow one of frequencies gets a round origin."""

    def __init__(self, axis: Axis) -> None:
        self._axis, self._label = axis, axis.tex or axis.label
        self._origin, self._unit = 0.0, 1 / axis.scale
        self.scale = "log" if axis.logarithmic else "linear"
        if units := _HZ_PER_UNIT.get(axis.quantity):
            name, span = axis.label.partition(" (")[0], axis.high - axis.low
            whole, part = (_suited(units, size) for size in (axis.high, span))
            self._unit, self._label = units[whole], f"{name} ({whole})"
            if axis.high <= 2 * axis.low:
                self.scale = "linear"
            if 0 < span < _NARROW * axis.high:
                step = 10.0 ** math.floor(math.log10(span / units[whole]))
                origin = math.floor(axis.low / units[whole] / step) * step
                self._origin, self._unit = origin * units[whole], units[part]
                self._label = f"{name} − {origin:.12g} {whole} ({part})"

    def __call__(self, coordinates: ArrayLike) -> Floats:
        return (np.asarray(coordinates, float) - self._origin) / self._unit

    def mark(self, drawn: DrawnAxis, most_ticks: int) -> None:
        """Gives a Matplotlib axis its label and its ticks."""
        drawn.set_label_text(self._label)
        drawn.set_minor_formatter(NullFormatter())
        low, high = self(self._axis.ends)
        if (ticks := self._axis.ticks) is not None:
            drawn.set_ticks(self(list(ticks)), list(ticks.values()))
            drawn.set_ticks([], minor=True)
        elif self.scale == "linear":
            if isinstance(drawn, XAxis):  # As many ticks as there is room for their digits.
                digits = 5 + math.log10(max(abs(low), abs(high)) / (high - low))
                room = drawn.axes.bbox.width * 72 / drawn.axes.figure.dpi / (_DIGIT_POINTS * digits)
                most_ticks = min(most_ticks, max(int(room), 2))
            drawn.set_major_locator(MaxNLocator(most_ticks, steps=[1, 2, 5, 10]))
        elif 1e-3 < low < high < 1e5:  # It often spans about one decade.
            choices = {1: (1, 2, 3, 5), 1.5: (1, 2, 5), 2.5: (1, 3), math.inf: (1,)}
            mantissas = next(choices[decades] for decades in choices if math.log10(high / low) < decades)
            drawn.set_major_locator(LogLocator(subs=mantissas))
            drawn.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _suited(units: dict[str, float], size: float) -> str:
    """The largest of some rising units that is no larger than `size`, or else the first."""
    return next((unit for unit in reversed(units) if size >= units[unit]), next(iter(units)))


def _bounded(values: Any) -> Any:
    """Keeps values far off the plot from overflowing Matplotlib's transforms."""
    return np.minimum(values, 1e100)


def _line_style(line: Line) -> dict[str, Any]:
    # Matplotlib measures dashes in line widths.
    dashes = "-" if line.dash == SOLID else (0, [int(length) / line.width for length in line.dash.split()])
    width = line.width * _LINE_POINTS_PER_PIXEL
    return {"color": line.color, "linewidth": width, "linestyle": dashes, "solid_capstyle": "butt"}


def _point_style(point: Point) -> dict[str, Any]:
    look = {"mfc": point.fill, "mec": point.outline, "mew": 0.6, "linestyle": ""}
    return {"marker": _MARKERS[point.marker], "markersize": point.size * _LINE_POINTS_PER_PIXEL, **look}


def _patch_style(row: Area | Strip) -> dict[str, Any]:
    if isinstance(row, Area):
        return {"facecolor": row.fill, "linewidth": 0}
    if row.hatching != colours.CLEAR:
        return {"facecolor": row.fill, "edgecolor": row.hatching, "hatch": "/////", "linewidth": 0}
    return {"facecolor": row.fill, "edgecolor": row.outline, "linewidth": 0.4}


def _write(axes: Axes, label: Label, place: tuple[float, float]) -> None:
    axes.annotate(
        drawable(label.text),
        place,
        (label.right * _POINTS_PER_PIXEL, -label.down * _POINTS_PER_PIXEL),
        textcoords="offset points",
        ha=label.align,
        va="center" if label.baseline == "middle" else label.baseline,
        color=label.color,
        size=_TEXT_POINTS,
        bbox={"boxstyle": "round,pad=0.12", "facecolor": label.backing, "linewidth": 0},
        parse_math=False,
        annotation_clip=False,
    )
