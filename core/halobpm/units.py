"""Conversions between frequency, mass and the two forms of the coupling."""

import math
import re
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from .common.arrays import Band, Floats
from .errors import InputError

__all__ = ["DFSZ", "KSVZ", "LAMBDA_MEV", "frequency_hz", "g_agg_per_gev", "kinetic_mixing", "mass_ev"]

KSVZ = 0.97
"""g_γ of the KSVZ benchmark model."""
DFSZ = 0.36
"""g_γ of the DFSZ benchmark model."""
LAMBDA_MEV = 77.6
"""The default scale Λ, which ties an axion's mass to its decay constant."""

RANDOM_COS2 = 1 / 3
"""The mean cos² of the angle between an axis and a random polarization."""
MODEL_BAND = (abs(5 / 3 - 1.92) / 2, abs(44 / 3 - 1.92) / 2)
"""g_γ = |E/N − 1.92|/2 at the ends of the band of QCD axion models, E/N = 5/3 and 44/3."""

LINEWIDTH = 1e-6
"""The width of the halo axion's line, relative to its frequency."""

_EV_PER_HZ = constants.h / constants.e
# B²/2μ₀ in J/m³ is B²/2 in eV⁴.
_EV2_PER_TESLA = math.sqrt((constants.hbar * constants.c / constants.e) ** 3 / (constants.mu_0 * constants.e))
_DECIMAL_EXPONENTS = {"Hz": 0, "kHz": 3, "MHz": 6, "GHz": 9}
HZ_PER_UNIT = {unit: 10.0**power for unit, power in _DECIMAL_EXPONENTS.items()} | {
    "eV": 1 / _EV_PER_HZ,
    "ueV": 1e-6 / _EV_PER_HZ,
}
ROUNDING_OF_UNITS = 2 * math.ulp(1.0)  # The most that converting to a unit and back changes, relatively.
_QUANTITY = re.compile(r"\s*(\+?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(\w*)\s*")


def mass_ev(frequency_hz: ArrayLike) -> Floats:
    """m_a = hν/c², in eV.

    Args:
        frequency_hz: The axion's frequency ν, in Hz.

    >>> print(f"{mass_ev(1e9):.4e}")
    4.1357e-06
    """
    return np.asarray(frequency_hz, float) * _EV_PER_HZ


def frequency_hz(mass_ev: ArrayLike) -> Floats:
    """ν = m_a c²/h, in Hz.

    Args:
        mass_ev: The axion's mass m_a, in eV.
    """
    return np.asarray(mass_ev, float) / _EV_PER_HZ


def g_agg_per_gev(coupling: ArrayLike, frequency_hz: ArrayLike, lambda_mev: float = LAMBDA_MEV) -> Floats:
    """g_aγγ = g_γ α m_a/(πΛ²), in GeV⁻¹.

    Args:
        coupling: The dimensionless coupling g_γ.
        frequency_hz: The axion's frequency, in Hz.
        lambda_mev: Λ, in MeV. Use the value that the sensitivities were computed with.

    >>> print(f"{g_agg_per_gev(KSVZ, frequency_hz(1e-6)):.2e}")
    3.74e-16
    """
    mass_gev, lambda_gev = mass_ev(frequency_hz) * 1e-9, lambda_mev * 1e-3
    return np.asarray(coupling, float) * constants.alpha * mass_gev / (math.pi * lambda_gev**2)


def kinetic_mixing(
    coupling: ArrayLike, field_t: float, lambda_mev: float = LAMBDA_MEV, mean_cos2: float = RANDOM_COS2
) -> Floats:
    """χ = g_aγγ B/(m √f): the dark photon that gives as much power as an axion, at any frequency.

    Args:
        coupling: The axion's dimensionless coupling g_γ.
        field_t: The magnetic field B that the sensitivities were computed with, in tesla.
        lambda_mev: Λ, in MeV. Use the value that the sensitivities were computed with.
        mean_cos2: f, the mean cos² of the angle between the polarization and the cavity's electric field.

    >>> print(f"{kinetic_mixing(2.86 * KSVZ, field_t=8):.2e}")
    2.90e-15
    """
    per_ev_at_one_ev = g_agg_per_gev(coupling, frequency_hz(1), lambda_mev) * 1e-9
    return per_ev_at_one_ev * field_t * _EV2_PER_TESLA / math.sqrt(mean_cos2)


def unit_named(text: str) -> str | None:
    """The key of HZ_PER_UNIT that `text` spells, in any case."""
    if text == "mHz":  # Millihertz, which folding the case would turn into megahertz.
        return None
    spelling = text.lower().replace("µ", "u").replace("μ", "u")
    return next((unit for unit in HZ_PER_UNIT if unit.lower() == spelling), None)


def parse_frequency(text: str) -> float:
    """Hz from a bare number of Hz, or from a frequency or mass with its unit.

    >>> parse_frequency("5.664GHz")
    5664000000.0
    """
    match = _QUANTITY.fullmatch(text)
    unit = unit_named(match[2] or "Hz") if match else None
    if not match or not unit:
        raise InputError(
            f"{text.strip()!r} is not a frequency. Write a number of Hz, or a number and one of "
            f"{', '.join(HZ_PER_UNIT)}, as in 5.664GHz."
        )
    if unit in _DECIMAL_EXPONENTS:
        # Scaling in decimal lets the end of a closed range land exactly on a bin.
        return float(Decimal(match[1]).scaleb(_DECIMAL_EXPONENTS[unit]))
    return float(match[1]) * HZ_PER_UNIT[unit]


def frequency_unit(frequency_hz: float) -> str:
    """The largest unit in which the frequency is at least 1."""
    return next((unit for unit in ("GHz", "MHz", "kHz") if frequency_hz >= HZ_PER_UNIT[unit]), "Hz")


def format_frequency(frequency_hz: float, digits: int = 11) -> str:
    """Writes a frequency in Hz in its usual unit, with up to so many digits."""
    unit = frequency_unit(frequency_hz)
    return f"{frequency_hz / HZ_PER_UNIT[unit]:.{digits}g} {unit}"


def format_band(band: Band, digits: int = 11) -> str:
    """Writes a range of frequencies in Hz as "LOW to HIGH"."""
    return f"{format_frequency(band[0], digits)} to {format_frequency(band[1], digits)}"
