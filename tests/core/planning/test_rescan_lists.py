"""A plan does what it forecasts, when it is carried out and the whole run is analyzed."""

import json

import numpy as np
import pytest

from halobpm import InputError, Run, analyze
from halobpm.planning import Step, plan
from halobpm.simulation import simulate_run
from halobpm_dashboard.choices.plan_request import plan_arguments
from support import CASES, optional, random_run

WIDTH_HZ = 60e3


@pytest.fixture(scope="module")
def analysis():
    return analyze(simulate_run(4000, seed=3, rescans="none", line_bins=4))


def limits_after(analysis, steps, trials):
    run = analysis.run
    eta = np.sqrt(
        sum(
            (s.sensitivity / (1 + (2 * (run.frequency_hz - s.frequency_hz) / WIDTH_HZ) ** 2)) ** 2
            for s in steps
        )
    )
    limits = []
    for seed in range(100, 100 + trials):
        noise = simulate_run(4000, seed=seed, rescans="none", line_bins=4).excess
        rows = np.tile(run.frequency_hz, 2), np.r_[run.excess, noise], np.r_[run.sensitivity, eta]
        limits.append(analyze(Run(*rows, np.repeat([1, 2], 4000))).limit.bpm)
    return np.array(limits)


@pytest.mark.slow
def test_the_forecast_holds_and_the_list_beats_rescans_placed_blindly(analysis):
    target = 0.92 * analysis.limit.bpm
    result = plan(analysis, WIDTH_HZ, target)
    assert 0.985 * target < result.expected_limit[2] <= target
    limits = limits_after(analysis, result.steps, 150)
    below = [np.mean(limits < limit) for limit in result.expected_limit[1:4]]
    assert below == pytest.approx([0.16, 0.5, 0.84], abs=0.11)

    places = np.linspace(*analysis.band_hz, len(result.steps) + 2)[1:-1]
    blind = [
        Step(at, step.relative_time, step.sensitivity) for at, step in zip(places, result.steps, strict=True)
    ]
    assert np.median(limits_after(analysis, blind, 15)) > result.expected_limit[3]
    assert result.total_time < 0.8 * (0.92**-4 - 1)  # What repeating the whole scan would take.


@pytest.mark.slow
def test_a_budget_is_kept_and_dead_time_makes_for_fewer_tunings(analysis):
    free, dear = (plan(analysis, WIDTH_HZ, budget=0.15, dead_time=dead) for dead in (0, 0.01))
    assert (free.total_time, dear.total_time) == pytest.approx((0.15, 0.15))
    assert sum(step.relative_time for step in dear.steps) == pytest.approx(0.15 - 0.01 * len(dear.steps))
    assert len(dear.steps) < len(free.steps)
    assert free.expected_limit[2] < dear.expected_limit[2] < analysis.limit.bpm


@pytest.mark.parametrize(
    ("given", "warning", "has_steps"),
    [
        ({"target": 1.5, "budget": 0.02}, "budget ends before", True),
        ({"budget": 3}, "longer than the initial scan", True),
        ({"bandwidth_hz": 570}, "narrower than a bin", True),
        ({"target": 5}, "already at or below", False),
        ({"budget": 0.01, "dead_time": 0.02}, "does not cover", False),
    ],
)
def test_it_says_what_is_odd_about_a_list(analysis, given, warning, has_steps):
    result = plan(analysis, **{"bandwidth_hz": WIDTH_HZ} | given)
    assert warning in result.warnings[0]
    assert bool(result.steps) == has_steps


def test_a_signal_is_flagged_and_the_limit_is_a_what_if():
    analysis = analyze(CASES / "signal.csv")
    result = plan(analysis, 5e3, budget=0.01)
    assert [flag.frequency_hz for flag in result.flagged] == [analysis.candidates[0].frequency_hz]
    assert result.limit_now == pytest.approx(2.29, abs=0.005)
    assert "(what-if)" in repr(result)
    assert all(abs(step.frequency_hz - result.flagged[0].frequency_hz) > 10e3 for step in result.steps)


def test_a_weak_bin_that_holds_the_limit_up_from_beyond_the_target_comes_first():
    excess, eta = np.zeros(3000), np.ones(3000)
    excess[1234], eta[1234] = 3.9, 0.02
    analysis = analyze(Run(1e9 + 1e3 * np.arange(3000), excess, eta))
    result = plan(analysis, WIDTH_HZ, target=3)
    assert analysis.log10_update([3])[0] < -1 < analysis.log10_update([14])[0]
    assert [step.frequency_hz for step in result.steps] == pytest.approx([1.001234e9], abs=1e3)
    assert result.expected_limit[2] < 3


def test_no_rescan_helps_if_too_much_is_reset(analysis):
    result = plan(analysis.replace(reset=[(5.6e9, 5.601e9)]), WIDTH_HZ)
    assert (result.steps, result.limit_now, result.expected_limit[2]) == ((), None, None)
    assert "hold 25.0% of the prior" in result.warnings[0]


@pytest.mark.parametrize(("seed", "n_bins"), [(0, 2), (1, 30), (2, 300), (3, 900), (4, 900), (5, 2000)])
def test_awkward_runs_give_sound_plans(seed, n_bins):
    analysis = analyze(random_run(seed, n_bins))
    result = plan(analysis, 10 ** (2.5 + seed * 0.8), budget=0.05, dead_time=0.002)
    assert result.total_time <= 0.05 * (1 + 1e-9)
    for step in json.loads(json.dumps(result.to_dict(), allow_nan=False))["steps"]:
        assert analysis.band_hz[0] <= step["frequency_hz"] <= analysis.band_hz[1]
        assert step["relative_time"] > 0


def test_the_quax_run():
    analysis = analyze(optional("real/quax/grand.csv"))
    assert plan(analysis, 30e3).expected_limit[2] <= 0.95 * analysis.limit.bpm


def test_typed_arguments():
    assert plan_arguments("570kHz", "2 KSVZ", "36s", "5%", "10h") == {
        "bandwidth_hz": 570e3,
        "target": 1.94,
        "dead_time": 0.001,
        "budget": 0.05,
        "scan_seconds": 36_000,
    }
    for typed in [
        ("1", "", "5min", "", ""),
        ("1", "", "", "", "90"),
        ("1", "low", "", "", ""),
        ("1", "", "", "-1", ""),
    ]:
        with pytest.raises(InputError):
            plan_arguments(*typed)
