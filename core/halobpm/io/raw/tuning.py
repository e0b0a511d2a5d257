"""One row of a manifest, and the signal that its cavity would deliver."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import constants

from ...common.arrays import Floats
from ..table.questions import Question

_OF_THE_SIGNAL = ("cavity_frequency_hz", "loaded_q", "beta", "system_temperature_k", "field_t")


@dataclass(frozen=True, slots=True, kw_only=True)
class Selection:
    """Where a spectrum is, in a file that holds many. Rows count from 1, and "" or 0 says nothing."""

    sheet: str = ""
    dataset: str = ""
    column: str = ""
    row: int = 0
    frequency_file: str = ""
    frequency_column: str = ""
    frequency_row: int = 0
    sensitivity_column: str = ""
    arrays: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """The arrays themselves, for a row of a DataFrame."""


class Axis(NamedTuple):
    """What a row says of its spectrum's frequencies, in Hz. What it does not say is NaN."""

    lo_hz: float = math.nan
    start_hz: float = math.nan
    bin_width_hz: float = math.nan
    centre_hz: float = math.nan
    span_hz: float = math.nan

    def frequencies(self, size: int) -> Floats | None:
        """The frequencies of a spectrum whose file has none, or None if these values do not give them.

        The centre is bin size // 2: the middle one of a sweep, and the zero of a shifted transform.
        """
        half = size // 2
        width = self.bin_width_hz if self.bin_width_hz > 0 else self.span_hz / max(2 * half, 1)
        start = self.centre_hz - half * width if math.isnan(self.start_hz) else self.start_hz
        return start + width * np.arange(size, dtype=float) if width > 0 and math.isfinite(start) else None


@dataclass(frozen=True, slots=True, kw_only=True)
class Tuning:
    """The state of the haloscope while it took one spectrum.

    A spectrum that has its own sensitivity needs only the integration time. What it leaves out is NaN.
    """

    row: int = 1
    """The row of the manifest, counted from 1 below the header."""
    file: str = ""
    selection: Selection = Selection()
    scan: str = "1"
    cavity_frequency_hz: float
    loaded_q: float
    beta: float
    system_temperature_k: float
    integration_time_s: float
    field_t: float
    effective_volume_l: float
    axis: Axis = Axis()  # noqa: RUF009  (It is frozen.)
    unclear: Mapping[str, Question] = field(default_factory=dict, compare=False, repr=False)
    """By role, why a value in the file cannot be used. It is asked only if the value is needed."""
    has: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """The names of the row's columns that serve no role."""

    @property
    def name(self) -> str:
        """The file, and any place in it. Records hold this, so it is never a whole path."""
        file = path.name if (path := Path(self.file)).is_absolute() else self.file
        places = {key: getattr(self.selection, key) for key in ("sheet", "dataset", "column", "row")}
        return ", ".join([file, *(f"{key} {place}" for key, place in places.items() if place)])

    @property
    def lacking(self) -> list[str]:
        """The manifest's columns that the signal power needs, and that this row does not have."""
        names = [name for name in _OF_THE_SIGNAL if math.isnan(getattr(self, name))]
        if math.isnan(self.effective_volume_l):
            names.append("effective_volume_l (or both volume_l and form_factor)")
        return names

    def with_resonance_of(self, frequency_hz: Floats, sensitivity: Floats) -> "Tuning":
        """Fills in a missing ν_c or Q_L, from the Lorentzian that is as broad as `sensitivity`."""
        weight = (sensitivity / sensitivity.max()) ** 2
        centre_hz, loaded_q = self.cavity_frequency_hz, self.loaded_q
        if math.isnan(centre_hz):
            centre_hz = float(weight**2 @ frequency_hz / (weight @ weight))
        if math.isnan(loaded_q):
            loaded_q = centre_hz / float(4 / math.pi * weight.sum() * (frequency_hz[1] - frequency_hz[0]))
        return replace(self, cavity_frequency_hz=centre_hz, loaded_q=loaded_q)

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
