"""The record of processing, today's and that of version 1."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

from halobpm import InputError, Run, analyze, combine, read_run, write_run
from halobpm.processing import ProcessingSettings, process
from halobpm.results.verdict import verdict_of
from halobpm.rows.provenance import marks_of, recorded_setting
from raw_spectra import spectra


def test_a_run_with_a_record_of_version_1_opens():
    run = read_run(Path(__file__).with_name("processed-version-1.csv"))
    record = run.provenance["processing"]
    assert record["format_version"] == 1
    assert ProcessingSettings(**record["settings"]).baseline == "savgol"
    assert (marks_of(run), recorded_setting(run, "lambda_mev")) == (["simulated"], [75.6])
    analysis = analyze(run, lambda_mev=75.6)
    assert verdict_of(analysis).name != "unreliable"
    assert any("radiometer equation" in warning for warning in analysis.warnings)


def test_the_record_has_the_field_and_the_axions_and_survives_a_file(processed, tmp_path):
    rows = spectra(2, bins=400)
    rows[1]["field_t"] = 8
    write_run(processed(rows, inject=[(5.7e9, 2)], density=0.3).run, tmp_path / "run.h5")
    record = read_run(tmp_path / "run.h5").provenance["processing"]
    assert (record["format_version"], record["field_t"], record["field_range_t"]) == (4, 9, [8, 9])
    assert (record["injected"], record["settings"]["density"]) == ([[5.7e9, 2]], 0.3)


def test_a_spectrum_that_serves_as_its_own_rescan_makes_the_run_unreliable(processed):
    rows = spectra(2, bins=400)
    assert analyze(processed(rows).run).verdict == "limit"
    analysis = analyze(processed([*rows, rows[0] | {"scan": 2}]).run)
    assert analysis.verdict == "unreliable"
    (warning,) = (text for text in analysis.warnings if "listed again" in text)
    assert "row 3" in warning
    assert "Remove those rows" in warning


def test_a_copy_is_found_though_its_file_differs(processed):
    rows = spectra(2, bins=400)
    copy = rows[0] | {"scan": 2, "temperature": np.ones(400)}
    assert analyze(processed([*rows, copy]).run).verdict == "unreliable"


def test_the_fingerprints_are_the_documented_hashes(processed):
    rows = spectra(2, bins=400)
    hashes = [hashlib.sha256(row["power"].astype("<f8").tobytes()).hexdigest()[:16] for row in rows]
    assert processed(rows).run.provenance["processing"]["fingerprints"] == " ".join(hashes)


def joined_as_runs(paths):
    return combine([read_run(path) for path in paths])


@pytest.fixture
def saved(tmp_path):
    def save(*runs):
        paths = [tmp_path / name for name in ("a.h5", "b.csv")]
        for run, path in zip(runs, paths, strict=True):
            write_run(run, path)
        return paths

    return save


@pytest.mark.parametrize("join", [joined_as_runs, read_run])
def test_runs_that_share_one_spectrum_are_refused_until_one_gives_it_up(processed, saved, join):
    rows = spectra(7, bins=400, step_hz=5e3)
    first = processed(rows[:4]).run
    with pytest.raises(InputError, match=r"a\.h5 and .*b\.csv share 1 of their raw spectra"):
        join(saved(first, processed(rows[3:], baseline="spline").run))
    assert len(join(saved(first, processed(rows[4:], baseline="spline").run)).scans) == 2


def test_a_shared_spectrum_is_found_inside_a_combined_run(processed):
    rows = spectra(6, bins=400, step_hz=5e3)
    both = combine([processed(rows[:2]).run, processed(rows[2:4]).run])
    with pytest.raises(InputError, match="share 1 of their raw spectra"):
        combine([processed(rows[3:]).run, both])


@pytest.mark.slow
def test_dead_spectra_that_were_left_out_are_not_shared_data(processed):
    rows = spectra(6, bins=400, step_hz=5e3)
    for row in rows[::3]:
        row["power"] = np.r_[1.0, np.zeros(399)]
    assert len(combine([processed(rows[:3]).run, processed(rows[3:]).run]).scans) == 2


@pytest.mark.parametrize("join", [joined_as_runs, read_run])
def test_other_columns_of_one_raw_file_are_other_data(tmp_path, saved, join):
    rows = spectra(2, bins=400, step_hz=0)
    np.savez(tmp_path / "raw.npz", frequency_hz=rows[0]["frequency"], a=rows[0]["power"], b=rows[1]["power"])
    cells = {name: value for name, value in rows[0].items() if not np.ndim(value)} | {"file": "raw.npz"}
    runs = []
    for column, baseline in (("a", "savgol"), ("b", "spline")):
        manifest = tmp_path / f"manifest-{column}.csv"
        manifest.write_text(
            f"{','.join(cells)},power_column\n{','.join(map(str, cells.values()))},{column}\n"
        )
        runs.append(process(manifest, ProcessingSettings(baseline=baseline), workers=1).run)
    assert len(join(saved(*runs)).scans) == 2


def test_a_record_of_version_1_is_matched_by_its_files(processed):
    new = processed(spectra(2, bins=400)).run
    record = {"format_version": 1, "spectra_sha256": new.provenance["processing"]["spectra_sha256"]}
    with pytest.raises(InputError, match="same spectra"):
        combine([new, Run([1e9, 1.1e9], [0, 1], 1, provenance={"processing": record})])


def test_the_fingerprints_of_a_long_campaign_survive_both_formats(saved):
    record = {"fingerprints": " ".join(f"{number:016x}" for number in range(200_000))}
    run = Run([1e9, 1.1e9], [0, 1], 1, provenance={"processing": record})
    assert [read_run(path).provenance["processing"] for path in saved(run, run)] == [record, record]
