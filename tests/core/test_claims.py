"""Untidy runs: how their rows make bins, what the verdict is, and where no limit is claimed."""

import numpy as np
import pytest
from scipy.special import ndtr

from halobpm import InputError, Run, Settings, analyze
from halobpm.results.claims import Claims
from halobpm.results.limit_steps import bin_steps, window_steps
from halobpm.results.notices import notices_for
from halobpm.results.verdict import verdict_of
from support import CASES, optional

approx = pytest.approx
CLAIMS = CASES / "claims"
GRID = 5.6e9 + 1e3 * np.arange(2000)
FLAT_LIMIT = (2 * np.log(10)) ** 0.25  # Where e^(−g⁴/2) = 0.1.


def noise(seed, n=2000):
    return np.random.default_rng(seed).standard_normal(n)


def scans(*columns):
    """A simulated run from the frequencies, the excesses and the η of each scan."""
    rows = [np.broadcast_arrays(*scan, number) for number, scan in enumerate(columns, 1)]
    return Run(*np.hstack(rows), simulated=True)


def claim_at(analysis, frequency_hz):
    (row,) = (row for row in Claims(analysis).rows() if row.low_hz <= frequency_hz < row.high_hz)
    return row


def test_a_veto_a_deficit_and_a_blind_stretch_are_not_claimed():
    analysis = analyze(CLAIMS / "holes.csv", windows=4)
    run = analysis.run
    holes = {
        "vetoed": run.frequency_hz[run.veto],
        "deficit": run.frequency_hz[run.excess < -6],
        "blind": run.frequency_hz[run.sensitivity < 0.01],
    }
    for reason, frequencies in holes.items():
        ((low, high),) = Claims(analysis).ranges(reason)
        assert low < frequencies.min() <= frequencies.max() < high < low + 40e3
        assert {claim_at(analysis, each)[3:5] for each in frequencies} == {(None, None)}
        assert claim_at(analysis, high + 1).limit_bpm


@pytest.mark.parametrize("convention", ["none", "bpm"])
def test_nothing_is_claimed_as_far_as_an_excess_stands_out(convention):
    """A line that is narrower than assumed gives a fitted coupling far below its true one."""
    excess = noise(0).clip(max=3)
    excess[960:1010] += 50 * np.exp(np.arange(-49, 1) / 20)
    analysis = analyze(scans((GRID, excess, 1)), windows=4, convention=convention)
    steps = window_steps(analysis) if convention == "none" else bin_steps(analysis)
    claimed = ((steps.low_hz[:, None] <= GRID) & (steps.high_hz[:, None] >= GRID)).any(axis=0)
    assert not claimed[960:1020].any()
    assert claimed[:940].all()
    assert claimed[1030:].all()


@pytest.mark.parametrize("is_ragged", [False, True])
def test_the_exported_curve_keeps_its_promise_in_a_weak_stretch(is_ragged):
    rng = np.random.default_rng(0)
    sensitivity = np.interp(np.arange(2000), [0, 150, 2000], [0.26, 1, 1])
    sensitivity = rng.permutation(sensitivity) if is_ragged else sensitivity
    analysis = analyze(scans((GRID, noise(1), sensitivity)), windows=1)
    steps, paper = window_steps(analysis), analysis.windows[0].limit_bpm
    curve = steps.limit[steps.low_hz.searchsorted(GRID, "right") - 1]
    least = paper / np.sqrt(np.where(sensitivity < 0.8, sensitivity, 1))
    assert np.all(curve >= least * (1 - 1e-12))
    assert is_ragged or np.all(curve <= 1.16 * least / np.where(sensitivity < 0.8, 1, 1.16) * (1 + 1e-12))
    assert len(steps.limit) <= 20


def test_a_strong_signal_without_a_rescan_voids_the_threshold_limit():
    """In 2,000 bins, one has a share of 20 from x = √(2 ln 40,000) = 4.60."""
    for height, is_void in ((4.55, False), (4.65, True)):
        analysis = analyze(scans((GRID, height * (np.arange(2000) == 700), 1)), windows=2)
        assert [limit is None for limit in (analysis.limit.ft, *(w.limit_ft for w in analysis.windows))] == [
            is_void,
            is_void,
            False,
        ]
    assert analysis.replace(reset_top=1).limit.ft


