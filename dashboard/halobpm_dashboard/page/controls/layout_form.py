"""Asks how to read a file whose columns, unit or normalization cannot be told from it."""

from collections.abc import Callable, Mapping
from typing import Any

from halobpm import LayoutError
from halobpm.units import HZ_PER_UNIT

from ..bridge import Bridge

_ROLES = ("frequency", "excess", "sensitivity", "scan", "veto")


class LayoutForm:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        bridge.handle(read_as=self._submitted, cancel_layout=self.close)
        self.close()

    def ask(
        self,
        name: str,
        error: Exception,
        reading: Mapping[str, Any],
        retry: Callable[[Mapping[str, Any]], None],
    ) -> bool:
        """Shows the form, if answers to it can mend this error."""
        if not (isinstance(error, LayoutError) and error.names):
            return False
        self._retry: Callable[[Mapping[str, Any]], None] | None = retry
        self._bridge.fill(
            "layout-form", name=name, error=error, reading=reading, roles=_ROLES, units=HZ_PER_UNIT
        )
        return True

    def close(self) -> None:
        self._retry = None
        self._bridge.fill("layout-form", error=None)

    def _submitted(self, form: dict[str, str]) -> None:
        reading: dict[str, Any] = {"columns": {role: form[role] for role in _ROLES if form[role]}}
        reading |= {
            key: form[key].strip() for key in ("frequency_unit", "sensitivity_at") if form[key].strip()
        }
        if self._retry:
            self._retry(reading)
