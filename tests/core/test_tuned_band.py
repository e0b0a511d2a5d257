"""The limit over the tuned band, and that leaving bins out never hides an excess."""

import numpy as np
import pytest
from scipy.optimize import brentq

from halobpm import Run, analyze, combine, read_run, write_run
from halobpm.results.summary import headline_of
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
    at_limit = Curves(analysis, np.array([tuned.bpm]), tuned=True).log10_mean("bpm")
    assert at_limit == pytest.approx([-1], abs=1e-6)


def test_a_reset_counts_only_where_it_meets_the_band():
    run = tuned_run()
    tuned = analyze(run, reset=[(FREQUENCY[1000], FREQUENCY[1119])]).limit_tuned
    assert tuned.bpm == pytest.approx(plain_limit(run, TUNED, np.r_[1100:1120]), rel=1e-6)
    assert analyze(run, omit=[(FREQUENCY[1000], FREQUENCY[2000])]).limit_tuned is None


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
    assert analysis.scan_time_ratio is not None
    assert headline_of(analysis).scan_time_ratio is None
    assert "Scan-time ratio" not in repr(analysis)
    assert np.isnan(analysis.to_frame("limits").scan_time_ratio[0])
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
