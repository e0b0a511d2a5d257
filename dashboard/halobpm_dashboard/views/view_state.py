"""What the linked plots need to know. The page's `State` provides it."""

from collections.abc import Callable
from typing import Protocol

from ..choices import Screen


class ViewState(Protocol):
    selected_hz: float | None

    @property
    def screen(self) -> Screen: ...

    def on_change(self, show: Callable[[], None], *names: str) -> None:
        """Calls `show` now, and after each change of the parameters with these names."""
