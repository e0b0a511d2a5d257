"""The limit over the quoted band, and that leaving bins out never hides an excess."""

import numpy as np
import pytest
from scipy.optimize import brentq

from halobpm import Analysis, InputError, Run, analyze, combine, read_run, write_run
from halobpm.planning import plan
from halobpm.results.changes import compare_runs, settings_to_compare
from halobpm.results.update_map import Curves

FREQUENCY = 5.6e9 + 1e3 * np.arange(3000)
SENSITIVITY = 0.05 + 1 / (1 + ((np.arange(3000) - 1500) / 400) ** 2)
BAND = [[FREQUENCY[1100] - 300, FREQUENCY[1399] + 300], [FREQUENCY[1500], FREQUENCY[1899]]]
TUNED = np.r_[1100:1400, 1500:1900]


def tuned_run(seed=0, band=BAND, lines=(), shift_hz=0, name="run"):
    excess = np.random.default_rng(seed).standard_normal(3000).clip(max=3.3)
    for index, height in lines:
        excess[index] = height
    provenance = {"processing": {"tuned_hz": band}} if band else {}
    return Run(FREQUENCY + shift_hz, excess, SENSITIVITY, name=name, simulated=True, provenance=provenance)


def plain_limit(run, bins, reset=()):
    x, eta = run.excess[bins], np.where(np.isin(bins, reset), 0, run.sensitivity[bins])
    return brentq(lambda g: np.mean(np.exp(g**2 * eta * x - g**4 * eta**2 / 2)) - 0.1, 0.5, 30, xtol=1e-12)


def test_the_tuned_limit_is_that_of_the_mean_over_its_bins():
    run = tuned_run()
    analysis, tuned = analyze(run), analyze(run).limit_tuned
    assert tuned.bpm == pytest.approx(plain_limit(run, TUNED), rel=1e-6)
    assert tuned.ft == pytest.approx(
        analyze(Run(*(c[TUNED] for c in (FREQUENCY, run.excess, SENSITIVITY)))).limit.ft
    )
    assert (tuned.n_bins, tuned.ranges_hz) == (
        700,
        tuple(map(tuple, FREQUENCY[[[1100, 1399], [1500, 1899]]])),
    )
    assert analysis.limit == analyze(tuned_run(band=None)).limit
    assert analysis.to_dict()["limit_tuned"]["ranges_hz"] == [list(band) for band in tuned.ranges_hz]
    assert analysis.to_frame("tuned").limit_bpm.tolist() == [tuned.bpm] * 2
    at_limit = Curves(analysis, np.array([tuned.bpm]), quoted=True).log10_mean("bpm")
    assert at_limit == pytest.approx([-1], abs=1e-6)


def test_a_reset_counts_only_where_it_meets_the_band():
    run = tuned_run()
    tuned = analyze(run, reset=[(FREQUENCY[1000], FREQUENCY[1119])]).limit_tuned
    assert tuned.bpm == pytest.approx(plain_limit(run, TUNED, np.r_[1100:1120]), rel=1e-6)
    assert analyze(run, omit=[(FREQUENCY[1000], FREQUENCY[2000])]).limit_tuned is None


@pytest.mark.parametrize("is_chosen", [False, True])
def test_all_that_is_quoted_is_that_of_a_run_with_only_the_bands_bins(is_chosen):
    run = tuned_run(band=[[FREQUENCY[0], FREQUENCY[9]]] if is_chosen else BAND)
    ways = {"convention": "bpm", "sensitivity_error": 0.2, "polarization": "fixed", "field_t": 8}
    ways["reset"] = [(FREQUENCY[1090], FREQUENCY[1119])]
    analysis = analyze(run, band=[*map(tuple, BAND)] if is_chosen else (), **ways)
    alone = analyze(Run(*(c[TUNED] for c in (FREQUENCY, run.excess, SENSITIVITY))), **ways).to_dict()
    quoted = analysis.to_dict()["quoted"]
    for key in ("limit", "scan_time_ratio", "limit_outside_resets", "limit_with_error"):
        assert quoted[key] == pytest.approx(alone[key], rel=1e-5)
    assert quoted["limit_by_bin"] == alone["limit_by_bin"]
    assert quoted["limit_dark_photon"] == pytest.approx(alone["limit_dark_photon"], rel=1e-3, abs=0)
    table = analysis.to_frame("chosen" if is_chosen else "tuned")
    assert table.scan_time_ratio[0] == pytest.approx(alone["scan_time_ratio"], rel=1e-5)
    assert "scan_time_ratio" not in analysis.to_frame("limits")
    assert analysis.limit == analyze(tuned_run(band=None), **ways).limit
    assert analysis.limit_tuned.n_bins == (10 if is_chosen else 700)


def test_whether_there_is_a_limit_is_asked_of_the_band():
    wing, middle = [(FREQUENCY[0], FREQUENCY[500])], [(FREQUENCY[1500], FREQUENCY[1599])]
    beside, within = analyze(tuned_run(), reset=wing), analyze(tuned_run(), reset=middle)
    assert (beside.verdict, beside.limit.bpm, beside.warnings) == ("limit", None, ())
    assert within.verdict == "no-limit"
    assert within.limit.bpm
    assert "14.3% of the tuned band" in within.warnings[0]


