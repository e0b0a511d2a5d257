"""The one component that joins the page's plain HTML to the state.

All text and controls live in regions of the page's own DOM. Changing one there needs no Bokeh layout, and
all the numbers that an action changes arrive in one message.
"""

import base64
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import param

from ..views import axes
from ..views.internals import ScriptedComponent
from .markup import asset, render
from .state import State

MAIN_VIEW_SCRIPT = "\n".join([axes.WITH_POWERS, *map(asset, ("regions.js", "scan_time.js", "main_view.js"))])
PAGE_SCRIPT = "\n".join([MAIN_VIEW_SCRIPT, *map(asset, ("connection.js", "files.js", "bridge.js"))])


class Bridge(ScriptedComponent):
    """Sends the page's HTML to the browser, and calls a handler for each control that is used there."""

    regions: dict[str, str] = param.Dict({}, doc="The HTML of each region, by the id of its element.")
    scan_time: dict[str, Any] = param.Dict({}, doc="What the slider needs in order to work in the browser.")
    layout: dict[str, Any] = param.Dict({}, doc="Which boxes show. Each entry becomes a data attribute.")
    page: dict[str, Any] = param.Dict({}, doc="The address, title and open tab, and how to upload.")
    answered: int = param.Integer(0, doc="The number of the last action that has been dealt with.")

    # Panel is slow to compile this in the browser, so it only calls `PAGE_SCRIPT`, which is in the HTML.
    SCRIPT = "export const render = ({ model }) => runPage(model)"

    def __init__(self, state: State) -> None:
        super().__init__()
        self._actions, self._together = state.actions, state.together
        state.actions.batch = partial(param.parameterized.batch_call_watchers, self)
        self._handlers: dict[str, Callable[..., object]] = {}

    def fill(self, region: str, /, **values: Any) -> None:
        """Shows the template of this name in the element with this id."""
        self.regions = {**self.regions, region: render(region, **values)}

    def handle(self, **handlers: Callable[..., object]) -> None:
        """Registers handlers. A control calls that of its `data-action` with its `data-args` and value."""
        self._handlers.update(handlers)

    def download(self, name: str, content: bytes) -> None:
        """Has the browser save a file."""
        self.send({"name": name, "content": base64.b64encode(content).decode()})

    def receive(self, message: Any) -> None:
        """Queues the actions that controls have asked for. Those of one message are drawn once, together."""

        def answer() -> None:
            self.answered = message["number"]
            with self._together() if len(message["actions"]) > 1 else nullcontext():
                for name, args in message["actions"]:
                    with self._actions.reporting():
                        self._handlers[name](*args)

        if message:  # An empty one only tests the connection.
            self._actions.soon(answer, keep_notices=False)
