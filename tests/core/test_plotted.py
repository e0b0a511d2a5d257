import numpy as np
import pytest
from scipy.special import log_ndtr, logsumexp

from halobpm import Run, analyze
from halobpm._engine.kernels import bpm_log_sum, falling_log_sum
from halobpm.results.update_map import Curves, UpdateMap, plotted_couplings
from reference import Reference
from support import random_run


@pytest.mark.parametrize("seed", range(40))
def test_interpolated_block_sums_equal_the_plain_sums(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([1, 5, 300, 1024])
    eta = 10 ** rng.uniform(-3, 2) * np.exp(rng.choice([0, 0.02, 0.2, 2]) * rng.standard_normal(n))
    x = rng.standard_normal(n)
    x[0] = rng.choice([0, -8, 4, 9, 60])
    weights = rng.uniform(0.1, 1, n)
    g = np.geomspace(0.1, rng.choice([3, 6, 40]), 200) / np.sqrt(np.median(eta))
    mu = g[:, None] ** 2 * eta
    plain = logsumexp(mu * x - mu**2 / 2, b=weights, axis=1)
    assert bpm_log_sum(eta * x, eta**2, weights, g) == pytest.approx(plain, rel=1e-11, abs=3e-10)
    plain = logsumexp(log_ndtr(3.455 - mu), b=weights, axis=1)
    found = falling_log_sum(lambda mu: log_ndtr(3.455 - mu), eta, weights, g)
    assert found == pytest.approx(plain, rel=1e-11, abs=3e-10)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("zoom", [None, (700, 2900), (1000, 1006)])
def test_each_column_is_the_mean_of_the_bins_drawn_in_it(seed, zoom):
    run = random_run(seed, 3500)
    frequency = np.unique(run.frequency_hz)
    reset, prior = [(frequency[1003], frequency[1040])], ("uniform", "log")[seed % 2]
    analysis, reference = analyze(run, reset=reset, windows=9, prior=prior), Reference(run, reset, prior)
    band = zoom and tuple(frequency[list(zoom)])
    g = plotted_couplings(analysis)
    drawn = UpdateMap(analysis, g, band)
    assert drawn.columns.single_bins == (zoom == (1000, 1006))
    for row, low, high in zip(drawn.log10_update, drawn.columns.low_hz, drawn.columns.high_hz, strict=True):
        inside = (frequency >= low) & ((frequency < high) | (frequency == drawn.columns.high_hz[-1]))
        expected = reference.log_mean("bpm", g[:, None], inside & (frequency <= high)) / np.log(10)
        assert row == pytest.approx(expected, rel=1e-9, abs=1e-9)
    visible = slice(zoom[0], zoom[1] + 1) if zoom else slice(None)
    limit = reference.limit("bpm", bins=visible)
    assert Curves(analysis, g, band).limit.bpm == (limit and pytest.approx(limit, rel=1e-6))


def flat_run(frequency, **columns):
    return Run(frequency, np.zeros(len(frequency)), 1, **columns)


def test_contours_sit_at_the_closed_form_and_break_at_gaps_and_without_a_limit():
    frequency = 1e9 + 1e3 * np.r_[0:400, 600:1001]
    analysis = analyze(flat_run(frequency), windows=10, planned_scans=1, reset=[(1e9 + 8e5, 1e9 + 8.5e5)])
    drawn = UpdateMap(analysis, plotted_couplings(analysis))
    for framework, limit in (("bpm", (2 * np.log(10)) ** 0.25), ("ft", (3.455 + 1.2815516) ** 0.5)):
        hz, g = drawn.contour(framework)
        assert g[~np.isnan(g)] == pytest.approx(limit, rel=3e-4)
        lines = np.split((hz - 1e9).round() / 1e3, np.flatnonzero(np.isnan(hz)))
        ends = sorted((np.nanmin(line), np.nanmax(line)) for line in lines)
        assert ends == [(0, 399.5), (599.5, 799.5), (900, 1000)]


def test_a_contour_draws_every_crossing():
    run = Run(1e9 + 1e3 * np.arange(100), [0] * 99 + [4], [1] * 99 + [0.01])
    analysis = analyze(run, windows=1)
    _, g = UpdateMap(analysis, plotted_couplings(analysis)).contour("bpm")
    # The weak bin alone passes 100 × 0.1 where μx − μ²/2 = ln 10.
    bump = np.sqrt((4 + np.array([-1, 1]) * np.sqrt(16 - 2 * np.log(10))) / 0.01)
    assert np.unique(g[~np.isnan(g)].round(6))[1:] == pytest.approx(bump, rel=1e-3)


def test_a_positive_bin_voids_the_threshold_contour_of_its_window_alone():
    frequency = 1e9 + 1e3 * np.arange(101)
    analysis = analyze(Run(frequency, 5.0 * (np.arange(101) == 7), 1), windows=2, planned_scans=1)
    hz, _ = UpdateMap(analysis, plotted_couplings(analysis)).contour("ft")
    assert (np.nanmin(hz), np.nanmax(hz)) == pytest.approx((frequency[50], frequency[100]), abs=1e-3)


@pytest.mark.parametrize("n_bins", [1, 2, 3])
@pytest.mark.parametrize("band", [None, (1.0, 2.0), (2e9, 3e9)])
def test_tiny_runs_and_empty_bands_can_be_drawn(n_bins, band):
    analysis = analyze(flat_run(1e9 + 1e3 * np.arange(n_bins)))
    g = plotted_couplings(analysis)
    drawn = UpdateMap(analysis, g, band)
    expected = np.tile(-(g**4) / 2 / np.log(10), (0 if band else n_bins, 1))
    assert drawn.log10_update == pytest.approx(expected)
    assert np.all(drawn.columns.high_hz > drawn.columns.low_hz)
    assert (len(drawn.contour("bpm")[0]) == 0) == bool(band)
    assert len(drawn.rescans()[0]) == 0
    assert (Curves(analysis, g, band).limit.bpm is None) == bool(band)


def test_a_band_within_one_bin_still_draws_it():
    analysis = analyze(Run(1e9 + 1e3 * np.arange(5), np.arange(5), 1))
    for band, excesses in (((1e9 + 2100, 1e9 + 2200), [2]), ((1e9 + 1400, 1e9 + 2600), [1, 2, 3])):
        drawn = UpdateMap(analysis, np.array([1.0, 2.0]), band)
        assert drawn.log10_update[:, 0] == pytest.approx((np.array(excesses) - 0.5) / np.log(10))
