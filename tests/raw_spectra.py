"""Simulated raw spectra for the tests, from physics that is written apart from the library's."""

import csv
from functools import cache

import numpy as np
from scipy import integrate

HBAR_C_GEV_CM = 1.973269804e-14
BOLTZMANN = 1.380649e-23

BROAD = {
    "loaded_q": 20_000,
    "beta": 2,
    "system_temperature_k": 0.6,
    "integration_time_s": 3600,
    "field_t": 9,
    "effective_volume_l": 0.75,
}
NARROW = BROAD | {"loaded_q": 150_000}


@cache
def line_share_below(name):
    """(ν − ν_a)/ν_a, and the share of the line below it, by integrating the density of speeds."""
    speed, sigma, boost = np.linspace(0, 1300, 20_001), 270 / np.sqrt(3), 230
    density = speed**2 * np.exp(-(speed**2) / (2 * sigma**2))
    if name == "lab":
        density = speed * np.sinh(speed * boost / sigma**2) * np.exp(-(speed**2) / (2 * sigma**2))
    below = integrate.cumulative_trapezoid(density, speed, initial=0)
    return (speed / 299_792.458) ** 2 / 2, below / below[-1]


def line_shares(frequency, axion_hz, name="lab"):
    width = (frequency[-1] - frequency[0]) / (len(frequency) - 1)
    edges = np.r_[frequency, frequency[-1] + width] - width / 2
    return np.diff(np.interp(edges / axion_hz - 1, *line_share_below(name)))


def response(frequency, row):
    """What an axion with g = 1 adds to δ in a bin that holds its whole line."""
    width = (frequency[-1] - frequency[0]) / (len(frequency) - 1)
    centre, q, beta = row["cavity_frequency_hz"], row["loaded_q"], row["beta"]
    theory = 0.45 * HBAR_C_GEV_CM**3 / (137.035999**2 * np.pi**2 * 0.0776**4)
    stored_joules = row["field_t"] ** 2 / (4e-7 * np.pi) * row["effective_volume_l"] * 1e-3
    watts = theory * 2 * np.pi * centre * stored_joules * q * beta / (1 + beta)
    return (
        watts
        / (BOLTZMANN * row["system_temperature_k"] * width)
        / (1 + (2 * q * (frequency / centre - 1)) ** 2)
    )


def signal(frequency, row, axion_hz, coupling, line="lab"):
    return coupling**2 * response(frequency, row) * line_shares(frequency, axion_hz, line)


def spectra(
    count=8,
    *,
    bins=2048,
    bin_hz=500.0,
    step_hz=61_370.0,
    first_hz=5.7e9,
    cavity=BROAD,
    seed=0,
    noise=1.0,
    dip=0.0,
    gain=lambda offset: 1 - 0.1 * offset / 1e6,
    axions=(),
    line="lab",
    scan=1,
):
    """Rows of a manifest, each with its `frequency` and `power`. The oscillator follows the cavity."""
    rng = np.random.default_rng(seed)
    offset = (np.arange(bins) - bins // 2) * bin_hz
    rows = []
    for index in range(count):
        row = cavity | {"scan": scan, "cavity_frequency_hz": first_hz + index * step_hz}
        frequency = row["cavity_frequency_hz"] + offset
        delta = noise * rng.standard_normal(bins) / np.sqrt(bin_hz * row["integration_time_s"])
        detuning = 2 * row["loaded_q"] * offset / row["cavity_frequency_hz"]
        thermal = 1 - dip * (1 + 0.2 * detuning) / (1 + detuning**2)
        # T_sys is the value on resonance, so beside a dip an axion competes with more noise.
        for axion_hz, coupling in axions:
            delta += signal(frequency, row, axion_hz, coupling, line) * (1 - dip) / thermal
        shape = gain(offset) * thermal
        rows.append(row | {"frequency": frequency, "power": 3e-7 * shape * (1 + delta)})
    return rows


AXION_HZ, SPUR_HZ, RIPPLED, TYPO = 5.7004e9, -100e3, 7, 23


def untidy_campaign(coupling=2.5):
    """40 spectra with an axion and a spur. One has a ripple, and one a temperature that is typed wrong."""
    rows = spectra(40, bins=1024, step_hz=20e3, axions=[(AXION_HZ, coupling)])
    for index, row in enumerate(rows):
        row["power"][512 + round(SPUR_HZ / 500)] *= 1.02
        row["taken"] = f"2030-03-01T{index // 2:02}:{30 * (index % 2):02}"
    rows[RIPPLED - 1]["power"] *= 1 + 0.003 * np.sin(np.arange(1024) / 7)
    rows[TYPO - 1]["system_temperature_k"] = 0.006
    return rows


def write_set(folder, rows):
    """Saves the spectra as npz files, and returns the path of their manifest."""
    folder.mkdir(parents=True, exist_ok=True)
    table = []
    for number, row in enumerate(rows, 1):
        arrays = {name: value for name, value in row.items() if np.ndim(value)}
        scalars = {name: value for name, value in row.items() if name not in arrays}
        np.savez(folder / f"s{number}.npz", frequency_hz=arrays.pop("frequency"), **arrays)
        table.append({"file": f"s{number}.npz"} | scalars)
    with (folder / "manifest.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, table[0])
        writer.writeheader()
        writer.writerows(table)
    return folder / "manifest.csv"


def at(run, frequency_hz):
    """The excess and the sensitivity of the row nearest to a frequency."""
    row = np.abs(run.frequency_hz - frequency_hz).argmin()
    return run.excess[row], run.sensitivity[row]


def fitted_square(run, frequency_hz):
    """The best-fit g² there."""
    excess, sensitivity = at(run, frequency_hz)
    return excess / sensitivity
