"""What the tabs have in common: their style, and work that runs in the background."""

from collections.abc import Callable
from typing import Any, TypeVar

import panel as pn

from halobpm import InputError

from ...views.live import LivePlot
from ..actions import Job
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


class Runner:
    """Runs one piece of work at a time, of which the latest wins. Its button also stops the work."""

    def __init__(self, state: State, verb: str, start: Callable[[], None]) -> None:
        self._state, self._verb = state, verb
        self._job: Job | None = None
        self.button = pn.widgets.Button(label=verb, color="primary", width=90, align="end", **STYLE)
        self.progress = text_pane()
        self.progress.param.update(align="end", margin=10, sizing_mode="fixed", width=230, height=20)
        self.button.on_click(
            state.actions.callback(lambda: self.stop() if self._job else start(), keep_notices=False)
        )

    def run(self, work: Callable[[], T], done: Callable[[T], object]) -> None:
        def finish(result: T) -> None:
            self.stop()
            done(result)

        def fail(error: Exception) -> None:
            self.stop()
            raise error

        def progress(task: str, fraction: float) -> None:
            self.progress.object = f"{task}: {fraction:.0%}"

        self.stop()
        self.button.label, self.progress.object = "Stop", "Working…"
        job = self._state.actions.in_background(work, finish, progress, fail)
        self._job = job if self.button.label != self._verb else None  # Without a page, it has ended by now.

    def stop(self) -> None:
        if self._job:
            self._job.cancel()
        self._job, self.button.label, self.progress.object = None, self._verb, ""
