"""The table of least-unlikely candidates, with a switch in each row."""

from halobpm.settings import as_band
from halobpm.units import HZ_PER_UNIT, frequency_unit

from ...choices import UNITS
from ..bridge import Bridge
from ..state import State


def add_candidates(state: State, bridge: Bridge) -> None:
    def show() -> None:
        name = frequency_unit(state.analysis.band_hz[1])
        bridge.fill(
            "candidates", state=state, frequency_unit=name, hz_per_unit=HZ_PER_UNIT[name], units=UNITS
        )

    def switch(peak_hz: float, counted: bool) -> None:
        state.switch(peak_hz, as_band(peak_hz, state.analysis.settings.cluster), counted)

    bridge.handle(
        switch=switch, select=lambda peak_hz: setattr(state, "selected_hz", peak_hz and float(peak_hz))
    )
    state.on_change(show, "analysis", "selected_hz", "unit_name", "expected")
