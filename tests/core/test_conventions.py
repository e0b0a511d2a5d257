"""Limits by bin, with an error on η, for dark photons and at another density."""

from itertools import pairwise

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import binom, norm, truncnorm

from halobpm import Analysis, InputError, Run, Settings, analyze, units
from halobpm.results.limit_steps import bin_steps
from halobpm.results.notices import notices_for
from halobpm.results.quoting import ways_of_quoting
from reference import Reference
from support import CASES, optional, random_run

approx = pytest.approx
GRID = 5.6e9 + 1e3 * np.arange(2000)
FLAT_LIMIT = (2 * np.log(10)) ** 0.25  # Where e^(−g⁴/2) = 0.1.


def by_bin(excess, convention, eta=1, **settings):
    run = Run(5.6e9 + 1e5 * np.arange(len(excess)), excess, eta)
    return analyze(run, convention=convention, **settings).limit_by_bin.couplings


def too_many(count, trials):
    """Whether a rate of 10% gives so many only once in 1,000 tests."""
    return count > binom.isf(1e-3, trials, 0.1)


@pytest.mark.parametrize("x", [-2.5, 0, 1.7, 3, 60])
def test_each_convention_meets_its_own_definition(x):
    def mu(convention):
        return 0.3 * by_bin([x], convention, eta=0.3, level=0.05, target_snr=5)[0] ** 2

    assert mu("bpm") * x - mu("bpm") ** 2 / 2 == approx(np.log(0.05))
    assert float(mpmath.ncdf(x - mu("flat-prior")) / mpmath.ncdf(x)) == approx(0.05)
    assert norm.cdf(max(x, -1) - mu("power-constrained")) == approx(0.05)
    assert mu("target-snr") == approx(5 if x < 3.455 else np.nan, nan_ok=True)


@pytest.mark.parametrize("convention", ["bpm", "flat-prior", "power-constrained"])
@pytest.mark.parametrize("mu", [0.2, 1, 2.5, 5])
def test_limits_by_bin_cover_a_true_axion(convention, mu):
    excess = mu + np.random.default_rng(3).standard_normal(20_000)
    missed = np.count_nonzero(by_bin(excess, convention) ** 2 <= mu)
    assert not too_many(missed, 20_000)
    if mu == 5 and convention != "bpm":  # Far from 0, these two are exact, so the test has no slack.
        assert missed > 1850
        assert too_many(np.count_nonzero(by_bin(excess, convention, level=0.12) ** 2 <= mu), 20_000)


@pytest.mark.slow
def test_the_marginal_limit_covers_an_axion_whose_signal_is_off_by_the_error():
    """The axion is in one of a few bins, where the plain limit has little slack."""
    rng, error, coupling, trials = np.random.default_rng(4), 1, 4, 300
    marginal = plain = 0
    for k in np.exp(error * truncnorm.rvs(-3, 3, size=trials, random_state=rng)):
        excess = rng.standard_normal(3) + np.array([k * coupling**2, 0, 0])
        analysis = analyze(Run(GRID[:3], excess, 1), sensitivity_error=error)
        marginal += analysis.limit_with_error.marginal <= coupling
        plain += analysis.limit.bpm <= coupling
    assert not too_many(marginal, trials)
    assert too_many(plain, trials)


@pytest.mark.parametrize("convention", ["bpm", "target-snr", "flat-prior", "power-constrained"])
def test_no_bin_that_is_off_or_near_a_deficit_has_a_limit_of_its_own(convention):
    analysis = analyze(CASES / "claims" / "holes.csv", convention=convention, reset=[(GRID[10], GRID[14])])
    run, found = analysis.run, analysis.limit_by_bin
    deficits = run.frequency_hz[run.excess < -5]
    near_deficit = abs(run.frequency_hz[:, None] / deficits - 1).min(axis=1) <= 2e-6
    without = run.veto | near_deficit | np.isin(run.frequency_hz, GRID[10:15])
    assert np.isnan(found.couplings[without]).all()
    assert np.isnan(found.couplings[~without]).sum() <= (2 if convention == "target-snr" else 0)
    for most in (20_000, 37):
        steps = bin_steps(analysis, most)
        step = steps.high_hz.searchsorted(run.frequency_hz)
        covered = steps.low_hz[step] < run.frequency_hz
        assert np.array_equal(covered, ~np.isnan(found.couplings))
        weakest = np.zeros(len(steps.limit))
        np.maximum.at(weakest, step[covered], found.couplings[covered])
        assert np.array_equal(steps.limit, weakest)
        assert len(weakest) <= most + 5


