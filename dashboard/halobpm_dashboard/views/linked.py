"""The plots of the main view, on their shared axes, with their hover texts and the slider's cursors."""

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, CustomJSHover, HoverTool

from halobpm.results.bins import bin_frequencies
from halobpm.results.summary import result_marks
from halobpm.units import HZ_PER_UNIT

from ..choices.couplings import CouplingUnit
from ..choices.screen import Screen
from ..scenes.aggregate import FRAME_ON_A_PHONE, FRAME_ON_A_PROJECTOR, MOST_DECADES, aggregate_scene
from ..scenes.axes import even_ticks
from ..scenes.scene import Scene
from ..scenes.shading import Shading
from ..scenes.shares import HEIGHT_ON_THE_PAGE, shares_scene
from ..scenes.spectrum import grand_scenes
from ..scenes.update_map import map_beside_scene, map_scene, screen_frequencies, smallest_on_the_page
from . import axes
from .elements import LABEL_FONT
from .live import LivePlot

SHARES_HEIGHT = 110
"""In pixels, with the frequency axis. main_view.css has the same."""
_SPECTRUM_HEIGHTS = {"excess": 120, "sensitivity": 56}  # The same holds for these.
_RIGHT_BORDER, _TOP_BORDER, _REMARK_HEIGHT = 16, 42, 21
_TOP_BORDER_OF_TWO = 48  # The ticks of a second map may have powers.

_ROW_OF_POINTER = "first * ratio ** Math.round(Math.log(value / first) / Math.log(ratio))"
_COUPLING_TEXT = """
const shown = (%s) * scale
return pattern.replace("{}", withPowers(shown < 1e-4 ? shown.toExponential(3) : shown.toPrecision(4)))
"""
_FREQUENCY_TEXT = f"""
const units = [[1e9, "GHz"], [1e6, "MHz"], [1e3, "kHz"]]
const [scale, unit] = units.find(([least]) => value >= least) ?? [1, "Hz"]
const mass = withPowers((value / {HZ_PER_UNIT["ueV"]}).toPrecision(7))
return `${{(value / scale).toPrecision(9)}} ${{unit}} (${{mass}} µeV)`
"""
_UPDATE_TEXT = """
if (Number.isNaN(value)) return "not scanned"
const coupling = special_vars.y / (centre_hz ? special_vars.x / centre_hz : 1)
if (coupling < least / 1.02 || coupling > most * 1.02) return "not computed here"
const exponent = Math.floor(value)
if (Math.abs(value) < 3) return (10 ** value).toPrecision(3)
return withPowers(`${(10 ** (value - exponent)).toFixed(2)}e${exponent}`)
"""
_AGGREGATE_TEXT = f"""
if (Math.abs(Math.log10(value)) < {MOST_DECADES}) return withPowers(value.toPrecision(4))
return (value > 1 ? "above " : "below ") + withPowers(value.toExponential(0))
"""


