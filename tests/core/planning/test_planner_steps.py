"""The planner, step by step, against analyses of the whole run."""

import numpy as np
import pytest

from halobpm import InputError, Run, analyze
from halobpm.planning import Planner, plan
from halobpm.simulation import simulate_run
from support import CASES, random_run

FREQUENCY = 5.6e9 + 1e5 * np.arange(2000)


def joined(run, scan):
    columns = ("frequency_hz", "excess", "sensitivity", "scan", "veto")
    return Run(*(np.r_[getattr(run, name), getattr(scan, name)] for name in columns))


def take(rng, frequency, step, width_hz, label, axion_hz=0):
    """The rescan that a step asks for. The axion has g = 2."""
    near = frequency[abs(frequency - step.frequency_hz) < 3 * width_hz]
    eta = step.sensitivity / (1 + (2 * (near - step.frequency_hz) / width_hz) ** 2)
    return Run(near, rng.standard_normal(len(near)) + 4 * eta * (near == axion_hz), eta, label)


def test_it_tunes_to_the_high_bin_and_prices_the_time_as_the_method_does():
    excess = np.where(np.arange(2000) == 700, 3.7, 0)
    step = Planner(analyze(Run(FREQUENCY, excess, 1)), 570e3, target=2).next_step()
    assert step.frequency_hz == pytest.approx(FREQUENCY[700], abs=1e3)
    assert step.relative_time / step.sensitivity**2 == pytest.approx(1 / 447, rel=1e-3)
    patient = Planner(analyze(Run(FREQUENCY, excess, 1)), 570e3, target=2, dead_time=0.005).next_step()
    assert patient.relative_time > 1.5 * step.relative_time


@pytest.mark.parametrize("seed", range(4))
def test_adding_scans_equals_analyzing_the_whole_run_again(seed):
    rng, run = np.random.default_rng(seed), random_run(seed, 1500)
    frequency = np.unique(run.frequency_hz)
    settings = {"prior": ("uniform", "log")[seed % 2], "reset": [(frequency[100], frequency[120])]}
    target = (3.5 / np.nanmedian(run.sensitivity)) ** 0.5
    planner = Planner(analyze(run, **settings), 60e3, target, interrogate_at=1000)
    for label in range(3, 12):
        scan = take(rng, frequency, planner.next_step(), 60e3, label)
        rough = Run(
            scan.frequency_hz + rng.uniform(-300, 300, scan.n_bins),
            np.where(rng.random(scan.n_bins) < 0.05, np.nan, scan.excess),
            scan.sensitivity,
            label,
            rng.random(scan.n_bins) < 0.005,
        )
        planner.add(rough)
        run = joined(run, rough)
        assert planner.log10_update == pytest.approx(
            analyze(run, **settings).log10_update([target])[0], abs=1e-8
        )
    fresh = Planner(analyze(run, **settings), 60e3, target, interrogate_at=1000)
    assert [flag.cluster_hz for flag in planner.flagged] == [flag.cluster_hz for flag in fresh.flagged]
    assert planner.next_step().frequency_hz == pytest.approx(fresh.next_step().frequency_hz, abs=1e-3)


def follow(planner, axion_hz=0):
    rng = np.random.default_rng(0)
    for steps in range(400):
        if not (step := planner.next_step()):
            return steps
        planner.add(take(rng, FREQUENCY, step, 5e6, 2, axion_hz))
    pytest.fail("the planner never stopped")


def test_it_stops_at_the_level():
    run = Run(FREQUENCY, np.random.default_rng(1).standard_normal(2000), 0.9)
    planner = Planner(analyze(run, level=0.05), 5e6, target=2, interrogate_at=1e7)
    assert follow(planner) > 10
    assert planner.reached
    assert 0.04 < 10**planner.log10_update <= 0.05


def test_a_signal_is_flagged_and_then_left_alone():
    excess = np.random.default_rng(1).standard_normal(2000)
    excess[500] = 3.6
    planner = Planner(analyze(Run(FREQUENCY, excess, 0.9)), 5e6, target=2, interrogate_at=1e6)
    assert not planner.flagged
    follow(planner, axion_hz=FREQUENCY[500])
    assert [flag.frequency_hz for flag in planner.flagged] == [FREQUENCY[500]]
    assert planner.flagged[0].coupling == pytest.approx(2, rel=0.15)
    assert planner.log10_update > 2


def test_it_has_no_step_if_off_bins_rule_a_limit_out():
    planner = Planner(analyze(Run(FREQUENCY, np.zeros(2000), 1, veto=FREQUENCY < 5.63e9)), 1e6, target=2)
    assert (planner.next_step(), planner.reached) == (None, False)


def test_rows_that_join_no_bin_earn_a_warning():
    planner = Planner(analyze(simulate_run(100)), 20e3, target=2)
    before = planner.log10_update
    with pytest.warns(UserWarning, match="left out 2 rows"):
        planner.add(Run([5.5e9, 5.7e9], [9, 9], 1))
    assert planner.log10_update == before


@pytest.mark.parametrize(
    ("run", "bandwidth_hz", "target"),
    [(Run([1e9], [0], 1), 1e3, 2), (simulate_run(9), 0, 2), (simulate_run(9), 1e3, 0)],
)
def test_nonsense_is_refused(run, bandwidth_hz, target):
    with pytest.raises(InputError):
        Planner(analyze(run), bandwidth_hz, target)


def test_a_lone_high_bin_is_rescanned_first_and_flagged_only_if_it_stays():
    analysis = analyze(CASES / "claims" / "lone-excess.csv")
    listed = plan(analysis, 200e3)
    assert (listed.steps[0].frequency_hz, listed.flagged) == (5.6025e9, ())
    for excess, n_flagged in ((0, 0), (5, 1)):
        planner = Planner(analysis, 200e3, target=2)
        step = planner.next_step()
        assert (step.frequency_hz, planner.flagged) == (5.6025e9, ())
        planner.add(Run([step.frequency_hz], [excess], step.sensitivity, 2))
        assert len(planner.flagged) == n_flagged


@pytest.mark.parametrize("target", [1.7, 2.2, 4.3, 4.9, 5.5])
def test_reached_agrees_with_the_limit_despite_a_far_bump(target):
    weak = np.arange(2000) == 700
    analysis = analyze(Run(FREQUENCY, 4.2 * weak, np.where(weak, 0.23, 1)))
    # That bin alone passes 2000 × 0.1 where μx − μ²/2 = ln 200.
    limit = np.sqrt((4.2 + np.sqrt(4.2**2 - 2 * np.log(200))) / 0.23)
    planner = Planner(analysis, 570e3, target, interrogate_at=1e6)
    assert planner.reached == (limit <= target) == (planner.next_step() is None)


def test_a_plan_for_an_unreliable_run_says_so():
    listed = plan(analyze(CASES / "claims" / "off-noise.csv"), 200e3, budget=0.01)
    assert "× KSVZ (unreliable)" in repr(listed)
    assert "--normalize" in listed.to_dict()["warnings"][0]


def test_a_plans_table_marks_each_row_of_a_what_if_or_an_unreliable_result():
    def marks(run, **options):
        header, *rows = plan(analyze(run, **options), 200e3, budget=0.01).to_csv().split()
        assert rows
        return header.split(",")[7:], {tuple(row.split(",")[7:]) for row in rows}

    noise = simulate_run(bins=2000, seed=1)
    assert marks(noise) == ([], {()})
    assert marks(noise, reset_top=1) == (["what_if"], {("1",)})
    assert marks(CASES / "claims" / "off-noise.csv") == (["unreliable"], {("1",)})
