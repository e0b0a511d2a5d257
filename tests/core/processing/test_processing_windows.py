"""Spectra from a windowed FFT or an analyzer's filter, whose neighbouring bins are correlated."""

import numpy as np
import pytest
from scipy.signal import get_window

from halobpm import analyze
from halobpm.processing._bin_covariance import measure_covariance
from raw_spectra import at, fitted_square, signal, spectra

NOISE = (500 * 3600) ** -0.5
AXION_HZ = 5.7e9 + 200e3


def covariance_of(window, overlap=0.0, size=64):
    """The covariance of an averaged periodogram's bins over the radiometer's variance, after Welch (1967)."""
    taper, hop = get_window(window, size), round(size * (1 - overlap))
    products = [taper * np.r_[taper[shift:], np.zeros(shift)] for shift in range(0, size, hop)]
    powers = np.abs(np.fft.fft(products)) ** 2 / np.sum(taper**2) ** 2
    return (2 * powers.sum(axis=0) - powers[0]) * hop / size


def coloured(rng, covariance, size):
    around = np.r_[covariance[:20], np.zeros(size - 39), covariance[-19:]]
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * np.sqrt(np.fft.rfft(around).real.clip(0)))


def windowed(window, overlap=0.0, seed=0, count=8, coupling=0, **setup):
    rng, rows = np.random.default_rng(seed), spectra(count, noise=0, **setup)
    # What the window makes of a tone, at every sixteenth of a bin from it.
    leakage = np.roll(np.abs(np.fft.fft(get_window(window, 64), 64 * 16)) ** 2, 128)[:257]
    for row in rows:
        frequency = row["frequency"]
        delta = coloured(rng, covariance_of(window, overlap), len(frequency)) / np.sqrt(
            np.ptp(frequency[:2]) * 3600
        )
        if coupling:
            fine = signal(np.linspace(*frequency[[0, -1]], 16 * len(frequency) - 15), row, AXION_HZ, coupling)
            delta += np.convolve(fine, leakage / leakage.sum(), "same")[::16]
        row["power"] = row["power"] * (1 + delta)
    return rows


@pytest.mark.parametrize("overlap", [0, 0.5, 0.75])
@pytest.mark.parametrize("window", ["hann", "hamming", "blackmanharris", "flattop", ("kaiser", 8)])
def test_the_covariance_of_each_usual_window_is_measured(window, overlap):
    rng, true = np.random.default_rng(0), covariance_of(window, overlap)
    found = measure_covariance([coloured(rng, true, 8192) for _ in range(30)], [1.0] * 30, 1)
    assert found.total == pytest.approx(true.sum(), rel=0.04)
    assert found.by_lag[1] == pytest.approx(true[1], rel=0.04)


def test_hann_is_the_textbook_case():
    assert covariance_of("hann")[:4] == pytest.approx([1, 4 / 9, 1 / 36, 0], abs=1e-12)


def test_nothing_beats_the_radiometer_equation():
    rng, true = np.random.default_rng(0), covariance_of("hann")
    levels = [0.5 * coloured(rng, true, 4096) for _ in range(8)]
    assert measure_covariance(levels, [1.0] * 8, 1).total == pytest.approx(1)


@pytest.mark.parametrize("count", [1, 2, 12])
def test_independent_bins_are_never_taken_for_correlated(count):
    """Not even beside spurs, a line, a narrow dip and a ripple."""
    rng, bins = np.random.default_rng(count), np.arange(1024)
    for _ in range(100):
        shared = 20 * np.cos(bins / 25) - 100 / (1 + ((bins - 500) / 40) ** 2) + 30 * (bins == 200)
        lines = 30 * np.exp(-(((bins - rng.uniform(0, 1024, (count, 1))) / 6) ** 2))
        assert measure_covariance(
            shared + lines + rng.standard_normal((count, 1024)), [1] * count, 1
        ).is_white


@pytest.mark.parametrize(("window", "overlap"), [("hann", 0), ("hann", 0.5), ("flattop", 0.75)])
def test_windowed_noise_has_a_width_of_1_and_is_said_to_be_correlated(processed, window, overlap):
    result = processed(windowed(window, overlap, count=16, step_hz=1.1e6), baseline="savgol")
    assert result.scans[0].width == pytest.approx(1, abs=0.05)
    assert (result.warnings, analyze(result.run).verdict) == ((), "limit")
    assert "correlated, as after an FFT window" in repr(result)


@pytest.mark.parametrize(("bin_hz", "bins"), [(500.0, 2048), (4000.0, 1024)])
def test_an_axion_comes_back_at_its_coupling_though_the_window_smears_it(processed, bin_hz, bins):
    setup = {"bin_hz": bin_hz, "bins": bins, "step_hz": 60e3}
    quiet, loud = (
        processed(windowed("hann", coupling=g, **setup), terms="smooth=100kHz,degree=5") for g in (0, 3)
    )
    found = fitted_square(loud.run, AXION_HZ) - fitted_square(quiet.run, AXION_HZ)
    assert found == pytest.approx(9, rel=0.05)
    assert loud.examine(AXION_HZ).excess == pytest.approx(at(loud.run, AXION_HZ)[0], rel=0.02)
