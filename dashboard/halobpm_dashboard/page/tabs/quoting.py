"""The tab that sets the ways of quoting a run side by side."""

import panel as pn

from halobpm.results import NO_LOOK_ELSEWHERE, density_text, verdict_of, ways_of_quoting

from ..markup import render
from ..state import State

TITLE, ORDER = "Quoting", 5

_CSS = """
:host { font-size: 15px }
table { margin: 10px 0; border-collapse: collapse }
th, td { padding: 6px 14px 6px 0; border-bottom: 1px solid #cdd5db; text-align: left }
@media (width > 1000px) { td:not(:last-child) { white-space: nowrap } }
p { margin: 6px 0 }
mark { padding: 0 5px; border-radius: 4px; background: #ffd54d; font-weight: 700; white-space: nowrap }
"""


def build(state: State, tab: str) -> pn.viewable.Viewable:
    text = pn.pane.HTML(disable_math=True, stylesheets=[_CSS], sizing_mode="stretch_width", margin=0)

    def show() -> None:
        analysis = state.analysis
        text.object = render(
            "tabs/quoting",
            analysis=analysis,
            verdict=verdict_of(analysis),
            unit=state.unit,
            ways=ways_of_quoting(analysis, state.unit.format),
            density=density_text(analysis),
            caution=NO_LOOK_ELSEWHERE,
        )

    state.on_change(show, "analysis", "unit_name", tab=tab)
    return text
