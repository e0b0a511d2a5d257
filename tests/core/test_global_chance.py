"""A candidate's global chance, against closed forms and simulated runs, and the one table that gives it."""

import mpmath
import numpy as np
import pytest
from scipy.stats import norm

from halobpm import Run, analyze
from halobpm.processing import examine, process
from halobpm.results.tables import candidate_rows
from halobpm.simulation import simulate_run
from raw_spectra import spectra, write_set

HZ = 5.6e9 + 1e5 * np.arange(4000)


@pytest.mark.parametrize("height", [4.2, 6.1, 60])
def test_independent_bins_give_the_closed_form_without_a_floor(height):
    excess = np.random.default_rng(0).normal(size=4000).clip(-3, 3)
    excess[100] = height
    found = analyze(Run(HZ, excess, 0.5)).candidates[0]
    chance = -mpmath.expm1(4000 * mpmath.log1p(-mpmath.ncdf(-height)))
    assert found.log10_global_p == pytest.approx(float(mpmath.log10(chance)), abs=0.003)
    assert norm.logsf(found.global_excess) == pytest.approx(float(mpmath.log(chance)), abs=0.01)
    assert found.coupling_error == pytest.approx((1 / 0.5) / (2 * (height / 0.5) ** 0.5))


def highest_of_noise(rng, line_bins, reach, trials, n_bins=1000, threshold=2.8):
    """The highest A/√B of runs that rescan the bins within `reach` of each click, and one of those runs."""
    ends = np.cumsum(rng.standard_normal((2, trials, n_bins + line_bins), np.float32), axis=2)
    first, second = (ends[..., line_bins:] - ends[..., :-line_bins]) / line_bins**0.5
    clicks = np.pad(first >= threshold, ((0, 0), (max(reach, 0) + 1, max(reach, 0)))).cumsum(axis=1)
    again = (clicks[:, -n_bins:] > clicks[:, :n_bins]) & (reach >= 0)
    typical = np.flatnonzero((first >= threshold).sum(axis=1) == 2)[0]
    own = again[typical]
    run = Run(
        np.r_[HZ[:n_bins], HZ[:n_bins][own]],
        np.r_[first[typical], second[typical, own]],
        1,
        np.repeat([1, 2], [n_bins, own.sum()]),
    )
    return np.where(again, (first + second) / 2**0.5, first).max(axis=1), analyze(run, threshold=threshold)


@pytest.mark.slow
@pytest.mark.parametrize(("line_bins", "reach"), [(1, 0), (6, -1), (6, 0), (6, 40)])
def test_it_agrees_with_simulated_runs_from_a_half_to_a_thousandth(line_bins, reach):
    rng = np.random.default_rng(1)
    batches = [highest_of_noise(rng, line_bins, reach, 4000) for _ in range(15)]
    highest, peaks = np.concatenate([each[0] for each in batches]), batches[0][1]._sums.noise_peaks
    for share in (0.5, 0.1, 0.01, 0.001):
        assert 1 / 1.5 < np.exp(peaks.log_chance(float(np.quantile(highest, 1 - share)))) / share < 1.5
    if reach == 0:  # The control: a chance that knew nothing of the rescans would be too high.
        unaware = batches[0][1].replace(drop_scan=["2"])._sums.noise_peaks
        assert np.exp(unaware.log_chance(float(np.quantile(highest, 0.9)))) > 0.15


def test_the_json_the_frame_and_the_text_hold_one_table():
    analysis = analyze(simulate_run(2000, seed=1, inject=(5.6005e9, 2.5), rescans="clicks"))
    records, frame = analysis.to_dict([1])["candidates"], analysis.to_frame("candidates")
    assert [*records[0]] == [name for name in frame if name != "excesses"]
    for name in ("excess", "global_p", "global_excess", "coupling_error", "excess_scan_1"):
        assert [each[name] for each in records] == frame[name].tolist()
    best, (header, row, *_, last) = records[0], candidate_rows(analysis)
    assert best["excess"] == pytest.approx((best["excess_scan_1"] + best["excess_scan_2"]) / 2**0.5)
    assert row[header.index("x, scan 2")] == f"{best['excess_scan_2']:.2f}"
    assert (records[-1]["excess_scan_2"], last[header.index("x, scan 2")]) == (None, "–")


def test_a_label_cannot_break_the_header():
    run = Run(HZ[[0, 0]], [3, 4], 1, ["a:1", "#,=b"])
    assert [*analyze(run).to_frame("candidates")][-2:] == ["excess_scan_a:1", "excess_scan_(2)"]


@pytest.mark.slow
def test_examine_gives_the_chance_of_the_table_with_a_rescan_too(tmp_path):
    axion = [(5.7005e9, 2.2)]
    rows = spectra(16, bins=512, axions=axion)
    rows += spectra(4, bins=512, axions=axion, first_hz=5.70044e9, step_hz=40e3, seed=1, scan=2)
    processed = process(manifest := write_set(tmp_path, rows), workers=1)
    best = analyze(processed.run).candidates[0]
    assert len(best.measurements) == 2
    whole, partial = processed.examine(best.frequency_hz), examine(manifest, best.frequency_hz)
    # Each has its own fit, so the chances are compared as multiples of one bin's.
    trials = [each.noise_chance / norm.sf(each.excess) for each in (whole, partial)]
    assert trials[0] == pytest.approx(best.global_p / norm.sf(best.excess), rel=0.05)
    assert 1 / 1.5 < trials[1] / trials[0] < 1.5
