"""The explainer tab: one measurement under a threshold and under BPM, and the prior calculator."""

import math

import numpy as np
import panel as pn

from halobpm.exclusion import false_negative, false_positive
from halobpm.results import power_of_ten
from halobpm.updates import log_bpm, log_bt1

from ... import colours
from ...views import Label, Line, Plot, Point, axes, layers
from ..markup import render
from ..state import State
from ._forms import STYLE, text_pane
from ._prior_calculator import prior_calculator

TITLE, ORDER = "Explainer", 50

_EXCESS = np.linspace(-4, 10, 281)
_DECADES = 8
_LN10 = math.log(10)
_X_LABEL = "Excess x (σ)"


def build(state: State, tab: str) -> pn.viewable.Viewable:
    def slider(label: str, start: float, end: float, value: float) -> pn.widgets.FloatSlider:
        shape = {"step": 0.005, "format": "0.00[0]", "sizing_mode": "stretch_width", "max_width": 420}
        return pn.widgets.FloatSlider(label=label, start=start, end=end, value=value, **shape, **STYLE)

    mu = slider("Axion's mean excess μ", 0.5, 7, 5.1)
    threshold = slider("Threshold", 1, 6, 3.455)
    excess = slider("Measured excess x", -3, 8, 1)
    mu.step = excess.step = 0.05
    words = text_pane()
    shades = {"missed": layers.area("#bfd3f5"), "false alarms": layers.area("#f5a9a9")}
    parts = {"curves": layers.lines(), "points": layers.points(), "labels": layers.labels()}
    gaussians = Plot("gaussians", shades | parts, xlabel=_X_LABEL, ylabel="Probability density (per σ)")
    parts = {"curves": layers.lines(), "points": layers.points(), "labels": layers.labels()}
    updates = Plot("single-update", parts, xlabel=_X_LABEL, ylabel="Update u (dimensionless)")
    for plot, low, high in ((gaussians, 0, 0.52), (updates, -_DECADES, _DECADES)):
        plot.show_range("x", _EXCESS[0], _EXCESS[-1])
        plot.show_range("y", low, high)
    decades = range(-_DECADES, _DECADES + 1, 4)
    axes.set_ticks(
        updates.figure.yaxis[0], {decade: power_of_ten(decade) if decade else "1" for decade in decades}
    )

    def show() -> None:
        _draw_gaussians(gaussians, mu.value, threshold.value, excess.value)
        _draw_updates(updates, mu.value, threshold.value, excess.value)
        clicks = excess.value >= threshold.value
        words.object = render(
            "tabs/explainer",
            excess=excess.value,
            clicks=clicks,
            bpm=float(log_bpm(excess.value, mu.value)) / _LN10,
            bt1=float(log_bt1(clicks, mu.value, threshold.value)) / _LN10,
            missed=math.log10(100 * false_negative(mu.value, threshold.value)),
            false_alarms=math.log10(100 * false_positive(threshold.value)),
        )

    for control in (mu, threshold, excess):
        control.param.watch(state.actions.callback(show), "value")
    show()
    return pn.Column(
        words,
        pn.Row(mu, threshold, excess, sizing_mode="stretch_width"),
        pn.Row(gaussians.pane, updates.pane, height=320, sizing_mode="stretch_width"),
        prior_calculator(state, tab),
        sizing_mode="stretch_width",
    )


def _draw_gaussians(plot: Plot, mu: float, threshold: float, excess: float) -> None:
    def density(x: np.typing.ArrayLike, mean: float) -> np.typing.NDArray[np.float64]:
        return np.exp(-(np.subtract(x, mean) ** 2) / 2) / math.sqrt(2 * math.pi)

    for layer, far_end, mean in (("missed", _EXCESS[0], mu), ("false alarms", _EXCESS[-1], 0)):
        x = np.linspace(threshold, far_end, 100)
        plot.draw(layer, [(threshold, 0), *zip(x, density(x, mean), strict=True), (far_end, 0)])
    plot.draw(
        "curves",
        [
            Line("No axion", _EXCESS, density(_EXCESS, 0), colours.INK),
            Line("Axion", _EXCESS, density(_EXCESS, mu), colours.BPM, 3.5),
            Line("Threshold", [threshold] * 2, [0, 0.48], colours.FT, dash=layers.DASHED),
            Line("Measured", [excess] * 2, [0, 0.44], colours.CANDIDATE),
        ],
    )
    means = {"No axion": 0, "Axion": mu}
    plot.draw(
        "points",
        [
            Point(name, excess, float(density(excess, mean)), colours.CANDIDATE)
            for name, mean in means.items()
        ],
    )
    plot.draw(
        "labels",
        [
            Label("No axion", -0.6, 0.36, align="right"),
            Label("Axion", mu + 0.6, 0.36, colours.BPM),
            Label("Threshold", threshold, 0.48, colours.FT, "center"),
            Label("Measured", excess, 0.44, align="center"),
        ],
    )


def _draw_updates(plot: Plot, mu: float, threshold: float, excess: float) -> None:
    """Heights are log₁₀u."""
    below, above = log_bt1([False, True], mu, threshold) / _LN10
    step = [_EXCESS[0], threshold, threshold, _EXCESS[-1]], [below, below, above, above]
    plot.draw(
        "curves",
        [
            Line("No change", _EXCESS[[0, -1]], [0, 0], colours.MUTED, 2, layers.DOTTED),
            Line("Threshold", *step, colours.FT, dash=layers.DASHED),
            Line("BPM", _EXCESS, log_bpm(_EXCESS, mu) / _LN10, colours.BPM, 3.5),
            Line("Measured", [excess] * 2, [-_DECADES, _DECADES], colours.CANDIDATE),
        ],
    )
    plot.draw(
        "points",
        [
            Point("Threshold", excess, above if excess >= threshold else below, colours.FT),
            Point("BPM", excess, float(log_bpm(excess, mu)) / _LN10, colours.BPM),
        ],
    )
    plot.draw(
        "labels",
        [
            Label("BPM: u = exp(μx − μ²/2)", _EXCESS[0], _DECADES, colours.BPM, "left", "top", 8, 6),
            Label("Threshold: click or no click", _EXCESS[0], _DECADES, colours.FT, "left", "top", 8, 26),
        ],
    )
