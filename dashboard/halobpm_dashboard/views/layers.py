"""A plot that HoloViews builds once, and whose layers are then given new data.

From a click to the paint, new data in a Bokeh source takes a fraction of the time of a `DynamicMap`.
A layer holds many things, with the style in the data, because HoloViews spends 20 ms on each layer.
"""

import threading
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
import panel as pn
from numpy.typing import ArrayLike

from ..colours import CURSOR, INK

FONT_SIZE = "14px"
DASHED, DOTTED, DASH_DOT = "10 6", "3 4", "12 4 3 4"
LABEL_BACKING = {"background_fill_color": "white", "background_fill_alpha": 0.8, "padding": 1}

hv.Store.set_current_backend("bokeh")
_rendering = threading.Lock()  # HoloViews keeps the options of all elements in one table.


class Line(NamedTuple):
    name: str
    x: ArrayLike
    y: ArrayLike
    color: str
    width: float = 2.5
    dash: str = "solid"


class Point(NamedTuple):
    name: str
    x: float
    y: float
    fill: str
    size: float = 13
    marker: str = "circle"
    outline: str = INK


class Label(NamedTuple):
    text: str
    x: float
    y: float
    color: str = INK
    align: str = "left"
    baseline: str = "bottom"
    right: float = 0
    """An offset in pixels, as is `down`."""
    down: float = 0


class Layer(NamedTuple):
    element: Any
    columns: tuple[str, ...]
    glyph: Mapping[str, Any] = {}
    """Properties of the Bokeh glyph that HoloViews would put through a palette, or has no option for."""
    options: Mapping[str, Any] = {}
    """The element's HoloViews options."""


def lines() -> Layer:
    fields = {"xs": "x", "ys": "y", "line_color": "color", "line_width": "width", "line_dash": "dash"}
    return Layer(hv.Path([]), Line._fields, {**_fields(fields), "line_join": "round"})


def points() -> Layer:
    fields = {"fill_color": "fill", "size": "size", "marker": "marker", "line_color": "outline"}
    return Layer(hv.Scatter([]), Point._fields, {**_fields(fields), "hatch_color": None}, {"line_width": 2})


def labels() -> Layer:
    fields = {"text_color": "color", "text_align": "align", "text_baseline": "baseline", "x_offset": "right"}
    element, font = (
        hv.Labels([], ["x", "y"], "text"),
        {"text_font_size": FONT_SIZE, "text_font_style": "bold"},
    )
    return Layer(element, Label._fields, {**_fields({**fields, "y_offset": "down"}), **LABEL_BACKING}, font)


def area(color: str) -> Layer:
    """The inside of an outline."""
    return Layer(hv.Area([], "x", ["y", "y2"]), ("x", "y"), {"fill_color": color}, {"line_color": None})


def cursor(dash: str, width: float = 2) -> Layer:
    """A curve that the scan-time slider draws."""
    return Layer(hv.Curve([]), ("x", "y"), options={"color": CURSOR, "line_width": width, "line_dash": dash})


def strips(**style: Any) -> Layer:
    """Ranges of x, drawn over the whole height."""
    return Layer(hv.VSpans([]), ("x0", "x1"), style)


def rules(along: str, **style: Any) -> Layer:
    """Lines right across the plot, at values of x or of y."""
    return Layer((hv.VLines if along == "x" else hv.HLines)([]), (along,), options=style)


class Plot:
    """Named layers, the first at the back. The Bokeh source of each is named `<plot>/<layer>`."""

    def __init__(self, name: str, layers: Mapping[str, Layer], **options: Any) -> None:
        plain = {"xlim": (1, 2), "ylim": (1, 2), "responsive": True, "show_legend": False, "toolbar": None}
        with _rendering:
            overlay = hv.Overlay(
                [
                    layer.element.opts(clone=True, **layer.options) if layer.options else layer.element
                    for layer in layers.values()
                ]
            )
            built = hv.renderer("bokeh").get_plot(overlay.opts(**plain | options))
            built.document = (
                None  # Outside a session HoloViews takes a global one, which would keep the page.
            )
        self.figure: Any = built.state
        # Without a graphics card, WebGL takes twice as long as a canvas.
        self.figure.update(name=name, output_backend="canvas", tools=[], title=None, outline_line_color=INK)
        self.renderers = dict(zip(layers, self.figure.renderers, strict=True))
        self._columns = {key: layer.columns for key, layer in layers.items()}
        for key, layer in layers.items():
            renderer = self.renderers[key]
            renderer.update(selection_glyph=None, nonselection_glyph=None, muted_glyph=None, hover_glyph=None)
            renderer.glyph.update(**layer.glyph)
            renderer.data_source.update(name=f"{name}/{key}", data={column: [] for column in layer.columns})
            renderer.data_source.syncable = False
        for axis in self.figure.axis:
            style_axis(axis)
        self.pane = pn.pane.Bokeh(self.figure, sizing_mode="stretch_both", margin=0)

    def draw(self, layer: str, rows: Iterable[Iterable[Any]]) -> None:
        """Gives a layer these rows, such as `Line`s, unless it has them already."""
        columns = self._columns[layer]
        values = list(zip(*rows, strict=True)) or [()] * len(columns)
        data = {column: list(value) for column, value in zip(columns, values, strict=True)}
        source = self.renderers[layer].data_source
        if not all(_same(data[column], source.data[column]) for column in columns):
            source.data = data

    def show_range(self, along: str, low: float, high: float) -> None:
        getattr(self.figure, f"{along}_range").update(start=float(low), end=float(high))


def style_axis(axis: Any) -> Any:
    axis.update(
        axis_label_text_font_size=FONT_SIZE,
        axis_label_text_font_style="normal",
        axis_label_text_color=INK,
        major_label_text_font_size=FONT_SIZE,
        major_label_text_color=INK,
    )
    return axis


def _fields(columns: Mapping[str, str]) -> dict[str, Any]:
    return {name: {"field": column} for name, column in columns.items()}


def _same(new: list[Any], old: list[Any]) -> bool:
    return len(new) == len(old) and all(
        np.array_equal(one, other, equal_nan=True) if isinstance(one, np.ndarray) else one == other
        for one, other in zip(new, old, strict=True)
    )
