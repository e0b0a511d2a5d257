"""`halobpm process`: its output, its record, its report and its refusals."""

import hashlib
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from halobpm import InputError, read_run
from halobpm.common.progress import listening
from halobpm.io.raw.listing import is_manifest
from halobpm.processing import Processed, ProcessingSettings, process, simulate_spectra
from halobpm_dashboard.cli import halobpm
from raw_spectra import spectra, write_set
from support import CASES, ROOT

EXAMPLE = ROOT / "data" / "raw-example" / "manifest.csv"


def run(*arguments):
    return CliRunner().invoke(halobpm, ["process", *map(str, arguments)])


@pytest.fixture
def manifest(tmp_path):
    return write_set(tmp_path / "raw", spectra(3, bins=512))


def edit(manifest, row=None, drop=(), **cells):
    table = pd.read_csv(manifest, dtype=str).drop(columns=list(drop))
    for column, value in cells.items():
        table.loc[slice(None) if row is None else row - 1, column] = value
    table.to_csv(manifest, index=False)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".h5"])
def test_the_output_holds_the_librarys_run_and_its_record(tmp_path, suffix):
    flags = ["--degree=3", "--window-hz=90kHz", "--lambda-mev=75.6", "--mask-offset", "-9kHz:-4kHz"]
    result = run(EXAMPLE, "-o", tmp_path / f"run{suffix}", *flags)
    assert result.exit_code == 0
    settings = ProcessingSettings(degree=3, window_hz=90e3, lambda_mev=75.6, mask_offset=[(-9e3, -4e3)])
    expected, stored = process(EXAMPLE, settings), read_run(tmp_path / f"run{suffix}")
    np.testing.assert_array_equal(stored.excess, expected.run.excess)
    assert "Warning" not in result.stderr
    assert stored.simulated
    assert "(simulated)" in result.stdout
    assert f"{expected.scans[0].xi:.3f}" in result.stdout
    assert hashlib.sha256(EXAMPLE.read_bytes()).hexdigest() in str(stored.provenance)
    record = expected.run.provenance["processing"]
    assert stored.provenance["processing"] == record
    assert ProcessingSettings(**record["settings"]) == settings


def test_the_example_is_what_its_recipe_gives(tmp_path):
    simulate_spectra(tmp_path / "again", bins=512, spectra=8, seed=1, inject=(5.7e9, 4))
    assert (tmp_path / "again" / "manifest.csv").read_text() == EXAMPLE.read_text()
    for path in EXAMPLE.parent.glob("spectrum-*.csv"):
        made, kept = (pd.read_csv(each, comment="#") for each in (tmp_path / "again" / path.name, path))
        pd.testing.assert_frame_equal(made, kept)


@pytest.mark.slow
def test_the_report_is_one_file_in_which_names_stay_text(manifest, tmp_path):
    name = "<b>$\\x$&.npz"
    (manifest.parent / "s2.npz").rename(manifest.parent / name)
    edit(manifest, 2, file=name, integration_time_s="360000", scan="<i>")
    result = run(manifest, "-o", tmp_path / "run.csv", "--report", tmp_path / "report.html", "--mask=5.7GHz")
    assert result.exit_code == 0
    assert "Warning: The noise disagrees" in result.stderr
    html = (tmp_path / "report.html").read_text()
    assert "Row 2: &lt;b&gt;$\\x$&amp;.npz (flagged: noise)" in html
    assert not re.search(r'<[bi]>|(src|href)="(?!data:)', html)
    assert html.count("<img") == 2 + 3 + 2


