"""Switches between the result and the other tabs, and builds each when it is first opened."""

import importlib
import pkgutil
from functools import cache
from typing import Any

import panel as pn

from .. import tabs
from ..bridge import Bridge
from ..state import MAIN_TAB, State


@cache
def tab_modules() -> dict[str, Any]:
    names = [module.name for module in pkgutil.iter_modules(tabs.__path__) if not module.name.startswith("_")]
    modules = {name: importlib.import_module(f"{tabs.__name__}.{name}") for name in names}
    return dict(sorted(modules.items(), key=lambda entry: entry[1].ORDER))


class TabBar:
    def __init__(self, state: State, bridge: Bridge) -> None:
        self._state, self._bridge = state, bridge
        self._built: dict[str, Any] = {}
        self.panel = pn.Column(sizing_mode="stretch_width", margin=0)
        bridge.handle(open_tab=lambda name: setattr(state, "tab", name))
        state.on_change(self._show, "tab", "source")

    def _show(self) -> None:
        state = self._state
        modules = {name: tab for name, tab in tab_modules().items() if getattr(tab, "applies", bool)(state)}
        if state.tab != MAIN_TAB and state.tab not in modules:
            state.tab = MAIN_TAB
        titles = {MAIN_TAB: "Result"} | {name: tab.TITLE for name, tab in modules.items()}
        self._bridge.fill("tab-bar", titles=titles, open_tab=state.tab)
        if state.tab in modules and state.tab not in self._built:
            content = modules[state.tab].build(state, state.tab)
            self._built[state.tab] = pn.Column(
                content, sizing_mode="stretch_width", css_classes=[f"tab-{state.tab}"]
            )
            self.panel.append(self._built[state.tab])
        for name, built in self._built.items():
            built.visible = name == state.tab
