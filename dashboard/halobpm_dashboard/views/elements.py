"""A scene as HoloViews elements. The page starts from these, and the `plot_` functions return them.

HoloViews spends 20 ms on each element, so one holds many rows, with their styles as columns of its source.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
from numpy.typing import ArrayLike

from halobpm.common.arrays import Floats

from .. import colours
from ..scenes.scene import SOLID, Line, Scene, joined
from ..scenes.shading import Picture, Shading, Tile
from . import axes

PARTS = ("strips", "areas", "guides", "lines", "points", "labels")
"""The fields of a `Scene` that hold rows, from the back to the front."""
_LINE_STYLE = {"line_color": "color", "line_width": "width", "line_dash": "dash"}
STYLE_COLUMNS: dict[str, dict[str, str]] = {
    "strips": {"fill_color": "fill", "line_color": "outline", "hatch_color": "hatching"},
    "areas": {"fill_color": "fill"},
    "guides": _LINE_STYLE,
    "lines": _LINE_STYLE,
    "points": {"fill_color": "fill", "size": "size", "marker": "marker", "line_color": "outline"},
    "labels": {
        "text_color": "color",
        "text_align": "align",
        "text_baseline": "baseline",
        "x_offset": "right",
        "y_offset": "down",
        "background_fill_color": "backing",
    },
}
"""For each part, the field of its rows that each property of the Bokeh glyph reads."""
LABEL_FONT = {
    "text_font": {"value": colours.FONTS},
    "text_font_size": axes.FONT_SIZE,
    "text_font_style": "bold",
}
_FIXED_STYLES: dict[str, dict[str, Any]] = {
    "strips": {"fill_alpha": 1, "line_alpha": 1, "line_width": 1.5, "hatch_pattern": "/", "hatch_scale": 8},
    "areas": {"line_color": None},
    "guides": {"line_join": "round"},
    "lines": {"line_join": "round"},
    "points": {"line_width": 1.5, "hatch_color": None},
    "labels": {**LABEL_FONT, "padding": {"x": 4, "y": 1}, "border_radius": 4},
}
_LOG10_UPDATE = hv.Dimension("log10_update", label="log₁₀ U")

hv.Store.set_current_backend("bokeh")


def columns_of(part: str, rows: Sequence[Any], scales: Sequence[float] = (1, 1)) -> dict[str, list[Any]]:
    """The data of a part's Bokeh source, under HoloViews' names, with x and y multiplied by `scales`."""
    if part == "strips":
        places = {end: [getattr(row, end) * scales[0] for row in rows] for end in ("x0", "x1")}
    elif part in ("points", "labels"):
        places = {"x": [row.x * scales[0] for row in rows], "y": [row.y * scales[1] for row in rows]}
    else:
        shape = _polygons if part == "areas" else np.asarray
        places = {
            f"{along}s": [shape(np.asarray(getattr(row, along), float) * scale) for row in rows]
            for along, scale in zip("xy", scales, strict=True)
        }
    return places | _styles(part, rows)


def _polygons(outlines: Floats) -> list[list[Floats]]:
    """One coordinate of some outlines with NaN between them, as Bokeh's polygons without holes."""
    pieces = np.split(outlines, np.flatnonzero(np.isnan(outlines)))
    return [[piece[~np.isnan(piece)]] for piece in pieces]


def tile_columns(shading: Shading | Picture) -> dict[str, list[Any]]:
    """The data of the Bokeh source that paints a shading as images."""
    tiles = list(shading.tiles())
    return {name: [getattr(tile, name) for tile in tiles] for name in Tile._fields}


def _styles(part: str, rows: Sequence[Any]) -> dict[str, list[Any]]:
    fields = ["text" if part == "labels" else "name", *STYLE_COLUMNS[part].values()]
    return {field: [getattr(row, field) for row in rows] for field in fields}


