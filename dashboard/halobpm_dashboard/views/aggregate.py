"""The aggregate update against coupling, with the threshold method's exclusion on the right axis."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
from bokeh.models import CustomJSHover, HoverTool, LogAxis

from halobpm import Analysis
from halobpm.results import Curves, Floats, format_percent, format_power

from .. import colours
from . import axes, layers
from .layers import Label, Layer, Line, Plot, Point
from .view_state import ViewState

AGGREGATE_INPUTS = (
    "analysis",
    "untouched",
    "compared",
    "aggregate_band",
    "bt1",
    "bt2",
    "unit_name",
    "expected",
)
_STYLES = {
    "bt1": (colours.BT1, 2),
    "bt2": (colours.BT2, 2),
    "ft": (colours.FT, 2.5),
    "bpm": (colours.BPM, 4.5),
}
_HIGHEST_SHOWN = 1e4
_MOST_DECADES = 300
_VALUE_TEXT = f"""
if (Math.abs(Math.log10(value)) < {_MOST_DECADES}) return value.toPrecision(4)
return (value > 1 ? "above " : "below ") + value.toExponential(0)
"""


def plottable(log10_values: Floats) -> Floats:
    return 10 ** np.clip(log10_values, -_MOST_DECADES, _MOST_DECADES)


def aggregated(state: ViewState, analysis: Analysis) -> Curves:
    return Curves(analysis, state.couplings, state.aggregate_band)


class Aggregate:
    def __init__(self, state: ViewState) -> None:
        self._state = state
        later = hv.Curve([]).opts(color=colours.CURSOR, line_width=3, line_dash="3 3")
        self.plot = Plot(
            "aggregate",
            {
                **{band: layers.area(colour) for band, colour in colours.EXPECTED_BANDS.items()},
                "level": layers.rules("y", color="#9aa5ad", line_width=2),
                "cursor": layers.rules("x", color=colours.CURSOR, line_width=2, line_dash="3 5"),
                "later": Layer(later, ("x", "y")),
                "curves": layers.lines(),
                "crossings": layers.points(),
                "labels": layers.labels(),
            },
            logx=True,
            logy=True,
            ylabel="Aggregate update",
        )
        self._exclusion_axis = layers.style_axis(LogAxis(axis_label="Exclusion (FT)"))
        self.plot.figure.add_layout(self._exclusion_axis, "right")
        self._coupling_text = axes.coupling_hover()
        self.plot.figure.add_tools(
            HoverTool(
                renderers=[self.plot.renderers["curves"]],
                tooltips=axes.tooltip(curve="@name", g="$snap_x{custom}", value="$snap_y{custom}"),
                formatters={"$snap_x": self._coupling_text, "$snap_y": CustomJSHover(code=_VALUE_TEXT)},
            )
        )
        state.on_change(self._show, *AGGREGATE_INPUTS)

    def _lines(self) -> Iterator[Line]:
        state, g = self._state, self._state.couplings
        if state.compared:
            for name, colour in colours.COMPARED.items():
                values = plottable(aggregated(state, state.compared).log10_mean(name))
                yield Line(
                    f"{name.upper()}, compared run",
                    g,
                    values,
                    colour,
                    3 if name == "bpm" else 2,
                    layers.DASH_DOT,
                )
        versions = [("", state.untouched, "solid")] + (
            [(", what-if", state.analysis, layers.DASHED)] if state.analysis.what_if else []
        )
        for suffix, analysis, dash in versions:
            curves = aggregated(state, analysis)
            for name, (colour, width) in _STYLES.items():
                if getattr(state, name, True):
                    yield Line(
                        name.upper() + suffix, g, plottable(curves.log10_mean(name)), colour, width, dash
                    )

    def _show_expected(self) -> list[Line]:
        """Draws the bands, and returns the median. They are for the whole run."""
        expected = None if self._state.aggregate_band else self._state.expected
        if expected is None:
            for band in colours.EXPECTED_BANDS:
                self.plot.draw(band, [])
            return []
        g, rows = expected.couplings, plottable(expected.log10_update)
        for band, low, high in zip(colours.EXPECTED_BANDS, rows[:2], rows[:2:-1], strict=True):
            self.plot.draw(band, np.column_stack([np.r_[g, g[::-1]], np.r_[low, high[::-1]]]).tolist())
        return [Line("Expected median", g, rows[2], colours.MUTED, 2)]

    def _show(self) -> None:
        state, level = self._state, self._state.analysis.settings.level
        lines = [*self._show_expected(), *self._lines()]
        self.plot.draw("curves", lines)
        self.plot.draw("level", [(1,), (level,)])
        highest = max(np.nanmax(line.y, initial=1) for line in lines if "Expected" not in line.name)
        bottom, top = level / 30, min(2 * highest, _HIGHEST_SHOWN)
        self.plot.show_range("y", bottom, top)
        axes.set_ticks(self.plot.figure.yaxis[0], axes.log_ticks(bottom, top, most=7))
        ticks = axes.log_ticks(bottom, 1, most=7 if top < 30 else 3)
        axes.set_ticks(self._exclusion_axis, {value: f"{100 * (1 - value):.12g}%" for value in ticks})
        # The map reaches down to the benchmark models, but here nothing happens so low.
        low = min(analysis.couplings[0] for analysis in (state.untouched, state.compared) if analysis)
        high = state.couplings[-1]
        labels = [*self._mark_crossings(level, low, high), *self._name_hidden_peak(top, low)]
        labels.append(Label(format_percent(level), float(low), level, colours.MUTED, right=4, down=-2))
        self.plot.draw("labels", labels)
        self.plot.show_range("x", low, high)
        axes.label_couplings(self.plot.figure.xaxis[0], low, high, state.unit)
        axes.set_hover_unit(self._coupling_text, state.unit)

    def _name_hidden_peak(self, top: float, left_edge: float) -> Iterator[Label]:
        peak = np.nanmax(aggregated(self._state, self._state.untouched).log10_mean("bpm"), initial=0)
        if peak > np.log10(top):
            text = f"↑ BPM leaves the plot, and peaks near {format_power(peak)}"
            yield Label(text, float(left_edge), top, colours.BPM, baseline="top", right=6, down=4)

    def _mark_crossings(self, level: float, low: float, high: float) -> list[Label]:
        state, points, labels = self._state, [], []
        limit, before = aggregated(state, state.analysis).limit, aggregated(state, state.untouched).limit
        bpm_is_left = (limit.bpm or 0) <= (limit.ft or np.inf)
        for name, on_left in (("ft", not bpm_is_left), ("bpm", bpm_is_left)):
            colour, coupling = _STYLES[name][0], getattr(limit, name)
            if state.analysis.what_if and getattr(before, name):
                points.append(
                    Point(f"{name} untouched", getattr(before, name), level, "white", 9, outline=colour)
                )
            if coupling:
                points.append(Point(name, coupling, level, colour, 12, outline="white"))
                text = f"{name.upper()} {state.unit.number(coupling)}"
                place = np.log(coupling / low) / np.log(high / low)
                leftwards = place > 0.8 or (on_left and place > 0.2)
                align, right = ("right", -14) if leftwards else ("left", 14)
                baseline, down = ("top", 6) if on_left else ("bottom", -6)
                labels.append(Label(text, coupling, level, colour, align, baseline, right, down))
        self.plot.draw("crossings", points)
        return labels
