"""Draws a scene on Matplotlib axes, and decides nothing about what is in it."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from halobpm.units import HZ_PER_UNIT

from ... import colours
from ...scenes.axes import Axis
from ...scenes.labelling import Size
from ...scenes.scene import SOLID, Area, KeyEntry, Label, Line, Point, Scene, Strip
from ...scenes.shading import Picture
from .paper import Ruler, drawable, frequency_ruler, mass_ruler, power_of_ten

_TEXT_POINTS = 6.5
_POINTS_PER_PIXEL = 0.42  # Text of that size is then as wide as a scene reckons.
_LINE_POINTS_PER_PIXEL = 0.36
_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "inverted_triangle": "v"}
_FAR = 1e13  # How far the shading's end rows continue, as bare paper below them would read as unchanged.


def pixels(width_inches: float, height_inches: float) -> Size:
    """The size to give a scene that is to fill axes of this size."""
    return width_inches * 72 / _POINTS_PER_PIXEL, height_inches * 72 / _POINTS_PER_PIXEL


def draw(axes: Axes, scene: Scene, most_ticks: int = 6) -> None:
    """Draws a scene, with its coordinates in the units of its axes."""
    x, y = _ruler(scene.x), _ruler(scene.y)
    axes.set(xscale=x.scale, yscale=y.scale, xlim=x(scene.x.ends), ylim=y(scene.y.ends))
    if isinstance(shading := scene.shading, Picture):
        (least, most), palette = shading.limits, ListedColormap(colours.update_palette())
        place: dict[str, Any] = {
            "extent": (*x(shading.x), *y(shading.y)),
            "origin": "lower",
            "aspect": "auto",
        }
        axes.imshow(shading.values, palette, vmin=least, vmax=most, interpolation="nearest", **place)
    elif shading:
        (hz, heights), (least, most) = shading.corners(_FAR), colours.LOG10_UPDATE_RANGE
        updates, palette = (
            shading.cells()[1].clip(least - 1, most + 1),
            ListedColormap(colours.update_palette()),
        )
        axes.pcolormesh(x(hz), y(heights), updates, cmap=palette, vmin=least, vmax=most, rasterized=True)
    for _, alike in groupby(scene.strips or (), lambda strip: strip.name):
        strips = list(alike)
        corners = [
            [(low, 0), (low, 1), (high, 1), (high, 0)] for low, high in x([each[1:3] for each in strips])
        ]
        spans = PolyCollection(corners, transform=axes.get_xaxis_transform(), **_patch_style(strips[0]))
        axes.add_collection(spans, autolim=False)
    for area in scene.areas or ():
        outline = np.column_stack([x(area.x), y(area.y)])
        pieces = [
            piece[~np.isnan(piece[:, 0])] for piece in np.split(outline, np.flatnonzero(np.isnan(area.x)))
        ]
        axes.add_collection(
            PolyCollection([_bounded(each) for each in pieces], **_patch_style(area)), autolim=False
        )
    for line in (*(scene.guides or ()), *(scene.lines or ())):
        axes.plot(x(line.x), _bounded(y(line.y)), **_line_style(line))
    for _, same in groupby(scene.points or (), lambda point: point[3:7]):
        points = list(same)
        axes.plot(x([each.x for each in points]), y([each.y for each in points]), **_point_style(points[0]))
    for label in scene.labels or ():
        _write(axes, label, (float(x(label.x)), float(y(label.y))))

    _rule(axes.xaxis, scene.x, most_ticks)
    _rule(axes.yaxis, scene.y, most_ticks)
    if scene.top:
        above = axes.twiny()
        above.set(xscale=_ruler(scene.top).scale, xlim=_ruler(scene.top)(scene.top.ends))
        _rule(above.xaxis, scene.top, most_ticks)
    if scene.right:
        right = axes.twinx()
        right.set(yscale=y.scale, ylim=axes.get_ylim())
        _rule(right.yaxis, scene.right, most_ticks)
        right.yaxis.labelpad = 1


def draw_scale(figure: Figure, place: Axes, of: Axes, scene: Scene) -> None:
    """Draws the colour scale of a map that has been drawn on the axes `of`."""
    assert scene.shading
    bar = figure.colorbar(of.collections[0], place, extend="both", ticks=MaxNLocator(integer=True))
    place.yaxis.set_major_formatter(FuncFormatter(lambda power, _: power_of_ten(power)))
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


def _ruler(axis: Axis) -> Ruler:
    """How an axis' coordinates are printed. A narrow range of frequencies is counted from a round origin."""
    if axis.quantity == "frequency":
        return frequency_ruler(axis.ends, axis.logarithmic)
    if axis.quantity == "mass":
        mass, hz_per_ev = mass_ruler(axis.ends, axis.logarithmic), HZ_PER_UNIT["eV"]
        return Ruler(mass.origin * hz_per_ev, mass.unit * hz_per_ev, mass.label, mass.scale)
    return Ruler(0, 1 / axis.scale, axis.tex or axis.label, "log" if axis.logarithmic else "linear")


def _rule(drawn: DrawnAxis, axis: Axis, most_ticks: int) -> None:
    ruler = _ruler(axis)
    ruler.mark(drawn, most_ticks)
    if axis.ticks is not None:
        drawn.set_ticks(ruler(list(axis.ticks)), list(axis.ticks.values()))
        drawn.set_ticks([], minor=True)
        drawn.set_minor_formatter(NullFormatter())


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
