"""The selected bin in the raw spectra, while the inspector fills the window."""

from typing import Any

from halobpm import InputError
from halobpm.processing import MAGNET_OFF, Processed, answers, cautions, conclusion, examination_title

from ...exports import examination_image
from ..actions import Job
from ..bridge import Bridge
from ..state import State


def add_examination(state: State, bridge: Bridge) -> None:
    job = Job()

    def show() -> None:
        nonlocal job
        job.cancel()
        processed, frequency_hz = state.source.processed, state.selected_hz
        if processed is None or frequency_hz is None or state.expanded != "inspector":
            bridge.fill("examination", message="", found=None)
            return
        bridge.fill("examination", message="Reading the spectra…", found=None)
        job = state.actions.in_background(
            lambda: _examined(processed, frequency_hz),
            lambda found: bridge.fill("examination", message="", found=found),
            failed=failed,
        )

    def failed(error: Exception) -> None:
        is_input = isinstance(error, InputError)
        bridge.fill("examination", message=str(error) if is_input else "", found=None)
        if not is_input:
            raise error

    state.on_change(show, "source", "selected_hz", "expanded")


def _examined(processed: Processed, frequency_hz: float) -> dict[str, Any]:
    examination = processed.examine(frequency_hz)
    return {
        "title": examination_title(examination),
        "image": examination_image(examination),
        "answers": answers(examination),
        "cautions": cautions(examination),
        "conclusion": f"{conclusion(examination)} {MAGNET_OFF}",
    }
