"""The planner tab: which tunings to rescan, and for how long."""

import io
from functools import partial

import panel as pn

from halobpm import InputError
from halobpm.planning import Plan, plan
from halobpm.planning._listing import step_table
from halobpm.planning._request import format_time, plan_arguments

from ...catalog import Source
from ...scenes.method import plan_scene
from ...views.live import LivePlot
from ..markup import render
from ..state import State
from ._forms import STYLE, Runner, plot_row, text_pane

TITLE, ORDER = "Planner", 40

_DEMO_BANDWIDTH = "570kHz"
_FIELDS = {
    "Cavity's full width": "as in 570kHz",
    "Target coupling": "as in 2.3KSVZ",
    "Dead time per retune": "as in 0.01% or 5min",
    "Time budget": "as in 2% or 8h",
    "Initial scan took": "as in 90d",
    "Interrogate at update": "the number of bins",
}


def build(state: State, tab: str) -> pn.viewable.Viewable:
    return _Planner(state, tab).panel


def _cavity_width(source: Source) -> str:
    """The cavity's full width as a viewer would type it, if the run tells it."""
    return _DEMO_BANDWIDTH * source.is_demo


class _Planner:
    """Plans at once if the run gives its cavity's width, and otherwise asks for that alone."""

    def __init__(self, state: State, tab: str) -> None:
        self._state = state
        self._plan: Plan | None = None
        self._asked, self._run_key = False, ""
        self._fields = [
            pn.widgets.TextInput(label=label, placeholder=hint, width=165, **STYLE)
            for label, hint in _FIELDS.items()
        ]
        self._runner = Runner(state, "Plan", self._start)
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
        for field in self._fields:
            field.param.watch(state.actions.callback(self._start, keep_notices=False), "enter_pressed")
        self.panel = pn.Column(
            self._summary,
            pn.FlexBox(*self._fields, self._runner.button, self._runner.progress, align_items="flex-end"),
            self._steps,
            sizing_mode="stretch_width",
        )
        state.on_change(self._follow_run, "analysis", tab=tab)
        state.on_change(lambda: self._show(self._plan), "unit_name", tab=tab)

    def _follow_run(self) -> None:
        """Plans again, since a plan for other data or other resets must not stay on the page."""
        self._runner.stop()
        if self._run_key != (source := self._state.source).key:
            self._run_key, self._fields[0].value = source.key, _cavity_width(source)
            self._asked = bool(self._fields[0].value)
        self._show(None)
        if self._asked:
            with self._state.actions.attempt(keep_notices=True):
                self._start()

    def _start(self) -> None:
        self._runner.stop()
        self._asked = False
        self._show(None)
        *typed, level = (field.value.strip() for field in self._fields)
        if not typed[0]:
            raise InputError(
                "The planner needs the cavity's full width. Type it with its unit, as in 570kHz."
            )
        try:
            interrogate_at = float(level) if level else None
        except ValueError:
            raise InputError(f"The interrogation level is {level!r}. Type a number, as in 1e5.") from None
        work = partial(plan, self._state.analysis, **plan_arguments(*typed), interrogate_at=interrogate_at)
        self._asked = True
        self._runner.run(work, self._show)

    def _show(self, result: Plan | None) -> None:
        self._plan, asks = result, not self._fields[0].value.strip()
        time = partial(format_time, scan_seconds=result.scan_seconds if result else None)
        self._summary.object = render(
            "tabs/planner",
            plan=result,
            unit=self._state.unit,
            time=time,
            asks=asks,
            is_tuned=bool(self._state.analysis.limit_tuned),
        )
        for field in self._fields[1:]:
            field.visible = not asks
        self._steps.visible = bool(result and result.steps)
        if result and result.steps:
            self._table.object = render("tabs/planner-steps", rows=step_table(result))
            # Panel would run a download's callback on the event loop.
            self._download.file = io.BytesIO(result.to_csv().encode())
            self._plot.draw(plan_scene(result, self._state.analysis))
