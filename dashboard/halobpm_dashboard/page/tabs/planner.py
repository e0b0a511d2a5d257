"""The planner tab: which tunings to rescan, and for how long."""

import io
import math
from functools import partial

import panel as pn

from halobpm import InputError
from halobpm.planning import Plan, format_time, plan, plan_arguments, step_table
from halobpm.results import is_logarithmic

from ... import colours
from ...views import Line, Plot, Point, axes, layers
from ..markup import render
from ..state import State
from ._forms import STYLE, Runner, text_pane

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


class _Planner:
    def __init__(self, state: State, tab: str) -> None:
        self._state = state
        self._plan: Plan | None = None
        self._asked, self._run_key = False, state.source.key
        self._fields = [
            pn.widgets.TextInput(label=label, placeholder=hint, width=165, **STYLE)
            for label, hint in _FIELDS.items()
        ]
        self._fields[0].value = _DEMO_BANDWIDTH * state.source.is_demo
        self._runner = Runner(state, "Plan", self._start)
        self._summary, self._table = text_pane(), text_pane()
        self._table.param.update(sizing_mode="fixed", width=480)
        self._download = pn.widgets.FileDownload(
            label="Download CSV", filename="rescans.csv", width=140, **STYLE
        )
        self._plot = Plot("plan", {"steps": layers.lines(), "flagged": layers.points()})
        self._frequency_axis = axes.FrequencyAxis(self._plot.figure)
        self._steps = pn.Row(
            pn.Column(self._download, self._table),
            pn.Row(self._plot.pane, height=340, sizing_mode="stretch_width"),
            sizing_mode="stretch_width",
        )
        for field in self._fields:
            field.param.watch(state.actions.callback(self._start, keep_notices=False), "enter_pressed")
        self.panel = pn.Column(
            pn.Row(*self._fields, self._runner.button, self._runner.progress, sizing_mode="stretch_width"),
            self._summary,
            self._steps,
            sizing_mode="stretch_width",
        )
        state.on_change(self._follow_run, "analysis", tab=tab)
        state.on_change(lambda: self._show(self._plan), "unit_name", tab=tab)

    def _follow_run(self) -> None:
        """A plan for other data or other resets must not stay on the page."""
        self._runner.stop()
        self._show(None)
        self._asked &= self._run_key == self._state.source.key
        self._run_key = self._state.source.key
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
        self._plan = result
        time = partial(format_time, scan_seconds=result.scan_seconds if result else None)
        self._summary.object = render("tabs/planner", plan=result, unit=self._state.unit, time=time)
        self._steps.visible = bool(result and result.steps)
        if result and result.steps:
            self._table.object = render("tabs/planner-steps", rows=step_table(result))
            # Panel would run a download's callback on the event loop.
            self._download.file = io.BytesIO(result.to_csv().encode())
            self._draw(result)

    def _draw(self, result: Plan) -> None:
        scale, unit = 100.0, "% of the initial scan"
        if result.scan_seconds:
            scale, unit = result.scan_seconds / 60, "min"
        top = 1.1 * scale * max(step.relative_time for step in result.steps)
        width = max(2, min(8, 40 / math.sqrt(len(result.steps))))
        self._plot.draw(
            "steps",
            [
                Line(
                    f"Step {number}",
                    [step.frequency_hz] * 2,
                    [0, scale * step.relative_time],
                    colours.BPM,
                    width,
                )
                for number, step in enumerate(result.steps, 1)
            ],
        )
        self._plot.draw(
            "flagged",
            [
                Point("Flagged", flag.frequency_hz, 0.96 * top, colours.BEST_CANDIDATE)
                for flag in result.flagged
            ],
        )
        band_hz, logarithmic = self._state.analysis.band_hz, is_logarithmic(self._state.analysis)
        self._plot.show_range("x", *axes.with_margins(band_hz, logarithmic))
        self._plot.show_range("y", 0, top)
        self._plot.figure.yaxis[0].axis_label = f"Time to integrate ({unit})"
        self._frequency_axis.suit(band_hz[1], logarithmic)
