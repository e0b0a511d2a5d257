"""The planner tab: which tunings to rescan, and for how long."""

import io
from collections.abc import Mapping
from functools import partial

import panel as pn

from halobpm.planning import Plan, plan
from halobpm.planning.listing import format_time, step_table

from ...choices.couplings import UNITS
from ...choices.plan_request import parse_coupling, plan_keywords
from ...scenes.method import plan_scene
from ...views.live import LivePlot
from ..markup import render
from ..state import State
from ._forms import STYLE, button, on_enter, plot_row, text_pane

TITLE, ORDER = "Planner", 40

_FIELDS = {
    "bandwidth": ("Cavity's full width", "as in 570kHz"),
    "target": ("Target coupling", ""),
    "dead-time": ("Dead time per retune", "as in 0.01% or 5min"),
    "budget": ("Time budget", "as in 2% or 8h"),
    "scan-time": ("Initial scan took", "as in 90d"),
    "interrogate-at": ("Interrogate at update", "the number of bins"),
}


def build(state: State, tab: str) -> pn.viewable.Viewable:
    return _Planner(state, tab).panel


class _Planner:
    """Shows the state's plan, or that which the run suggests. If neither has a width, it asks for that."""

    def __init__(self, state: State, tab: str) -> None:
        self._state = state
        self._plan: Plan | None = None
        self._shown: dict[str, str] = {}
        """The text that each field was last given."""
        self._fields = {
            flag: pn.widgets.TextInput(label=label, placeholder=hint, width=165, **STYLE)
            for flag, (label, hint) in _FIELDS.items()
        }
        on_enter(state, self._submit, *self._fields.values())
        self._summary, self._table = text_pane(), text_pane()
        self._table.param.update(sizing_mode="fixed", width=480)
        self._download = pn.widgets.FileDownload(
            label="Download CSV", filename="rescans.csv", width=140, **STYLE
        )
        self._plot = LivePlot("plan")
        self._steps = pn.Row(
            pn.Column(self._download, self._table),
            plot_row(self._plot, height=340),
            sizing_mode="stretch_width",
        )
        for field in self._fields.values():
            field.param.watch(state.actions.callback(self._offer_download), "value_input")
        submit = button(state, "Plan", self._submit, color="primary", width=90)
        form = pn.FlexBox(*self._fields.values(), submit, align_items="flex-end")
        self.panel = pn.Column(self._summary, form, self._steps, sizing_mode="stretch_width")
        state.on_change(self._make_plan, "analysis", "plan", tab=tab)
        state.on_change(self._fill_form, "source", "plan", "unit_name", tab=tab)

    @property
    def _asked(self) -> Mapping[str, str]:
        """What was typed, and for the rest what the run says as it now is."""
        return {**self._state.known_for_plan, **self._state.plan}

    def _fill_form(self) -> None:
        self._shown, unit = {flag: self._asked.get(flag, "") for flag in _FIELDS}, self._state.unit
        if target := self._shown["target"]:
            self._shown["target"] = unit.format(parse_coupling(target))
        self._fields["target"].placeholder = f"in {UNITS[unit.name].lstrip('×').strip()}"
        for flag, field in self._fields.items():
            field.param.update(value=self._shown[flag], value_input=self._shown[flag])
            field.visible = flag == "bandwidth" or "bandwidth" in self._asked
        self._show(self._plan)

    def _submit(self) -> None:
        typed = {flag: field.value.strip() for flag, field in self._fields.items()}
        if typed["target"] == self._shown["target"]:  # It is shown with fewer digits than it has.
            typed["target"] = self._asked.get("target", "")
        elif typed["target"]:
            typed["target"] = f"{self._state.unit.parse(typed['target']):.12g}"
        before, known = self._state.plan, self._state.known_for_plan
        plan_keywords(typed)
        self._state.set_plan({flag: text for flag, text in typed.items() if text != known.get(flag)})
        if self._state.plan == before:  # The form may still differ in its spelling, or the work was stopped.
            self._make_plan()
            self._fill_form()

    def _make_plan(self) -> None:
        self._state.actions.cancel("Planning")
        self._show(None)
        if "bandwidth" in self._asked:
            work = partial(plan, self._state.analysis, **plan_keywords(self._asked))
            self._state.actions.waiting_for("Planning", work, self._show)

    def _offer_download(self) -> None:
        """Offers the plan only while the form still says what it is for."""
        typed = {flag: field.value_input for flag, field in self._fields.items()}
        self._download.disabled = typed != self._shown

    def _show(self, result: Plan | None) -> None:
        self._plan, state = result, self._state
        self._summary.object = render(
            "tabs/planner",
            plan=result,
            unit=state.unit,
            time=partial(format_time, scan_seconds=result.scan_seconds if result else None),
            asks="bandwidth" not in self._asked,
            band_name=state.analysis.quoted.name,
        )
        self._steps.visible = bool(result and result.steps)
        if result and result.steps:
            self._table.object = render("tabs/planner-steps", rows=step_table(result))
            # Panel would run a download's callback on the event loop.
            self._download.file = io.BytesIO(result.to_csv().encode())
            self._plot.draw(plan_scene(result, state.analysis))
            self._offer_download()
