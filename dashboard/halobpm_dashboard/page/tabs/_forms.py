"""What the tabs have in common: their style, and work that runs in the background."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import panel as pn

from halobpm import InputError

from ...views.live import LivePlot
from ..actions import Job, ProgressText
from ..markup import asset, render
from ..state import State

T = TypeVar("T")

STYLE: dict[str, Any] = {"stylesheets": [asset("tabs.css")]}
"""What every pane and widget of a tab is given, so that it follows the theme."""


def text_pane(template: str | None = None, /, **values: Any) -> pn.pane.HTML:
    """A pane for a tab's text, empty or filled from a template."""
    text = render(template, **values) if template else ""
    return pn.pane.HTML(text, disable_math=True, sizing_mode="stretch_width", margin=(0, 10), **STYLE)


def plot_row(*plots: LivePlot, height: int) -> pn.Row:
    """Plots side by side, across the tab."""
    return pn.Row(*(plot.pane for plot in plots), height=height, sizing_mode="stretch_width")


def filled(widget: Any) -> Any:
    """The value of a number field, which is None while the field is empty."""
    if widget.value is None:
        raise InputError(f"{widget.label} is empty. Type a number.")
    return widget.value


class Suggestions:
    """Gives widgets the values that the open run suggests. A typed one lasts until that changes."""

    def __init__(self) -> None:
        self._suggested: dict[Any, object] = {}

    def __call__(self, widget: Any, value: object) -> None:
        if self._suggested.get(widget) != value:
            self._suggested[widget] = widget.value = value


class Runner:
    """Runs one piece of work at a time, of which the latest wins. `controls` start, show and stop it."""

    def __init__(self, state: State, verb: str, start: Callable[[], None]) -> None:
        self._state, self._job = state, Job()
        self.start = state.actions.callback(start, keep_notices=False)
        button = pn.widgets.Button(
            label=verb, color="primary", width=90, align="end", on_click=self.start, **STYLE
        )
        # A button of its own, or a double click would start the work and stop it.
        self._stop = pn.widgets.Button(label="Stop", width=70, align="end", visible=False, **STYLE)
        self._stop.on_click(state.actions.callback(self.stop))
        self._progress = text_pane()
        self._progress.param.update(
            align="end", margin=10, sizing_mode="fixed", width=380, height=20, visible=False
        )
        self.controls = button, self._stop, self._progress

    def start_on_enter(self, fields: Iterable[Any]) -> None:
        """Has Enter in any of these text fields start the work."""
        for field in fields:
            field.param.watch(self.start, "enter_pressed")

    def run(self, work: Callable[[], T], done: Callable[[T], object]) -> None:
        """Runs `work` in the background, and gives its result to `done`."""

        def finish(result: T) -> None:
            self.stop()
            done(result)

        def fail(error: Exception) -> None:
            self.stop()
            raise error

        def progress(task: str, fraction: float) -> None:
            self._progress.object = worded(task, fraction)

        self._job.cancel()
        worded = ProgressText()
        self._progress.object, self._progress.visible, self._stop.visible = "Working…", True, True
        self._job = self._state.actions.in_background(work, finish, progress, fail)

    def stop(self) -> None:
        self._job.cancel()
        self._progress.visible = self._stop.visible = False