@pytest.mark.parametrize(("depth", "credited"), [(0.92, 0.92), (0.98, 1), (1.5, 1)])
def test_rescans_are_credited_with_the_depth_that_they_reached(depth, credited):
    first = np.where(np.arange(2000) % 500 == 0, 3.6, noise(0).clip(max=3))
    analysis = analyze(scans((GRID, first, 1), (GRID[::500], 0, depth)))
    mu = analysis.limit.ft**2
    assert ndtr(mu - 3.455) * ndtr(credited * mu - 3.455) == approx(0.9)
    assert not analysis.warnings


def test_a_wide_bin_that_a_rescan_covers_only_in_part_is_not_claimed():
    wide = 5.6e9 + 1e5 * np.arange(2000)
    analysis = analyze(scans((wide, noise(0).clip(max=3), 1), (wide[[700]] + 4e4, 0, 5)), windows=2)
    assert analysis.verdict == "limit"
    assert [claim_at(analysis, wide[index]).unclaimed for index in (699, 700, 701)] == [False, True, False]


def test_the_order_of_a_fine_and_a_coarse_scan_hardly_matters():
    for name in ("fine-first", "coarse-first"):
        assert 2.2 < analyze(CLAIMS / f"{name}.csv").limit.bpm < 2.35


def test_a_coarse_row_measures_every_bin_in_its_cell():
    run = scans((GRID, 0, 1), (GRID[2::5], 0, 1))
    assert analyze(run).limit.bpm == approx(FLAT_LIMIT / 2**0.25)


def test_the_rescans_of_a_comb_of_spikes_say_nothing_of_the_bins_between():
    comb = np.arange(2000) % 100 == 50
    analysis = analyze(scans((GRID, 5.0 * comb, 1), (GRID[comb], -5, 1)))
    assert 10 ** analysis.log10_update([1])[0] == approx(0.99 * np.exp(-0.5) + 0.01 * np.exp(-1))


def test_a_log_grid_repeated_off_its_bins_gains_none():
    steps = np.arange(3000)
    assert scans((1e8 * 1.002**steps, 0, 1), (1e8 * 1.002 ** (steps[:-1] + 0.4), 0, 1)).n_bins == 3000


def test_the_uniform_prior_weighs_bandwidth():
    frequency = np.r_[GRID[:1000], GRID[1000] + 4500 + 1e4 * np.arange(100)]
    run = Run(frequency, 0 * frequency, np.repeat([1, 0.1], [1000, 100]))
    strong, weak = np.exp(-(2**4) / 2), np.exp(-(0.4**2) / 2)
    assert 10 ** analyze(run).log10_update([2])[0] == approx((strong + weak) / 2, rel=0.01)
    per_bin = analyze(run, prior="per-bin")
    assert 10 ** per_bin.log10_update([2])[0] == approx((10 * strong + weak) / 11)
    assert any(notice.remedy == {"prior": "uniform"} for notice in notices_for(per_bin))


@pytest.mark.parametrize(
    ("rescans", "settings", "status"),
    [
        ([(0, 0.05), (6, 1)], {}, "positive"),
        ([(0, 0.89)], {}, "unfinished"),
        ([(0, 0.9)], {}, "negative"),
        ([(0, 0.5)], {"rescan_depth": 0.5}, "negative"),
        ([(2, 1)], {"threshold": (3, 1.5)}, "positive"),
        ([(2, 1), (0, 1)], {"threshold": (3, 1.5, 3), "rescan_depth": (1, 2)}, "unfinished"),
    ],
)
def test_only_a_deep_enough_measurement_is_the_rescan(rescans, settings, status):
    run = scans((GRID, 6.0 * (GRID[7] == GRID), 1), *((GRID[7:8], *each) for each in rescans))
    assert analyze(run, **settings).candidates[0].status == status


