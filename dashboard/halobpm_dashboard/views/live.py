"""A plot that HoloViews builds from its first scene, and to which later scenes only give new data.

From a click to the paint, new data in a Bokeh source takes a fraction of the time of a `DynamicMap`.
"""

import threading
from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.models import CDSView, Column, CustomJSTransform, GroupFilter, LinearScale, LogScale

from ..colours import CLEAR, HATCHING
from ..scenes.scene import Label, Scene
from . import axes
from .elements import PARTS, STYLE_COLUMNS, Elements, columns_of, styled, tile_columns

# theme.js keeps this table. Where it does not run, as in a notebook, the colours stay light.
_IN_THE_THEME = {
    "func": "return window.halobpmTheme?.colours[x] ?? x",
    "v_func": "return Array.from(xs, (x) => window.halobpmTheme?.colours[x] ?? x)",
}
_NO_LABEL = Label("", 0, 0, CLEAR, backing=CLEAR)
_rendering = threading.Lock()  # HoloViews keeps the options of all elements in one table.


class LivePlot:
    """Shows one scene after another in `pane`. The Bokeh source of each part is named `<name>/<part>`.

    `prepare` is given the plot once it has a `figure`, before that shows.
    """

    def __init__(self, name: str, prepare: Callable[["LivePlot"], object] | None = None) -> None:
        self._name, self._prepare = name, prepare
        # Bokeh's own container takes the figure at once. Panel's would wait, and may then drop the change.
        self._holder = Column(sizing_mode="stretch_both")
        self.pane = pn.pane.Bokeh(self._holder, sizing_mode="stretch_both", margin=0)
        self.scene: Scene
        self.figure: Any = None
        self.renderers: dict[str, Any] = {}
        self._can_hatch = False

    def draw(self, scene: Scene) -> None:
        """Shows a scene, which must have the same parts as the first. An unchanged range keeps its zoom."""
        if self.figure is None:
            self._build(scene)
            return
        before, self.scene, figure = self.scene, scene, self.figure
        for part, renderer in self.renderers.items():
            rows = getattr(scene, part)
            if part == "labels":  # BokehJS reads past the end of a text glyph's colours when its rows shrink.
                rows = [*rows, *[_NO_LABEL] * (len(renderer.data_source.data["text"]) - len(rows))]
            data = tile_columns(rows) if part == "shading" else columns_of(part, rows)
            if not all(_same(column, renderer.data_source.data[name]) for name, column in data.items()):
                renderer.data_source.data = {name: _for_sending(column) for name, column in data.items()}
        self._hatch()
        if scene.x.logarithmic != before.x.logarithmic:
            figure.x_scale = LogScale() if scene.x.logarithmic else LinearScale()
        sides = {"x": figure.below, "y": figure.left, "top": figure.above, "right": figure.right}
        for along, drawn in sides.items():
            if (axis := getattr(scene, along)) != getattr(before, along):
                axes.rule(figure, drawn[0], axis)
                if along in "xy" and axis.ends != getattr(before, along).ends:
                    self.restore_range(along)

    def restore_range(self, along: str) -> None:
        """Puts the axis "x" or "y" back to the scene's range."""
        low, high = map(float, getattr(self.scene, along).ends)
        getattr(self.figure, f"{along}_range").update(start=low, end=high, reset_start=low, reset_end=high)

    def share_x(self, other: "LivePlot") -> None:
        """Has this plot's x axis follow another's."""
        self.figure.x_range = other.figure.x_range
        axes.rule(self.figure, self.figure.below[0], self.scene.x)

    def themed(self, column: str) -> dict[str, Any]:
        """A glyph's colour that comes from this column of its source, and follows the page's theme."""
        return {"field": column, "transform": self._theme}

    def _build(self, scene: Scene) -> None:
        plain: dict[str, Any] = {
            "responsive": True,
            "show_legend": False,
            "toolbar": None,
            "default_tools": [],
        }
        with _rendering:
            overlay = styled(hv.Overlay(Elements(scene, itemized=False).all()), **plain, apply_ranges=False)
            built = hv.renderer("bokeh").get_plot(overlay)
            # Outside a session HoloViews takes a global document, which would keep the page for ever.
            built.document = None
        self.scene, self.figure, self._theme = scene, built.state, CustomJSTransform(**_IN_THE_THEME)
        # Without a graphics card, WebGL takes twice as long as a canvas.
        self.figure.update(name=self._name, output_backend="canvas", tools=[], title=None, min_border=6)
        self.figure.update(
            background_fill_color=None, border_fill_color=None, sizing_mode="stretch_both", margin=0
        )
        parts = [part for part in ("shading", *PARTS) if getattr(scene, part) is not None]
        self.renderers = dict(zip(parts, self.figure.renderers, strict=True))
        for part, renderer in self.renderers.items():
            renderer.update(selection_glyph=None, nonselection_glyph=None, muted_glyph=None, hover_glyph=None)
            renderer.data_source.update(name=f"{self._name}/{part}", syncable=False)
            columns = STYLE_COLUMNS.get(part, {}).items()
            renderer.glyph.update(
                **{name: self.themed(column) for name, column in columns if "color" in name}
            )
        if "strips" in parts:
            self.renderers["strips"].glyph.update(hatch_pattern=None, hatch_color=None)
            self._hatch()
        if scene.shading:
            self.renderers["shading"].glyph.color_mapper.update(tags=["update scale"], syncable=False)
        for along in "xy":
            self.restore_range(along)
        if self._prepare:
            self._prepare(self)
        self._holder.children = [self.figure]

    def _hatch(self) -> None:
        """Hatches strips in a layer of their own, once any needs it.

        With a colour for each row, BokehJS would make five canvases for every strip at each redraw.
        """
        if self._can_hatch or all(strip.hatching == CLEAR for strip in self.scene.strips or ()):
            return
        self._can_hatch, strips, renderers = True, self.renderers["strips"], list(self.figure.renderers)
        colour = {"value": HATCHING, "transform": self._theme}
        glyph = strips.glyph.clone(fill_color=None, line_color=None, hatch_pattern="/", hatch_color=colour)
        view = CDSView(filter=GroupFilter(column_name="hatching", group=HATCHING))
        renderers.insert(renderers.index(strips) + 1, strips.clone(glyph=glyph, view=view))
        self.figure.renderers = renderers


def _for_sending(cells: Any) -> Any:
    """A column with its short arrays as lists, since Bokeh spends 1 ms on sending each array apart."""
    if isinstance(cells, list):
        return [_for_sending(cell) for cell in cells]
    return cells.tolist() if isinstance(cells, np.ndarray) and cells.ndim == 1 and len(cells) < 20 else cells


def _same(new: Any, old: Any) -> bool:
    """Whether two columns of a source, or two of their cells, are equal."""
    if isinstance(new, list):
        return len(new) == len(old) and all(map(_same, new, old))
    return np.array_equal(new, old, equal_nan=True) if isinstance(new, np.ndarray) else new == old
