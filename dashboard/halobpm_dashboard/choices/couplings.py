"""The units in which a coupling is shown, and how the page writes its numbers."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from halobpm import Analysis
from halobpm.common.arrays import Floats
from halobpm.common.wording import significant
from halobpm.results.formatting import power_of_ten
from halobpm.results.quoting import dark_photon
from halobpm.units import HZ_PER_UNIT, KSVZ, format_frequency, frequency_unit, g_agg_per_gev

from .plan_request import parse_coupling

UNITS = {"ksvz": "×\N{NO-BREAK SPACE}KSVZ", "gamma": "gᵧ", "gev": "GeV⁻¹", "chi": "mixing χ"}


def units_of(analysis: Analysis, compared: Analysis | None = None) -> dict[str, str]:
    """The units on offer. χ is one only where it is the same multiple of g_γ for all that is drawn."""
    photon = dark_photon(analysis)
    has_mixing = photon and photon.polarization != "fixed" and not compared
    return {name: label for name, label in UNITS.items() if has_mixing or name != "chi"}


def with_powers(number: str) -> str:
    """Rewrites 2e-06 as 2×10⁻⁶, which is how the page writes every power of ten."""
    return re.sub(r"(?<=\d)e([-+]\d+)\b", lambda found: f"×{power_of_ten(int(found[1]))}", number)


def without_powers(text: str) -> str:
    """Rewrites 2×10⁻⁶ as 2e-6, so that it can be parsed."""
    return text.replace("×10", "e").translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))


def short_band(band_hz: tuple[float, float]) -> str:
    """A range with its unit once, and enough digits to give its width to a part in a hundred."""
    (low, high), unit = band_hz, frequency_unit(band_hz[1])
    if low == high:
        return format_frequency(low)
    digits = min(max(math.ceil(math.log10(high / (high - low))) + 3, 4), 12)
    if frequency_unit(low) != unit:
        return f"{format_frequency(low, digits)} to {format_frequency(high, digits)}"
    return f"{low / HZ_PER_UNIT[unit]:.{digits}g} to {high / HZ_PER_UNIT[unit]:.{digits}g} {unit}"


def quoted_text(analysis: Analysis) -> str:
    """The quoted band in as few signs as will do."""
    band, n_ranges = with_powers(short_band(analysis.quoted.extent_hz)), len(analysis.quoted.ranges_hz)
    return band if n_ranges == 1 else f"{n_ranges:,} parts of {band}"


@dataclass(frozen=True)
class CouplingUnit:
    """One of `UNITS`, which converts and writes a g_γ.

    g_aγγ grows with frequency, so an axis or a whole run's limit gives it at `centre_hz`.
    """

    name: str
    centre_hz: float
    lambda_mev: float
    mixing_per_coupling: float = math.nan

    @classmethod
    def of(cls, analysis: Analysis, name: str) -> "CouplingUnit":
        photon = dark_photon(analysis) if name == "chi" else None
        unit = cls(name, analysis.quoted.centre_hz, analysis.settings.lambda_mev)
        return replace(unit, mixing_per_coupling=photon.per_coupling) if photon else unit

    @property
    def is_tiny(self) -> bool:
        """Whether its numbers come with a power of ten, and so need room."""
        return self.name in ("gev", "chi")

    def scale(self, frequency_hz: float | None = None) -> float:
        """The factor from g_γ to this unit."""
        if self.name == "gev":
            return float(g_agg_per_gev(1, frequency_hz or self.centre_hz, self.lambda_mev))
        return {"ksvz": 1 / KSVZ, "gamma": 1.0, "chi": self.mixing_per_coupling}[self.name]

    def tilt(self, frequency_hz: ArrayLike) -> Floats:
        """How many times higher a g_γ at these frequencies stands on an axis that is ruled for the centre."""
        ratio = np.asarray(frequency_hz, float) / self.centre_hz
        return ratio if self.name == "gev" else np.ones_like(ratio)

    def number(self, coupling: float, frequency_hz: float | None = None) -> str:
        """A g_γ as a bare number in this unit, such as "2.397"."""
        return with_powers(significant(coupling * self.scale(frequency_hz)))

    def format(self, coupling: float | None, frequency_hz: float | None = None) -> str:
        """A g_γ with this unit, such as "2.397 × KSVZ"."""
        return "no limit" if coupling is None else self.pattern.format(self.number(coupling, frequency_hz))

    def parse(self, text: str) -> float:
        """The g_γ that a viewer means. A bare number is in this unit, and any other names its own."""
        plain, unit = without_powers(text).strip(), self
        if found := re.fullmatch(r"(?i)(.*?)\s*/?\s*GeV(?:\^?-1)?", plain):
            plain, unit = found[1], replace(self, name="gev")
        elif found := re.fullmatch(r"(g\S*?|χ)\s*=(.*)", plain):
            plain, unit = found[2], self if found[1] == "χ" else replace(self, name="gamma")
        try:
            return float(plain) / unit.scale()
        except ValueError:
            return parse_coupling(text)

    @property
    def pattern(self) -> str:
        return {"ksvz": "{} × KSVZ", "gamma": "gᵧ = {}", "gev": "{} GeV⁻¹", "chi": "χ = {}"}[self.name]

    @property
    def axis_label(self) -> str:
        return {
            "gev": "Coupling gₐᵧᵧ (GeV⁻¹)",
            "ksvz": "Coupling (× KSVZ)",
            "gamma": "Coupling gᵧ (dimensionless)",
            "chi": "Kinetic mixing χ",
        }[self.name]

    def at(self, frequency_hz: float) -> "CouplingUnit":
        """The same unit, converting at another frequency."""
        return replace(self, centre_hz=frequency_hz)
