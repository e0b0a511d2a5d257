"""The value of --inject."""

from halobpm import InputError
from halobpm.units import parse_frequency

from ..choices.plan_request import parse_coupling


def parse_axion(text: str) -> tuple[float, float]:
    """Reads FREQ:G as a frequency in Hz and a g_γ."""
    if text.count(":") != 1:
        raise InputError(f"--inject {text!r} must be a frequency and a g_γ, as in 5.664GHz:3.")
    frequency, coupling = text.split(":")
    return parse_frequency(frequency), parse_coupling(coupling)
