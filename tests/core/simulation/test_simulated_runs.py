"""`simulate_run` makes the run that was asked for."""

import numpy as np
import pytest

from halobpm import InputError, analyze
from halobpm.simulation import simulate_run


def test_the_seed_decides_the_run_which_is_labelled():
    run = simulate_run(3000, seed=4)
    assert np.array_equal(run.excess, simulate_run(3000, seed=4).excess)
    assert not np.array_equal(run.excess[:3000], simulate_run(3000, seed=5).excess[:3000])
    assert run.simulated
    assert np.array_equal(simulate_run(**run.provenance["simulation"]).excess, run.excess)


@pytest.mark.parametrize(("line_bins", "least", "most"), [(1, -0.01, 0.01), (5, 0.7, 0.85), (30, 0.97, 1)])
def test_the_noise_is_standard_normal_and_correlated_by_the_line(line_bins, least, most):
    excess = simulate_run(200_000, line_bins=line_bins, rescans="none").excess
    assert (excess.mean(), excess.std()) == pytest.approx((0, 1), abs=0.035)
    assert least < np.corrcoef(excess[1:], excess[:-1])[0, 1] < most
    assert abs(np.corrcoef(excess[line_bins:], excess[:-line_bins])[0, 1]) < 0.03


def test_profiles():
    assert set(simulate_run(100, profile="flat", sensitivity=2, rescans="none").sensitivity) == {2}
    assert simulate_run(3, profile=[1, 2, 3], sensitivity=2).sensitivity.tolist() == [2, 4, 6]
    eta = simulate_run(5000, rescans="none").sensitivity
    assert np.median(eta) == pytest.approx(0.8, abs=0.06)
    assert max(eta[0], eta[-1]) < 0.25


def test_rescans_follow_the_clicks():
    run = simulate_run(20_000, rescans="clicks", threshold=2, planned_scans=3)
    for before, after in ("12", "23"):
        clicks = run.frequency_hz[(run.scan == before) & (run.excess >= 2)]
        assert run.frequency_hz[run.scan == after].tolist() == clicks.tolist()
    assert simulate_run(20_000, rescans="none").scans == ("1",)
    assert analyze(simulate_run(50_000)).unfinished_bins == 0


def test_a_cavity_measures_the_neighbours_as_a_lorentzian():
    run = simulate_run(200, profile="flat", line_bins=1, bandwidth_hz=20e3, inject=(5.6001e9, 4))
    detuning = run.frequency_hz[run.scan == "2"] - 5.6001e9
    assert len(detuning) == 20
    assert run.sensitivity[run.scan == "2"] == pytest.approx(0.8 / (1 + (detuning / 10e3) ** 2))


@pytest.mark.parametrize("at_hz", [5.6e9, 5.6003004e9, 5.600999e9])
def test_an_injected_axion_comes_out_at_its_coupling(at_hz):
    found = [analyze(simulate_run(1000, seed=seed, inject=(at_hz, 12))).candidates[0] for seed in range(10)]
    assert np.median([best.frequency_hz for best in found]) == round(at_hz, -3)
    assert np.mean([best.coupling for best in found]) == pytest.approx(12, rel=0.02)


def missed_fraction(coupling, **settings):
    """How often 𝒰 ≤ 0.1 at μ = 4, with an axion of this coupling in a random bin."""
    missed = []
    for seed, place in enumerate(np.random.default_rng(0).integers(100, size=500)):
        run = simulate_run(
            100, seed=seed, profile="flat", sensitivity=1, inject=(5.6e9 + 1e3 * place, coupling)
        )
        missed.append(analyze(run, **settings).log10_update([2])[0] <= -1)
    return np.mean(missed)


@pytest.mark.slow
def test_an_axion_is_excluded_in_at_most_a_tenth_of_runs():
    assert missed_fraction(2) <= 0.1


@pytest.mark.slow
def test_control_resetting_the_best_candidate_breaks_that_guarantee():
    assert missed_fraction(2, reset_top=1, cluster=3e-7) > 0.2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"bins": 0}, "bins is 0"),
        ({"bins": 10**12}, "from 1 to 100,000,000"),
        ({"seed": -1}, "seed is -1"),
        ({"spacing_hz": 0}, "spacing"),
        ({"sensitivity": float("nan")}, "sensitivity is nan"),
        ({"profile": "bumpy"}, "flat, uneven"),
        ({"profile": [1, 2]}, "one a bin"),
        ({"rescans": "all"}, "cavity, clicks, none"),
        ({"inject": (5.7, 3)}, "outside the run"),
        ({"inject": (5.7e9, -1)}, "injected coupling"),
    ],
)
def test_nonsense_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        simulate_run(**given)
