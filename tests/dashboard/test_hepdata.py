"""A HEPData submission is valid at any size, and holds what a reader needs to redo the result."""

import numpy as np
import pytest
import yaml

from exporting import halobpm, validate
from halobpm import Run, analyze, read_run, write_run
from halobpm_dashboard.exports import hepdata
from support import CASES, ROOT

pytestmark = pytest.mark.slow


def exported(run, folder, *flags):
    result = halobpm("export", run, "--format", "hepdata", "-o", folder, *flags)
    assert result.exit_code == 0, result.stderr
    return folder


def columns(*paths):
    """The values of each variable, joined over the files of a table."""
    found = {}
    for path in paths:
        table = yaml.load(path.read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        for variable in table["independent_variables"] + table["dependent_variables"]:
            found.setdefault(variable["header"]["name"], []).extend(variable["values"])
    return found


def plain(cells):
    return [cell["value"] for cell in cells]


def test_a_reader_can_redo_the_result(tmp_path):
    manifest, run = ROOT / "data" / "raw-example" / "manifest.csv", tmp_path / "run.h5"
    flags = ["--baseline=spline", "--lineshape=rest", "--mask=5.7002GHz:5.7003GHz", "--workers=1"]
    assert halobpm("process", manifest, "-o", run, *flags).exit_code == 0
    validate(out := exported(run, tmp_path / "out", "--with-bins", "--windows=4"))

    table = columns(out / "processing.yaml")
    record = dict(zip(plain(table["Entry"]), plain(table["Value"]), strict=True))
    assert (record["settings.baseline"], record["settings.lineshape"]) == ("spline", "rest")
    assert record["settings.mask"] == "[[5700200000.0, 5700300000.0]]"
    stored = read_run(run)
    assert {key.partition(".")[0] for key in record} == set(stored.provenance["processing"]) - {
        "fingerprints"
    }

    frequency, excess, eta, *_ = map(plain, columns(out / "measurements.yaml").values())
    redone = Run(frequency, [np.nan if x == "-" else x for x in excess], [0 if x == "-" else x for x in eta])
    published = plain(columns(out / "limits.yaml")[r"BPM limit on $g_\gamma$"])
    assert [analyze(redone).limit.bpm] == pytest.approx(published, rel=1e-9)
    assert analyze(out / "run.csv").limit_tuned == analyze(stored).limit_tuned


def test_the_bins_come_only_on_request_and_a_missing_record_is_said(tmp_path):
    out = exported(CASES / "three-bins.csv", tmp_path / "out")
    assert not {"run.csv", "measurements.yaml", "processing.yaml"} & {path.name for path in out.iterdir()}
    assert "Processing: not recorded" in (out / "about.txt").read_text()
    refusal = halobpm("export", "demo", "--format", "csv", "-o", tmp_path / "tables", "--with-bins")
    assert (refusal.exit_code, "--format hepdata alone" in refusal.stderr) == (2, True)


def test_a_table_that_is_too_large_is_split_and_loses_no_row(tmp_path, monkeypatch):
    """The limit is lowered, since the validator takes minutes over tables of 10 MB."""
    rows = np.arange(600)
    excess = np.random.default_rng(0).standard_normal(600) - 1
    write_run(
        Run(1e9 + 1e3 * rows, excess, 1, veto=rows % 20 == 7, simulated=True), run := tmp_path / "run.csv"
    )
    flags = (
        "--windows=3",
        "--reset-top=1",
        "--sensitivity-error=a=0.1",
        "--sensitivity-error=b=0.2",
        "--with-bins",
    )
    whole = exported(run, tmp_path / "whole", *flags)
    monkeypatch.setattr(hepdata, "_MOST_FILE_BYTES", 40_000)
    validate(split := exported(run, tmp_path / "split", *flags))
    for name in ("windows", "map", "measurements"):
        parts = sorted(split.glob(f"{name}-*.yaml"), key=lambda path: int(path.stem.partition("-")[2]))
        assert len(parts) > 1
        assert max(path.stat().st_size for path in parts) <= 40_000
        assert columns(*parts) == columns(whole / f"{name}.yaml")
