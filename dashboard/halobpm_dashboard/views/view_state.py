"""What the linked plots need to know. The page's `State` provides it."""

from collections.abc import Callable
from typing import Protocol

from halobpm import Analysis, Candidate
from halobpm.io import PublishedLimit
from halobpm.results import Band, Floats
from halobpm.simulation import Expected

from ..choices import CouplingUnit


class ViewState(Protocol):
    analysis: Analysis
    untouched: Analysis
    compared: Analysis | None
    published: tuple[PublishedLimit, ...]
    expected: Expected | None
    couplings: Floats
    zoom: Band | None
    aggregate_band: Band | None
    selected_hz: float | None

    @property
    def unit(self) -> CouplingUnit: ...

    @property
    def band_hz(self) -> Band: ...

    @property
    def selected_candidate(self) -> Candidate | None: ...

    def on_change(self, show: Callable[[], None], *names: str) -> None:
        """Calls `show` now, and after each change of the parameters with these names."""