def test_spectra_and_manifest_may_come_in_other_formats(manifest, tmp_path):
    expected = process(manifest).run
    table = (
        pd.read_csv(manifest)
        .drop(columns=["effective_volume_l", "scan"])
        .assign(volume_l=1.5, form_factor=0.5)
    )
    frames = [pd.DataFrame(dict(np.load(manifest.parent / name))) for name in table.file]
    table["file"] = ["a.parquet", "b.xlsx", "c.tsv"]
    frames[0].to_parquet(tmp_path / "a.parquet")
    frames[1].to_excel(tmp_path / "b.xlsx", index=False)
    in_mhz = pd.DataFrame({"Power": frames[2].power, "Frequency (MHz)": frames[2].frequency_hz / 1e6})
    in_mhz.to_csv(tmp_path / "c.tsv", sep="\t", index=False)
    table.to_excel(tmp_path / "manifest.xlsx", index=False)
    assert is_manifest(tmp_path / "manifest.xlsx")
    np.testing.assert_allclose(process(tmp_path / "manifest.xlsx").run.excess, expected.excess, atol=1e-6)


def test_a_line_shape_is_read_from_a_table(manifest, tmp_path):
    (tmp_path / "line.csv").write_text("relative_offset,density\n0,1\n1e-6,0\n")
    assert run(manifest, "-o", tmp_path / "run.h5", "--lineshape", tmp_path / "line.csv").exit_code == 0
    line = read_run(tmp_path / "run.h5").provenance["processing"]["settings"]["lineshape"]
    assert line == {"relative_offset": [0, 1e-6], "density": [1, 0]}


def test_only_manifests_are_taken_for_manifests(manifest, tmp_path):
    others = [
        CASES / "two-bins.csv",
        manifest.parent / "s1.npz",
        tmp_path,
        tmp_path / "absent",
        "a\0b",
        __file__,
    ]
    assert is_manifest(manifest)
    assert not any(map(is_manifest, others))


def refusal(manifest, *flags):
    before = set(manifest.parents[1].rglob("*"))
    result = run(manifest, "-o", manifest.parents[1] / "run.csv", *flags)
    lines = [line for line in result.stderr.splitlines() if not re.match(r"[\w ]+: \d+%", line)]  # Progress.
    assert (result.exit_code, result.stdout, len(lines)) == (2, "", 1)
    assert set(manifest.parents[1].rglob("*")) == before
    return result.stderr


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"file": "gone.csv"}, "row 2 (line 3): there is no file 'gone.csv'"),
        ({"loaded_q": "-5"}, "row 2 (line 3): loaded_q is -5, but it must be above 0"),
        ({"beta": ""}, "row 2 (line 3): beta is missing"),
        ({"field_t": "inf"}, "row 2 (line 3): field_t is inf"),
        ({"system_temperature_k": "cold"}, "line 3"),
        ({"scan": ""}, "row 2 (line 3): the scan label is missing"),
        (
            {"volume_l": "1.5", "form_factor": "50"},
            "row 2 (line 3): form_factor is 50, but it must be at most 1",
        ),
        ({"volume_l": "1.5", "form_factor": "0.9"}, "row 2 (line 3): effective_volume_l is not volume_l ×"),
        ({"cavity_frequency_hz": "5.7"}, "row 2: s2.npz: it spans"),
        ({"drop": ["beta", "effective_volume_l"]}, "lacks beta, effective_volume_l (or both"),
    ],
)
def test_a_bad_manifest_is_refused_with_its_row(manifest, cells, message):
    edit(manifest, 2, **cells)
    assert message in refusal(manifest)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (lambda f, p: {"frequency_hz": f, "counts": p}, "'power' is missing"),
        (lambda f, p: {"f": f, "power": p}, "command: --frequency-unit Hz"),
        (lambda f, p: {"frequency_hz": f, "power": 10 * np.log10(p)}, "command: --power-unit dB"),
        (lambda f, p: {"frequency_hz": f.astype(np.float32), "power": p}, "not evenly spaced"),
        (lambda f, p: {"frequency_hz": f - f.mean(), "power": p}, "offsets, so it needs the oscillator"),
        (lambda f, p: {"frequency_hz": f[:3], "power": p[:3]}, "it has 3 bins"),
    ],
)
def test_a_bad_spectrum_is_refused_with_its_row(manifest, columns, message):
    np.savez(manifest.parent / "s3.npz", **columns(*dict(np.load(manifest.parent / "s3.npz")).values()))
    assert re.search(f"row 3: s3.npz.*{message}", refusal(manifest))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--window-hz=1001"], "too few of the 500 Hz bins"),
        (["--window-hz=wide"], "--window-hz: 'wide'"),
        (["--degree=-1"], "degree is -1"),
        (["--baseline=spline", "--degree=10"], "at most 7"),
        (["--rebin=2", "--oversample=2"], "only one"),
        (["--rebin=5000"], "measured anything"),
        (["--lineshape=galactic"], "lab, rest or the path"),
        (["--mask-offset=2kHz:-2kHz"], "not a range of offsets"),
        (["--mask=5GHz:6GHz"], "measured anything"),
        (["--density=nan"], "density is nan"),
        (["-o", "run.txt"], ".csv or .h5"),
        (["--report", "absent/report.html"], "cannot be written"),
    ],
)
def test_bad_flags_are_refused(manifest, flags, message):
    assert message in refusal(manifest, *flags)


