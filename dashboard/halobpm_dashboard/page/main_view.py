"""The headline and the five linked views, joined to a state. They need neither a server nor a URL."""

from typing import Any

from ..views import Aggregate, HeatMap, InspectorPlots, Shares
from .bridge import Bridge
from .controls import (
    Navigation,
    add_aggregate_legend,
    add_candidates,
    add_examination,
    add_expectation,
    add_headline,
    add_inspector,
    add_notice_bar,
    add_scan_time,
)
from .state import State

_CONTROLS = (add_headline, add_notice_bar, add_candidates, add_scan_time, add_aggregate_legend, add_inspector)


class MainView:
    """Keep it for as long as it shows, since Bokeh and param may hold its callbacks weakly."""

    def __init__(self, state: State, bridge: Bridge) -> None:
        heatmap = HeatMap(state)
        shares, aggregate = Shares(state, heatmap.plot.figure.x_range), Aggregate(state)
        self._navigation = Navigation(state, bridge, heatmap, shares, aggregate)
        self.plots: dict[str, Any] = {
            "heatmap": heatmap.plot.pane,
            "compared": heatmap.beside,
            "shares": shares.plot.pane,
            "aggregate": aggregate.plot.pane,
            "inspector": InspectorPlots(state).panel,
        }
        """The Panel object for each `data-plot` of assets/main_view.html."""
        for add in _CONTROLS:
            add(state, bridge)
        add_examination(state, bridge)
        add_expectation(state)
