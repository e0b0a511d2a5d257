"""The outcomes tab: how the updates of ideal axionless runs are distributed, under three frameworks."""

import math
from functools import partial

import numpy as np
import panel as pn

from halobpm import InputError
from halobpm.exclusion import THRESHOLD
from halobpm.results import power_of_ten
from halobpm.simulation import Histogram, Outcomes, outcomes

from ... import colours
from ...views import Line, Plot, Point, axes, layers
from ..markup import render
from ..state import State
from ._forms import STYLE, Runner, filled, text_pane

TITLE, ORDER = "Outcomes", 30

_MOST_BINS = 10**6
_TRIALS = {f"{2**power:,}": 2**power for power in (13, 16, 19)} | {"2,097,152 (paper)": 2**21}
_LOOKS = {
    "bpm": (colours.BPM, "circle", 5),
    "bt1": (colours.BT1, "square", 7),
    "bt2": (colours.BT2, "triangle", 11),
}


def build(state: State, tab: str) -> pn.viewable.Viewable:
    mu = pn.widgets.FloatInput(label="Axion's mean excess μ (σ)", value=5.1, step=0.1, width=190, **STYLE)
    threshold = pn.widgets.FloatInput(label="Threshold (σ)", value=THRESHOLD, step=0.1, width=120, **STYLE)
    bins = pn.widgets.IntInput(label="Independent bins", value=2**15, step=1024, width=140, **STYLE)
    trials = pn.widgets.Select(label="Runs", options=_TRIALS, value=2**16, width=180, **STYLE)
    seed = pn.widgets.IntInput(label="Seed", value=0, width=90, **STYLE)
    summary = text_pane()
    total = _plot("outcomes-total", "Total update U of one bin (dimensionless)")
    aggregate = _plot("outcomes-aggregate", "Aggregate update of a run (dimensionless)")

    def start() -> None:
        if filled(bins) > _MOST_BINS:
            raise InputError(
                f"The page simulates at most {_MOST_BINS:,} bins. For more, use halobpm outcomes."
            )
        given = {"trials": trials.value, "seed": filled(seed), "threshold": filled(threshold)}
        runner.run(partial(outcomes, filled(mu), filled(bins), **given, workers=1), show)

    def show(result: Outcomes) -> None:
        summary.object = render(
            "tabs/outcomes",
            result=result,
            log10=math.log10,
            quantiles=result.to_dict()["quantiles"],
            looks=_LOOKS,
        )
        _draw(total, result.total_histogram, {})
        _draw(aggregate, result.aggregate_histogram, result.median)
        plots.visible = True

    runner = Runner(state, "Simulate", start)
    plots = pn.Row(total.pane, aggregate.pane, height=400, sizing_mode="stretch_width", visible=False)
    start()
    form = pn.Row(
        mu, threshold, bins, trials, seed, runner.button, runner.progress, sizing_mode="stretch_width"
    )
    return pn.Column(form, summary, plots, sizing_mode="stretch_width")


def _plot(name: str, label: str) -> Plot:
    parts = {"medians": layers.lines(), "analytic": layers.lines(), "simulated": layers.points()}
    return Plot(name, parts, xlabel=label, ylabel="Probability per cell")


def _draw(plot: Plot, histogram: Histogram, medians: dict[str, float]) -> None:
    """Both coordinates are log₁₀."""
    edges = histogram.log10_edges
    bottom, top = -math.log10(histogram.draws) - 0.5, 0.3
    lines, points = [], []
    for name in ("bt2", "bt1", "bpm"):
        colour, marker, size = _LOOKS[name]
        seen, places = histogram.simulated[name], histogram.log10_places[name]
        for x, y in zip(places[seen > 0], np.log10(seen[seen > 0]), strict=True):
            points.append(Point(name, x, y, colour, size, marker, colour))
        if name in histogram.analytic:
            heights = np.log10(np.maximum(histogram.analytic[name], 10 ** (bottom - 1)))
            if name == "bpm":
                lines.append(Line(name, places, heights, colour))
            else:  # The threshold frameworks take separate values, so each is a stem.
                stems = np.column_stack([np.full(len(heights), bottom - 1), heights, np.nan * heights])
                lines.append(Line(name, np.repeat(places, 3), stems.ravel(), colour))
    plot.draw("analytic", lines)
    plot.draw("simulated", points)
    plot.draw(
        "medians",
        [
            Line(name, [math.log10(median)] * 2, [bottom, top], _LOOKS[name][0], 2, layers.DASHED)
            for name, median in medians.items()
        ],
    )
    plot.show_range("x", edges[0], edges[-1])
    plot.show_range("y", bottom, top)
    axes.set_ticks(plot.figure.xaxis[0], _ticks(edges[0], edges[-1]))
    decades = range(math.ceil(bottom), 1)
    axes.set_ticks(
        plot.figure.yaxis[0], {decade: power_of_ten(decade) if decade else "1" for decade in decades}
    )


def _ticks(low: float, high: float) -> dict[float, str]:
    ticks = axes.log_ticks(10**low, 10**high)
    if len(ticks) < 3:  # Too narrow for round values.
        ticks = {value: f"{value:.5g}" for value in np.logspace(low, high, 7)[1:-1].tolist()}
    return {math.log10(value): label for value, label in ticks.items()}
