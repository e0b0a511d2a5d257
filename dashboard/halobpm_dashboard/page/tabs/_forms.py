"""What the tabs have in common: their style, and widgets whose work is an action."""

from collections.abc import Callable
from typing import Any

import panel as pn

from halobpm import InputError

from ...views.live import LivePlot
from ..markup import asset, render
from ..state import State

STYLE: dict[str, Any] = {"stylesheets": [asset("tabs.css")]}
"""What every pane and widget of a tab is given, so that it follows the theme."""


def text_pane(template: str | None = None, /, **values: Any) -> pn.pane.HTML:
    """A pane for a tab's text, empty or filled from a template."""
    text = render(template, **values) if template else ""
    return pn.pane.HTML(text, disable_math=True, sizing_mode="stretch_width", margin=(0, 10), **STYLE)


def plot_row(*plots: LivePlot, height: int) -> pn.Row:
    """Plots side by side, across the tab."""
    return pn.Row(*(plot.pane for plot in plots), height=height, sizing_mode="stretch_width")


def button(state: State, label: str, action: Callable[[], object], **look: Any) -> pn.widgets.Button:
    press = state.actions.callback(action, keep_notices=False)
    return pn.widgets.Button(label=label, on_click=press, **STYLE | {"align": "end"} | look)


def on_value(state: State, action: Callable[[], object], *widgets: Any, keep_notices: bool = True) -> None:
    """Has a new value in any of these widgets run an action."""
    for widget in widgets:
        widget.param.watch(state.actions.callback(action, keep_notices), "value")


def on_enter(state: State, action: Callable[[], object], *fields: Any) -> None:
    """Has Enter in any of these text fields run an action."""
    for field in fields:
        field.param.watch(state.actions.callback(action, keep_notices=False), "enter_pressed")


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
