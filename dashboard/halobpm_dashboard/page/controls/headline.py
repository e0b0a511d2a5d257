"""The top of the page: the run's name, the three numbers and what qualifies them."""

from halobpm.results import extent
from halobpm.simulation import paper_adjustments

from ...choices import UNITS
from ..bridge import Bridge
from ..state import State


def add_headline(state: State, bridge: Bridge) -> None:
    def show_numbers() -> None:
        bridge.fill("headline", state=state, analysis=state.analysis, unit=state.unit, units=UNITS)

    def apply_paper_adjustments() -> None:
        adjustments, settings = paper_adjustments(), state.choices.settings
        state.change(**{name: [*getattr(settings, name), *more] for name, more in adjustments.items()})

    bridge.handle(
        undo=state.undo,
        clear=lambda: state.change(reset=(), reset_top=0, drop_scan=()),
        adjust_as_paper=apply_paper_adjustments,
        set_unit=lambda name: setattr(state, "unit_name", name),
        dismiss=lambda: None,  # Every action clears the notices.
    )
    state.on_change(
        lambda: bridge.fill("run-title", run=state.source.run, extent=extent(state.analysis)), "analysis"
    )
    state.on_change(show_numbers, "analysis", "choices", "compared", "unit_name")
    state.on_change(lambda: bridge.fill("warnings", state=state), "analysis", "source", "compared")
    state.on_change(lambda: bridge.fill("notices", state=state), "notices", "busy")