def test_a_step_of_several_bins_never_bridges_a_gap():
    run = Run(np.delete(GRID, range(990, 1010)), np.zeros(1980), 1)
    frequency, _ = bin_steps(analyze(run, convention="bpm"), most=1).line()
    assert frequency - GRID[0] == approx([-500, 989_500, np.nan, 1_009_500, 1_999_500], nan_ok=True)


def test_a_target_snr_that_misses_more_than_the_level_is_pointed_out():
    analysis = analyze(Run(GRID[:5], np.zeros(5), 1), convention="target-snr")
    assert not notices_for(analysis)
    assert "misses 11.9%" in notices_for(analysis.replace(target_snr=5))[0].text


def plain_last_crossing(log_curve, around):
    grid = around * np.geomspace(0.02, 30, 120)
    last = np.flatnonzero([log_curve(g) > np.log(0.1) for g in grid])[-1]
    return brentq(lambda g: log_curve(g) - np.log(0.1), *grid[last : last + 2])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 3, 4, 8])
def test_the_marginal_limit_against_a_plain_integral(seed):
    run, error = random_run(seed, 300), (0.05, 0.2, 0.6)[seed % 3]
    analysis, reference = analyze(run, sensitivity_error=error), Reference(run)
    sigmas = np.linspace(-3, 3, 601)[:-1] + 0.005
    weights = np.log(norm.pdf(sigmas) / norm.pdf(sigmas).sum())

    def log_marginal(g):
        return np.logaddexp.reduce(
            reference.log_mean("bpm", g * np.exp(error * sigmas / 2)[:, None]) + weights
        )

    found = analysis.limit_with_error
    # Beside a 60σ spike the stored sums are too far apart to follow the curve, and err on the safe side.
    tolerance = 0.015 if np.nanmax(run.excess) > 20 else 2e-4
    assert -2e-4 < found.marginal / plain_last_crossing(log_marginal, analysis.limit.bpm) - 1 < tolerance
    assert (found.low, found.high) == approx(analysis.limit.bpm * np.exp([-error / 2, error / 2]))


def test_errors_have_names_and_add_in_quadrature():
    settings = Settings(sensitivity_error=["noise=0.3", 0.1, "0.1", "noise=0.3"])
    assert settings.sensitivity_error == ("noise=0.3", "sensitivity=0.1", "sensitivity 2=0.1")
    assert Settings(sensitivity_error=settings.sensitivity_error) == settings
    found = analyze(Run([1e9], [0], 1), sensitivity_error={"a": 0.3, "b": 0.4}).limit_with_error
    assert found.high == approx(FLAT_LIMIT * np.exp(0.25))


def test_haystacs_dark_photon_limit():
    """2.86 × KSVZ at 8 T is published as 2.90e-15 (arXiv:2510.15848)."""
    run = Run([5.7e9], [0], (FLAT_LIMIT / (2.86 * 0.97)) ** 2)
    assert analyze(run, field_t=8, polarization="random").limit_dark_photon == approx(
        2.8966e-15, rel=5e-5, abs=0
    )
    assert analyze(run, field_t=8, polarization=1 / 12).limit_dark_photon == approx(
        5.7932e-15, rel=5e-5, abs=0
    )


