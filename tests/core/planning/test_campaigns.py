"""Simulated searches gain time, and keep the guarantee."""

import numpy as np
import pytest
from scipy.stats import norm

from halobpm import InputError
from halobpm.planning import campaign
from halobpm.planning._campaign import Game, tuned_protocol


@pytest.mark.slow
def test_the_default_search_gains_more_than_a_greedy_rule():
    result = campaign(trials=7, workers=1)
    assert result.time_gain > 1.75
    assert result.threshold_time == pytest.approx(1 + 32768 * 2.7515e-4 * np.pi * 93 / (4 * 32768))
    assert result.false_alarm_fraction == 0
    assert result.time_gain_tuned / result.time_gain == pytest.approx(0.77, abs=0.005)


def test_the_tuned_protocol_errs_as_often_as_the_papers():
    thresholds, mu = tuned_protocol(32768, np.pi * 93 / (4 * 32768), 0)
    assert (*thresholds, *mu) == pytest.approx((2.87, 1.32, 3.35, 4.21, 3.70, 6.40), abs=0.01)
    assert norm.sf(thresholds).prod() == pytest.approx(norm.sf(3.455) ** 2, rel=1e-6)
    assert norm.sf(thresholds - mu).prod() == pytest.approx(0.9)


def test_control_dead_time_is_charged_to_both_and_eats_the_gain():
    result = campaign(trials=15, dead_time=0.002, workers=1)
    assert 1.1 < result.time_gain < 1.4
    assert result.threshold_time == pytest.approx(1.0201 + 32768 * 2.7515e-4 * 0.002, abs=1e-4)
    assert result.median_time > result.initial_time + 0.002 * result.median_steps


@pytest.mark.slow
def test_an_axion_is_missed_in_at_most_a_tenth_of_searches():
    """Stopping just past 𝒰 = 0.1 also puts the share not far below that."""
    result = campaign(400, 40, trials=500, workers=1)
    assert 0.04 < result.missed_fraction < 0.1 + result.missed_fraction_error


def test_control_a_weaker_axion_than_the_target_is_missed_more_often():
    game = Game(400, 40, dead_time=0, interrogate_at=1e7, seed=0)
    assert np.mean([game.play(trial, axion_coupling=0.8)[2] for trial in range(100)]) > 0.25


def test_a_low_interrogation_level_shows_as_false_alarms():
    assert campaign(400, 40, trials=40, interrogate_at=400, workers=1).false_alarm_fraction > 0.1


@pytest.mark.slow
def test_the_seed_alone_decides_the_result():
    alone, shared = (campaign(300, 50, trials=50, seed=3, workers=workers) for workers in (1, 2))
    assert alone == shared
    assert alone.time_gain != campaign(300, 50, trials=50, seed=4, workers=1).time_gain


@pytest.mark.parametrize(
    "given",
    [
        {"bins": 10**12},
        {"bins": 2**22, "bandwidth_bins": 1},
        {"bandwidth_bins": 0},
        {"trials": 10**6},
        {"dead_time": -1},
        {"interrogate_at": 1},
    ],
)
def test_absurd_sizes_are_refused(given):
    with pytest.raises(InputError):
        campaign(**given)
