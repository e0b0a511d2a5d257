"""`process --vary` and `--inject`: their tables, and where those go."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml

from exporting import halobpm, validate
from halobpm import Run, analyze, read_run
from halobpm.io.raw.spectrum import RawSpectrumReader
from halobpm.results.systematics import injection_of, systematics_rows
from raw_spectra import spectra, write_set

slow = pytest.mark.slow


@pytest.fixture
def process(tmp_path):
    manifest = write_set(tmp_path, spectra(4, bins=1024))
    return lambda name, *flags: halobpm("process", manifest, "-o", tmp_path / name, "--workers=1", *flags)


@slow
def test_each_variation_is_what_that_flag_gives_and_the_spectra_are_read_once(process, tmp_path, monkeypatch):
    rows, read = [], RawSpectrumReader.read
    monkeypatch.setattr(RawSpectrumReader, "read", lambda self, row: rows.append(row.row) or read(self, row))
    base = "--baseline=savgol", "--window-hz=60kHz"
    vary = "lineshape=rest,n-body", "baseline=auto", "density=0.3", 'cut-rows="1,3"', "find-spurs=off"
    found = json.loads(process("varied.h5", *base, *(f"--vary={each}" for each in vary), "--json").stdout)
    assert rows == [1, 2, 3, 4]
    alone = [
        ("lineshape", "rest", [*base, "--lineshape=rest"]),
        ("lineshape", "n-body", [*base, "--lineshape=n-body"]),
        ("baseline", "auto", []),
        ("density", "0.3", [*base, "--density=0.3"]),
        ("cut-rows", "1,3", [*base, "--cut-rows=1,3"]),
        ("find-spurs", "off", [*base, "--no-find-spurs"]),
    ]
    for variation, (flag, value, flags) in zip(found["variations"], alone, strict=True):
        process("alone.h5", *flags)
        quoted = analyze(tmp_path / "alone.h5").to_dict([1])["quoted"]["limit"]
        assert (variation["flag"], variation["value"], variation["limit"]) == (flag, value, quoted)
    assert [each["flag"] for each in found["variations"] if each["what_if"]] == ["cut-rows"]
    assert systematics_rows(analyze(tmp_path / "varied.h5"))[6][-1] == "limit (what-if)"
    assert found["variations"][3]["limit"]["bpm"] == pytest.approx(found["limit"]["bpm"] * 1.5**0.5, rel=1e-4)

    process("plain.h5", *base)
    varied, plain = (read_run(tmp_path / name) for name in ("varied.h5", "plain.h5"))
    assert np.array_equal([varied.excess, varied.sensitivity], [plain.excess, plain.sensitivity], True)
    record = varied.provenance["processing"]
    assert {key: record[key] for key in record.keys() - {"nominal", "variations"}} == plain.provenance[
        "processing"
    ]


@slow
def test_the_table_is_in_the_terminal_the_reports_and_hepdata_with_the_errors_on_eta(process, tmp_path):
    assert "+22.5%" in process("run.csv", "--vary=density=0.3", "--report", tmp_path / "stages.html").stdout
    for format, name in (("report", "report.html"), ("hepdata", "hepdata"), ("csv", "csv")):
        halobpm(
            "export",
            tmp_path / "run.csv",
            "--format",
            format,
            "-o",
            tmp_path / name,
            "--sensitivity-error=noise=0.2",
        )
    assert "+22.5%" in (tmp_path / "stages.html").read_text()
    assert all(text in (tmp_path / "report.html").read_text() for text in ("+22.5%", "±10.5%"))
    validate(tmp_path / "hepdata")
    table = yaml.safe_load((tmp_path / "hepdata" / "systematics.yaml").read_text())
    changes = pytest.approx([100 * (1.5**0.5 - 1), 100 * np.expm1(0.1)], abs=0.01)
    assert [each["value"] for each in table["dependent_variables"][1]["values"][1:]] == changes
    assert (
        pd.read_csv(tmp_path / "csv" / "systematics.csv", comment="#")["change_bpm"][1:].tolist() == changes
    )


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("colour=red", "The flags are: "),
        ("lineshape", "must be FLAG=A,B"),
        ("lineshape=rest,", "must be FLAG=A,B"),
        ("baseline=smooth", "--vary baseline=smooth: 'smooth' is not one of"),
        ("rebin=0", "--vary rebin=0: rebin is 0"),
        pytest.param("cut-rows=1-4", "With cut-rows=1-4: ", marks=slow),
    ],
)
def test_a_bad_variation_is_named_and_nothing_is_written(process, tmp_path, entry, words):
    done = process("run.h5", f"--vary={entry}")
    assert (done.exit_code, words in done.stderr, (tmp_path / "run.h5").exists()) == (2, True, False)


@pytest.mark.parametrize("variations", [7, [None], [{"limit": {"bpm": "x"}, "candidate": {"excess": 1.0}}]])
def test_a_damaged_record_of_variations_gives_no_number(variations):
    run = Run([1e9, 2e9], [0, 1], 1, provenance={"processing": {"variations": variations}})
    assert "KSVZ" not in str(systematics_rows(analyze(run)))


@slow
def test_every_injection_is_accounted_for(process):
    flags = [f"--inject={each}" for each in ("5.70005GHz:5", "5.7001GHz:0.1", "5.70015GHz:5")]
    flags.append("--mask=5.70013GHz:5.70018GHz")
    strong, weak, masked = json.loads(process("run.h5", *flags, "--json").stdout)["injections"]
    assert [each["outcome"][:5] for each in (strong, weak, masked)] == ["found", "below", "lost:"]
    assert (strong["frequency_hz"], strong["coupling"]) == (
        pytest.approx(5.70005e9, abs=1e3),
        pytest.approx(5, rel=0.1),
    )
    assert strong["excess"] == pytest.approx(strong["expected_excess"], abs=3)
    assert "lost: no spectrum measures a line there" in process("run.h5", *flags).stdout


def test_a_faint_injection_is_not_credited_with_a_line_that_was_there():
    analysis = analyze(Run(5.6e9 + 1e3 * np.arange(50), 8.0 * (np.arange(50) == 20), 1))
    assert injection_of(analysis, 5.60002e9, 0.1)["outcome"].startswith("hidden")


def test_an_axion_that_should_stand_out_and_does_not_is_called_lost():
    analysis = analyze(Run(5.6e9 + 1e3 * np.arange(50), np.full(50, 0.5), 1))
    assert injection_of(analysis, 5.60002e9, 3)["outcome"] == "lost: processing took it away"
