"""The aggregate's figure, which draws an `AggregateScene`. FT's exclusion is on its right axis."""

from bokeh.models import HoverTool, LogAxis

from .. import colours
from . import axes, layers
from .aggregate_scene import LEVEL_STYLE, MOST_DECADES, AggregateScene
from .inset import Inset
from .layers import Plot
from .view_state import ViewState

AGGREGATE_INPUTS = (
    "analysis",
    "untouched",
    "compared",
    "aggregate_band",
    "coupling_zoom",
    "bt1",
    "bt2",
    "unit_name",
    "expected",
)
_VALUE_TEXT = f"""
if (Math.abs(Math.log10(value)) < {MOST_DECADES}) return withPowers(value.toPrecision(4))
return (value > 1 ? "above " : "below ") + withPowers(value.toExponential(0))
"""


class Aggregate:
    def __init__(self, state: ViewState) -> None:
        self._state = state
        self.plot = Plot(
            "aggregate",
            {
                **{band: layers.area(colour) for band, colour in colours.EXPECTED_BANDS.items()},
                "errors": layers.area(colours.ERROR_BAND),
                "level": layers.rules("y", **LEVEL_STYLE),
                "cursor": layers.rules("x", color=colours.CURSOR, line_width=2, line_dash="3 5"),
                "later": layers.cursor("3 3", width=3),
                "curves": layers.lines(),
                "inset": layers.area("white"),
                "inset-curves": layers.lines(),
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
                formatters={"$snap_x": self._coupling_text, "$snap_y": axes.hover(_VALUE_TEXT)},
            )
        )
        state.on_change(self._show, *AGGREGATE_INPUTS)

    def _show(self) -> None:
        screen, plot = self._state.screen, self.plot
        self.scene = scene = AggregateScene(screen)
        inset = Inset(scene)
        for band in colours.EXPECTED_BANDS:
            plot.draw(band, scene.band(band))
        plot.draw("errors", screen.aggregate_error_band().tolist())
        plot.draw("level", [(1,), (scene.level,)])
        plot.draw("curves", scene.lines())
        plot.draw("inset", inset.outline())
        plot.draw("inset-curves", inset.lines())
        plot.draw("crossings", [*scene.crossings(), *inset.points()])
        plot.draw("labels", [*scene.labels(), *inset.labels()])

        bottom, top = scene.y_range
        plot.show_range("y", bottom, top)
        axes.set_ticks(plot.figure.yaxis[0], axes.log_ticks(bottom, top, most=7))
        ticks = axes.log_ticks(bottom, 1, most=7 if top < 30 else 3)
        axes.set_ticks(self._exclusion_axis, {value: f"{100 * (1 - value):.12g}%" for value in ticks})
        plot.show_range("x", *scene.x_range)
        axes.label_couplings(
            plot.figure.xaxis[0], *scene.x_range, screen.unit, everywhere=bool(screen.compared)
        )
        axes.set_hover_unit(self._coupling_text, screen.unit)
