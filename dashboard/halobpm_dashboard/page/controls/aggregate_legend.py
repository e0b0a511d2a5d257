"""The legend of the aggregate, whose entries switch its curves."""

from ... import colours
from ...views import AGGREGATE_INPUTS, CURVE_STYLES
from ..bridge import Bridge
from ..state import State

_SWITCHES = ("bt1", "bt2", "visible_only", "show_expected")


def add_aggregate_legend(state: State, bridge: Bridge) -> None:
    def show() -> None:
        bridge.fill(
            "aggregate-legend",
            state=state,
            colours=colours,
            styles=CURVE_STYLES,
            curves=state.screen.curves(state.analysis),
            compared=state.compared and state.screen.curves(state.compared),
            compared_unit=state.compared and state.unit.at(sum(state.compared.band_hz) / 2),
        )

    def toggle(name: str, on: bool) -> None:
        if name in _SWITCHES:
            setattr(state, name, on)

    bridge.handle(toggle=toggle)
    state.on_change(show, *AGGREGATE_INPUTS, "visible_only", "show_expected", "expected_progress")
