"""The top of the page: the run's name, the verdict and the three numbers."""

from halobpm.results import extent, verdict_of
from halobpm.simulation import paper_adjustments

from ..bridge import Bridge
from ..state import State


def add_headline(state: State, bridge: Bridge) -> None:
    def show_numbers() -> None:
        bridge.fill(
            "headline",
            state=state,
            analysis=state.analysis,
            verdict=verdict_of(state.analysis),
            unit=state.unit,
            units=state.units,
            change=_change,
        )

    def apply_paper_adjustments() -> None:
        adjustments, settings = paper_adjustments(), state.choices.settings
        state.change(**{name: [*getattr(settings, name), *more] for name, more in adjustments.items()})

    bridge.handle(
        undo=state.undo,
        redo=state.redo,
        clear=lambda: state.change(reset=(), reset_top=0, drop_scan=()),
        adjust_as_paper=apply_paper_adjustments,
        set_unit=lambda name: setattr(state, "unit_name", name if name in state.units else "ksvz"),
        dismiss=lambda: None,  # Every action clears the notices.
    )
    state.on_change(
        lambda: bridge.fill("run-title", source=state.source, extent=extent(state.analysis)), "analysis"
    )
    state.on_change(show_numbers, "analysis", "choices", "compared", "unit_name")
    state.on_change(lambda: bridge.fill("notices", state=state), "notices", "busy")


def _change(now: float | None, untouched: float | None) -> str:
    """How far the adjustments have moved a number. It is empty if only one of the two exists."""
    if now is None or not untouched:
        return "unchanged" if now == untouched else ""
    percent = 100 * (now / untouched - 1)
    if abs(percent) < 0.005:
        return "±0.00%"
    return f"{'▲ +' if percent > 0 else '▼ −'}{abs(percent):.{2 if abs(percent) < 10 else 0}f}%"
