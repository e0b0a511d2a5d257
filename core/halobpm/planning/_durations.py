"""Times as people type and read them."""

import re

from .._support import significant
from ..errors import InputError

_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400}
_TIME = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*(s|min|h|d|%|)\s*")


def parse_seconds(name: str, text: str) -> float:
    """Reads a number and its unit as seconds.

    >>> parse_seconds("The scan time", "1.5h")
    5400.0
    """
    match = _TIME.fullmatch(text)
    if not match or match[2] not in _SECONDS or not float(match[1]):
        raise InputError(f"{name} is {text!r}. Write a number above 0 and one of s, min, h or d, as in 90d.")
    return float(match[1]) * _SECONDS[match[2]]


def parse_relative_time(name: str, text: str, scan_seconds: float | None) -> float:
    """A share of the initial scan's time, from that share, a percentage, or a time with its unit."""
    match = _TIME.fullmatch(text)
    if not match:
        raise InputError(
            f"{name} is {text!r}. Write a share of the initial scan's time, as in 0.02 or 2%, or a time in "
            "s, min, h or d, as in 8h."
        )
    value, unit = float(match[1]), match[2]
    if unit not in _SECONDS or not value:
        return value / 100 if unit == "%" else value
    if scan_seconds is None:
        raise InputError(f"{name} is {text!r}, so give the scan time too: how long the initial scan took.")
    return value * _SECONDS[unit] / scan_seconds


def format_time(relative_time: float, scan_seconds: float | None) -> str:
    """A time with its unit, or else a percentage of the initial scan's."""
    if scan_seconds is None:
        return f"{_rounded(100 * relative_time)}%"
    seconds = relative_time * scan_seconds
    unit = next((unit for unit in ("d", "h", "min") if seconds >= 2 * _SECONDS[unit]), "s")
    return f"{_rounded(seconds / _SECONDS[unit])} {unit}"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else significant(value, 3)
