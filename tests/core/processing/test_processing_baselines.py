"""The named baselines, against dense matrices built from their definitions."""

import numpy as np
import pytest
from scipy import optimize, signal

from dense_model import splines
from halobpm.processing._filter import SavitzkyGolay
from raw_spectra import BROAD, NARROW, at, line_shares, response, spectra


def mask(size, *gaps):
    masked = np.zeros(size, bool)
    for start, stop in gaps:
        masked[start:stop] = True
    return masked


@pytest.mark.parametrize(("window", "degree"), [(1001, 6), (1001, 10), (601, 6), (3001, 4), (9001, 10)])
def test_savgol_keeps_polynomials_where_scipy_does_not(window, degree):
    polynomial = np.polynomial.Chebyshev(np.ones(degree + 1))(np.linspace(-1, 1, 4000))
    assert SavitzkyGolay(mask(4000), window, degree).smooth(polynomial) == pytest.approx(
        polynomial, abs=1e-10
    )


def test_savgol_of_degree_10_is_the_fit_over_each_window():
    values = np.random.default_rng(1).standard_normal(3000)
    smooth = SavitzkyGolay(mask(3000), 1001, 10).smooth(values)
    for bin_ in (0, 499, 500, 1500, 2499, 2500, 2999):
        window = np.arange(1001) + np.clip(bin_ - 500, 0, 1999)
        assert smooth[bin_] == pytest.approx(np.polynomial.Chebyshev.fit(window, values[window], 10)(bin_))


def test_savgol_agrees_with_scipy_where_that_is_sound():
    values = np.random.default_rng(2).standard_normal(500)
    assert SavitzkyGolay(mask(500), 51, 3).smooth(values) == pytest.approx(
        signal.savgol_filter(values, 51, 3)
    )


@pytest.mark.parametrize(("period_hz", "followed"), [(45e3, 0), (150e3, 1)])
def test_the_spline_follows_a_ripple_whose_period_is_over_its_window(processed, period_hz, followed):
    (row,) = spectra(1, bins=2000, noise=0)
    ripple = 1e-4 * np.sin(2 * np.pi * (row["frequency"] - 5.7e9 + 12_500) / period_hz)
    result = processed([row | {"power": row["power"] * (1 + ripple)}], baseline="spline", common_gain=False)
    baseline = result.stages(1).baseline / row["power"] - 1
    assert baseline @ ripple / (ripple @ ripple) == pytest.approx(followed, abs=0.1)


@pytest.mark.parametrize("seed", range(12))
def test_any_mask_has_no_say_and_the_transpose_is_one(seed):
    rng = np.random.default_rng(seed)
    starts = rng.integers(0, 900, 6)
    masked = mask(900, *zip(starts, starts + rng.choice([1, 2, 4, 30, 150], 6), strict=True))
    smoother = SavitzkyGolay(masked, int(rng.choice([21, 101, 2001])), int(rng.integers(2, 8)))
    usable, parabola = smoother.usable, 3 + np.linspace(-1, 2, 900) ** 2
    assert usable.sum() >= (~masked).sum() - 40
    assert smoother.smooth(np.where(masked, np.nan, parabola))[usable] == pytest.approx(
        parabola[usable], rel=1e-5
    )
    left, right = rng.standard_normal((2, 900)) * usable
    assert left @ smoother.smooth(right) == pytest.approx(smoother.transposed(left) @ right, abs=1e-5)


def test_the_papers_filter_keeps_its_share_of_the_snr(processed):
    rows = spectra(1, bins=16_384, bin_hz=100.0, first_hz=5.75e9)
    (scan,) = processed(rows, degree=4, window_hz=100e3, rebin=10, lineshape="rest").scans
    assert scan.snr_kept == pytest.approx(0.91, abs=0.005)
    assert scan.xi == pytest.approx(0.92, abs=0.025)


