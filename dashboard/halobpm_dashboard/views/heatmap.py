"""The map of subaggregated updates, with its contours and candidates."""

import math
from collections.abc import Iterator

import holoviews as hv
import numpy as np
from bokeh.models import ColorBar, CustomJSHover, FixedTicker, HoverTool
from bokeh.models import Label as Note

from halobpm.results import UpdateMap, count
from halobpm.units import DFSZ, HZ_PER_UNIT, KSVZ, frequency_hz, g_agg_per_gev

from .. import colours
from . import axes, layers
from .layers import Label, Layer, Line, Plot, Point
from .view_state import ViewState

LEFT_MARGIN, RIGHT_MARGIN = 88, 84
_MODELS = {"KSVZ": KSVZ, "DFSZ": DFSZ}
_ROW_OF_POINTER = "first * ratio ** Math.round(Math.log(value / first) / Math.log(ratio))"
_FREQUENCY_TEXT = """
const units = [[1e9, "GHz"], [1e6, "MHz"], [1e3, "kHz"]]
const [scale, unit] = units.find(([least]) => value >= least) ?? [1, "Hz"]
return `${(value / scale).toPrecision(9)} ${unit} (${(value / hz_per_micro_ev).toPrecision(7)} µeV)`
"""
_UPDATE_TEXT = """
if (Number.isNaN(value)) return "not scanned"
const exponent = Math.floor(value)
if (Math.abs(value) < 3) return (10 ** value).toPrecision(3)
return `${(10 ** (value - exponent)).toFixed(2)}e${exponent}`
"""


