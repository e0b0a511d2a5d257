"""Seeded runs of any size, with or without an axion."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc

from ..common.arrays import Floats
from ..common.checks import require_number, require_seed, require_whole
from ..errors import InputError
from ..exclusion import PLANNED_SCANS, THRESHOLD
from ..run import Run
from ..units import format_band, format_frequency
from ._scan import correlated_noise, line_overlap, rescan_response, stacked, uneven_profile

PROFILES = ("flat", "uneven")
RESCANS = ("cavity", "clicks", "none")


def simulate_run(
    bins: int = 200_000,
    *,
    seed: int = 0,
    first_hz: float = 5.6e9,
    spacing_hz: float = 1000.0,
    sensitivity: float = 0.8,
    profile: Literal["flat", "uneven"] | ArrayLike = "uneven",
    line_bins: int = 5,
    rescans: Literal["cavity", "clicks", "none"] = "cavity",
    bandwidth_hz: float = 570e3,
    threshold: float = THRESHOLD,
    planned_scans: int = PLANNED_SCANS,
    inject: tuple[float, float] | None = None,
) -> Run:
    """Simulates an initial scan of evenly spaced bins, and rescans for as long as a bin clicks.

    Args:
        bins: How many bins the run has.
        seed: The seed of the noise.
        first_hz: The frequency of the first bin, in Hz.
        spacing_hz: The distance between bins, in Hz.
        sensitivity: The typical η, the SNR of an axion with g_γ = 1.
        profile: How η varies: "flat", "uneven", or one factor for each bin.
        line_bins: The width of an axion's line, in bins. The excesses are correlated over that distance.
        rescans: What a rescan measures: all within the cavity's width ("cavity"), the bin that clicked
            ("clicks"), or "none". It matches the initial scan at the click.
        bandwidth_hz: The cavity's full width, in Hz.
        threshold: x_T, the excess at which a measurement clicks, in standard deviations.
        planned_scans: The most scans that a bin gets.
        inject: The frequency in Hz and the g_γ of an axion, which is put in the nearest bin.

    >>> simulate_run(1000, seed=1, inject=(5.6005e9, 4))
    <Run 'Simulation, seed 1' (simulated): 1,000 bins, 5.6 GHz to 5.600999 GHz, 2 scans>
    """
    require_whole("bins", bins, 1, 10**8)
    require_seed(seed)
    require_number("The first frequency", first_hz, 1e-3, 1e18)
    require_number("The spacing in Hz", spacing_hz, first_hz * 1e-12, 1e18)
    require_number("sensitivity", sensitivity, 1e-20, 1e20)
    require_whole("line-bins", line_bins, 1, 1000)
    require_number("The bandwidth in Hz", bandwidth_hz, first_hz * 1e-12, 1e18)
    require_number("threshold", threshold, 2, 30)
    require_whole("planned-scans", planned_scans, 1, 10)
    if rescans not in RESCANS:
        raise InputError(f"rescans is {rescans!r}, but it must be one of {', '.join(RESCANS)}.")
    axion = None if inject is None else _axion_bin(inject, first_hz, spacing_hz, bins)

    rng = np.random.default_rng(seed)
    frequency = first_hz + spacing_hz * np.arange(bins, dtype=float)
    eta = sensitivity * _profile(rng, frequency, profile)
    line = np.diff(gammainc(1.5, np.linspace(0, 3.6, line_bins + 1)))  # A Maxwellian, less its far tail.
    scans = []
    response, clicking = np.ones(bins), np.ones(bins, bool)
    for number in range(1, (1 if rescans == "none" else planned_scans) + 1):
        excess = correlated_noise(rng, bins, line)
        if inject is not None and axion is not None:
            near = np.arange(max(axion - line_bins + 1, 0), min(axion + line_bins, bins))
            shape = line_overlap(line)[near - axion + line_bins - 1]
            excess[near] += inject[1] ** 2 * eta[near] * response[near] * shape
        columns = frequency, excess, eta * response, np.full(bins, number, np.int8)
        scans.append([column[response > 0] for column in columns])
        clicking &= excess >= threshold
        if not clicking.any():
            break
        response = clicking.astype(float)
        if rescans == "cavity" and number < planned_scans:
            response = rescan_response(frequency, frequency[clicking], bandwidth_hz, bandwidth_hz / 2)

    recipe = {
        "bins": int(bins),
        "seed": int(seed),
        "first_hz": float(first_hz),
        "spacing_hz": float(spacing_hz),
        "sensitivity": float(sensitivity),
        "profile": profile if isinstance(profile, str) else "given",
        "line_bins": int(line_bins),
        "rescans": rescans,
        "bandwidth_hz": float(bandwidth_hz),
        "threshold": float(threshold),
        "planned_scans": int(planned_scans),
        "inject": None if inject is None else [float(frequency[axion]), float(inject[1])],
    }
    name = f"Simulation, seed {seed}"
    return Run(*stacked(scans), name=name, simulated=True, provenance={"simulation": recipe})


def _axion_bin(inject: tuple[float, float], first_hz: float, spacing_hz: float, bins: int) -> int:
    frequency_hz, coupling = inject
    require_number("The injected frequency", frequency_hz, 0, 1e30)
    require_number("The injected coupling", coupling, 0, 1e4)
    index = round((frequency_hz - first_hz) / spacing_hz)
    if not 0 <= index < bins:
        band = format_band((first_hz, first_hz + spacing_hz * (bins - 1)))
        raise InputError(
            f"The axion at {format_frequency(frequency_hz)} lies outside the run, which covers {band}. "
            "Move it, or simulate more bins."
        )
    return index


def _profile(rng: np.random.Generator, frequency: Floats, profile: str | ArrayLike) -> Floats:
    if not isinstance(profile, str):
        factors = np.asarray(profile, float)
        if factors.shape != frequency.shape or not np.all(np.isfinite(factors) & (factors >= 0)):
            raise InputError(f"profile must hold {len(frequency):,} numbers, one a bin, each 0 or more.")
        return factors
    if profile not in PROFILES:
        raise InputError(f"profile is {profile!r}, but it must be flat, uneven or one number for each bin.")
    span = frequency[-1] - frequency[0]
    if profile == "flat" or len(frequency) < 3:
        return np.ones(len(frequency))
    return uneven_profile(rng, frequency, 1.0, [(0.07, span / 22), (0.04, span / 200)], 0.22, span / 100)
