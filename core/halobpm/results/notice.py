"""One thing that a reader of the numbers must be told."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

SEVERITIES = ("grave", "warning", "note")
CouplingText = Callable[[float | None], str]
"""Writes a coupling g_γ in the viewer's unit."""

_MOST_NAMED = 3


@dataclass(frozen=True)
class Notice:
    severity: Literal["grave", "warning", "note"]
    """A grave notice forbids quoting a limit. A warning qualifies one, and a note only informs."""
    text: str
    remedy: Mapping[str, Any] = field(default_factory=dict)
    """The change of settings that the text advises, if it advises one."""


def first_few(texts: list[str], between: str = ", ") -> str:
    others = len(texts) - _MOST_NAMED
    return between.join(texts[:_MOST_NAMED]) + (f" and {others:,} more" if others > 0 else "")
