"""The explainer's first page: one measurement under a threshold and under BPM."""

import math

import panel as pn

from halobpm.exclusion import false_negative, false_positive
from halobpm.results.bins import first_threshold
from halobpm.updates import log_bpm, log_bt1

from ...scenes.method import gaussians_scene, single_update_scene
from ...views.live import LivePlot
from ..markup import render
from ..state import State
from ._forms import STYLE, Suggestions, on_value, plot_row, text_pane

TITLE, WITHIN, ORDER = "One measurement", "Explainer", 50

_LN10 = math.log(10)


def build(state: State, tab: str) -> pn.viewable.Viewable:
    def slider(label: str, start: float, end: float, value: float) -> pn.widgets.FloatSlider:
        shape = {"step": 0.005, "format": "0.00[0]", "sizing_mode": "stretch_width", "max_width": 420}
        return pn.widgets.FloatSlider(label=label, start=start, end=end, value=value, **shape, **STYLE)

    mu = slider("Axion's mean excess μ", 0.5, 7, 5.1)
    threshold, excess = slider("Threshold", 1, 6, 1), slider("Measured excess x", -3, 8, 1)
    suggest = Suggestions()
    mu.step = excess.step = 0.05
    words, gaussians, updates = text_pane(), LivePlot("gaussians"), LivePlot("single-update")

    def follow_run() -> None:
        best = next(iter(state.analysis.candidates), None)
        suggest(threshold, min(max(first_threshold(state.analysis), 1), 6))
        suggest(excess, min(max(best.measurements[0].excess, -3), 8) if best else 1.0)
        show()

    def show() -> None:
        best = next(iter(state.analysis.candidates), None)
        gaussians.draw(gaussians_scene(mu.value, threshold.value, excess.value))
        updates.draw(single_update_scene(mu.value, threshold.value, excess.value))
        clicks = excess.value >= threshold.value
        words.object = render(
            "tabs/explainer",
            excess=excess.value,
            clicks=clicks,
            best=best if best and excess.value == best.measurements[0].excess else None,
            bpm=float(log_bpm(excess.value, mu.value)) / _LN10,
            bt1=float(log_bt1(clicks, mu.value, threshold.value)) / _LN10,
            missed=math.log10(100 * false_negative(mu.value, threshold.value)),
            false_alarms=math.log10(100 * false_positive(threshold.value)),
        )

    on_value(state, show, mu, threshold, excess)
    state.on_change(follow_run, "analysis", tab=tab)
    return pn.Column(
        words,
        pn.Row(mu, threshold, excess, sizing_mode="stretch_width"),
        plot_row(gaussians, updates, height=390),
        sizing_mode="stretch_width",
    )