class LinkedPlots:
    """The map with the shares beneath it, the map of a distant compared run, and the aggregate."""

    def __init__(self) -> None:
        self.map = LivePlot("heatmap", self._prepare_map)
        self.beside = LivePlot("compared", self._prepare_beside)
        self.shares = LivePlot("shares", self._prepare_shares)
        self.spectrum = {name: LivePlot(name, self._prepare_spectrum) for name in _SPECTRUM_HEIGHTS}
        self.aggregate = LivePlot("aggregate", self._prepare_aggregate)
        self._row_text, self._update_text = _hover(_COUPLING_TEXT % _ROW_OF_POINTER), _hover(_UPDATE_TEXT)
        self._coupling_text = _hover(_COUPLING_TEXT % "value")

    def draw_map(
        self, screen: Screen, selected_hz: float | None, on_a_phone: bool, with_spectrum: bool
    ) -> None:
        """Draws the map and what lies beneath it, with the bin at `selected_hz` marked."""
        size, marks = smallest_on_the_page(screen, on_a_phone), tuple(result_marks(screen.analysis))
        if with_spectrum and not on_a_phone:  # There the page grows instead.
            size = size[0], size[1] - sum(_SPECTRUM_HEIGHTS.values())
        self.map.draw(scene := screen.once(map_scene, marks, selected_hz, size))
        self.shares.draw(screen.once(shares_scene, (), selected_hz, (size[0], HEIGHT_ON_THE_PAGE)))
        if screen.beside:
            self.beside.draw(screen.once(map_beside_scene))
        for name, beneath in screen.once(_spectrum_scenes, size[0]).items() if with_spectrum else ():
            self.spectrum[name].draw(beneath)
        longest = max(map(len, (scene.y.ticks or {}).values()), default=0)
        # The frames line up only if all have room for any tick.
        for plot in (self.map, self.shares, *(self.spectrum.values() if with_spectrum else ())):
            plot.figure.min_border_left = 34 + 9 * max(longest, 4)
        spacings = np.diff(bin_frequencies(screen.analysis)[:1000])  # The wheel stops at a few bins.
        narrowest = 3 * spacings.min() if len(spacings) > 3 else 1e-11 * scene.x.high
        self.map.figure.x_range.min_interval = narrowest
        self.map.figure.min_border_top = _TOP_BORDER_OF_TWO if screen.beside else _TOP_BORDER
        self._describe_map(screen, scene)

    def draw_aggregate(self, screen: Screen, on_a_phone: bool) -> None:
        width, height = FRAME_ON_A_PHONE if on_a_phone else FRAME_ON_A_PROJECTOR
        # The remarks above it take their lines from the plot.
        n_lines = (2 if screen.compared else 0) + (1 if screen.aggregate_band else 0)
        size = width, height - n_lines * _REMARK_HEIGHT
        self.aggregate.draw(screen.once(aggregate_scene, tuple(result_marks(screen.analysis)), size))
        self._coupling_text.args = _unit_of(screen.aggregate_unit)

    def _describe_map(self, screen: Screen, scene: Scene) -> None:
        """Tells the map's hover texts what they cannot read from its image."""
        assert isinstance(scene.shading, Shading)
        first, second = scene.shading.rows[:2].tolist()
        least, most = screen.couplings[[0, -1]].tolist()
        centre_hz = screen.unit.centre_hz if scene.shading.is_tilted else 0
        self._row_text.args = _unit_of(screen.unit) | {"first": first, "ratio": second / first}
        self._update_text.args = {"least": least, "most": most, "centre_hz": centre_hz}

    def _prepare_map(self, plot: LivePlot) -> None:
        plot.figure.update(min_border_right=_RIGHT_BORDER, min_border_bottom=4)
        plot.figure.below[0].visible = False  # The shares have it.
        _add_cursor(plot, "heatmap", behind="points")
        on_map = HoverTool(
            renderers=[plot.renderers["shading"]],
            tooltips=_tooltip(ν="$x{custom}", g="$y{custom}", U="@image{custom}"),
            formatters={"$x": _hover(_FREQUENCY_TEXT), "$y": self._row_text, "@image": self._update_text},
            attachment="below",
        )
        on_point = HoverTool(renderers=[plot.renderers["points"]], tooltips=_tooltip(**{"": "@name"}))
        on_point.attachment = "above"
        plot.figure.add_tools(on_map, on_point)

    def _prepare_shares(self, plot: LivePlot) -> None:
        plot.figure.update(min_border_right=_RIGHT_BORDER, min_border_top=2)
        plot.share_x(self.map)

    def _prepare_spectrum(self, plot: LivePlot) -> None:
        self._prepare_shares(plot)
        plot.figure.below[0].visible, plot.figure.min_border_bottom = False, 7

    def _prepare_beside(self, plot: LivePlot) -> None:
        borders = {"min_border_left": 22, "min_border_right": 24, "min_border_bottom": SHARES_HEIGHT + 4}
        plot.figure.update(y_range=self.map.figure.y_range, min_border_top=_TOP_BORDER_OF_TWO, **borders)

    def _prepare_aggregate(self, plot: LivePlot) -> None:
        _add_cursor(plot, "aggregate", behind="areas")
        tooltip = _tooltip(curve="@name", g="$snap_x{custom}", value="$snap_y{custom}")
        formatters = {"$snap_x": self._coupling_text, "$snap_y": _hover(_AGGREGATE_TEXT)}
        plot.figure.add_tools(
            HoverTool(renderers=[plot.renderers["lines"]], tooltips=tooltip, formatters=formatters)
        )


def _spectrum_scenes(screen: Screen, width: float) -> dict[str, Scene]:
    size = width, _SPECTRUM_HEIGHTS["excess"] - 6
    scenes = grand_scenes(screen.analysis, screen_frequencies(screen), size)
    for name, scene in scenes.items():
        scene.y = scene.y._replace(ticks=even_ticks(*scene.y.ends, _SPECTRUM_HEIGHTS[name] // 19))
    return scenes


def _add_cursor(plot: LivePlot, name: str, behind: str) -> None:
    """Adds the line and the label that the scan-time slider draws in the browser, into two empty sources."""
    figure, colour = plot.figure, plot.themed("color")
    line, label = (
        ColumnDataSource({column: [] for column in columns}, name=f"{name}/{part}", syncable=False)
        for part, columns in (("cursor", ["x", "y", "color"]), ("cursor-label", ["x", "y", "color", "text"]))
    )
    figure.multi_line("x", "y", source=line, line_color=colour, line_width=2.5, line_dash=[3, 4])
    figure.renderers.insert(figure.renderers.index(plot.renderers[behind]), figure.renderers.pop())
    place: dict[str, Any] = {"text_align": "right", "x_offset": -8, "y_offset": 20}
    figure.text("x", "y", "text", source=label, text_color=colour, **place, **LABEL_FONT)


def _unit_of(unit: CouplingUnit) -> dict[str, Any]:
    return {"scale": unit.scale(), "pattern": unit.pattern}


def _hover(code: str) -> CustomJSHover:
    return CustomJSHover(code=axes.WITH_POWERS + code)


def _tooltip(**rows: str) -> str:
    """HTML for a hover, in type that survives a screen share. Bokeh escapes the values."""
    cells = "".join(f"<tr><td>{name}&nbsp;</td><td><b>{field}</b></td></tr>" for name, field in rows.items())
    return f'<table style="font: 14px var(--fonts); color: var(--ink)">{cells}</table>'
