"""Round values for a logarithmic axis, on the page and in print."""

import math
from itertools import pairwise

from halobpm.results import power_of_ten

from .couplings import with_powers


def log_ticks(low: float, high: float, most: int = 9, least_gap: float = 0) -> dict[float, str]:
    """Round values of a logarithmic range, as many as fit, with their labels.

    `least_gap` is the room that a label needs, as a share of the axis.
    """
    if high < 1.6 * low:
        return _even_ticks(low, high, min(most, 6))
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ticks: dict[float, str] = {}
    for mantissas in ((1, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 3, 5), (1, 3), (1,)):
        ticks = {
            m * 10.0**d: _tick_label(m, d) for d in decades for m in mantissas if low <= m * 10.0**d <= high
        }
        gap = min((math.log(above / below) for below, above in pairwise(ticks)), default=math.inf)
        if not ticks:
            return _even_ticks(low, high, most)
        if len(ticks) <= most and gap >= least_gap * math.log(high / low):
            return ticks
    stride = math.ceil(len(ticks) / most) or 1
    return {value: label for value, label in ticks.items() if round(math.log10(value)) % stride == 0}


def _even_ticks(low: float, high: float, most: int) -> dict[float, str]:
    """For a range so narrow that it is all but linear."""
    decade = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(decade * multiple for multiple in (1, 2, 5, 10) if decade * multiple * most >= high - low)
    values = (step * number for number in range(math.ceil(low / step), math.floor(high / step) + 1))
    return {value: with_powers(f"{value:.8g}") for value in values}


def _tick_label(mantissa: float, decade: int) -> str:
    if -3 <= decade <= 3:
        return f"{mantissa * 10.0**decade:g}"
    return (f"{mantissa:g}×" if mantissa != 1 else "") + power_of_ten(decade)
