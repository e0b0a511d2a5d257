"""Limits with closed forms, and those that a grid of couplings would get wrong."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import norm

from halobpm import InputError, Run, analyze
from support import CASES


def flat(n, **changed):
    """n bins with x = 0 and η = 1, but for the first few."""
    columns = {"excess": np.zeros(n), "sensitivity": np.ones(n), "veto": np.zeros(n)}
    for name, values in changed.items():
        columns[name][: len(values)] = values
    return Run(5e9 + 1e5 * np.arange(n), **columns)


@pytest.mark.parametrize("excess", [-300, -3, 0, 2.5, 60, 1e5])
@pytest.mark.parametrize("eta", [1e-40, 1e-3, 1, 1e9])
@pytest.mark.parametrize("level", [1e-30, 0.1, 0.5])
def test_one_bin(excess, eta, level):
    root = np.sqrt(excess**2 - 2 * np.log(level))
    mu = excess + root if excess >= 0 else -2 * np.log(level) / (root - excess)
    limit = analyze(Run([1e9], [excess], [eta]), level=level).limit
    assert limit.bpm == pytest.approx(np.sqrt(mu / eta), rel=1e-8)
    if excess < 3.455:
        mu = 3.455 - norm.ppf(-np.expm1(np.log1p(-level) / 2))
        assert limit.ft == pytest.approx(np.sqrt(mu / eta), rel=1e-8)


@pytest.mark.parametrize("eta", np.geomspace(1e-9, 1e-2, 9))
@pytest.mark.parametrize("margin", [1e-3, 1e-7, -1e-7])
def test_a_far_bump_that_barely_reaches_the_level(eta, margin):
    n = 3000
    excess = np.sqrt(2 * (np.log(0.1 * n) + margin))
    limit = analyze(flat(n, excess=[excess], sensitivity=[eta])).limit.bpm
    if margin > 0:
        assert limit == pytest.approx(np.sqrt((excess + np.sqrt(2 * margin)) / eta), rel=1e-6)
    else:
        assert limit < 1.5


def test_two_bumps_that_reach_the_level_only_together():
    n, excess, eta = 5000, 3.4, np.array([1e-3, 1.2e-3])

    def height(g):
        return np.exp(g**2 * eta * excess - (g**2 * eta) ** 2 / 2).sum() / n - 0.1

    assert np.exp(excess**2 / 2) / n < 0.1
    peak = minimize_scalar(lambda g: -height(g), bounds=(45, 65), method="bounded").x
    limit = analyze(flat(n, excess=[excess] * 2, sensitivity=eta)).limit.bpm
    assert limit == pytest.approx(brentq(height, peak, 100))


def test_the_limit_ignores_which_couplings_were_asked_for():
    plain, primed = analyze(CASES / "narrow.csv"), analyze(CASES / "narrow.csv")
    primed.to_dict([0.5, 1.0])
    assert primed.limit == plain.limit


@pytest.mark.parametrize("n", [10, 30, 70, 20_480])
def test_no_limit_once_off_bins_hold_exactly_the_level(n):
    at_level = analyze(flat(n, veto=[1] * (n // 10)))
    assert (at_level.limit.bpm, at_level.limit.ft, at_level.scan_time_ratio) == (None, None, None)
    assert "no limit from BPM" in " ".join(at_level.warnings)

    off = (n // 10 - 1) / n
    expected = (-2 * np.log((0.1 - off) / (1 - off))) ** 0.25
    assert analyze(flat(n, veto=[1] * (n // 10 - 1))).limit.bpm == pytest.approx(expected)


def test_resetting_a_spike_leaves_the_other_bins_intact():
    analysis = analyze(flat(5000, excess=[60]))
    assert analysis.log10_update(np.sqrt(60)) == pytest.approx(1800 / np.log(10) - np.log10(5000))
    assert analysis.replace(reset_top=1).log10_update(1) == pytest.approx(
        np.log10((1 + 4999 * np.exp(-0.5)) / 5000)
    )


def test_a_reset_can_exclude_a_real_axion_and_says_that_it_is_a_what_if():
    untouched = analyze(CASES / "signal.csv")
    adjusted = untouched.replace(reset_top=1)
    assert adjusted.limit.bpm == pytest.approx(2.29, abs=0.005)
    assert (untouched.what_if, adjusted.what_if) == (False, True)
    assert "what-if" in repr(adjusted)
    assert "what-if" not in repr(untouched)


def test_a_run_in_which_nothing_was_measured():
    result = analyze(Run([1e9, 2e9], [np.nan, 1], [1, 0])).to_dict()
    assert result["limit"] == {"bpm": None, "ft": None}
    assert result["candidates"] == []
    assert set(result["log10_update"]["bpm"]) == {0}


def test_a_confidence_given_as_the_level_is_refused_with_the_level_that_was_meant():
    with pytest.raises(InputError, match=r"confidence of 95%, give 0\.05\."):
        analyze(flat(3), level=0.95)
