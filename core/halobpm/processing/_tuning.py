"""One row of a manifest, and the signal that its cavity would deliver."""

import math
from dataclasses import dataclass

from scipy import constants

from .._support import Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class Tuning:
    """The state of the haloscope while it took one spectrum."""

    row: int = 1
    """The row of the manifest, counted from 1 below the header."""
    file: str = ""
    scan: str = "1"
    cavity_frequency_hz: float
    loaded_q: float
    beta: float
    system_temperature_k: float
    integration_time_s: float
    field_t: float
    effective_volume_l: float

    @property
    def linewidth_hz(self) -> float:
        """The cavity's full width at half maximum."""
        return self.cavity_frequency_hz / self.loaded_q

    def detuning(self, frequency_hz: Floats) -> Floats:
        """The distance from resonance, in half widths."""
        return (frequency_hz - self.cavity_frequency_hz) * (2 / self.linewidth_hz)

    def noise(self, bin_hz: float) -> float:
        """The radiometer equation: δ = power/baseline − 1 has standard deviation 1/√(ΔT)."""
        return 1 / math.sqrt(bin_hz * self.integration_time_s)

    def signal_power_w(self, density: float, lambda_mev: float) -> float:
        """The power in W of an axion with g_γ = 1 on resonance, for ρ in GeV/cm³ and Λ in MeV.

        P = α²(ħc)³ρ/(π²Λ⁴) · (2πν_c/μ₀) · B²·V·C·Q_L · β/(1 + β)
        """
        joules_per_m3, lambda_joules = density * 1e15 * constants.e, lambda_mev * 1e6 * constants.e
        theory = constants.alpha**2 * (constants.hbar * constants.c) ** 3 / (math.pi**2 * lambda_joules**4)
        field = 2 * math.pi * self.cavity_frequency_hz / constants.mu_0 * self.field_t**2
        cavity = self.effective_volume_l * 1e-3 * self.loaded_q * self.beta / (1 + self.beta)
        return theory * joules_per_m3 * field * cavity

    def response(self, frequency_hz: Floats, bin_hz: float, density: float, lambda_mev: float) -> Floats:
        """What an axion with g_γ = 1 would add to δ, if its whole line fell in one bin (η in G5)."""
        noise_power_w = constants.k * self.system_temperature_k * bin_hz
        peak = self.signal_power_w(density, lambda_mev) / noise_power_w
        return peak / (1 + self.detuning(frequency_hz) ** 2)
