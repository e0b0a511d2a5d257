"""The main view as a Panel component, for a notebook or for someone else's app."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import panel as pn
import param
from bokeh.document import Document
from panel.custom import Children

from halobpm import Analysis, Run

from ..catalog.sources import Catalog, Source
from ..choices.resets import Choices
from ..colours import css_variables
from ..views.internals import BuiltForEachDocument
from ..views.plots import as_analysis
from .actions import Actions, Messages
from .bridge import MAIN_VIEW_SCRIPT, Bridge
from .main_view import MainView
from .markup import asset, main_view_html
from .state import State, fresh_view

_SIZING = {"sizing_mode": "stretch_width", "min_width": 360, "margin": 0}


class Dashboard(pn.viewable.Viewer):
    """The headline, the five linked views and the resets of `halobpm serve`, as a Panel `Viewer`.

    It shows inline in a notebook, nests in a layout and is `.servable()`.

    Args:
        run_or_analysis: An `Analysis`, a `Run`, or the path of a run.
        **params: `height`, or the `name` that a tab would show.
    """

    analysis: Analysis = param.ClassSelector(
        class_=Analysis, doc="What is shown. It follows the viewer, and the views follow it if it is set."
    )
    height: int | None = param.Integer(
        920, bounds=(400, None), allow_None=True, constant=True, doc="In pixels. None fills the window."
    )

    def __init__(self, run_or_analysis: Analysis | Run | str | os.PathLike[str], **params: Any) -> None:
        super().__init__(analysis=as_analysis(run_or_analysis), **params)

    def __panel__(self) -> pn.viewable.Viewable:
        def build(document: Document, in_notebook: bool) -> tuple[Bridge, Callable[[], None]]:
            view = _View(self, document, in_notebook)
            return view.bridge, view.close

        return BuiltForEachDocument(build, name=self.name, height=self.height, **_SIZING)


class _View:
    """The page's own state and main view, kept in step with a dashboard's `analysis`."""

    def __init__(self, dashboard: Dashboard, document: Document, in_notebook: bool) -> None:
        self._dashboard = dashboard
        catalog = Catalog.of(dashboard.analysis.run, Choices(dashboard.analysis.settings))
        self._state = state = State(catalog, partial(_actions_for, document, in_notebook))
        # Only a server can simulate in the background. Elsewhere it would hold up the first picture.
        state.show_expected &= document.session_context is not None
        self.bridge = bridge = EmbeddedBridge(state)
        self._main_view = MainView(state, bridge)
        self._main_view.draw_plots()
        bridge.param.update(
            plots=list(self._main_view.plots.values()),
            plot_names=list(self._main_view.plots),
            height=dashboard.height,
            **_SIZING,
            stylesheets=[] if dashboard.height else ["#page#page { height: 100vh; }"],
        )
        self._agreed = state.analysis
        state.on_change(self._report, "analysis")
        state.update_views()
        bridge.send_answer()
        if in_notebook:
            state.actions.answer = self._answer_in_notebook
        self._watcher = dashboard.param.watch(lambda _: state.actions.soon(self._follow), "analysis")

    def close(self) -> None:
        self._dashboard.param.unwatch(self._watcher)
        self._state.actions.close()

    def _answer_in_notebook(self) -> None:
        self.bridge.send_answer()
        pn.io.push_notebook(self.bridge)  # A notebook has no loop that would.

    def _is_in_step(self) -> bool:
        wanted, state = self._dashboard.analysis, self._state
        settings = Choices(wanted.settings).replace().settings
        return wanted.run is state.analysis.run and settings == state.analysis.settings

    def _report(self) -> None:
        # Another visitor may have moved on since this view followed, and must not be pulled back.
        before, self._agreed = self._agreed, self._state.analysis
        if before is not self._agreed and not self._is_in_step():
            self._dashboard.analysis = self._agreed

    def _follow(self) -> None:
        if not self._is_in_step():
            self._load(self._dashboard.analysis)
            self._agreed = self._state.analysis

    def _load(self, wanted: Analysis) -> None:
        state = self._state
        if wanted.run is state.analysis.run:
            state.load(state.source, Choices(wanted.settings, state.choices.reasons).replace(), None)
        else:
            # A key of its own ends the history, so that Undo cannot bring another run's resets.
            source = Source(str(id(wanted.run)), wanted.run, wanted.run.name)
            view = fresh_view(source) | {"show_expected": False}
            state.load(source, Choices(wanted.settings).replace(), None, **view)


class EmbeddedBridge(Bridge):
    """Holds the main view in its own element, where the page has it in the document."""

    plots = Children()
    plot_names = param.List()
    markup = param.String(asset("embedded.html").replace("<!-- The main view -->", main_view_html()))

    SCRIPT = "\n".join([MAIN_VIEW_SCRIPT, asset("embedded.js")])
    STYLES = (f"#page {{ {css_variables(dark=False)} }}", asset("main_view.css"), asset("embedded.css"))


class _NotebookActions(Actions):
    """Runs actions at once, and holds their changes back until the answer sends them together."""

    def __init__(self, state: Messages, document: Document) -> None:
        super().__init__(state)
        self._shown_in = document

    def soon(self, action: Callable[[], object], delay_ms: int = 0, keep_notices: bool = True) -> None:
        self._shown_in.hold("combine")
        super().soon(action, delay_ms, keep_notices)


def _actions_for(document: Document, in_notebook: bool, state: State) -> Actions:
    if in_notebook:
        return _NotebookActions(state, document)
    if document.session_context is None:  # It is being saved to a file.
        return Actions(state)
    with suppress(RuntimeError):
        return Actions(state, document, asyncio.get_running_loop())
    return Actions(state, document)