@pytest.mark.slow
@pytest.mark.parametrize(("cavity", "bin_hz"), [(BROAD, 300.0), (NARROW, 300.0), (BROAD, 2500.0)])
def test_a_filters_sums_are_those_of_its_matrix(processed, cavity, bin_hz):
    (row,) = spectra(1, bins=1200, bin_hz=bin_hz, cavity=cavity)
    frequency, power = row["frequency"], row["power"]
    gaps = [(300, 303), (700, 800)]
    masks = [(frequency[start], frequency[stop - 1]) for start, stop in gaps]
    run = processed([row], baseline="savgol", window_hz=70e3, mask=masks, oversample=2).run

    usable, noise = ~mask(1200, *gaps), (bin_hz * 3600) ** -0.5
    smoother = SavitzkyGolay(~usable, int(35e3 / bin_hz) * 2 + 1, 4).smooth(np.eye(1200)).T[usable][:, usable]
    residual = (np.log(power[usable]) - smoother @ np.log(power[usable])) / noise
    measured = run.sensitivity > 0
    lines = np.array([line_shares(frequency, axion_hz) for axion_hz in run.frequency_hz[measured]])
    s = (lines * response(frequency, row) / noise)[:, usable]
    filtered = s - s @ smoother
    width = np.linalg.norm(filtered, axis=1)
    # The width that was assumed, over the true one. It is interpolated, and least exact at the very ends.
    assumed = (s @ residual / run.excess[measured]) / width
    errors = np.abs([assumed - 1, run.sensitivity[measured] / (np.sum(filtered * s, axis=1) / width) - 1])
    assert measured.sum() > 2100
    assert np.median(errors, axis=1).max() < 0.005
    assert np.quantile(errors, 0.99, axis=1).max() < 0.06
    assert errors[1].max() < 0.15


@pytest.mark.slow
def test_a_filter_allows_for_the_gain_that_it_needs(processed):
    """Four spectra at one tuning, whose mean is fitted as the gain before each is filtered."""
    rows = spectra(4, bins=400, bin_hz=1000.0, step_hz=0, gain=lambda offset: 1 + 3e-3 * np.sin(offset / 4e3))
    result = processed(rows, baseline="savgol")
    (gain_hz,) = result.run.provenance["processing"]["common_gain_windows_hz"]
    gain = np.linalg.qr(splines(400, 5, int(np.ceil(400e3 / gain_hz - 1e-3))))[0]
    left = (np.eye(400) - SavitzkyGolay(mask(400), 101, 4).smooth(np.eye(400)).T) @ (
        np.eye(400) - gain @ gain.T
    )
    frequency, noise = rows[0]["frequency"], (4 * 1000 * 3600) ** -0.5
    level = np.mean([np.log(row["power"]) for row in rows], axis=0) / noise
    for axion_hz in frequency[[100, 197, 200, 311]]:
        s = line_shares(frequency, axion_hz) * response(frequency, rows[0]) / noise
        expected = np.array([s @ left @ level, s @ left @ s]) / np.linalg.norm(s @ left)
        assert at(result.run, axion_hz) == pytest.approx(expected, rel=0.01, abs=0.01)
        assert result.examine(axion_hz).excess == pytest.approx(expected[0], abs=0.02)


def test_the_cavity_baseline_projects_off_the_jacobian_of_the_stated_model(processed):
    (row,) = spectra(1, bins=400, cavity=NARROW, dip=0.1)
    run = processed([row], baseline="cavity", window_hz=120_200).run
    inside = np.abs(row["frequency"] - 5.7e9) <= 60_100
    frequency, power, noise = row["frequency"][inside], row["power"][inside] / 3e-7, (500 * 3600) ** -0.5
    u = (frequency - 5.7e9) / 19e3

    def residual(p):
        model = ((u - p[0]) ** 2 + p[1] ** 2) / ((u - p[2]) ** 2 + p[3] ** 2) * np.polyval(p[4:], u)
        return (power / model - 1) / noise

    fit = optimize.least_squares(residual, [0, 0.95, 0, 1, 0, 0, 1], jac="3-point")
    for axion_hz in frequency[[5, 70, 120, 200]]:
        s = line_shares(frequency, axion_hz) * response(frequency, row) / noise
        s *= 0.9 / (1 - 0.1 / (1 + u**2))  # Beside the dip, the noise is higher than T_sys says.
        s -= fit.jac @ np.linalg.lstsq(fit.jac, s)[0]
        excess, sensitivity = at(run, axion_hz)
        assert sensitivity == pytest.approx(np.linalg.norm(s), rel=0.02)
        assert excess == pytest.approx(s @ fit.fun / np.linalg.norm(s), abs=0.1)
