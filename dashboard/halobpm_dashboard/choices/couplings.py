"""The units in which the page shows a coupling."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from halobpm import Analysis
from halobpm.results import Floats, dark_photon, power_of_ten, significant
from halobpm.units import KSVZ, format_frequency, g_agg_per_gev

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
    return text.replace("×10", "e").translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))


@dataclass(frozen=True)
class CouplingUnit:
    """g_aγγ grows with frequency, so an axis or a whole run's limit gives it at the band's centre."""

    name: str
    centre_hz: float
    lambda_mev: float
    mixing_per_coupling: float = math.nan

    @classmethod
    def of(cls, analysis: Analysis, name: str) -> "CouplingUnit":
        photon = dark_photon(analysis) if name == "chi" else None
        unit = cls(name, sum(analysis.band_hz) / 2, analysis.settings.lambda_mev)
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
        return with_powers(significant(coupling * self.scale(frequency_hz)))

    def format(self, coupling: float | None, frequency_hz: float | None = None) -> str:
        return "no limit" if coupling is None else self.pattern.format(self.number(coupling, frequency_hz))

    @property
    def pattern(self) -> str:
        return {"ksvz": "{} × KSVZ", "gamma": "gᵧ = {}", "gev": "{} GeV⁻¹", "chi": "χ = {}"}[self.name]

    @property
    def axis_label(self) -> str:
        if self.name == "gev":
            return f"Coupling gₐᵧᵧ (GeV⁻¹) at {format_frequency(self.centre_hz, 5)}"
        return {
            "ksvz": "Coupling (× KSVZ)",
            "gamma": "Coupling gᵧ (dimensionless)",
            "chi": "Kinetic mixing χ",
        }[self.name]

    def at(self, frequency_hz: float) -> "CouplingUnit":
        return replace(self, centre_hz=frequency_hz)
