"""A scene's axes, and round values to mark on them."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from halobpm import Analysis
from halobpm.common.arrays import Floats
from halobpm.results.bins import is_logarithmic
from halobpm.results.formatting import power_of_ten
from halobpm.units import HZ_PER_UNIT, format_frequency, frequency_unit

from ..choices.couplings import CouplingUnit, with_powers

_COUPLINGS_IN_TEX = {
    "ksvz": r"Coupling $g_\gamma/g_\gamma^\mathrm{KSVZ}$",
    "gamma": r"Coupling $g_\gamma$",
    "gev": r"$g_{a\gamma\gamma}$ (GeV$^{-1}$)",
    "chi": r"Kinetic mixing $\chi$",
}


class Axis(NamedTuple):
    """A range of a scene's coordinate. Frequencies are always in Hz and couplings g_γ, whatever the label."""

    label: str
    low: float
    high: float
    logarithmic: bool = False
    ticks: Mapping[float, str] | None = None
    """The coordinates to mark, with their texts. None leaves round values to whatever draws the axis."""
    scale: float = 1
    """The factor from the coordinate to the unit that the label names."""
    quantity: str = ""
    """A name for programs, such as "frequency" or "coupling"."""
    tex: str = ""
    """The label in TeX, if print can set it better."""

    @property
    def ends(self) -> tuple[float, float]:
        return self.low, self.high

    def fraction(self, values: ArrayLike) -> Floats:
        """How far along the axis these coordinates lie: 0 at its low end and 1 at its high end."""
        if not self.logarithmic:
            return (np.asarray(values, float) - self.low) / (self.high - self.low)
        return (np.log(np.maximum(values, 1e-300)) - math.log(self.low)) / math.log(self.high / self.low)

    def at(self, fractions: ArrayLike) -> Floats:
        """The coordinates at these fractions of the axis."""
        if not self.logarithmic:
            return self.low + (self.high - self.low) * np.asarray(fractions, float)
        return self.low * (self.high / self.low) ** np.asarray(fractions, float)


def frequency_axis(ends_hz: Sequence[float], logarithmic: bool = False, unit: str = "") -> Axis:
    """An axis of frequency, or of the axion's mass if `unit` is eV or ueV. By default the unit suits it."""
    low, high = map(float, ends_hz)
    unit = unit or frequency_unit(high)
    quantity, title = ("mass", "Axion mass") if unit.endswith("eV") else ("frequency", "Frequency")
    label = f"{title} ({unit.replace('u', 'µ')})"
    return Axis(label, low, high, logarithmic, scale=1 / HZ_PER_UNIT[unit], quantity=quantity)


def coupling_axis(
    ends: Sequence[float], unit: CouplingUnit, most_ticks: int, at_centre: bool = False
) -> Axis:
    """A logarithmic axis of g_γ, marked in `unit`. With `at_centre`, GeV⁻¹ holds at one frequency."""
    (low, high), scale = map(float, ends), unit.scale()
    ticks = log_ticks(low * scale, high * scale, most_ticks, least_gap=0.6 / most_ticks)
    where = f" at {format_frequency(unit.centre_hz, 5)}" if at_centre and unit.name == "gev" else ""
    places = {value / scale: text for value, text in ticks.items()}
    tex = _COUPLINGS_IN_TEX[unit.name] + where
    return Axis(unit.axis_label + where, low, high, True, places, scale, "coupling", tex)


def whole_run_axis(analysis: Analysis) -> Axis:
    """The frequencies of a run, with a hundredth of their length on the screen added at each end."""
    (low, high), logarithmic = analysis.band_hz, is_logarithmic(analysis)
    if logarithmic and low < high:
        return frequency_axis((low / (high / low) ** 0.01, high * (high / low) ** 0.01), logarithmic)
    margin = 0.01 * (high - low) or 1e-6 * low
    return frequency_axis((low - margin, high + margin), logarithmic)


def linear_axis(label: str, ends: ArrayLike, per_unit: float = 1, least_step: float = 0) -> Axis:
    """An axis with its own round ticks, so that a plot can pass from one quantity to another."""
    low, high = np.asarray(ends, float).tolist()
    values = _round_values(low / per_unit, high / per_unit, 6, max(least_step, 1e-12 * abs(high) / per_unit))
    return Axis(label, low, high, ticks={at * per_unit: f"{at:.12g}".replace("-", "−") for at in values})


def log_ticks(low: float, high: float, most: int = 9, least_gap: float = 0) -> dict[float, str]:
    """Round values of a logarithmic range, as many as fit, with their labels.

    `least_gap` is the room that a label needs, as a share of the axis.
    """
    if high < 1.6 * low:
        return even_ticks(low, high, min(most, 6))
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ticks: dict[float, str] = {}
    for mantissas in ((1, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 3, 5), (1, 3), (1,)):
        ticks = {
            m * 10.0**d: _tick_label(m, d) for d in decades for m in mantissas if low <= m * 10.0**d <= high
        }
        gap = min((math.log(above / below) for below, above in pairwise(ticks)), default=math.inf)
        if not ticks:
            return even_ticks(low, high, most)
        if len(ticks) <= most and gap >= least_gap * math.log(high / low):
            return ticks
    stride = math.ceil(len(ticks) / most) or 1
    return {value: label for value, label in ticks.items() if round(math.log10(value)) % stride == 0}


def even_ticks(low: float, high: float, most: int) -> dict[float, str]:
    """Evenly spaced round values with their labels, which divide a range into at most `most` parts."""
    return {value: with_powers(f"{value:.8g}") for value in _round_values(low, high, most)}


def _round_values(low: float, high: float, most: int, least_step: float = 0) -> list[float]:
    rough = max((high - low) / most, least_step)
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(decade * multiple for multiple in (1, 2, 5, 10) if decade * multiple >= rough)
    return [step * number for number in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _tick_label(mantissa: float, decade: int) -> str:
    if -3 <= decade <= 3:
        return f"{mantissa * 10.0**decade:g}"
    return (f"{mantissa:g}×" if mantissa != 1 else "") + power_of_ten(decade)