def test_a_comparison_keeps_to_the_chosen_band():
    later, earlier = analyze(tuned_run(), band=[tuple(BAND[1])]), tuned_run(seed=1)
    found = compare_runs(later, Analysis(earlier, settings_to_compare(earlier, later)))
    limits = [plain_limit(run, np.r_[1500:1900]) for run in (later.run, earlier)]
    assert [found.limit, found.limit_before] == pytest.approx(limits, rel=1e-6)
    assert (found.added_hz, found.dropped_hz) == ([], [])


def test_a_band_without_bins_is_refused():
    with pytest.raises(InputError, match="The band 5 Hz to 6 Hz holds no bins"):
        analyze(tuned_run(), band="5:6")


def test_a_plan_aims_at_the_band_and_not_at_its_wings():
    analysis = analyze(tuned_run())
    found = plan(analysis, bandwidth_hz=100e3)
    assert found.limit_now == analysis.quoted.limit.bpm
    assert found.steps
    assert all(BAND[0][0] <= step.frequency_hz <= BAND[1][1] for step in found.steps)


def test_a_candidate_that_weakens_the_limit_is_named_and_rescanned_first():
    run = tuned_run(lines=[(1100, 3.9)])
    analysis, quiet = (
        analyze(run),
        np.where(abs(np.arange(3000) - 1100) <= 11, run.excess.clip(max=0), run.excess),
    )
    factor = plain_limit(run, TUNED) / plain_limit(Run(FREQUENCY, quiet, SENSITIVITY), TUNED)
    found = analysis.quoted.weakened_by
    assert (found.frequency_hz, found.excess, found.factor) == pytest.approx(
        (FREQUENCY[1100], 3.9, factor), rel=1e-3
    )
    assert f"{factor - 1:.0%}, through one candidate of 3.9σ at 5.6011 GHz" in repr(analysis)
    assert plan(analysis, bandwidth_hz=100e3).steps[0].frequency_hz == FREQUENCY[1100]
    assert analyze(Run(FREQUENCY, run.excess.clip(max=2), 1)).quoted.weakened_by is None


def test_the_summary_leads_with_the_tuned_limit_and_its_band():
    analysis = analyze(tuned_run())
    rows = [line for line in repr(analysis).splitlines() if "× KSVZ" in line]
    assert f"{analysis.limit_tuned.bpm / 0.97:#.4g} × KSVZ" in rows[0]
    assert any(
        row.startswith("Over every bin") and f"{analysis.limit.bpm / 0.97:#.4g}" in row for row in rows
    )
    assert "2 ranges within 5.6011 GHz to 5.601899 GHz, 700 bins" in repr(analysis)
    plain = analyze(tuned_run(band=None))
    assert (plain.limit_tuned, "limit_tuned" in plain.to_dict(), "tuned" in repr(plain)) == (
        None,
        False,
        False,
    )


@pytest.mark.parametrize("band", ["wide", [[1], [2, 3]], [[None, 4]], [[6e9, 5e9]], {"low": 1}])
def test_a_damaged_band_is_no_band(band):
    assert analyze(tuned_run(band=band)).limit_tuned is None


@pytest.mark.parametrize("name", ["run.csv", "run.h5"])
def test_files_and_combinations_keep_the_band(tmp_path, name):
    write_run(tuned_run(), tmp_path / name)
    write_run(read_run(tmp_path / name), tmp_path / "again.h5")
    again = read_run(tmp_path / "again.h5")
    assert analyze(again).limit_tuned == analyze(tuned_run()).limit_tuned
    above = tuned_run(1, np.add(BAND, 1e7).tolist(), shift_hz=1e7, name="above")
    assert analyze(combine([again, above])).limit_tuned.n_bins == 1400
    # A run that records no band counts in full, or the limit that leads would leave it out.
    assert analyze(combine([again, tuned_run(1, None, shift_hz=1e7)])).limit_tuned.n_bins == 3700


def test_a_rescans_band_does_not_stand_for_a_run_without_one(tmp_path):
    write_run(tuned_run(band=None), tmp_path / "first.h5")
    write_run(tuned_run(1), tmp_path / "rescan.h5")
    assert analyze(read_run(tmp_path / "first.h5", rescan=tmp_path / "rescan.h5")).limit_tuned is None


def test_an_excess_in_the_wing_is_the_verdict_and_leaves_no_ratio():
    analysis = analyze(tuned_run(lines=[(20, 10)]))
    assert analysis.verdict == "excess"
    assert analysis.quoted.limit.ft is not None
    assert analysis.quoted.scan_time_ratio is None
    assert "Scan-time ratio" not in repr(analysis)
    assert np.isnan(analysis.to_frame("tuned").scan_time_ratio[0])
    assert not any("--min-sensitivity" in text for text in analyze(tuned_run(0, None, [(20, 10)])).warnings)


@pytest.mark.parametrize("kept_line", [[], [(1500, 20)]], ids=["alone", "beside a stronger one"])
@pytest.mark.parametrize(
    ("leaving", "word"), [({"min_sensitivity": 0.5}, "trimmed"), ({"omit": [(5.6e9, 5.6001e9)]}, "omitted")]
)
def test_an_excess_that_is_left_out_is_named(leaving, word, kept_line):
    def named(lines):
        return [
            text for text in analyze(tuned_run(lines=lines), **leaving).warnings if "bins hold an" in text
        ]

    (warning,) = named([(20, 10), *kept_line])
    assert f"The {word} bins hold an excess at 5.60002 GHz, of 10.0σ" in warning
    assert named(kept_line) == []
