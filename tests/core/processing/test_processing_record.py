"""The record of processing, today's and that of version 1."""

from pathlib import Path

from halobpm import analyze, read_run, write_run
from halobpm.processing import ProcessingSettings
from halobpm.results import marks_of, recorded_setting, verdict_of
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
    assert (record["format_version"], record["field_t"], record["field_range_t"]) == (2, 9, [8, 9])
    assert (record["injected"], record["settings"]["density"]) == ([[5.7e9, 2]], 0.3)


def test_a_spectrum_that_serves_as_its_own_rescan_makes_the_run_unreliable(processed):
    rows = spectra(2, bins=400)
    assert analyze(processed(rows).run).verdict == "limit"
    analysis = analyze(processed([*rows, rows[0] | {"scan": 2}]).run)
    assert analysis.verdict == "unreliable"
    (warning,) = (text for text in analysis.warnings if "listed again" in text)
    assert "row 3" in warning
    assert "Remove those rows" in warning
