"""The arguments of `plan` as people type them."""

import re
from collections.abc import Mapping
from typing import Any

from halobpm.errors import InputError
from halobpm.planning.listing import SECONDS_PER_UNIT
from halobpm.units import DFSZ, KSVZ, parse_frequency

PLAN_FLAGS = ("bandwidth", "target", "dead-time", "budget", "scan-time", "interrogate-at")
_MODELS = {"KSVZ": KSVZ, "DFSZ": DFSZ}


def plan_keywords(texts: Mapping[str, str]) -> dict[str, Any]:
    """The keywords of `halobpm.planning.plan`, from the text of its flags."""
    bandwidth, *others, level = (texts.get(flag, "") for flag in PLAN_FLAGS)
    if not bandwidth:
        raise InputError(
            "The planner needs the cavity's full width. Give the bandwidth with its unit, as in 570kHz."
        )
    try:
        interrogate_at = float(level) if level else None
    except ValueError:
        raise InputError(f"The interrogation level is {level!r}. Type a number, as in 1e5.") from None
    return plan_arguments(bandwidth, *others) | {"interrogate_at": interrogate_at}


def plan_arguments(
    bandwidth: str, target: str | None, dead_time: str | None, budget: str | None, scan_time: str | None
) -> dict[str, Any]:
    """Turns typed text into the keywords of `plan`. What is None or blank is left to its default."""
    target, dead_time, budget, scan_time = (
        (text or "").strip() for text in (target, dead_time, budget, scan_time)
    )
    seconds = parse_seconds("The scan time", scan_time) if scan_time else None
    return {
        "bandwidth_hz": parse_frequency(bandwidth),
        "target": parse_coupling(target) if target else None,
        "dead_time": parse_relative_time("The dead time", dead_time, seconds) if dead_time else 0.0,
        "budget": parse_relative_time("The budget", budget, seconds) if budget else None,
        "scan_seconds": seconds,
    }


def parse_coupling(text: str) -> float:
    """g_γ from itself, or from a multiple of a benchmark model's.

    >>> parse_coupling("2 × KSVZ"), parse_coupling("dfsz"), parse_coupling("2")
    (1.94, 0.36, 2.0)
    """
    spelling = text.strip().upper()
    try:
        if spelling[-4:] in _MODELS:
            return float(spelling[:-4].rstrip(" X×*") or 1) * _MODELS[spelling[-4:]]
        return float(spelling)
    except ValueError:
        raise InputError(f"{text!r} is not a coupling. Write g_γ, as in 2.2, or as in 2.3KSVZ.") from None


_TIME = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*(s|min|h|d|%|)\s*")


def parse_seconds(name: str, text: str) -> float:
    """Reads a number and its unit as seconds.

    >>> parse_seconds("The scan time", "1.5h")
    5400.0
    """
    match = _TIME.fullmatch(text)
    if not match or match[2] not in SECONDS_PER_UNIT or not float(match[1]):
        raise InputError(f"{name} is {text!r}. Write a number above 0 and one of s, min, h or d, as in 90d.")
    return float(match[1]) * SECONDS_PER_UNIT[match[2]]


def parse_relative_time(name: str, text: str, scan_seconds: float | None) -> float:
    """A share of the initial scan's time, from that share, a percentage, or a time with its unit."""
    match = _TIME.fullmatch(text)
    if not match:
        raise InputError(
            f"{name} is {text!r}. Write a share of the initial scan's time, as in 0.02 or 2%, or a time in "
            "s, min, h or d, as in 8h."
        )
    value, unit = float(match[1]), match[2]
    if unit not in SECONDS_PER_UNIT or not value:
        return value / 100 if unit == "%" else value
    if scan_seconds is None:
        raise InputError(f"{name} is {text!r}, so give the scan time too: how long the initial scan took.")
    return value * SECONDS_PER_UNIT[unit] / scan_seconds
