"""Simulated raw spectra, with the nuisances of real ones, for trying the chain."""

import math
import os
from dataclasses import replace
from itertools import cycle
from numbers import Integral, Real

import numpy as np

from ..common.arrays import Floats
from ..common.atomic_output import atomic_output
from ..common.checks import require
from ..common.progress import report_progress
from ..errors import InputError
from ..io.raw.grid import Grid
from ..io.raw.tuning import Tuning
from ..io.table.roles import CAVITY, SCAN, VOLUMES
from .lineshapes import relative_line
from .settings import ProcessingSettings

_SPAN_HZ = 1.024e6
_CENTRE_HZ = 5.7e9
_STEP_HZ = 41_370.0
_BINS = 4096
_DIP = 0.08
# Each spur has an offset in Hz from the local oscillator, and a height in units of the noise.
_SPURS = {0.0: 40, 300e3: 8}
_FAULTS = ("ripple", "temperature", "step", "noise")


def simulate_spectra(
    folder: str | os.PathLike[str],
    *,
    bins: int | None = None,
    seed: int = 0,
    inject: tuple[float, float] | None = None,
    spectra: int = 24,
    bad: int = 0,
) -> None:
    """Writes a new folder with simulated spectra, each with its settings as a DAQ saves them.

    The folder also gets a manifest.csv with the same values, so that either can be processed.

    Each spectrum spans 1.024 MHz, with a rippled gain, the cavity's dip and two spurs. The cavity steps by
    41 kHz around 5.7 GHz.

    Args:
        folder: The folder to create.
        bins: How many bins each spectrum has. None is 4,096.
        seed: The same seed gives the same spectra.
        inject: The frequency in Hz and the g_γ of an axion with the lab-frame line. If the tunings would
            miss it, they are centred on it.
        spectra: How many spectra to write.
        bad: How many of them to spoil, in turn by a ripple, a mistyped temperature, a step and added noise.
    """
    bins = _BINS if bins is None else bins
    for name, value, least, most in (
        ("bins", bins, 128, 2**18),
        ("spectra", spectra, 1, 10**4),
        ("bad", bad, 0, spectra),
    ):
        holds = isinstance(value, Integral) and least <= value <= most
        require(holds, name, value, f"a whole number from {least:,} to {most:,} for raw spectra")
    require(isinstance(seed, Integral) and seed >= 0, "seed", seed, "a whole number, 0 or more")
    steps_hz = (np.arange(spectra) - (spectra - 1) / 2) * _STEP_HZ
    centre_hz = _CENTRE_HZ
    label = f"# Simulated by halobpm with seed {seed}. These are not measured data.\n"
    if inject is not None:
        frequency_hz, coupling = inject
        numbers = isinstance(frequency_hz, Real) and isinstance(coupling, Real)
        if not (numbers and 1e8 <= frequency_hz <= 3e10 and 0 <= coupling <= 1e3):
            raise InputError(
                f"The axion {frequency_hz!r}:{coupling!r} cannot be put in raw spectra. Give a frequency "
                "from 100MHz to 30GHz and a g_γ up to 1000, as in 5.7GHz:4."
            )
        centre_hz = _CENTRE_HZ if abs(frequency_hz - _CENTRE_HZ) <= steps_hz[-1] else frequency_hz
        label += f"# They hold an axion at {frequency_hz:.15g} Hz with g = {coupling:g}.\n"

    rng = np.random.default_rng(seed)
    # The faults have random numbers of their own, so that the other spectra do not depend on them.
    fault_rng = np.random.default_rng([seed, 1])
    faults = dict(
        zip((1 + fault_rng.choice(spectra, bad, replace=False)).tolist(), cycle(_FAULTS), strict=False)
    )
    with atomic_output(folder) as draft:
        draft.mkdir()
        rows = []
        for row, step_hz in enumerate(steps_hz.tolist(), 1):
            report_progress("Simulating the spectra", row - 1, spectra)
            tuning = _simulated_tuning(row, round(centre_hz + step_hz))
            grid = Grid(tuning.cavity_frequency_hz - _SPAN_HZ / 2, _SPAN_HZ / bins, int(bins))
            power = _simulated_power(grid, tuning, inject, rng)
            if row in faults:
                tuning, power = _spoiled(faults[row], tuning, grid, power, fault_rng)
            lines = map("{:.15g},{:.7g}\n".format, grid.frequency_hz, power)
            values = {role.name: getattr(tuning, role.name) for role in (SCAN, *CAVITY, VOLUMES[0])}
            head = label + "".join(f"# {name} = {value}\n" for name, value in values.items())
            (draft / tuning.file).write_text(f"{head}frequency_hz,power\n{''.join(lines)}", "utf-8")
            rows.append({"file": tuning.file} | values)
        table = [rows[0].keys(), *(map(str, row.values()) for row in rows)]
        (draft / "manifest.csv").write_text(label + "".join(f"{','.join(row)}\n" for row in table), "utf-8")
        report_progress("Simulating the spectra", spectra, spectra)


def _spoiled(
    fault: str, tuning: Tuning, grid: Grid, power: Floats, rng: np.random.Generator
) -> tuple[Tuning, Floats]:
    """A spectrum and its row of the manifest, with one of the faults that a long search meets."""
    if fault == "temperature":
        return replace(tuning, system_temperature_k=tuning.system_temperature_k / 100), power
    offset = grid.frequency_hz - grid.oscillator_hz
    added = {
        "ripple": 4 * np.sin(2 * math.pi * offset / rng.uniform(15e3, 40e3)),
        "step": 30 * (offset > rng.uniform(-2e5, 2e5)),
        "noise": 2 * rng.standard_normal(grid.size),
    }
    return tuning, power * (1 + tuning.noise(grid.bin_hz) * added[fault])


def _simulated_tuning(row: int, cavity_frequency_hz: float) -> Tuning:
    return Tuning(
        row=row,
        file=f"spectrum-{row:03}.csv",
        cavity_frequency_hz=cavity_frequency_hz,
        loaded_q=round(cavity_frequency_hz / 4e5),
        beta=2,
        system_temperature_k=0.6,
        integration_time_s=3600,
        field_t=9,
        effective_volume_l=0.75,
    )


def _simulated_power(
    grid: Grid, tuning: Tuning, inject: tuple[float, float] | None, rng: np.random.Generator
) -> Floats:
    frequency, noise = grid.frequency_hz, tuning.noise(grid.bin_hz)
    offset = frequency - grid.oscillator_hz
    across = offset / _SPAN_HZ
    gain = (1 + rng.normal(0, 0.01) + rng.normal(0, 0.01) * across) * np.exp(-0.8 * across**2)
    gain *= 1 + 0.02 * np.sin(2 * math.pi * offset / 430e3) + 0.002 * np.cos(2 * math.pi * offset / 70e3)
    dip = 1 - _DIP / (1 + tuning.detuning(frequency) ** 2)
    delta = noise * rng.standard_normal(grid.size)
    for spur_hz, height in _SPURS.items():
        delta[np.abs(offset - spur_hz).argmin()] += height * noise
    if inject is not None:
        defaults = ProcessingSettings()
        shares = relative_line("lab").between(grid.edges_hz / inject[0] - 1)
        delta += (
            inject[1] ** 2
            * shares
            * (1 - _DIP)
            / dip
            * tuning.response(frequency, grid.bin_hz, defaults.density, defaults.lambda_mev)
        )
    return gain * dip * (1 + delta)