@pytest.mark.parametrize(
    ("excess", "weak", "vetoed"), [(0, 1, 0), (3, 1, 1), (5, 0.02, 0), (1, 1e-6, 0), (2, 1e-4, 0)]
)
def test_a_fixed_polarization_against_a_plain_integral(excess, weak, vetoed):
    run = Run(GRID[:30], [excess, *np.zeros(29)], [weak, *np.ones(29)], veto=np.arange(30) >= 30 - vetoed)
    analysis, reference = analyze(run, field_t=8, polarization="fixed"), Reference(run)

    def log_mean_over_directions(g):
        ends = np.r_[0, np.geomspace(1e-3 * min(1, g), g, 30)]
        parts = (
            quad(lambda each: np.exp(reference.log_mean("bpm", each)), *pair)[0] for pair in pairwise(ends)
        )
        return np.log(sum(parts) / g)

    found = analysis.limit_dark_photon / units.kinetic_mixing(1, 8, mean_cos2=1)
    assert log_mean_over_directions(found) == approx(np.log(0.1), abs=2e-4)
    assert all(log_mean_over_directions(found * factor) < np.log(0.1) for factor in (1.1, 3, 100))


def test_a_spike_leaves_no_limit_for_a_fixed_polarization():
    assert analyze(CASES / "spike.csv", field_t=8, polarization="fixed").limit_dark_photon is None


def recorded(**record):
    return Run(GRID[:5], np.zeros(5), 1, provenance={"processing": record})


def test_the_field_and_the_density_come_from_the_record():
    analysis = analyze(recorded(field_t=8.0, settings={"density": 0.45}), polarization="random")
    requoted = analysis.replace(quote_density=0.3)
    assert (analysis.density, requoted.density) == (0.45, 0.3)
    assert analysis.limit_dark_photon == approx(2.8966e-15 * FLAT_LIMIT / (2.86 * 0.97), rel=1e-4, abs=0)
    for moved in (
        requoted.limit.bpm / analysis.limit.bpm,
        requoted.limit.ft / analysis.limit.ft,
        requoted.limit_dark_photon / analysis.limit_dark_photon,
    ):
        assert moved == approx(1.5**0.5)
    assert not requoted.what_if
    assert analyze(recorded()).density is None
    assert analyze(recorded(), run_density=0.45, quote_density=0.3).limit == requoted.limit


@pytest.mark.parametrize(
    ("record", "settings", "message"),
    [
        ({}, {"polarization": "fixed"}, "--field-t"),
        ({}, {"quote_density": 0.3}, "--run-density"),
        ({"settings": {"density": 0.45}}, {"run_density": 0.3}, "records a density of 0.45"),
        ({"field_t": 7.1}, {"field_t": 2}, "records a field of 7.1 T"),
        ({}, {"sensitivity_error": ["n=0.3", "n=0.01"]}, "two sizes"),
        ({}, {"polarization": 2}, "mean cos²"),
        ({}, {"sensitivity_error": "noise=20%"}, "as in 0.1"),
        ({}, {"sensitivity_error": 20}, "up to 1"),
        ({}, {"field_t": -8}, "above 0"),
        ({}, {"convention": "cls"}, "flat-prior"),
    ],
)
def test_nothing_is_assumed(record, settings, message):
    with pytest.raises(InputError, match=message):
        analyze(recorded(**record), **settings)


def test_every_way_of_quoting_exists_also_without_a_limit():
    settings = {"field_t": 8, "polarization": "fixed", "sensitivity_error": 0.1, "convention": "bpm"}
    ways = ways_of_quoting(analyze(recorded(), reset=["5GHz:6GHz"], **settings))
    assert [way.value for way in ways] == ["no limit"] * 9


def test_quax_by_bin_is_near_its_published_median():
    """The published 90% limit has a median of 7.6e-14 GeV⁻¹."""
    found = analyze(optional("real/quax/grand.csv"), convention="flat-prior").limit_by_bin
    assert units.g_agg_per_gev(found.median, 10.353e9) == approx(7.6e-14, rel=0.25, abs=0)


def test_lambda_comes_from_the_record_unless_it_is_chosen():
    run = recorded(field_t=8.0, settings={"lambda_mev": 60.0})
    usual = analyze(recorded(field_t=8.0), polarization="random").limit_dark_photon
    for analysis in (analyze(run, polarization="random"), Analysis(run)):
        assert analysis.limit_dark_photon / usual == pytest.approx((77.6 / 60) ** 2)  # χ goes as Λ⁻².
        assert analysis.verdict == "limit"
    chosen = analyze(run, lambda_mev=77.6)
    assert (chosen.limit_dark_photon, chosen.verdict) == (usual, "unreliable")
