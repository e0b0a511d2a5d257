"""The headline, the linked plots and the candidates, joined to a state. They need no server and no URL."""

from typing import Any

from ..views.linked import LinkedPlots
from .bridge import Bridge
from .controls.aggregate import add_aggregate_menu, add_expectation, add_scan_time
from .controls.candidates import add_candidates
from .controls.headline import add_headline, add_notices
from .controls.inspector import Inspector
from .controls.navigation import Navigation
from .state import AGGREGATE_INPUTS, MAP_INPUTS, State


class MainView:
    """The main view's parts. Keep it for as long as it shows, since its callbacks may be held weakly."""

    def __init__(self, state: State, bridge: Bridge) -> None:
        self._state, self._linked = state, LinkedPlots()
        for add in (add_headline, add_notices, add_candidates, add_scan_time, add_aggregate_menu):
            add(state, bridge)
        self._inspector, self._navigation = Inspector(state, bridge), Navigation(state, bridge, self._linked)
        self.plots: dict[str, Any] = {
            "heatmap": self._linked.map.pane,
            "compared": self._linked.beside.pane,
            **{name: plot.pane for name, plot in self._linked.spectrum.items()},
            "shares": self._linked.shares.pane,
            "aggregate": self._linked.aggregate.pane,
            "inspector": self._inspector.plots.panel,
            "examination": self._inspector.examination_plots.panel,
        }
        """The Panel object for each `data-plot` of assets/main_view.html."""

    def draw_plots(self) -> None:
        """Builds the plots, which takes most of a page's time, and has them follow the state.

        It changes no Panel object, since Panel may drop a change that is made while a page is opening.
        """
        state, linked = self._state, self._linked

        def draw_map() -> None:
            linked.draw_map(state.screen, state.selected_hz, state.on_a_phone, state.show_spectrum)

        def draw_aggregate() -> None:
            linked.draw_aggregate(state.screen, state.on_a_phone)

        state.on_change(draw_map, *MAP_INPUTS, "selected_hz", "on_a_phone", "show_spectrum")
        state.on_change(draw_aggregate, *AGGREGATE_INPUTS, "on_a_phone")
        self._navigation.follow_mouse()
        state.actions.soon(lambda: add_expectation(state))  # It would take the processor from the opening.
