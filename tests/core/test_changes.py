"""What changed between two simulated runs. With η = 1, a bin of excess x has ln U = x²/2 at its best fit."""

import json

import numpy as np
import pytest

from exporting import halobpm
from halobpm import Analysis, Run, analyze, read_run, write_run
from halobpm.results.changes import compare_runs, settings_to_compare

HZ = 5.6e9 + 1e3 * np.arange(3000)  # A cluster reaches 11 bins to either side.


def run(peaks, bins=slice(None), sensitivity=1, **details):
    excess = np.zeros(len(HZ))
    excess[list(peaks)] = list(peaks.values())
    return Run(HZ[bins], excess[bins], sensitivity, simulated=True, **details)


def log10(x):
    return pytest.approx(x**2 / 2 / np.log(10))


BEFORE = run({100: 3, 500: 3.4, 900: 3.3, 1300: 3.2, 1700: 1}, slice(0, 2000))
NOW = run({101: 6, 500: 3.1, 905: 0.5, 1300: 3.2, 2500: 4}, slice(50, None))


def test_candidates_are_matched_by_cluster():
    changes = compare_runs(analyze(NOW, top=4), analyze(BEFORE, top=4)).changes
    assert [
        (each.frequency_hz, each.change, each.log10_update_before, each.log10_update) for each in changes
    ] == [
        (HZ[101], "grown", log10(3), log10(6)),
        (HZ[2500], "new", None, log10(4)),
        (HZ[1300], "unchanged", log10(3.2), log10(3.2)),
        (HZ[500], "faded", log10(3.4), log10(3.1)),
        (HZ[900], "gone", log10(3.3), log10(0.5)),
    ]


def test_the_limits_are_those_of_the_band_that_both_runs_cover():
    """Where x = 0 throughout, 𝒰 = exp(−g⁴η²/2). The weak bins that were added must not count."""
    before = run({}, np.r_[0:800, 1000:2000])
    now = run({}, slice(500, None), np.where(np.arange(500, 3000) < 2000, 2, 0.01))
    found = compare_runs(analyze(now), analyze(before))
    limit = (2 * np.log(10)) ** 0.25
    assert (found.limit_before, found.limit) == pytest.approx((limit, limit / 2**0.5), rel=1e-6)
    assert np.array(found.added_hz) + 500 == pytest.approx(
        HZ[0] + 1e3 * np.array([[800, 1000], [2000, 3000]]), abs=1
    )
    assert np.array(found.dropped_hz) + 500 == pytest.approx(HZ[0] + 1e3 * np.array([[0, 500]]), abs=1)
    assert "−29.3%" in found.as_text()


def test_only_the_tuned_bands_count_if_both_runs_record_one():
    before, now = (
        run(
            {},
            sensitivity=np.where(top < HZ, 0.01, 1),
            provenance={"processing": {"tuned_hz": [[HZ[0], top]]}},
        )
        for top in HZ[[999, 1999]]
    )
    found = compare_runs(analyze(now), analyze(before))
    assert (found.limit_before, found.limit) == pytest.approx([(2 * np.log(10)) ** 0.25] * 2, rel=1e-6)
    assert found.summary_rows()[1][:1] == ["Tuned band added"]
    assert found.added_hz == [(HZ[1000] - 500, HZ[1999] + 500)]


def test_runs_that_do_not_meet_have_no_limit_to_compare():
    found = compare_runs(analyze(run({2500: 4}, slice(2000, None))), analyze(run({100: 3}, slice(0, 1000))))
    assert (found.common_hz, found.limit, found.limit_before) == ([], None, None)
    assert [row[2:] for row in found.table_rows()[1:]] == [
        ["new", "not scanned", "2,981"],
        ["gone", "90.0", "not scanned"],
    ]


def test_the_other_run_takes_only_the_ranges_that_it_has():
    later = analyze(NOW, reset_top=2, omit=[(HZ[2800], HZ[2900])], level=0.2)
    earlier = Analysis(BEFORE, settings_to_compare(BEFORE, later))
    assert (earlier.resets, earlier.omitted, earlier.settings.level) == (later.resets[:1], (), 0.2)
    assert not any("no bin" in warning for warning in earlier.warnings)


def test_the_command_names_each_run_by_its_file_and_leaves_a_stored_one_as_it_is(tmp_path):
    rows = zip(NOW.frequency_hz, NOW.excess, strict=True)
    (tmp_path / "week3.csv").write_text("f,x,snr\n" + "".join(f"{hz},{x},0.9409\n" for hz, x in rows))
    rows = zip(BEFORE.frequency_hz, BEFORE.excess, strict=True)
    (tmp_path / "week1.csv").write_text("f_Hz,x,eta\n" + "".join(f"{hz},{x},1\n" for hz, x in rows))
    write_run(read_run(tmp_path / "week1.csv"), tmp_path / "week2.h5")
    command = "analyze", tmp_path / "week3.csv", "--frequency-unit=Hz", "--sensitivity-at=KSVZ", "--top=4"
    assert "What changed since week2.h5\n" in halobpm(*command, "--compare", tmp_path / "week2.h5").stdout
    printed = json.loads(halobpm(*command, "--compare", tmp_path / "week2.h5", "--json").stdout)
    keys = "frequency_hz", "log10_update", "log10_update_before"
    assert [printed["changes"][1][key] for key in keys] == [HZ[2500], log10(4), None]
    common = analyze(BEFORE, omit=[(HZ[0], HZ[49])])
    assert printed["compared"]["limit_bpm_before"] == pytest.approx(common.limit.bpm, rel=1e-6)


@pytest.mark.slow
def test_the_report_has_the_changes_the_title_and_a_vetos_reason_as_text(tmp_path):
    write_run(BEFORE, tmp_path / "before.csv")
    write_run(NOW, tmp_path / "now.csv")
    (tmp_path / "vetoes.txt").write_text(f"{HZ[700]}:{HZ[710]}  # <b>Wi-Fi\n")
    flags = (
        "--compare",
        tmp_path / "before.csv",
        "--title",
        "Week <3>",
        "--veto-file",
        tmp_path / "vetoes.txt",
    )
    assert not halobpm(
        "export", tmp_path / "now.csv", "--format=report", "-o", tmp_path / "r.html", *flags
    ).exit_code
    report = (tmp_path / "r.html").read_text(encoding="utf-8")
    for text in (
        "<h1>Week &lt;3&gt; (simulated",
        "What changed since",
        ">grown</td>",
        "because: &lt;b&gt;Wi-Fi",
    ):
        assert text in report