@pytest.mark.parametrize(
    "settings",
    [
        {"threshold": (3, 2, 1), "planned_scans": 4},
        {"rescan_depth": (1, 1)},
        {"rescan_depth": 0},
        {"min_sensitivity": 1.5},
        {"window_spacing": "even"},
    ],
)
def test_a_protocol_that_contradicts_itself_is_refused(settings):
    with pytest.raises(InputError):
        Settings(**settings)


def test_windows_over_decades_are_even_in_the_logarithm():
    run = Run(np.geomspace(1e6, 1e9, 3000), np.zeros(3000), 1)
    assert [window.high_hz for window in analyze(run, windows=3).windows] == approx([1e7, 1e8, 1e9])
    assert analyze(run, windows=3, window_spacing="linear").windows[0].high_hz == approx(3.34e8)


def test_off_noise_is_unreliable_until_it_is_normalized():
    analysis = analyze(CLAIMS / "off-noise.csv")
    first = notices_for(analysis)[0]
    assert (analysis.verdict, first.severity) == ("unreliable", "grave")
    mended, run = analysis.replace(**first.remedy), analysis.run
    by_hand = Run(run.frequency_hz, (run.excess - run.excess.mean()) / run.excess.std(), 1 / run.excess.std())
    assert mended.verdict == "limit"
    assert mended.limit.bpm == approx(analyze(by_hand).limit.bpm, rel=2e-3)


@pytest.mark.parametrize(("mean", "width"), [(0, 0.9), (0, 1.1), (-0.2, 1), (0.2, 1)])
def test_a_wrong_mean_or_width_is_unreliable(mean, width):
    assert analyze(Run(GRID, mean + width * noise(1), 1)).verdict == "unreliable"


@pytest.mark.slow
def test_honest_noise_is_seldom_unreliable_however_short_or_correlated():
    verdicts = [
        analyze(Run(GRID[:n], np.convolve(noise(seed, n + k - 1), np.full(k, k**-0.5), "valid"), 1)).verdict
        for seed in range(100)
        for n, k in ((30, 1), (100, 5), (600, 12))
    ]
    assert verdicts.count("unreliable") <= 2


def test_spikes_move_neither_the_verdict_nor_the_normalization():
    excess = noise(2)
    excess[[100, 900, 901, 1500]] = 60, 9, 8, 25
    analysis = analyze(Run(GRID, excess, 1), normalize=True)
    (correction,) = analysis.to_dict([1])["normalized"]
    assert (correction["mean"], correction["width"]) == approx((noise(2).mean(), noise(2).std()), abs=0.01)
    assert analysis.verdict == analyze(analysis.run).verdict == "excess"


def test_an_excess_leads_with_its_frequency_interval_and_update():
    analysis = analyze(Run(GRID, np.where(np.arange(2000) == 700, 9, noise(3)), 0.5))
    excess = verdict_of(analysis).excess
    assert excess.frequency_hz == GRID[700]
    assert (excess.coupling_low, excess.coupling, excess.coupling_high) == approx(np.sqrt([16, 18, 20]))
    assert excess.log10_update == approx(40.5 / np.log(10))
    assert repr(analysis).splitlines()[2].split()[:5] == ["Verdict", "excess", "at", "5.6007", "GHz,"]


@pytest.mark.parametrize(("update", "verdict"), [(18, "limit"), (22, "excess")])
def test_an_excess_begins_at_an_aggregate_of_twenty_at_any_coupling(update, verdict):
    excess, eta = noise(4), np.ones(2000)
    excess[50], eta[50] = np.sqrt(2 * np.log(2000 * update)), 1e-4
    assert analyze(Run(GRID, excess, eta)).verdict == verdict


def test_resets_that_take_the_limit_away_leave_the_one_outside_them():
    analysis = analyze(Run(GRID[:10], np.zeros(10), 1), reset=[(GRID[0], GRID[1])])
    assert (analysis.verdict, analysis.limit.bpm) == ("no-limit", None)
    assert analysis.limit_outside_resets.bpm == approx(FLAT_LIMIT)


