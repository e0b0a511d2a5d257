"""The arguments of `plan`, from the text that a person types at the command line or on the page."""

from typing import Any

from ..errors import InputError
from ..units import DFSZ, KSVZ, parse_frequency
from ._durations import parse_relative_time, parse_seconds

_MODELS = {"KSVZ": KSVZ, "DFSZ": DFSZ}


def plan_arguments(
    bandwidth: str, target: str | None, dead_time: str | None, budget: str | None, scan_time: str | None
) -> dict[str, Any]:
    """What is None or blank is left to its default."""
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
