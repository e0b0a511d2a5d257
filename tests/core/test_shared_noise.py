"""Scans that share their noise are unreliable. True rescans and true lines are not."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from halobpm import Run, analyze
from halobpm.results.quality import quality_rows

N = 2000
FREQUENCY = 5.6e9 + 1e3 * np.arange(N)


def noise(rng, scans):
    """Standard normal excesses that are correlated over a few bins, as a matched line makes them."""
    smooth = gaussian_filter1d(rng.standard_normal((scans, N)), 1.5, mode="wrap")
    return smooth / np.linalg.norm(gaussian_filter1d(np.eye(1, 41, 20)[0], 1.5))


def run_of(excess, sensitivity=1.0, taken=True):
    taken = np.broadcast_to(taken, excess.shape)
    columns = np.broadcast_arrays(FREQUENCY, excess, sensitivity, 1 + np.arange(len(excess))[:, None])
    return Run(*(column[taken] for column in columns), simulated=True)


def shared(run):
    return analyze(run)._sums.cache.shared_noise


def running_average(rng):
    first, second = noise(rng, 2)
    return run_of(np.array([first, (first + second) / 2**0.5]), np.array([[1], [2**0.5]]))


def common_residual(rng):
    return run_of((noise(rng, 10) + 0.27 * noise(rng, 1)) / np.hypot(1, 0.27))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "widening"),
    # The variance of A over B: (1 + 2 + 2)/3, and 1 + 9ρ.
    [(running_average, (5 / 3) ** 0.5), (common_residual, (1 + 9 * 0.27**2 / (1 + 0.27**2)) ** 0.5)],
)
def test_shared_noise_is_found_and_measured(make, widening):
    found = [shared(make(np.random.default_rng(seed))) for seed in range(30)]
    assert all(each.repeating for each in found)
    assert np.mean([each.widening for each in found]) == pytest.approx(widening, rel=0.03)


def test_the_verdict_names_the_scans_and_data_quality_shows_them():
    analysis = analyze(running_average(np.random.default_rng(0)))
    assert analysis.verdict == "unreliable"
    assert "Scans 1 and 2 share their noise" in analysis.warnings[0]
    assert "running average" in analysis.warnings[0]
    header, *rows = quality_rows(analysis)
    assert [row[header.index("Verdict")] for row in rows] == ["shares its noise"] * 2
    assert float(rows[1][header.index("Slope on earlier scans")]) == pytest.approx(0.5**0.5, abs=0.08)
    assert analysis.replace(drop_scan=["1"]).verdict != "unreliable"


def test_one_copied_scan_among_sound_ones_is_found():
    excess = noise(np.random.default_rng(0), 4)
    excess[3] = (excess[2] + excess[3]) / 2**0.5
    assert shared(run_of(excess)).repeating == [3]


def test_a_strong_line_does_not_hide_it():
    run = running_average(np.random.default_rng(0))
    excess = run.excess + 500 * (abs(run.frequency_hz - FREQUENCY[700]) < 3e3)
    assert shared(Run(run.frequency_hz, excess, run.sensitivity, run.scan)).repeating == [1]


@pytest.mark.slow
@pytest.mark.parametrize("height", [0, 4, 30])
@pytest.mark.parametrize("rescans", ["whole", "of high bins"])
def test_independent_scans_pass_with_any_axion_and_any_choice_of_rescans(rescans, height):
    """The stated rate is 1 in 1,000. At 1 in 20, 60 runs would all pass for 5% of seeds."""
    rng, line = np.random.default_rng(height), np.exp(-((np.arange(N) - 900) ** 2) / 9)
    for _ in range(60):
        excess = noise(rng, 3) + height * line
        taken = np.vstack([np.ones(N, bool), np.logical_and.accumulate(excess[:2] > 1)])
        assert shared(run_of(excess, taken=True if rescans == "whole" else taken)).repeating == []
