"""Whole simulated experiments, drawn at random, and what `process` makes of them with no flags."""

from typing import NamedTuple

import numpy as np

from halobpm import analyze
from halobpm.processing import process
from halobpm.results.update_map import Curves
from raw_spectra import BROAD, fitted_square, signal, write_set


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def experiment(rng):
    """Rows for `write_set`, each with its `noise` power over that on resonance."""
    loaded_q, kind = log_uniform(rng, 1e4, 1e6), rng.choice(["even", "sparse", "dwell"])
    width_hz, count = 5.7e9 / loaded_q, rng.integers(4, 17)
    bin_hz = 1000.0 if loaded_q > 3e4 else 2000.0
    offset = bin_hz * (np.arange(bins := rng.choice([300, 400, 512])) - bins // 2)
    steps = {
        "even": np.arange(count) * rng.uniform(0.2, 0.6),
        "sparse": np.arange(count) * rng.uniform(1.5, 6),
        "dwell": np.r_[np.zeros(count), np.arange(1, rng.integers(1, 4))],
    }[kind]
    ripple = (rng.random() < 0.7) * log_uniform(rng, 1e-4, 5e-3)
    gain = 1 + ripple * np.sin(2 * np.pi * offset / log_uniform(rng, 25e3, 400e3) + rng.uniform(0, 7))
    gain *= 1 - 0.1 * (offset / offset[0]) ** 2
    thermal, skew = rng.choice([-1, 1]) * log_uniform(rng, 1e-4, 0.1), rng.uniform(-0.2, 0.2)
    # The oscillator follows the cavity, or it moves on only once the cavity is well off its middle.
    oscillator_step_hz = rng.choice([bin_hz, 50 * bin_hz])
    rows = []
    for cavity_hz in 5.7e9 + width_hz * steps:
        row = BROAD | {
            "scan": 1,
            "cavity_frequency_hz": cavity_hz,
            "loaded_q": loaded_q,
            "integration_time_s": 900,
        }
        frequency = oscillator_step_hz * round(cavity_hz / oscillator_step_hz) + offset
        # The resonance is a little off its row, and its height and the gain drift.
        detuning = 2 * (frequency - cavity_hz) / width_hz * rng.normal(1, 0.01) + rng.normal(0, 0.01)
        height = thermal * rng.normal(1, 0.02)
        noise = (1 + height * (1 + skew * detuning) / (1 + detuning**2)) / (1 + height)
        own_gain = gain * (1 + rng.normal(0, 0.01) * offset / offset[0])
        scatter = 1 + rng.standard_normal(bins) / np.sqrt(bin_hz * 900)
        rows.append(row | {"frequency": frequency, "power": own_gain * noise * scatter, "noise": noise})
    return rows


class Outcome(NamedTuple):
    noise_verdict: str
    axion_verdict: str
    is_missed: bool
    """Whether the tuned band's limit excludes the axion."""
    fitted_share: float
    """The best-fit g² at the axion's frequency, over the true one."""
    snr: float


def outcome(seed, folder, snr=None):
    """Processes one experiment without an axion, and then with one anywhere in its tuned band."""
    rng = np.random.default_rng(seed)
    rows = experiment(rng)
    noises = [row.pop("noise") for row in rows]
    quiet = process(write_set(folder / "noise", rows), workers=1).run
    tuned = np.any(
        [
            (low <= quiet.frequency_hz) & (quiet.frequency_hz <= high)
            for low, high in quiet.provenance["processing"]["tuned_hz"]
        ],
        axis=0,
    )
    place = rng.choice(np.flatnonzero(tuned & (quiet.sensitivity > 0)))
    # The coupling does not depend on where the axion is. A limit lies at an SNR of 3 to 5.
    axion_hz, snr = quiet.frequency_hz[place], snr or rng.uniform(2.5, 5)
    coupling = (snr / np.median(quiet.sensitivity[tuned])) ** 0.5
    for row, noise in zip(rows, noises, strict=True):
        row["power"] = row["power"] * (1 + signal(row["frequency"], row, axion_hz, coupling) / noise)
    loud = process(write_set(folder / "axion", rows), workers=1).run
    analysis = analyze(loud)
    is_excluded = Curves(analysis, np.array([coupling]), None, quoted=True).log10_mean("bpm")[0] <= -1
    return Outcome(
        analyze(quiet).verdict,
        analysis.verdict,
        bool(is_excluded and analysis.verdict != "unreliable"),
        fitted_square(loud, axion_hz) / coupling**2,
        quiet.sensitivity[place] * coupling**2,
    )
