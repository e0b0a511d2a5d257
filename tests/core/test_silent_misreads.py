"""Input that could pass for something else, and so move a limit without a word."""

import shutil

import numpy as np
import pytest

from halobpm import InputError, LayoutError, Run, analyze, read_run, write_run
from halobpm.processing import ProcessingSettings, process
from halobpm.rows.bins import gaps_of
from support import ROOT


def table(tmp_path, header, units=None):
    path = tmp_path / "run.csv"
    path.write_text(f"{header}\n" + f"{units}\n" * bool(units) + "5.6,1,2\n5.7,0,2\n")
    return path


@pytest.mark.parametrize(
    ("unit", "eta"), [("-", 2), ("SNR", 2), ("SNR at DFSZ", 2 / 0.36**2), ("[SNR at KSVZ]", 2 / 0.97**2)]
)
def test_a_clear_unit_of_the_sensitivity_is_honoured(tmp_path, unit, eta):
    assert read_run(table(tmp_path, "f,x,sensitivity", f"GHz,sigma,{unit}")).sensitivity == pytest.approx(
        [eta] * 2
    )


@pytest.mark.parametrize(
    ("header", "units", "flag"),
    [
        *(
            ("f,x,sensitivity", f"GHz,σ,{unit}", "--sensitivity-at")
            for unit in ("KSVZ", "[%]", "dB", "[1/GeV]")
        ),
        ("f,x,mu_KSVZ", "GHz,σ,SNR at DFSZ", "--sensitivity-at"),
        ("f_GHz,x,sensitivity [%]", None, "--sensitivity-at"),
        ("f,x,eta", "GHz,W,-", "--column excess=x"),
        ("f_GHz,excess (%),eta", None, "standard deviations"),
    ],
)
def test_any_other_unit_is_asked_about(tmp_path, header, units, flag):
    with pytest.raises(LayoutError, match=flag):
        read_run(table(tmp_path, header, units))


def test_a_scan_that_an_earlier_file_already_holds_is_refused(tmp_path):
    write_run(Run([1e9, 2e9, 1e9], [4, 0, 3], 1, scan=[1, 1, 2]), tmp_path / "both.csv")
    for excess in (3, 2):
        write_run(Run([1e9], [excess], 1), tmp_path / f"{excess}.h5")
    with pytest.raises(InputError, match="same rows"):
        read_run([tmp_path / "both.csv", tmp_path / "3.h5"])
    assert read_run([tmp_path / "both.csv", tmp_path / "2.h5"]).scans == ("1", "2", "3")


@pytest.mark.parametrize("n_stray", [1, 2, 3, 8])
def test_stray_bins_in_a_gap_claim_only_their_own_width(n_stray):
    stray = np.linspace(1e6, 1e8, n_stray + 2)[1:-1]
    frequency = 1e9 + np.r_[1e3 * np.arange(1000), stray, 1e8 + 1e3 * np.arange(1000)]
    low, high = gaps_of(frequency).extents(np.arange(len(frequency)))
    assert high - low == pytest.approx(np.full(len(frequency), 1e3))


def test_a_change_of_resolution_is_no_gap():
    for frequency in (np.r_[1:500, 500:5000:20], np.geomspace(1e3, 1e6, 80)):
        assert not len(gaps_of(frequency.astype(float)).after)


@pytest.fixture
def manifest(tmp_path):
    """Returns a function that edits the lines of the example manifest, and gives its path."""
    path = shutil.copytree(ROOT / "data" / "raw-example", tmp_path / "raw") / "manifest.csv"
    header, *rows = (line for line in path.read_text().splitlines() if not line.startswith("#"))

    def edited(edit):
        path.write_text("\n".join(edit(header, rows)) + "\n")
        return path

    return edited


def test_a_manifests_units_must_agree_with_its_names(manifest):
    def with_units(header, rows):
        units = {"cavity_frequency_hz": "Hz", "system_temperature_k": "mK", "field_t": "T"}
        return [header, ",".join(units.get(name, "") for name in header.split(",")), *rows]

    with pytest.raises(InputError, match="'system_temperature_k' is said to be in 'mK'"):
        process(manifest(with_units), workers=1)


@pytest.mark.slow
def test_a_manifests_scans_are_found_or_missed_aloud(manifest):
    def relabelled(name):
        return lambda header, rows: [
            header.replace("scan", name),
            *rows[:-1],
            rows[-1].replace(",1,", ",2,", 1),
        ]

    assert process(manifest(relabelled("Scan ID")), workers=1).run.scans == ("1", "2")
    unusual = manifest(relabelled("pass"))
    assert "'pass' labels them, pass --column scan=NAME" in " ".join(process(unusual, workers=1).warnings)
    assert process(unusual, ProcessingSettings(columns={"scan": "pass"}), workers=1).run.scans == ("1", "2")


@pytest.mark.slow
def test_a_copied_spectrum_is_noticed(manifest, tmp_path):
    def with_copy(header, rows):
        name = rows[0].split(",")[0]
        shutil.copy(tmp_path / "raw" / name, tmp_path / "raw" / f"copy-{name}")
        return [header, *rows, f"copy-{rows[0]}"]

    assert "a copy of one" in " ".join(process(manifest(with_copy), workers=1).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("other", [{"lambda_mev": 75.6}, {"density": 0.3}])
def test_files_processed_on_different_scales_warn_even_once_converted(manifest, tmp_path, other):
    for name, rows, settings in (("a.h5", slice(2), {}), ("b.h5", slice(2, None), other)):
        path = manifest(lambda header, every, rows=rows: [header, *every[rows]])
        write_run(process(path, ProcessingSettings(**settings), workers=1).run, tmp_path / name)
    joined = read_run([tmp_path / "a.h5", tmp_path / "b.h5"])
    write_run(joined, tmp_path / "joined.csv")
    for run in (joined, tmp_path / "joined.csv"):
        assert "on different scales" in " ".join(analyze(run).warnings)
