"""The tabs beside the result. Each module here whose name has no leading underscore is one, and holds:

- `TITLE`, and `ORDER`, a number that places it;
- `build(state, tab)`, which returns a Panel object and is called when the tab is first opened;
- optionally `applies(state)`, which says whether the open run has this tab;
- optionally `WITHIN`, the title of a tab that it shares with others.
"""

import importlib
import pkgutil
from functools import cache
from typing import Any

import panel as pn

from ..bridge import Bridge
from ..state import MAIN_TAB, State


@cache
def tab_modules() -> dict[str, Any]:
    """The module of each tab, by the name that a link gives it, in their order."""
    names = [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]
    modules = {name: importlib.import_module(f"{__name__}.{name}") for name in names}
    return dict(sorted(modules.items(), key=lambda entry: entry[1].ORDER))


class TabBar:
    """Switches between the result and the other tabs, and builds each into `panel` when it first opens."""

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
        groups = {"Result": {MAIN_TAB: "Result"}}
        for name, tab in modules.items():
            groups.setdefault(getattr(tab, "WITHIN", tab.TITLE), {})[name] = tab.TITLE
        for region in ("tab-bar", "sub-tabs"):
            self._bridge.fill(region, groups=groups, open_tab=state.tab)
        if state.tab in modules and state.tab not in self._built:
            content = modules[state.tab].build(state, state.tab)
            self._built[state.tab] = pn.Column(
                content, sizing_mode="stretch_width", css_classes=[f"tab-{state.tab}"]
            )
            self.panel.append(self._built[state.tab])
        for name, built in self._built.items():
            built.visible = name == state.tab