def test_trimming_is_offered_and_gives_what_it_says():
    eta = np.where(np.arange(2000) < 600, 0.05, 1)
    analysis = analyze(Run(GRID, noise(5), eta))
    (offer,) = (notice for notice in notices_for(analysis, repr) if "min_sensitivity" in notice.remedy)
    trimmed = analysis.replace(**offer.remedy)
    assert trimmed.limit.bpm == approx(analyze(Run(GRID[600:], noise(5)[600:], 1)).limit.bpm)
    assert repr(trimmed.limit.bpm) in offer.text
    assert not trimmed.what_if
    assert not any(notice.remedy for notice in notices_for(trimmed))


def test_notices_come_worst_first_and_a_list_gives_one():
    analysis = analyze(CLAIMS / "off-noise.csv", reset=["1:2"])
    assert [notice.severity for notice in notices_for(analysis)] == ["grave", "warning"]
    scattered = np.sort(np.random.default_rng(1).choice(GRID, 25, replace=False))
    (notice,) = notices_for(analyze(Run(scattered, np.full(25, 3.6), np.geomspace(0.01, 1, 25))))
    assert "list of candidates" in notice.text


def test_quax_has_a_limit_outside_its_reset_candidate():
    analysis = analyze(optional("real/quax/grand.csv"), reset_top=1)
    assert analysis.verdict == "no-limit"
    assert analysis.limit_outside_resets.bpm == approx(analyze(analysis.run, omit=analysis.resets).limit.bpm)


@pytest.mark.parametrize(
    ("spacing", "shift", "verdict"), [(1e5, 0.4, "unreliable"), (1e5, 0.02, "limit"), (1e3, 0.4, "limit")]
)
def test_shifted_grids_are_unreliable_if_their_bins_are_wider_than_the_line(spacing, shift, verdict):
    grid = 5.6e9 + spacing * np.arange(2000)
    assert analyze(scans((grid, noise(6), 1), (grid + shift * spacing, noise(7), 1))).verdict == verdict


def test_wide_cells_that_share_their_edges_are_no_shifted_grid():
    grid = 5.6e9 + 1e5 * np.arange(2000)
    assert analyze(scans((grid, noise(6), 1), (grid[::2] + 5e4, noise(7, 1000), 1))).verdict == "limit"


@pytest.mark.parametrize(
    ("width", "shift"), [(0, 0), (1, -1.5), (0.4, 0)], ids=["filled with 0", "a dip", "too narrow"]
)
def test_a_stretch_that_is_no_noise_is_not_claimed(width, shift):
    excess = noise(8, 20_000)
    excess[5000:5200] = shift + width * excess[5000:5200]
    analysis = analyze(Run(5.6e9 + 1e3 * np.arange(20_000), excess, 1), convention="flat-prior")
    ((low, high),) = (Claims(analysis).ranges("deficit") - 5.6e9) / 1e3
    assert 4400 < low < 5000 < 5199 < high < 5800
    assert np.isnan(analysis.limit_by_bin.couplings[5000:5200]).all()
    assert "flat, or too low" in " ".join(analysis.warnings)


@pytest.mark.parametrize("width", [0, 0.4])
def test_filled_or_narrow_bins_are_not_normalized_into_sensitivity(width):
    analysis = analyze(Run(GRID, noise(9) * np.where(np.arange(2000) < 500, width, 1), 1))
    assert not any(notice.remedy for notice in notices_for(analysis))
    assert analysis.replace(normalize=True).verdict == "unreliable"


@pytest.mark.slow
def test_honest_noise_has_no_odd_stretch():
    for seed, k in enumerate([1, 5, 25] * 30):
        excess = np.convolve(noise(seed, 2000 + k - 1), np.full(k, k**-0.5), "valid")
        assert "flat, or too low" not in " ".join(analyze(Run(GRID, excess.round(2), 1)).warnings)
