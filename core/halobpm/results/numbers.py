"""How limits, updates and shares read, the same in the terminal, a notebook and the page."""

import math

from .._support import significant
from ..units import KSVZ

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def format_limit(coupling: float | None) -> str:
    return "no limit" if coupling is None else f"{significant(coupling / KSVZ)} × KSVZ"


def format_mixing(mixing: float | None) -> str:
    return "no limit" if mixing is None else f"χ = {mixing:.3e}"


def format_power(log10_value: float) -> str:
    """A number from its logarithm, even where the number itself would overflow."""
    if -3 <= log10_value < 4:
        value = 10**log10_value
        return f"{value:,.0f}" if value >= 999.5 else significant(value, 3)
    exponent = math.floor(log10_value)
    mantissa = round(10 ** (log10_value - exponent), 1)
    if mantissa == 10:
        mantissa, exponent = 1, exponent + 1
    return f"{mantissa:.1f}×{power_of_ten(exponent)}"


def power_of_ten(exponent: int) -> str:
    return f"10{str(exponent).translate(_SUPERSCRIPTS)}"


def format_share(log10_share: float) -> str:
    """A percentage, or a multiple of the run's whole prior where that reads better."""
    return f"{format_power(log10_share + 2)}%" if -5 <= log10_share < 1 else format_power(log10_share)


def format_percent(fraction: float) -> str:
    return f"{100 * fraction:.6g}%"