class Elements:
    """Makes the elements of a scene.

    For a user they are `itemized`: in the axes' units, and one for each name, so that each can be picked
    out and restyled. For the page they keep the scene's coordinates, and there is one for each part, whose
    rows can then come and go.
    """

    def __init__(self, scene: Scene, itemized: bool) -> None:
        self._scene, self._itemized = scene, itemized
        self._scales = [axis.scale if itemized else 1 for axis in (scene.x, scene.y)]
        self._dimensions = [self._dimension(index) for index in (0, 1)]

    def all(self) -> list[Any]:
        """The elements from the back to the front. The first has the options that rule the axes."""
        scene, found = self._scene, []
        if ground := scene.shading:
            found.append(
                self._mesh(ground) if self._itemized and isinstance(ground, Shading) else self._image(ground)
            )
        for part in PARTS:
            if (rows := getattr(scene, part)) is not None:
                found += [self._element(part, *group) for group in self._groups(part, rows)]
        found = found or [self._element("guides", "", [])]
        hooks = [*found[0].opts.get(backend="bokeh", defaults=False).kwargs.get("hooks", ()), self._rule_axes]
        styled(found[0], hooks=hooks, logx=scene.x.logarithmic, logy=scene.y.logarithmic)
        return found

    def _dimension(self, index: int) -> Any:
        axis, scale = (self._scene.x, self._scene.y)[index], self._scales[index]
        ends = float(axis.low * scale), float(axis.high * scale)
        if not self._itemized:
            return hv.Dimension("xy"[index], range=ends)
        has_unit = axis.quantity in ("frequency", "mass")
        label, _, unit = axis.label.removesuffix(")").partition(" (") if has_unit else (axis.label, "", "")
        return hv.Dimension(axis.quantity, label=label, unit=unit or None, range=ends)

    def _scaled(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        return np.asarray(x, float) * self._scales[0], np.asarray(y, float) * self._scales[1]

    def _groups(self, part: str, rows: Sequence[Any]) -> Iterable[tuple[str, Sequence[Any]]]:
        """The label and the rows of each element of a part."""
        if not self._itemized:
            return [("", rows)]
        if part == "lines":
            return [(line.name, [line]) for line in rows]
        groups = defaultdict(list)
        for row in rows:
            label = row.group if part == "points" else row.name if part in ("strips", "areas") else ""
            groups[label].append(row)
        return groups.items()

    def _element(self, part: str, label: str, rows: Sequence[Any]) -> Any:
        if part == "lines" and self._itemized:
            return self._curve(rows[0])
        options: dict[str, Any] = {"show_legend": bool(label) and part != "points"}
        if part == "strips":
            ends = np.reshape([(row.x0, row.x1) for row in rows], (-1, 2)) * self._scales[0]
            element, options["apply_ranges"] = hv.VSpans(tuple(ends.T), label=label), False
        elif part == "points":
            facts = {name: [row.facts[name] for row in rows] for name in (rows[0].facts if label else ())}
            more = {"name": [row.name for row in rows], **facts}
            element = hv.Points(
                (*self._places(rows), *more.values()), self._dimensions, list(more), label=label
            )
            options["tools"] = ["hover"] if self._itemized else []
        elif part == "labels":
            element = hv.Labels((*self._places(rows), [row.text for row in rows]), self._dimensions, "text")
        else:
            # Joined by NaN, since HoloViews spends milliseconds on each separate path.
            x, y = joined((row.x, row.y) for row in rows)
            kind = hv.Polygons if part == "areas" else hv.Path
            element = kind([self._scaled(x, y)] if len(x) else [], self._dimensions, label=label)
        return styled(element, hooks=[self._styling(part, rows)], **options)

    def _places(self, rows: Sequence[Any]) -> tuple[Floats, Floats]:
        return self._scaled([row.x for row in rows], [row.y for row in rows])

    def _styling(self, part: str, rows: Sequence[Any]) -> Callable[[Any, Any], None]:
        """A hook that gives each row its own style, as HoloViews would put colours through a palette."""

        def hook(plot: Any, shown: Any) -> None:
            source, kept = plot.handles["source"], rows
            if part == "points" and len(shown) != len(rows):  # The user has selected some of them.
                by_name = {row.name: row for row in rows}
                kept = [by_name[name] for name in shown.dimension_values("name")]
            data = columns_of(part, rows, self._scales) if "xs" in source.data else dict(source.data)
            if all(len(column) == len(kept) for column in data.values()):
                source.data = data | _styles(part, kept)
                fields = {name: {"field": column} for name, column in STYLE_COLUMNS[part].items()}
                plot.handles["glyph"].update(**fields, **_FIXED_STYLES[part])

        return hook

    def _curve(self, line: Line) -> Any:
        dash = SOLID if line.dash == SOLID else [int(length) for length in line.dash.split()]
        curve = hv.Curve(self._scaled(line.x, line.y), *self._dimensions, label=line.name)
        hovers = ["hover"] if self._scene.shading is None else []
        return styled(curve, color=line.color, line_width=line.width, line_dash=dash, tools=hovers)

    def _mesh(self, shading: Shading) -> Any:
        """The shading as cells. An `Image` would report wrong coordinates on a logarithmic axis."""
        edges, updates = shading.cells()
        places = shading.corners() if shading.is_tilted else (edges, shading.couplings)
        mesh = hv.QuadMesh((*self._scaled(*places), updates), self._dimensions, _LOG10_UPDATE, label="Update")
        options = {"colorbar": True, "clabel": _LOG10_UPDATE.label, "tools": ["hover"], "show_legend": False}
        return styled(mesh, **_palette(shading), **options, bgcolor=colours.GAP, hooks=[_close_seams])

    def _image(self, shading: Shading | Picture) -> Any:
        """The shading as images, since a `QuadMesh` takes over a second to update."""
        tiles = tile_columns(shading)
        first = tiles["image"][0][::-1] if tiles["image"] else np.zeros((2, 2))
        (left, right), (bottom, top) = self._scene.x.ends, self._scene.y.ends
        image = hv.Image(first, self._dimensions, bounds=(left, bottom, right, top))
        return styled(
            image, **_palette(shading), hooks=[lambda plot, _: plot.handles["source"].update(data=tiles)]
        )

    def _rule_axes(self, plot: Any, _element: Any) -> None:
        """A hook that styles the two axes, and adds the scene's further ones."""
        scene, figure = self._scene, plot.state
        if figure.tags == ["ruled"]:
            return
        figure.update(tags=["ruled"], outline_line_color=colours.HATCHING)
        for drawn, axis, scale in zip(figure.axis, (scene.x, scene.y), self._scales, strict=False):
            axes.style(drawn)
            # A user's plot can be zoomed with no server to give it new ticks.
            follows_zoom = self._itemized and axis.logarithmic
            axes.rule(figure, drawn, axis._replace(ticks=None) if follows_zoom else axis, scale)
        if scene.top and scene.top.quantity != scene.x.quantity:
            axes.add(figure, "above", scene.top, self._scales[0])
        if scene.right:
            axes.add(figure, "right", scene.right, self._scales[1])


def styled(element: Any, **options: Any) -> Any:
    """The element with these options for the Bokeh back end."""
    return element.opts(backend="bokeh", **options)


def _palette(shading: Shading | Picture) -> Mapping[str, Any]:
    return {"cmap": colours.update_palette(), "clim": shading.limits}


def _close_seams(plot: Any, _element: Any) -> None:
    """Outlines each cell in its own colour, as the background would otherwise show between them."""
    glyph = plot.handles["glyph"]
    glyph.update(line_color=glyph.fill_color, line_alpha=1, line_width=1)