def test_the_raw_data_are_never_overwritten(manifest):
    for flags in (("-o", manifest), ("--report", manifest.parent / "s1.npz")):
        assert "is an input" in refusal(manifest, *flags, "--force")
        assert "Give another path" in refusal(manifest, *flags)


@pytest.mark.slow
def test_an_interrupted_report_leaves_the_run_and_nothing_else(manifest, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("halobpm_dashboard.exports.reports.waterfall_figure", interrupt)
    folder = manifest.parents[1]
    assert run(manifest, "-o", folder / "run.csv", "--report", folder / "report.html").exit_code == 1
    assert set(folder.iterdir()) == {manifest.parent, folder / "run.csv"}


@pytest.mark.slow
def test_workers_change_nothing_and_progress_is_reported(tmp_path):
    manifest, steps = write_set(tmp_path, spectra(70, bins=256, bin_hz=2000.0)), []
    with listening(lambda *step: steps.append(step)):
        alone, shared = (process(manifest, workers=workers).run for workers in (1, 2))
    np.testing.assert_array_equal(shared.excess, alone.excess)
    assert len({done for step, done, _ in steps if step == "Reading the spectra"}) > 3


def test_a_report_that_cannot_be_written_does_not_cost_the_run(manifest, monkeypatch):
    def refuse(self, path):
        raise InputError(f"{path}: cannot be written (No space left on device).")

    monkeypatch.setattr(Processed, "write_report", refuse)
    result = run(
        manifest, "-o", output := manifest.parents[1] / "run.csv", "--report", output.with_suffix(".html")
    )
    assert (result.exit_code, read_run(output).n_bins > 0) == (2, True)
    assert f"The run itself is saved, in {output}." in result.stderr


def test_next_weeks_spectra_are_processed_by_this_weeks_recipe(tmp_path):
    def settings(seed, *flags):
        rows = [row | {"note": f"=cmd{n}"} for n, row in enumerate(spectra(4, bins=600, seed=seed))]
        result = run(write_set(tmp_path / f"raw{seed}", rows), "-o", tmp_path / f"{seed}.h5", *flags)
        assert result.exit_code == 0, result.stderr
        return read_run(tmp_path / f"{seed}.h5").provenance["processing"]["settings"]

    flags = ["--lineshape=rest", "--mask-offset=2kHz", "--keep=beta>1", "--density=0.3"]
    first = settings(0, *flags, "--cut-rows=2", "--table", tmp_path / "spectra.csv")
    assert settings(1, "--recipe", tmp_path / "0.h5") == first | {"cut_rows": []}
    changed = settings(2, "--recipe", tmp_path / "0.h5", "--baseline=savgol", "--density=0.45")
    savgol = {"baseline": "savgol", "degree": 4, "window_hz": 100e3, "terms": None}
    assert changed == first | savgol | {"cut_rows": [], "density": 0.45}
    mistaken = run(EXAMPLE, "-o", tmp_path / "3.h5", "--recipe", EXAMPLE)
    assert "manifest.csv records no processing. Give --recipe" in mistaken.stderr
    table = pd.read_csv(tmp_path / "spectra.csv")
    assert (table.used.tolist(), table.note[0]) == ([True, False, True, True], "'=cmd0")
