"""The one component that joins the page's plain HTML to the state.

All text and controls live in regions of the page's own DOM. Changing one there needs no Bokeh layout. All
that an action changes, from the numbers to the address, reaches the browser as one value: the answer.
"""

import base64
import json
from collections.abc import Callable, Mapping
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

    # It is text, since Panel and Bokeh would search all of a dictionary for models, several times.
    answer: str = param.String("", doc="What the attributes below held after the last action, as JSON.")

    # Panel is slow to compile this in the browser, so it only calls `PAGE_SCRIPT`, which is in the HTML.
    SCRIPT = "export const render = ({ model }) => runPage(model)"

    def __init__(self, state: State) -> None:
        super().__init__()
        self.regions: dict[str, str] = {}
        """The HTML of each region, by the id of its element."""
        self.scan_time: dict[str, Any] = {}
        """What the slider needs in order to work in the browser."""
        self.layout: dict[str, Any] = {}
        """Which boxes show. Each entry becomes a data attribute."""
        self.page: dict[str, Any] = {}
        """The address, the title and the open tab, and how to upload."""
        self.presented: Mapping[str, str] = {}
        """The presenter's HTML, which stands for this page's own while it follows."""
        self._state, self._actions, self._number = state, state.actions, 0
        self._common: set[str] = set()
        state.actions.answer = self.send_answer
        self._handlers: dict[str, Callable[..., object]] = {}

    def fill(self, region: str, /, **values: Any) -> None:
        """Shows the template of this name in the element with this id."""
        self.regions[region] = render(region, **values)

    def show_to_all(self, show: Callable[[], object], *names: str) -> None:
        """As `State.on_change`, for HTML that a presenter's followers are given, and so need not make."""

        def show_and_note() -> None:
            before = set(self.regions)
            show()
            self._common |= self.regions.keys() - before

        self._state.on_change(show_and_note, *names, unless_following=True)

    @property
    def common_regions(self) -> dict[str, str]:
        """The HTML that `show_to_all` has made."""
        return {name: self.regions[name] for name in self._common}

    def send_answer(self) -> None:
        """Gives the browser the page as it now is, with the number of the last action that it asked for."""
        regions = {**self.regions, **(self.presented if self._state.role == "following" else {})}
        parts = {"scan_time": self.scan_time, "layout": self.layout, "page": self.page}
        self.answer = json.dumps({"number": self._number, "regions": regions, **parts})

    def handle(self, **handlers: Callable[..., object]) -> None:
        """Registers handlers. A control calls that of its `data-action` with its `data-args` and value."""
        self._handlers.update(handlers)

    def download(self, name: str, content: bytes) -> None:
        """Has the browser save a file."""
        self.send({"name": name, "content": base64.b64encode(content).decode()})

    def receive(self, message: Any) -> None:
        """Queues the actions that controls have asked for. Those of one message are drawn once, together."""

        def act() -> None:
            self._number = message["number"]
            for name, args in message["actions"]:
                with self._actions.reporting():
                    self._handlers[name](*args)

        if message:  # An empty one only tests the connection.
            # What a browser resumes by itself as it opens must not clear the complaints about its link.
            is_unasked = all(name.startswith("resume_") for name, _ in message["actions"])
            self._actions.soon(act, keep_notices=is_unasked)
