"""The fast engine must give what the plain equations of `aggregate.py` give, so a fault in either fails."""

import numpy as np
import pytest

from halobpm import aggregate, analyze, exclusion, updates
from halobpm._engine import cache, kernels
from reference import Reference
from support import random_run


def plain_inputs(run, reset):
    """x and η with a row for each measurement, the negative and the voiding bins, and the scans' depths."""
    binned = Reference(run, reset)
    table = np.zeros((2, max(map(len, binned.rows)), len(binned.rows)))
    for index in np.flatnonzero(~binned.off):
        table[:, : len(binned.rows[index]), index] = np.transpose(binned.rows[index])
    return binned.frequency, *table, binned.negative, binned.void, binned.depths


def assert_engine_equals_paper(seed):
    rng = np.random.default_rng([seed, 2])
    run = random_run(seed, rng.choice([5, 300, 2500]))
    low = rng.choice(run.frequency_hz)
    reset = [(low, low + 0.01 * np.ptp(run.frequency_hz))]
    prior, level = str(rng.choice(["uniform", "log"])), rng.choice([0.1, 0.3])
    fast = analyze(run, reset=reset, prior=prior, level=level)
    frequency, x, eta, negative, void, depths = plain_inputs(run, reset)
    weights, protocol = (
        aggregate.prior_weights(frequency, prior),
        [exclusion.PlannedScan(3.455, depth) for depth in depths],
    )

    g = fast.couplings[::9]
    bpm = [aggregate.log_bpm_aggregate(each, x, eta, weights) for each in g]
    ft = [aggregate.log_ft_aggregate(each, eta, negative, weights, protocol) for each in g]
    assert fast.log10_update(g) * np.log(10) == pytest.approx(bpm, rel=1e-9, abs=1e-9)
    assert fast.exclusion(g) == pytest.approx(-np.expm1(ft), abs=1e-10)
    limits = [
        aggregate.bpm_limit(x, eta, weights, level),
        None if void.any() else aggregate.ft_limit(eta, negative, weights, level, protocol),
    ]
    assert [fast.limit.bpm, fast.limit.ft] == [g and pytest.approx(g, rel=1e-7) for g in limits]


@pytest.mark.parametrize("seed", range(24))
def test_curves_and_limits(seed):
    assert_engine_equals_paper(seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name"),
    [
        (aggregate, "log_bpm"),
        (aggregate, "log_bpm_total"),
        (aggregate, "log_total_false_negative"),
        (cache, "bpm_log_sum"),
        (kernels, "from_few_sensitivities"),
    ],
)
def test_a_small_fault_on_either_side_is_caught(monkeypatch, module, name):
    assert_engine_equals_paper(17)
    right = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: right(*arguments) + 1e-4)
    with pytest.raises(AssertionError):
        assert_engine_equals_paper(17)


def test_the_plain_aggregate_is_built_on_the_public_equations():
    assert (aggregate.log_bpm, aggregate.log_bpm_total) == (updates.log_bpm, updates.log_bpm_total)
    assert aggregate.log_total_false_negative is exclusion.log_total_false_negative


def test_the_last_crossing_is_that_of_a_far_bump():
    """A weak bin alone passes 100 × 0.1 where μx − μ²/2 = ln 10, long after the other 99 have fallen."""
    x, eta = np.array([[0.0] * 99 + [4]]), np.array([[1] * 99 + [0.01]])
    expected = np.sqrt((4 + np.sqrt(16 - 2 * np.log(10))) / 0.01)
    assert aggregate.bpm_limit(x, eta, np.ones(100), 0.1) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("n_bins", [0, 1, 3000])
def test_the_kernels_of_the_simulations_and_the_forecast(n_bins):
    rng = np.random.default_rng(n_bins)
    x, (eta, weights) = 2 * rng.standard_normal((1, n_bins)), rng.uniform(0.01, 1, (2, n_bins))
    g = np.geomspace(0.1, 100, 30)
    bins = eta * x[0], eta**2, weights / weights.sum(), g
    plain = [aggregate.log_bpm_aggregate(each, x, eta, weights) if n_bins else -np.inf for each in g]
    assert kernels.bpm_log_sum_of_many(*bins) == pytest.approx(plain, rel=1e-10, abs=1e-10)
    assert kernels.rough_bpm_sum(*bins) == pytest.approx(np.exp(plain), rel=1e-5, abs=1e-20)
