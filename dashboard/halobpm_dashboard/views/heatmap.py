"""The map's figure, which draws a `MapScene`."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.models import ColorBar, CustomJSHover, FixedTicker, HoverTool

from halobpm.units import HZ_PER_UNIT

from .. import colours
from . import axes, layers
from .layers import Layer, Line, Plot, Point
from .map_scene import SHADING, STRIP_STYLES, MapScene, Tile
from .view_state import ViewState

MAP_INPUTS = ("analysis", "compared", "published", "zoom", "coupling_zoom", "unit_name")
LEFT_MARGIN, RIGHT_MARGIN = 88, 84
_ROW_OF_POINTER = "first * ratio ** Math.round(Math.log(value / first) / Math.log(ratio))"
_FREQUENCY_TEXT = """
const units = [[1e9, "GHz"], [1e6, "MHz"], [1e3, "kHz"]]
const [scale, unit] = units.find(([least]) => value >= least) ?? [1, "Hz"]
const mass = withPowers((value / hz_per_micro_ev).toPrecision(7))
return `${(value / scale).toPrecision(9)} ${unit} (${mass} µeV)`
"""
_UPDATE_TEXT = """
if (Number.isNaN(value)) return "not scanned"
const coupling = special_vars.y / (centre_hz ? special_vars.x / centre_hz : 1)
if (coupling < least / 1.02 || coupling > most * 1.02) return "not computed here"
const exponent = Math.floor(value)
if (Math.abs(value) < 3) return (10 ** value).toPrecision(3)
return withPowers(`${(10 ** (value - exponent)).toFixed(2)}e${exponent}`)
"""


class HeatMap:
    def __init__(self, state: ViewState) -> None:
        self._state = state
        self.plot = _map_plot(
            "heatmap", cursor=layers.cursor("3 5"), points=layers.points(), labels=layers.labels()
        )
        self.plot.figure.update(min_border_left=LEFT_MARGIN, min_border_right=RIGHT_MARGIN)
        self.beside = pn.Row(sizing_mode="stretch_both", margin=0)
        """Holds the map of a compared run that lies too far off to share the frequency axis."""
        self._frequency_axis = axes.FrequencyAxis(self.plot.figure, with_mass=True)
        self._add_colour_bar()
        self._add_hover()
        state.on_change(self._show, *MAP_INPUTS)
        state.on_change(self._show_points, *MAP_INPUTS, "selected_hz")

    def _add_colour_bar(self) -> None:
        mapper = self.plot.renderers["updates"].glyph.color_mapper
        ticks = {-3: "≤0.001", -2: "0.01", -1: "0.1", 0: "U = 1", 1: "10", 2: "≥100"}
        bar = ColorBar(
            color_mapper=mapper,
            ticker=FixedTicker(ticks=list(ticks)),
            major_label_overrides=ticks,
            major_label_text_font_size=layers.FONT_SIZE,
            major_label_text_color=colours.INK,
            major_tick_line_color=colours.INK,
            major_tick_in=14,
            bar_line_color=colours.INK,
            width=14,
            padding=6,
            label_standoff=3,
        )
        self.plot.figure.add_layout(bar, "right")

    def _add_hover(self) -> None:
        self._coupling_text, self._update_text = (
            axes.coupling_hover(_ROW_OF_POINTER),
            axes.hover(_UPDATE_TEXT),
        )
        frequency_text: CustomJSHover = axes.hover(_FREQUENCY_TEXT, hz_per_micro_ev=HZ_PER_UNIT["ueV"])
        on_map = HoverTool(
            renderers=[self.plot.renderers["updates"]],
            tooltips=axes.tooltip(ν="$x{custom}", g="$y{custom}", U="@image{custom}"),
            formatters={"$x": frequency_text, "$y": self._coupling_text, "@image": self._update_text},
            attachment="below",
        )
        on_point = HoverTool(
            renderers=[self.plot.renderers["points"]], tooltips=axes.NAME_TOOLTIP, attachment="above"
        )
        self.plot.figure.add_tools(on_map, on_point)

    def _show(self) -> None:
        screen = self._state.screen
        self.scene = scene = MapScene(screen)
        _draw_map(self.plot, self._frequency_axis, scene, scene.lines())
        self.plot.draw("errors", scene.error_band())
        self.plot.draw("labels", scene.labels())
        self.plot.show_range("y", *scene.y_range)
        axes.label_couplings(
            self.plot.figure.yaxis[0], *scene.y_range, screen.unit, most=8, everywhere=True, upright=True
        )
        first, second = scene.rows[:2].tolist()
        axes.set_hover_unit(self._coupling_text, screen.unit, first=first, ratio=second / first)
        least, most = screen.couplings[[0, -1]].tolist()
        centre_hz = 0 if screen.tilts == (1, 1) else screen.unit.centre_hz
        self._update_text.args = {"least": least, "most": most, "centre_hz": centre_hz}
        if screen.beside:
            other = MapScene(screen.beside, scene.y_range)
            _draw_map(*self._second, other, [*other.published(), *other.compared_contours(other.map)])
            self._second[0].figure.yaxis[0].ticker = self.plot.figure.yaxis[0].ticker

    @cached_property
    def _second(self) -> tuple[Plot, axes.FrequencyAxis]:
        plot = _map_plot("compared")
        plot.figure.update(y_range=self.plot.figure.y_range, min_border_right=30, min_border_left=30)
        plot.figure.yaxis[0].update(axis_label=None, major_label_text_font_size="0px")
        self.beside.objects = [plot.pane]
        return plot, axes.FrequencyAxis(plot.figure, with_mass=True)

    def _show_points(self) -> None:
        scene, selected_hz = self.scene, self._state.selected_hz
        marks = scene.candidates()
        rings = [
            Point("Selected", mark.x, mark.y, "#ffffff80", 29) for mark in marks if mark.x == selected_hz
        ]
        if selected_hz and not rings:
            rings = [Point("Selected", selected_hz, scene.height_at(0.97), "white", 17, "inverted_triangle")]
        self.plot.draw("points", [*scene.rescans(), *rings, *marks[::-1]])


def _map_plot(name: str, **more: Any) -> Plot:
    image = hv.Image(np.zeros((2, 2)), bounds=(1, 1, 2, 2))
    strips = {kind: layers.strips(**style) for kind, style in STRIP_STYLES.items()}
    return Plot(
        name,
        {
            "updates": Layer(image, Tile._fields, options=SHADING),
            **strips,
            "errors": layers.area(colours.ERROR_BAND),
            "lines": layers.lines(),
            **more,
        },
        logy=True,
    )


def _draw_map(plot: Plot, axis: axes.FrequencyAxis, scene: MapScene, contours: Iterable[Line]) -> None:
    lines = list(contours)
    halos = [line._replace(name="", color="white", width=line.width + 2, dash="solid") for line in lines]
    plot.draw("updates", scene.tiles())
    for kind in STRIP_STYLES:
        plot.draw(kind, getattr(scene, kind)())
    plot.draw("lines", [*scene.models(), *halos, *lines])
    plot.show_range("x", *scene.x_range)
    plot.figure.x_range.min_interval = 1e-11 * scene.x_range[1]
    axis.suit(scene.screen.band_hz[1], scene.screen.logarithmic)
