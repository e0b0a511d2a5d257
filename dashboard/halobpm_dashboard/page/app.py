"""Puts one viewer's page together."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any
from urllib.parse import quote

import panel as pn
from bokeh.document import Document

from ..catalog import POLL_SECONDS, Catalog
from ..views import Aggregate, HeatMap, InspectorPlots, Shares
from .actions import Actions
from .bridge import Bridge
from .controls import (
    Navigation,
    Runs,
    TabBar,
    add_aggregate_legend,
    add_candidates,
    add_expectation,
    add_export_drawer,
    add_headline,
    add_inspector,
    add_notice_bar,
    add_options,
    add_reset_list,
    add_scan_time,
    tab_modules,
)
from .links import LINKED, apply_query, query_of
from .markup import asset
from .state import State
from .uploads import Inbox

_CONTROLS = (
    add_headline,
    add_notice_bar,
    add_candidates,
    add_scan_time,
    add_reset_list,
    add_options,
    add_export_drawer,
    add_aggregate_legend,
    add_inspector,
)


class Page:
    def __init__(
        self,
        catalog: Catalog,
        query: Mapping[str, Sequence[str]],
        inbox: Inbox,
        document: Document | None = None,
    ) -> None:
        self._inbox = inbox
        self.state = state = State(catalog, partial(Actions, document=document))
        apply_query(state, query, tab_modules())
        self.bridge = bridge = Bridge(state.actions)
        heatmap = HeatMap(state)
        shares = Shares(state, heatmap.plot.figure.x_range)
        # Bokeh and param may hold callbacks weakly, so the page holds the views that own them.
        self._navigation = Navigation(state, bridge, heatmap, shares)
        self._runs = Runs(state, bridge, inbox)
        for add in _CONTROLS:
            add(state, bridge)
        roots: dict[str, Any] = {
            "heatmap_plot": heatmap.plot.pane,
            "shares_plot": shares.plot.pane,
            "aggregate_plot": Aggregate(state).plot.pane,
            "inspector": InspectorPlots(state).panel,
            "tabs": TabBar(state, bridge).panel,
            "bridge": bridge,
        }
        add_expectation(state)
        state.on_change(self._show_address, "source", "compared", *LINKED)
        self.template = pn.Template(asset("page.html"), items=roots)
        self.template.add_variable("app_favicon", f"data:image/svg+xml,{quote(asset('icon.svg'))}")
        self.template.add_variable("page_css", asset("page.css"))
        if document and catalog.follower:
            document.add_periodic_callback(self._follow, int(1000 * POLL_SECONDS))

    def close(self) -> None:
        self.state.actions.close()
        self._inbox.close()

    def _follow(self) -> None:
        with self.state.actions.attempt(keep_notices=True):
            self._runs.follow()

    def _show_address(self) -> None:
        run = self.state.source.run
        self.bridge.page = {
            "query": query_of(self.state),
            "title": f"{run.name}{' (simulated)' if run.simulated else ''} · halobpm",
            "tab": self.state.tab,
            "token": self._inbox.token,
            "most_bytes": self._inbox.most_bytes,
        }