class HeatMap:
    def __init__(self, state: ViewState) -> None:
        self._state = state
        image = hv.Image(np.zeros((2, 2)), bounds=(1, 1, 2, 2))
        image = image.opts(cmap=colours.UPDATE_PALETTE, clim=colours.LOG10_UPDATE_RANGE)
        hatching = {"hatch_pattern": "/", "hatch_color": "#b08d57", "hatch_scale": 9, "hatch_weight": 2}
        self.plot = Plot(
            "heatmap",
            {
                "updates": Layer(image, ("image", "x", "y", "dw", "dh")),
                "gaps": layers.strips(fill_color="#fdf6e7", fill_alpha=1, line_color=None, **hatching),
                "unclaimed": layers.strips(
                    fill_color=colours.UNCLAIMED, fill_alpha=1, line_color=colours.UNCLAIMED, line_width=2
                ),
                "resets": layers.strips(
                    fill_color=colours.RESET, fill_alpha=0.25, line_color=colours.RESET, line_width=2
                ),
                "models": layers.rules("y", color=colours.INK, line_width=2, line_dash="9 6"),
                "cursor": layers.rules("y", color=colours.CURSOR, line_width=2, line_dash="3 5"),
                "lines": layers.lines(),
                "points": layers.points(),
                "labels": layers.labels(),
            },
            logy=True,
        )
        figure = self.plot.figure
        figure.update(min_border_left=LEFT_MARGIN, min_border_right=RIGHT_MARGIN)
        self._frequency_axis = axes.FrequencyAxis(figure, with_mass=True)
        self._model_names = {name: self._add_note() for name in _MODELS}
        self._add_colour_bar()
        self._add_hover()
        state.on_change(self._show_map, "analysis", "compared", "published", "zoom")
        state.on_change(self._show_axes, "analysis", "compared", "published", "unit_name")
        state.on_change(self._show_marks, "analysis", "compared", "published", "zoom", "selected_hz")

    def _add_note(self) -> Note:
        note = Note(
            x=6, x_units="screen", y=1, y_offset=3, text_font_size=layers.FONT_SIZE, text_color=colours.INK
        )
        note.update(text_font_style="bold", background_fill_color="white", background_fill_alpha=1)
        self.plot.figure.add_layout(note)
        return note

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
        self._coupling_text = axes.coupling_hover(_ROW_OF_POINTER)
        frequency_text = CustomJSHover(args={"hz_per_micro_ev": HZ_PER_UNIT["ueV"]}, code=_FREQUENCY_TEXT)
        on_map = HoverTool(
            renderers=[self.plot.renderers["updates"]],
            tooltips=axes.tooltip(ν="$x{custom}", g="$y{custom}", U="@image{custom}"),
            formatters={
                "$x": frequency_text,
                "$y": self._coupling_text,
                "@image": CustomJSHover(code=_UPDATE_TEXT),
            },
            attachment="below",
        )
        on_point = HoverTool(
            renderers=[self.plot.renderers["points"]], tooltips=axes.NAME_TOOLTIP, attachment="above"
        )
        self.plot.figure.add_tools(on_map, on_point)

    def _show_map(self) -> None:
        state, g = self._state, self._state.couplings
        self.map = UpdateMap(state.analysis, g, state.zoom)
        half_row = math.sqrt(g[1] / g[0])
        bottom, height = g[0] / half_row, g[-1] * half_row - g[0] / half_row
        columns, updates = self.map.columns, np.clip(self.map.log10_update, -1e30, 1e30).astype(np.float32)
        # An image has even columns. Windows are even, but single bins need not be.
        tiles = [slice(at, at + 1) for at in range(len(columns))] if columns.single_bins else [slice(None)]
        rows = []
        for tile in tiles:
            low, high = columns.low_hz[tile][0], columns.high_hz[tile][-1]
            rows.append((np.ascontiguousarray(updates[tile].T), low, bottom, high - low, height))
        self.plot.draw("updates", rows)
        self.plot.draw("gaps", self._unscanned())
        self.plot.draw("unclaimed", self.map.unclaimed_hz.tolist())
        self.plot.draw("resets", state.analysis.resets)
        lines = [*self._published(), *self._contours()]
        halos = [line._replace(name="", color="white", width=line.width + 2, dash="solid") for line in lines]
        self.plot.draw("lines", halos + lines)

    def _unscanned(self) -> list[list[float]]:
        """The gaps, and all beyond the run's ends, where white would read as excluded."""
        (first, last), columns = self._state.analysis.band_hz, self.map.columns
        if len(columns):
            first, last = min(first, columns.low_hz[0]), max(last, columns.high_hz[-1])
        low, high = self._state.zoom or self._state.band_hz
        # A canvas cannot hatch a strip that is millions of pixels wide.
        reach = 2 * (high - low) or high * 1e-5
        strips = np.clip([(first / 10, first), *columns.gaps_hz, (last, np.inf)], low - reach, high + reach)
        return strips[strips[:, 0] < strips[:, 1]].tolist()

    def _contours(self) -> Iterator[Line]:
        state = self._state
        if state.compared:
            other = UpdateMap(state.compared, state.couplings, state.zoom)
            yield Line("compared ft", *other.contour("ft"), colours.COMPARED["ft"], 2, layers.DASH_DOT)
            yield Line("compared bpm", *other.contour("bpm"), colours.COMPARED["bpm"], 3, layers.DASH_DOT)
        yield Line("ft", *self.map.contour("ft"), colours.FT, 2)
        yield Line("bpm", *self.map.contour("bpm"), colours.BPM, 3.5)

    def _published(self) -> Iterator[Line]:
        for number, limit in enumerate(self._state.published):
            hz = frequency_hz(limit.mass_ev)
            g = limit.g_agg_per_gev / g_agg_per_gev(1, hz, self._state.analysis.settings.lambda_mev)
            yield Line(limit.name, hz, g, colours.PUBLISHED[number % len(colours.PUBLISHED)], 2.5)

    def coupling_range(self) -> tuple[float, float]:
        """The plotted couplings, and as much more as it takes to show the published limits in this band."""
        low, high = self._state.couplings[[0, -1]]
        for line in self._published():
            hz, g = np.asarray(line.x), np.asarray(line.y)
            inside = g[(hz >= self._state.band_hz[0]) & (hz <= self._state.band_hz[1])]
            if len(inside):
                low, high = min(low, inside.min() / 1.2), max(high, np.median(inside) * 1.2)
        return float(low), float(high)

    def _show_axes(self) -> None:
        state, (low, high) = self._state, self.coupling_range()
        self.plot.show_range("y", low, high)
        axes.label_couplings(self.plot.figure.yaxis[0], low, high, state.unit)
        first, second = state.couplings[:2].tolist()
        axes.set_hover_unit(self._coupling_text, state.unit, x_is_hz=True, first=first, ratio=second / first)
        self._frequency_axis.suit(state.band_hz[1], self.map.logarithmic)
        self.plot.draw("models", [(coupling,) for coupling in _MODELS.values() if low < coupling < high])
        below = [name for name, coupling in _MODELS.items() if coupling <= low]
        for name, note in self._model_names.items():
            if name in below:
                text, indent = f"↓ {' and '.join(below)} below", 6 if len(below) > 1 else 60
                note.update(text=text, x=indent, y=low, visible=name == below[0])
            else:
                note.update(text=name, x=6, y=_MODELS[name], visible=_MODELS[name] < high)

    def _show_marks(self) -> None:
        state, (low, high) = self._state, self.coupling_range()
        points = [
            Point(f"{count(number, 'bin')} rescanned here", hz, g, colours.INK, 7, outline="white")
            for hz, g, number in zip(*(column.tolist() for column in self.map.rescans()), strict=True)
        ]
        labels = []
        self.candidate_marks = []
        for rank, found in enumerate(state.analysis.candidates, 1):
            g = min(max(found.coupling, low * 1.03), high / 1.03)
            marker = (
                "circle" if g == found.coupling else "triangle" if g < found.coupling else "inverted_triangle"
            )
            colour = colours.BEST_CANDIDATE if rank == 1 else colours.CANDIDATE
            mark = Point(
                f"Candidate {rank}{' (reset)' if found.reset else ''}",
                found.frequency_hz,
                g,
                colour,
                15,
                marker,
            )
            self.candidate_marks.append(mark._replace(fill="white", outline=colour) if found.reset else mark)
            if found.frequency_hz == state.selected_hz:
                points.append(Point("Selected", found.frequency_hz, g, "#ffffff80", 29))
            labels.append(Label(str(rank), found.frequency_hz, g, align="center", baseline="top", down=15))
        if state.selected_hz and not state.selected_candidate:
            points.append(Point("Selected", state.selected_hz, high / 1.03, "white", 17, "inverted_triangle"))
        self.plot.draw("points", points + self.candidate_marks[::-1])
        self.plot.draw("labels", labels)
