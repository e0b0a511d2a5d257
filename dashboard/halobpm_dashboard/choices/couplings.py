"""The three units in which the page shows a coupling."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from halobpm.results import Floats, power_of_ten, significant
from halobpm.units import KSVZ, format_frequency, g_agg_per_gev

UNITS = {"ksvz": "×\N{NO-BREAK SPACE}KSVZ", "gamma": "gᵧ", "gev": "GeV⁻¹"}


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

    def scale(self, frequency_hz: float | None = None) -> float:
        """The factor from g_γ to this unit."""
        if self.name == "gev":
            return float(g_agg_per_gev(1, frequency_hz or self.centre_hz, self.lambda_mev))
        return 1 / KSVZ if self.name == "ksvz" else 1.0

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
        return {"ksvz": "{} × KSVZ", "gamma": "gᵧ = {}", "gev": "{} GeV⁻¹"}[self.name]

    @property
    def axis_label(self) -> str:
        if self.name == "gev":
            return f"Coupling gₐᵧᵧ (GeV⁻¹) at {format_frequency(self.centre_hz, 5)}"
        return "Coupling (× KSVZ)" if self.name == "ksvz" else "Coupling gᵧ (dimensionless)"

    def at(self, frequency_hz: float) -> "CouplingUnit":
        return CouplingUnit(self.name, frequency_hz, self.lambda_mev)
