"""The list of resets with their reasons, and the box for typing one."""

from halobpm import Analysis, InputError
from halobpm.results import Band, n_bins_in
from halobpm.settings import as_band
from halobpm.units import format_band

from ...choices import MOST_REASON_CHARACTERS
from ..bridge import Bridge
from ..state import State


def add_reset_list(state: State, bridge: Bridge) -> None:
    def show() -> None:
        analysis = state.analysis
        ranks = {found.cluster_hz: rank for rank, found in enumerate(analysis.candidates, 1)}
        rows = [(band, n_bins_in(analysis, band), ranks.get(band)) for band in analysis.resets]
        bridge.fill("resets", rows=rows, reasons=state.choices.reasons, longest=MOST_REASON_CHARACTERS)

    bridge.handle(
        add_reset=lambda form: state.choose(state.choices.adding(typed_band(state.analysis, form["range"]))),
        remove_reset=lambda low, high: state.choose(state.choices.removing((low, high), state.analysis)),
        explain=lambda low, high, text: state.choose(
            state.choices.explaining((low, high), text, state.analysis)
        ),
    )
    state.on_change(show, "analysis", "choices")


def typed_band(analysis: Analysis, text: str) -> Band:
    band = as_band(text, analysis.settings.cluster)
    if not n_bins_in(analysis, band):
        raise InputError(
            f"There are no bins from {format_band(band)}. The run spans {format_band(analysis.band_hz, 8)}. "
            "A bare number is in Hz, so write the unit on both ends, as in 5.66GHz:5.67GHz."
        )
    return band
