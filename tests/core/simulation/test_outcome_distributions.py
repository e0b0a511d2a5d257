"""The outcome study against the method's values, and its quick trials against plain ones."""

import json

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import erfc

from halobpm import InputError
from halobpm.simulation import outcomes, total_density
from halobpm.simulation.distributions import draw_trials

MU, THRESHOLD = 5.1, 3.455
STEP = MU * THRESHOLD - MU**2 / 2


@pytest.fixture(scope="module")
def study():
    return outcomes(trials=20_000, seed=1)


def moments(density):
    """The integral of a density of ln U, and ⟨U⟩."""
    return [
        integrate.quad(lambda log, n=n: density(log) * np.exp(n * log), -90, 110, points=[STEP], limit=200)[0]
        for n in (0, 1)
    ]


def test_the_density_integrates_to_one_and_is_unbiased():
    assert moments(lambda log: total_density(log, MU)) == pytest.approx([1, 1], abs=1e-7)


def test_control_the_density_as_the_paper_prints_it_is_biased():
    def printed(log):
        rescanned = np.exp(-(MU**2) / 4 - (log - np.log(2 * MU)) ** 2 - log / 2) / (4 * MU * np.sqrt(np.pi))
        once = stats.norm.pdf(log, -(MU**2) / 2, MU) * (log < STEP)
        return rescanned * erfc((2 * STEP - log) / (2 * MU)) + once

    assert moments(printed)[1] == pytest.approx(0.05, abs=0.003)


@pytest.mark.slow
def test_the_medians_and_the_scan_time_ratio(study):
    assert study.median == pytest.approx({"bpm": 0.051, "bt1": 0.097, "bt2": 0.0975}, abs=6e-4)
    assert study.mu_needed == pytest.approx({"bpm": 4.75, "ft": 5.087}, abs=0.006)
    assert study.scan_time_ratio == pytest.approx(1.15, abs=0.006)


@pytest.mark.slow
def test_control_without_rescans_the_medians_and_the_ratio_are_others():
    never_clicks = outcomes(trials=2000, threshold=8)
    assert never_clicks.median["bpm"] > 0.1
    assert never_clicks.mu_needed["bpm"] > 5


def plain_trials(trials, bins, mu, threshold, rescans=True):
    rng = np.random.default_rng(99)
    excess = rng.standard_normal((trials, bins))
    logs = mu * excess - mu**2 / 2
    clicked = (excess >= threshold) & rescans
    logs[clicked] += mu * rng.standard_normal(clicked.sum()) - mu**2 / 2
    return np.exp(logs).mean(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bins", "mu", "threshold"),
    [(4096, 5.1, 3.455), (2048, 0.5, 3.455), (2048, 2.5, 2), (2048, 12, 3.455), (170, 1, 3), (3, 3, 1)],
)
def test_quick_trials_are_distributed_as_plain_ones(bins, mu, threshold):
    quick = draw_trials(np.random.default_rng(0), 10_000, bins, threshold).bpm(mu)
    assert stats.ks_2samp(quick, plain_trials(4000, bins, mu, threshold)).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [{"mu": 5.05}, {"rescans": False}])
def test_control_that_comparison_sees_a_small_fault(wrong):
    quick = draw_trials(np.random.default_rng(0), 10_000, 4096, THRESHOLD).bpm(MU)
    plain = plain_trials(**{"trials": 4000, "bins": 4096, "mu": MU, "threshold": THRESHOLD} | wrong)
    assert stats.ks_2samp(quick, plain).pvalue < 1e-4


def worst_pull(simulated, analytic, draws):
    return np.max(abs(simulated - analytic) * draws / np.sqrt(analytic * draws + 1))


@pytest.mark.parametrize("name", ["total_histogram", "aggregate_histogram"])
def test_simulation_agrees_with_the_analytic_forms(study, name):
    histogram = getattr(study, name)
    for framework, analytic in histogram.analytic.items():
        assert analytic.sum() == pytest.approx(1, abs=0.005)
        assert worst_pull(histogram.simulated[framework], analytic, histogram.draws) < 4
        assert worst_pull(histogram.simulated[framework], np.roll(analytic, 1), histogram.draws) > 10


@pytest.mark.slow
def test_the_seed_alone_decides_the_result(study):
    assert outcomes(trials=20_000, seed=1, workers=2).to_dict() == study.to_dict()
    assert outcomes(trials=100, seed=2).median != outcomes(trials=100, seed=3).median


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_result(study):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert (
            outcomes(trials=20_000, seed=1, scheduler=cluster.scheduler_address).to_dict() == study.to_dict()
        )


@pytest.mark.parametrize(
    ("mu", "bins", "trials", "threshold"),
    [(0.1, 1, 1, 8), (20, 1, 50, 1), (20, 10**9, 3, 8), (0.1, 10**4, 9, 1)],
)
def test_the_extremes_give_finite_numbers(mu, bins, trials, threshold):
    result = outcomes(mu, bins, trials=trials, threshold=threshold)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["median"]["bpm"] > 0
    assert "simulated" in repr(result)


@pytest.mark.parametrize(
    "given",
    [{"mu": 0}, {"bins": 10**15}, {"bins": 10**9}, {"trials": 10**12}, {"bins": 10**8, "trials": 10**7}],
)
def test_absurd_sizes_are_refused(given):
    with pytest.raises(InputError):
        outcomes(**given)
