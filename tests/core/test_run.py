import pickle

import numpy as np
import pytest

from halobpm import InputError, Run, analyze


def measurements(run, **settings):
    found = analyze(run, cluster=0, top=100, **settings).candidates
    return {c.frequency_hz: [(seen.scan, seen.excess) for seen in c.measurements] for c in found}


@pytest.mark.parametrize(
    ("labels", "order"),
    [
        ([10, 9, 2], ("2", "9", "10")),
        (["10", "9", "b"], ("10", "9", "b")),
        ([2.0, 1.5, 1.0], ("1", "1.5", "2")),
        (["002", " 1", "1.0"], ("1", "002")),
        (np.array(["b", 1, "b"], object), ("b", "1")),
    ],
)
def test_scan_order(labels, order):
    assert Run([1, 2, 3], [0, 0, 0], 1, labels).scans == order


def test_a_later_row_joins_within_half_the_median_spacing():
    run = Run([100, 110, 120, 190, 114, 125, 126], [1, 1, 1, 1, 2, 3, 4], 1, [1, 1, 1, 1, 2, 2, 2])
    assert measurements(run) == {
        100: [("1", 1)],
        110: [("1", 1), ("2", 2)],
        120: [("1", 1), ("2", 3)],
        126: [("2", 4)],
        190: [("1", 1)],
    }


def test_a_third_scan_sees_the_bins_that_the_second_made():
    run = Run([100, 100.001, 110, 120, 111], [1, 2, 3, 4, 5], 1, [1, 2, 2, 2, 3])
    assert run.n_bins == 4  # With one bin so far, only an equal frequency joins.
    assert measurements(run)[110] == [("2", 3), ("3", 5)]


def test_only_the_nearest_row_of_a_scan_counts_but_any_may_veto():
    columns = [100, 110, 108, 111, 113], [1, 1, 2, 3, 4], 1, [1, 1, 2, 2, 2]
    assert measurements(Run(*columns))[110] == [("1", 1), ("2", 3)]
    assert any("2 rows left out" in warning for warning in analyze(Run(*columns)).warnings)
    assert 110 not in measurements(Run(*columns, veto=[0, 0, 0, 0, 1]))


@pytest.mark.parametrize("seed", range(20))
def test_scans_that_repeat_stretches_of_the_grid(seed):
    rng = np.random.default_rng(seed)
    rows, expected = [], {}
    for scan in "1234":
        start, stop = (0, 30) if scan == "1" else np.sort(rng.choice(36, 2, replace=False))
        for frequency in 100 + 10 * np.arange(start, stop):
            excess = np.nan if rng.random() < 0.03 else rng.uniform(0.1, 2)
            shift = 2 * (scan != "1" and frequency < 400 and rng.random() < 0.03)
            rows.append((frequency + shift, excess, 1, scan))
            if not np.isnan(excess):
                expected.setdefault(frequency, []).append((scan, excess))
    assert measurements(Run(*zip(*rows, strict=True))) == expected


def test_a_row_that_measured_nothing_is_not_the_first_measurement():
    holed = Run([1, 1, 1], [np.nan, 0.5, 0.2], [9, 0, 2], [1, 2, 3])
    assert analyze(holed).limit == analyze(Run([1], [0.2], [2])).limit


def test_masked_values_measured_nothing():
    run = Run([1, 2], np.ma.array([50.0, 1], mask=[True, False]), 1)
    assert list(measurements(run)) == [2]


def test_dropping_the_first_scan_bins_the_run_anew():
    run = Run([100, 110, 101, 103], [1, 1, 2, 3], 1, ["a", "a", "10", "9"])
    assert measurements(run, drop_scan="a") == {101: [("10", 2)], 103: [("9", 3)]}
    assert analyze(run, drop_scan="a").scans == ("9", "10")


def test_row_order_does_not_matter():
    rng = np.random.default_rng(0)
    columns = np.tile(np.arange(1.0, 201), 2), rng.normal(size=400), rng.random(400), np.repeat([1, 2], 200)
    order = rng.permutation(400)
    shuffled = Run(*(column[order] for column in columns))
    assert analyze(shuffled, windows=3).to_dict() == analyze(Run(*columns), windows=3).to_dict()


def test_a_run_cannot_be_changed():
    excess = np.array([1.0, 2.0])
    run = Run([1, 2], excess, 1)
    excess[0] = 50
    assert run.excess[0] == 1
    for column in (run.frequency_hz, run.excess, run.sensitivity, run.veto):
        with pytest.raises(ValueError, match="read-only"):
            column[0] = 0


def test_a_run_and_its_errors_cross_process_boundaries():
    assert pickle.loads(pickle.dumps(Run([1, 2], [0, 3], 1))).excess[1] == 3
    with pytest.raises(InputError) as raised:
        Run([1, 1], [0, 0], 1)
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 1], [0, 0, 0], 1), "index 0 and index 2: duplicate"),
        (([1, 2], [0, 0], [1, -1]), "index 1: the sensitivity -1 is negative"),
        (([1, 2], [0, np.inf], 1), "index 1: the excess inf is infinite"),
        (([1, 2], [0, 0], [np.inf, 1]), "index 0: the sensitivity inf is infinite"),
        (([1, np.nan], [0, 0], 1), "index 1: the frequency is missing"),
        (([0, 1], [0, 0], 1), "index 0: the frequency 0 is not above 0"),
        (([1, 2], [0], 1), "one value for each row"),
        (([], [], []), "at least one value"),
        (([[1, 2]], [[0, 0]], 1), "one-dimensional"),
        (([1], ["high"], 1), "excess must hold numbers"),
        (([1], [1j], 1), "complex"),
        (([1, 2], [0, 0], 1, [1, np.nan]), "index 1: the scan label is missing"),
        (([1, 2], [0, 0], 1, 1, [0, 2]), "index 1: the veto is 2"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(InputError, match=message):
        Run(*arguments)
