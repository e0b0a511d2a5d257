"""The bands and the chances hold for fresh runs, which `simulate_run` makes and `analyze` judges."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, ndtr

from halobpm import InputError, Run, analyze
from halobpm.common.progress import listening
from halobpm.simulation import expected, simulate_run
from halobpm.simulation._expected import QuickSum
from support import random_run

COUPLINGS = [0.8, 1.5, 2.0, 2.4, 3.0, 5.0]
PROFILE = np.interp(np.arange(5000), [0, 300, 600, 3000, 4999], [0.4, 0.4, 1, 1.15, 0.9])
RATES = np.array([0.025, 0.16, 0.5, 0.84, 0.975])[:, None]
FRESH = 400


def analysis_of(seed, **design):
    """A low threshold makes the rescans matter in a small run."""
    run = simulate_run(5000, seed=seed, profile=PROFILE, threshold=2.8, bandwidth_hz=60e3, **design)
    return analyze(run, threshold=2.8, top=1)


def fresh_runs(**design):
    analyses = (analysis_of(seed, **design) for seed in range(1, FRESH + 1))
    curves, best = zip(*((a.log10_update(COUPLINGS), a.candidates[0]) for a in analyses), strict=True)
    return np.array(curves), best


def worst_pulls(bands, curves, best):
    """Of the shares of runs below each quantile, and of those whose best candidate has so small a chance."""
    error = np.sqrt(RATES * (1 - RATES) * (1 / FRESH + 1 / bands.trials))
    below = (curves[:, None] < bands.log10_update).mean(axis=0)
    as_small = (np.array([bands.chance(candidate) for candidate in best]) <= RATES).mean(
        axis=1, keepdims=True
    )
    return np.max(abs(below - RATES) / error), np.max(abs(as_small - RATES) / error)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", [{"rescans": "cavity"}, {"rescans": "clicks"}, {"rescans": "none", "line_bins": 12}], ids=str
)
def test_bands_and_chances_cover_fresh_runs_at_their_rates(design):
    analysis, fresh = analysis_of(0, **design), fresh_runs(**design)
    bands = expected(analysis, COUPLINGS, trials=1000)
    assert bands.rescans == (design["rescans"] != "none")
    assert max(worst_pulls(bands, *fresh)) < 3.5

    # The controls: the wrong treatment of rescans, and the wrong correlation.
    assert min(worst_pulls(expected(analysis, COUPLINGS, trials=300, rescans=not bands.rescans), *fresh)) > 5
    independent = analysis_of(0, **design | {"line_bins": 1})
    assert worst_pulls(expected(independent, COUPLINGS, trials=300), *fresh)[0] > 5


@pytest.mark.slow
def test_a_flat_run_has_the_papers_median():
    run = simulate_run(2**15, profile="flat", sensitivity=5.1, line_bins=1, rescans="clicks")
    assert 10 ** expected(analyze(run), [1], trials=400).log10_update[2, 0] == pytest.approx(
        0.051, abs=0.0015
    )


@pytest.mark.slow
def test_chances_of_independent_bins_in_two_planned_passes():
    frequency = np.tile(1e9 + 1e3 * np.arange(500), 2)
    excess = np.random.default_rng(0).standard_normal(1000)
    analysis = analyze(Run(frequency, excess, np.repeat([1, 2], 500), np.repeat([1, 2], 500)))
    bands = expected(analysis, [], trials=2000)
    for sigmas in (2.8, 3.2, 3.8):
        candidate = replace(analysis.candidates[0], log10_update=sigmas**2 / 2 / np.log(10))
        assert bands.chance(candidate) == pytest.approx(1 - ndtr(sigmas) ** 500, abs=0.025)
    assert bands.chance(replace(candidate, log10_update=782)) == 1 / 2001


@pytest.mark.parametrize("seed", range(6))
def test_the_quick_sum_is_the_plain_sum(seed):
    rng = np.random.default_rng(seed)
    b = np.exp(rng.choice([0, 0.1, 3]) * rng.standard_normal(30_000))
    weights, excess = np.geomspace(1, 0.05, 30_000), rng.standard_normal(30_000, np.float32)
    couplings = np.r_[0, np.geomspace(0.1, 100, 40)]
    quick = QuickSum(b, weights, couplings, reach=0)(excess, np.array([7]), 2 * b[7:8])
    b[7] *= 2
    mu = couplings[:, None] ** 2 * np.sqrt(b)
    assert quick == pytest.approx(logsumexp(mu * (excess - mu / 2), b=weights, axis=1), abs=0.01)


def test_off_bins_count_but_resets_do_not():
    frequency = 1e9 + 1e3 * np.arange(100)
    analysis = analyze(Run(frequency, np.zeros(100), 1, veto=frequency < 1.00002e9))
    bands = expected(analysis, [0, 1, 30], trials=50)
    assert 10 ** bands.log10_update[:, [0, 2]] == pytest.approx(np.tile([1, 0.2], (5, 1)))
    reset = expected(analysis.replace(reset=[(1e9, 2e9)]), [0, 1, 30], trials=50)
    assert np.array_equal(reset.log10_update, bands.log10_update)
    assert not expected(analyze(Run(frequency, np.zeros(100), 1, veto=1)), [1, 2]).log10_update.any()


@pytest.mark.parametrize(("seed", "n_bins"), [(0, 1), (1, 2), (2, 60), (3, 700), (4, 3000)])
def test_awkward_runs_give_ordered_finite_bands(seed, n_bins):
    analysis = analyze(random_run(seed, n_bins), prior="log", planned_scans=3, threshold=1.5)
    bands = expected(analysis, trials=20)
    assert np.array_equal(bands.couplings, analysis.couplings)
    assert np.all(np.diff(bands.log10_update, axis=0) >= 0)


def test_a_listener_can_cancel_and_nonsense_is_refused():
    def cancel(task, done, total):
        if (done, total) == (3, 1000):
            raise TimeoutError

    with listening(cancel), pytest.raises(TimeoutError):
        expected(analysis_of(0))
    with pytest.raises(InputError, match="trials"):
        expected(analysis_of(0), trials=10**9)
