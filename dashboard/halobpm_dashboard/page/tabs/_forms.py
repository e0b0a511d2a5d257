"""What the tabs with a form have in common: their style, and work that runs in the background."""

from collections.abc import Callable
from typing import Any, TypeVar

import panel as pn

from halobpm import InputError

from ..actions import Job
from ..markup import render
from ..state import State

T = TypeVar("T")

_CSS = """
:host, label, .bk-input, .bk-btn, .bk-slider-title { font-size: 14px }
.bk-input::placeholder { color: #6b7782 }
h2 { margin: 4px 0; font-size: 16px }
p { margin: 4px 0; max-width: 1100px }
.hint { color: #4d5a65 }
.key span { margin-right: 14px; white-space: nowrap }
.scroll { max-height: max(240px, 100vh - 520px); overflow: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 3px 10px; text-align: right; white-space: nowrap }
thead th { position: sticky; top: 0; background: white; box-shadow: 0 1px #cdd5db }
.text { text-align: left }
.warning { padding: 4px 8px; background: #fff3cd }
.badge { padding: 1px 7px; border-radius: 4px; font-size: 14px; font-weight: 700; white-space: nowrap }
.simulated { background: #6b2fb3; color: white }
.what-if { background: #ffd54d }
"""
STYLE: dict[str, Any] = {"stylesheets": [_CSS]}


def text_pane(template: str | None = None, /, **values: Any) -> pn.pane.HTML:
    text = render(template, **values) if template else ""
    return pn.pane.HTML(text, disable_math=True, sizing_mode="stretch_width", margin=(0, 10), **STYLE)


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
        self.progress.param.update(align="end", margin=10, min_height=20)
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
