"""The paper's values, and mpmath where doubles run out."""

import mpmath
import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy.integrate import quad
from scipy.stats import norm

from halobpm import InputError, Run, analyze, exclusion, priors, scan_time, units, updates


def test_error_rates_at_the_papers_working_point():
    assert exclusion.false_negative(5.1, 3.455) == approx(0.049985, abs=5e-7)
    assert exclusion.false_positive(3.455) == approx(2.7515e-4, abs=5e-9)
    assert exclusion.total_false_negative(5.1, 3.455, 2) == approx(0.097471, abs=5e-7)
    assert exclusion.total_false_positive(3.455, 2) == approx(2.7515e-4**2, rel=1e-4)


def test_two_bins_tested_between_their_limits():
    sensitivities = 5.1 / (np.array([1, 3]) * units.KSVZ) ** 2

    def excluded(eta):
        run = Run(5.6e9 + 1e5 * np.arange(len(eta)), np.zeros(len(eta)), eta)
        return analyze(run, threshold=3.818448, planned_scans=1).exclusion(2 * units.KSVZ)

    assert excluded(sensitivities[:1]) == approx(1, abs=5e-5)
    assert excluded(sensitivities[1:]) == approx(0.0604, abs=5e-5)
    assert excluded(sensitivities) == approx(0.5302, abs=5e-5)
    average = exclusion.average_excluded_coupling(sensitivities, 0.1, 3.818448, 1)
    assert average == approx(2 * units.KSVZ, rel=1e-6)


def test_the_papers_unrescanned_excess():
    (candidate,) = analyze(Run([5.59886155e9], [3.94], [0.23])).candidates
    assert candidate.coupling == approx(4.1389, abs=5e-5)
    assert 10**candidate.log10_update == approx(2349.1, abs=0.05)


@pytest.mark.parametrize("mu", [0, 1, 5.1, 13.4, 13.5, 45, 3000])
@pytest.mark.parametrize("scans", [1, 2, 7])
def test_false_negative_rate_far_into_the_tail(mu, scans):
    miss = mpmath.ncdf(mpmath.mpf(3.455) - mu)
    expected = mpmath.log(sum(miss * (1 - miss) ** scan for scan in range(scans)))
    assert exclusion.log_total_false_negative(mu, [exclusion.PlannedScan(3.455)] * scans) == approx(
        float(expected), rel=1e-13, abs=1e-15
    )


def test_unequal_scans_follow_the_papers_sum():
    mu, thresholds = np.array([4.0, 5.5, 3.0]), np.array([3.455, 3.0, 2.0])
    f1, f2, f3 = norm.cdf(thresholds - mu)
    expected = f1 + f2 * (1 - f1) + f3 * (1 - f1) * (1 - f2)
    assert exclusion.total_false_negative_unequal(mu, thresholds) == approx(expected)


def test_false_positives_enter_the_general_aggregate():
    assert exclusion.aggregate_exclusion([0.1, 0.3], 0.01) == approx(1 - 0.99**2 * 0.2)


def test_average_coupling_needs_measured_bins():
    with pytest.raises(InputError, match="above 0"):
        exclusion.average_excluded_coupling([1, 0])


@pytest.mark.parametrize("mu", [0.3, 2, 5.1])
def test_every_update_averages_to_one_without_an_axion(mu):
    click = norm.sf(3.455)
    assert quad(lambda x: norm.pdf(x) * np.exp(updates.log_bpm(x, mu)), -12, 18)[0] == approx(1)
    assert np.exp(updates.log_bt1([True, False], mu)) @ [click, 1 - click] == approx(1)
    bt2 = np.exp([updates.log_bt2_positive(mu), updates.log_bt2_negative(mu)])
    assert bt2 @ [click**2, 1 - click**2] == approx(1)


def test_two_sums_describe_any_number_of_scans():
    x, eta, g = np.array([3.1, -0.4, 1.7]), np.array([0.8, 0.2, 1.1]), 1.9
    expected = np.sum(norm.logpdf(x, g**2 * eta) - norm.logpdf(x))
    assert updates.log_bpm_total(x @ eta, eta @ eta, g) == approx(expected)


def test_units_and_priors():
    assert units.mass_ev(1e9) == approx(4.135667696e-6, rel=1e-9)
    one_micro_ev = 241.7989242e6
    assert units.frequency_hz(1e-6) == approx(one_micro_ev)
    assert units.g_agg_per_gev(0.97, one_micro_ev) * 1e16 == approx(3.74, abs=0.005)
    power_ratio = (units.g_agg_per_gev(1, 1e9, 75.6) / units.g_agg_per_gev(1, 1e9)) ** 2
    assert power_ratio == approx(1.11, abs=0.005)
    assert priors.bin_prior(0.8, 0.5, 1e6, 1e3) == approx(5.8e-8, abs=5e-10)
    assert priors.interrogation_update(40_000, 8) == 5000


def test_more_time_is_the_same_as_more_sensitivity():
    frequency, eta, tau = np.arange(1.0, 51), np.linspace(0.3, 1, 50), 2.7
    today, longer = (analyze(Run(frequency, 0 * eta, eta * gain)) for gain in (1, np.sqrt(tau)))
    assert scan_time.coupling_after(today.limit.ft, tau) == approx(longer.limit.ft)
    assert scan_time.time_ratio(today.limit.ft, longer.limit.ft) == approx(tau)
