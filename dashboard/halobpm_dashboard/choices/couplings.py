"""The three units in which the page shows a coupling."""

from dataclasses import dataclass

from halobpm.results import format_limit, significant
from halobpm.units import KSVZ, format_frequency, g_agg_per_gev

UNITS = {"ksvz": "×\N{NO-BREAK SPACE}KSVZ", "gamma": "g_γ", "gev": "GeV⁻¹"}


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

    def number(self, coupling: float, frequency_hz: float | None = None) -> str:
        return significant(coupling * self.scale(frequency_hz))

    def format(self, coupling: float | None, frequency_hz: float | None = None) -> str:
        if coupling is None or self.name == "ksvz":
            return format_limit(coupling)
        return self.pattern.format(self.number(coupling, frequency_hz))

    @property
    def pattern(self) -> str:
        return {"ksvz": "{} × KSVZ", "gamma": "g_γ = {}", "gev": "{} GeV⁻¹"}[self.name]

    @property
    def axis_label(self) -> str:
        if self.name == "gev":
            return f"Coupling g_aγγ (GeV⁻¹) at {format_frequency(self.centre_hz, 5)}"
        return "Coupling (× KSVZ)" if self.name == "ksvz" else "Coupling g_γ (dimensionless)"

    def at(self, frequency_hz: float) -> "CouplingUnit":
        return CouplingUnit(self.name, frequency_hz, self.lambda_mev)
