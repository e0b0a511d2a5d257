"""The tab that says how to quote the run, and sets the ways of quoting it side by side."""

import panel as pn

from halobpm.results.quoting import NO_LOOK_ELSEWHERE, density_text, ways_of_quoting
from halobpm.results.summary import result_marks
from halobpm.results.verdict import verdict_of

from ...scenes.quoting import quoting_scene
from ...views.live import LivePlot
from ..markup import render
from ..state import State
from ._forms import plot_row, text_pane

TITLE, ORDER = "Quoting", 20


def build(state: State, tab: str) -> pn.viewable.Viewable:
    sentence, table, plot = text_pane(), text_pane(), LivePlot("quoting")

    def show() -> None:
        analysis, unit = state.analysis, state.unit
        given = {"analysis": analysis, "unit": unit, "marks": result_marks(analysis)}
        sentence.object = render("tabs/quotation", verdict=verdict_of(analysis), **given)
        table.object = render(
            "tabs/quoting",
            ways=ways_of_quoting(analysis, unit.format),
            density=density_text(analysis),
            caution=NO_LOOK_ELSEWHERE,
            **given,
        )
        plot.draw(quoting_scene(analysis, unit))

    state.on_change(show, "analysis", "unit_name", tab=tab)
    return pn.Column(sentence, plot_row(plot, height=240), table, sizing_mode="stretch_width")
