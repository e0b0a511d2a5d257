"""The explainer's page on how the updates of ideal axionless runs are distributed, by framework."""

import math
from functools import partial

import panel as pn

from halobpm import InputError
from halobpm.exclusion import THRESHOLD
from halobpm.simulation import Outcomes, outcomes

from ...scenes.method import OUTCOME_LOOKS, outcomes_scenes
from ...views.live import LivePlot
from ..markup import render
from ..state import State
from ._forms import STYLE, button, filled, on_value, plot_row, text_pane

TITLE, WITHIN, ORDER = "Outcomes", "Explainer", 70

_MOST_BINS = 10**6
_TRIALS = {f"{2**power:,}": 2**power for power in (13, 16, 19)} | {"2,097,152 (paper)": 2**21}


def build(state: State, tab: str) -> pn.viewable.Viewable:
    mu = pn.widgets.FloatInput(label="Axion's mean excess μ (σ)", value=5.1, step=0.1, width=190, **STYLE)
    threshold = pn.widgets.FloatInput(label="Threshold (σ)", value=THRESHOLD, step=0.1, width=120, **STYLE)
    bins = pn.widgets.IntInput(label="Independent bins", value=2**15, step=1024, width=140, **STYLE)
    trials = pn.widgets.Select(label="Runs", options=_TRIALS, value=2**16, width=180, **STYLE)
    seed = pn.widgets.IntInput(label="Seed", value=0, width=90, **STYLE)
    summary = text_pane()
    total, aggregate = LivePlot("outcomes-total"), LivePlot("outcomes-aggregate")

    def start() -> None:
        if filled(bins) > _MOST_BINS:
            raise InputError(
                f"The page simulates at most {_MOST_BINS:,} bins. For more, use halobpm outcomes."
            )
        given = {"trials": trials.value, "seed": filled(seed), "threshold": filled(threshold)}
        work = partial(outcomes, filled(mu), filled(bins), **given, workers=1)
        state.actions.waiting_for("Simulating", work, show)

    def show(result: Outcomes) -> None:
        summary.object = render(
            "tabs/outcomes",
            result=result,
            log10=math.log10,
            quantiles=result.to_dict()["quantiles"],
            looks=OUTCOME_LOOKS,
        )
        for plot, scene in zip((total, aggregate), outcomes_scenes(result), strict=True):
            plot.draw(scene)

    fields = mu, threshold, bins, trials, seed
    on_value(state, start, *fields, keep_notices=False)
    start()
    form = pn.FlexBox(*fields, button(state, "Simulate", start, color="primary"), align_items="flex-end")
    return pn.Column(form, summary, plot_row(total, aggregate, height=270), sizing_mode="stretch_width")
