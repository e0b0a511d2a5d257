from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from halobpm import InputError, Run, Settings, analyze
from halobpm.results.formatting import format_power, format_share
from support import CASES, random_run


@pytest.fixture(scope="module")
def narrow():
    return analyze(CASES / "narrow.csv")


def test_a_share_counts_unmeasured_neighbours_but_not_vetoed_ones():
    run = Run([1e9, 1e9 + 1e3, 1e9 + 2e3, 2e9], [np.nan, 2, 9, -1], 1, veto=[0, 0, 1, 0])
    (candidate,) = analyze(run).candidates
    assert 10**candidate.log10_share == pytest.approx((1 + np.exp(2)) / 4)


def test_equivalent_bandwidth_leaves_gaps_out():
    run = Run([1e9, 1e9 + 1e4, 2e9, 2e9 + 1e4], [2, -1, -1, -1], 1)
    assert analyze(run).candidates[0].equivalent_bandwidth_hz == pytest.approx(np.exp(2) / 4 * 4e4)


def test_resets_change_neither_ranking_nor_shares(narrow):
    adjusted = narrow.replace(reset_top=2)
    assert [c.log10_share for c in adjusted.candidates] == [c.log10_share for c in narrow.candidates]
    assert [c.reset for c in adjusted.candidates] == [True, True, False, False, False]


def test_every_way_to_name_a_reset_agrees(narrow):
    best = narrow.candidates[0]
    ways = [
        {"reset_top": 1},
        {"reset_top": 1, "top": 0},
        {"reset": best.frequency_hz},
        {"reset": [best.cluster_hz, best.cluster_hz]},
        {"reset": f"{best.frequency_hz / 1e9}GHz"},
    ]
    assert {narrow.replace(**way).n_reset_bins for way in ways} == {23}
    assert len({narrow.replace(**way).limit for way in ways}) == 1


def test_a_range_with_units_is_closed_at_both_ends(narrow):
    for low in range(5_600_001, 5_600_060):
        assert narrow.replace(reset=f"{low / 1e6}GHz:{(low + 2) / 1e3}MHz").n_reset_bins == 3


def test_an_omission_is_listed_but_is_no_what_if(narrow):
    analysis = narrow.replace(omit="5.6GHz:5.6001GHz")
    assert analysis.n_bins == narrow.n_bins - 101
    assert not analysis.what_if
    assert "5.6 GHz to 5.6001 GHz" in repr(analysis)


@pytest.mark.parametrize("kind", ["reset", "omit"])
def test_a_range_that_misses_the_run_is_reported(narrow, kind):
    assert any("holds no bins" in warning for warning in narrow.replace(**{kind: "5.6:5.7"}).warnings)


def test_warnings_name_what_they_find():
    assert any("3 bins are positive" in warning for warning in analyze(CASES / "signal.csv").warnings)
    spike = " ".join(analyze(CASES / "spike.csv").warnings)
    assert "3 bins are unfinished" in spike
    assert "excess at 5.601236 GHz" in spike
    assert analyze(Run([1e9, 1.0001e9], [0, 1], 1)).warnings == ()


def test_default_couplings_cover_a_far_candidate_and_the_limit():
    run = Run(1e9 + 1e5 * np.arange(500), np.r_[4.0, np.zeros(499)], np.r_[1e-4, np.ones(499)])
    couplings = analyze(run).couplings
    assert couplings[0] < 1
    assert couplings[-1] > analyze(run).limit.bpm > np.sqrt(4 / 1e-4)


def test_a_bin_on_a_window_edge_goes_where_the_definition_puts_it():
    frequency = 0.1 * np.arange(1, 302)
    for windows in (3, 7, 100, 1000):
        index = np.floor(windows * (frequency - frequency[0]) / (frequency[-1] - frequency[0])).astype(int)
        found = analyze(Run(frequency, 0 * frequency, 0), windows=windows, window_spacing="linear").windows
        assert [window.n_bins for window in found] == np.bincount(np.minimum(index, windows - 1)).tolist()


@pytest.mark.slow
def test_threads_that_share_a_run_get_their_own_answers():
    resets = [[(1e9 + 1e6 * k, 1e9 + 1e6 * k + 1e5)] for k in range(8)]

    def answer(run, k):
        analysis = analyze(run, reset=resets[k])
        return analysis.limit.bpm, float(analysis.log10_update(1 + k / 10))

    shared = random_run(3, 5000)
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(lambda k: answer(shared, k), range(8)))
    assert np.allclose(together, [answer(random_run(3, 5000), k) for k in range(8)], rtol=1e-10)


def test_names_and_labels_stay_text_in_a_notebook():
    html = analyze(Run([1e9], [2], 1, "<i>", name="<img src=x>"))._repr_html_()
    assert "&lt;img src=x&gt;" in html
    assert "<img" not in html
    assert "<i>" not in html


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"level": 1}, "level is 1, but"),
        ({"level": float("nan")}, "level is nan"),
        ({"windows": 0}, "windows is 0"),
        ({"planned_scans": 1.5}, "whole number"),
        ({"prior": "flat"}, "uniform, log, per-bin"),
        ({"cluster": -1}, "cluster is -1"),
        ({"reset": "5.7GHz:5.6GHz"}, "runs backwards"),
        ({"reset": "5.6:5.7GHz"}, "Only one end"),
        ({"reset": "5.6THz"}, "not a frequency"),
        ({"reset": "5600mHz"}, "not a frequency"),
        ({"omit": "1:2:3"}, "LOW:HIGH"),
        ({"reset": (5.6e9, 5.7e9)}, "one range or two frequencies"),
        ({"omit": "0:1e12"}, "cover every bin"),
        ({"drop_scan": "7"}, "no scan '7'.*1, 2, 3"),
        ({"drop_scan": [1, 2, 3]}, "every scan"),
    ],
)
def test_bad_settings(narrow, settings, message):
    with pytest.raises(InputError, match=message):
        narrow.replace(**settings)


def test_settings_with_single_frequencies_survive_a_replace(narrow):
    analysis = narrow.replace(reset=["5.601GHz", "5.602GHz"]).replace(cluster=0)
    assert analysis.resets == ((5.601e9, 5.601e9), (5.602e9, 5.602e9))
    assert hash(analysis.settings) == hash(Settings(reset=["5601MHz", "5602MHz"], cluster=0))


@pytest.mark.parametrize(
    ("log10", "text"), [(0, "1.00"), (np.log10(2349.1), "2,349"), (781.73, "5.4×10⁷⁸¹"), (-8.001, "1.0×10⁻⁸")]
)
def test_updates_read_well_at_any_size(log10, text):
    assert format_power(log10) == text


def test_shares_read_as_percentages():
    assert format_share(np.log10(0.2)) == "20.0%"
