"""Seeded random runs, large enough for the stored sums to come into play, against the naive method."""

import numpy as np
import pytest

from halobpm import Run, analyze
from reference import Reference
from support import random_run


def random_case(seed):
    rng = np.random.default_rng([seed, 1])
    run = random_run(seed, rng.choice([3, 40, 1024, 2500, 5000]))
    frequency = np.unique(run.frequency_hz)
    starts = rng.choice(frequency, rng.integers(4))
    settings = {
        "reset": [(low, low + np.ptp(frequency) * rng.choice([0, 0.002, 0.04])) for low in starts],
        "prior": str(rng.choice(["uniform", "log", "per-bin"])),
        "threshold": rng.choice([3.455, 2.5, 6]),
        "planned_scans": rng.choice([1, 2, 2, 3, 12]),
        "rescan_depth": rng.choice([1, 1, 0.3]),
    }
    if seed % 5 == 0:
        settings |= {"threshold": (2.87, 1.32, 3.35), "planned_scans": 3, "rescan_depth": (0.6, 1.5)}
    return run, settings, rng.choice([0.1, 0.1, 0.05, 0.5])


def assert_same_limit(found, expected):
    assert found == (None if expected is None else pytest.approx(expected, rel=1e-7))


@pytest.mark.parametrize("seed", range(30))
def test_curves(seed):
    run, settings, _ = random_case(seed)
    analysis, reference = analyze(run, **settings), Reference(run, **settings)
    couplings = [300, 0, *analysis.couplings[::37]]
    for framework in ("bpm", "bt1", "bt2"):
        expected = [reference.log_mean(framework, g) / np.log(10) for g in couplings]
        assert analysis.log10_update(couplings, framework) == pytest.approx(expected, rel=1e-10, abs=1e-10)
    expected = [-np.expm1(reference.log_mean("ft", g)) for g in couplings]
    assert analysis.exclusion(couplings) == pytest.approx(expected, abs=1e-11)
    assert analysis.positive_bins == reference.positive.sum()
    assert analysis.unfinished_bins == (~reference.off & ~reference.negative & ~reference.positive).sum()


@pytest.mark.parametrize("seed", range(30))
def test_limits_overall_and_in_windows(seed):
    run, settings, level = random_case(seed)
    analysis, reference = analyze(run, level=level, windows=2, **settings), Reference(run, **settings)
    assert_same_limit(analysis.limit.bpm, reference.limit("bpm", level))
    assert_same_limit(analysis.limit.ft, reference.limit("ft", level))
    frequency = reference.frequency
    upper = np.floor(2 * (frequency - frequency[0]) / np.ptp(frequency)) >= 1
    for window, bins in zip(analysis.windows, (~upper, upper), strict=True):
        assert window.n_bins == bins.sum()
        assert_same_limit(window.limit_bpm, reference.limit("bpm", level, bins))
        assert_same_limit(window.limit_ft, reference.limit("ft", level, bins))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("cluster", "top"), [(0, 3), (2e-6, 2000), (4e-5, 5), (2e-3, 4)])
def test_candidates(seed, cluster, top):
    run = random_run(seed, 2500)
    run = Run(run.frequency_hz, run.excess.round(seed % 3), 1, run.scan, run.veto)  # Rounding makes ties.
    found = [candidate.frequency_hz for candidate in analyze(run, cluster=cluster, top=top).candidates]
    assert found == Reference(run).candidates(cluster)[:top]


@pytest.mark.slow
def test_a_run_that_fills_several_levels_of_blocks():
    rng = np.random.default_rng(5)
    n = 1_100_000
    frequency, excess, eta = 5e9 + 1e3 * np.arange(n), rng.standard_normal(n), np.linspace(0.6, 1, n)
    excess[700_001] = 60
    kept = np.ones(n, bool)
    kept[[*range(33_000, 41_000), 700_001]] = False
    resets = [(frequency[33_000], frequency[40_999]), (frequency[700_001],) * 2]
    limit = analyze(Run(frequency, excess, eta), reset=resets).limit.bpm
    mu = limit**2 * eta * kept
    assert np.exp(mu * excess - mu**2 / 2).mean() == pytest.approx(0.1, rel=1e-7)
