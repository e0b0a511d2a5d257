"""The one component that joins the page's plain HTML to the state.

All text and controls live in regions of the page's own DOM. Changing one there needs no Bokeh layout, and
all the numbers that an action changes arrive in one message.
"""

import base64
from collections.abc import Callable
from functools import partial
from typing import Any

import param
from panel.custom import JSComponent

from .actions import Actions
from .markup import asset, render

_SCRIPTS = ("regions.js", "scan_time.js", "files.js", "bridge.js")


class Bridge(JSComponent):
    regions: dict[str, str] = param.Dict({}, doc="The HTML of each region, by the id of its element.")
    scan_time: dict[str, Any] = param.Dict({}, doc="What the slider needs in order to work in the browser.")
    page: dict[str, Any] = param.Dict({}, doc="The query, title and open tab, and how to upload.")
    answered: int = param.Integer(0, doc="The number of the last action that has been dealt with.")

    _esm = "\n".join(map(asset, _SCRIPTS))

    def __init__(self, actions: Actions) -> None:
        super().__init__()
        self._actions = actions
        actions.batch = partial(param.parameterized.batch_call_watchers, self)
        self._handlers: dict[str, Callable[..., object]] = {}

    def fill(self, region: str, /, **values: Any) -> None:
        """Shows the template of this name in the element with this id."""
        self.regions = {**self.regions, region: render(region, **values)}

    def handle(self, **handlers: Callable[..., object]) -> None:
        """A control with `data-action` calls that handler with its `data-args`, and then its value."""
        self._handlers.update(handlers)

    def download(self, name: str, content: bytes) -> None:
        self._send_msg({"name": name, "content": base64.b64encode(content).decode()})

    def _handle_msg(self, data: Any) -> None:
        with self._actions.attempt():
            self.answered = data["number"]
            self._handlers[data["action"]](*data["args"])
