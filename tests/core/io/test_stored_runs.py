"""The files that `write_run` and `halobpm convert` make."""

import csv
import hashlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from halobpm import InputError, Run, read_run, write_run
from halobpm.common.progress import listening
from halobpm_dashboard import cli
from savers import assert_holds, simulated_columns

# A file of each format version, which every later halobpm must read. Never write them anew.
STORED = Path(__file__).with_name("stored")


@pytest.fixture(params=["csv", "h5"])
def path(request, tmp_path):
    return tmp_path / f"run.{request.param}"


def halobpm(*arguments):
    return CliRunner().invoke(cli.halobpm, list(map(str, arguments)), catch_exceptions=False)


def test_version_1(path):
    run = read_run(STORED / f"version-1{path.suffix}")
    columns = {
        "frequency_hz": [5.6e9, 5600001000.25, 5600002000.5, 5600001000.25],
        "excess": [0.1, 3.75, np.nan, -1 / 3],
        "sensitivity": [0.5, 0.625, 0.75, 1e-7],
        "scan": ["initial", "initial", "initial", "2nd, µ"],
        "veto": [True, False, False, False],
    }
    assert_holds(run, columns)
    assert (run.name, run.simulated, run.provenance["reading"]) == ("Simulated run η", True, [])
    assert run.provenance["baseline"] == {"kind": "savgol", "degree": 4}


@pytest.mark.slow
def test_random_runs_come_back_exactly(path):
    for seed, n_bins in enumerate([1, 5, 300, 4000, 105_000]):
        columns = simulated_columns(seed, n_bins)
        columns["excess"][0] = [5e-324, 1e30, 100.0, 1e22, 1e16][seed]
        write_run(Run(**columns, name=f"run {seed}", simulated=bool(seed % 2)), path)
        run = read_run(path)
        assert_holds(run, columns)
        assert (run.name, run.simulated) == (f"run {seed}", bool(seed % 2))


@pytest.mark.parametrize("n_bins", [1, 400])
def test_awkward_texts_come_back_and_are_no_formulas(path, n_bins):
    labels = ["=1+1", "'quoted", 'a "b" ,c', "NA", "#3", "-2", "007", "x;y\tz", "1,5", "@a", "η"]
    name = 'a,=SUM(A1);"b"\n# simulated'
    frequency = np.tile(np.arange(1.0, n_bins + 1), len(labels))
    write_run(Run(frequency, np.sin(frequency), 1, np.repeat(labels, n_bins), name=name), path)
    run = read_run(path)
    assert (run.scans, run.name, run.simulated) == (tuple(labels), name, False)
    if path.suffix == ".csv":
        cells = [cell for row in csv.reader(path.read_text("utf-8").splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]


@pytest.mark.slow
def test_provenance_is_kept_beside_that_of_the_file_just_read(path, tmp_path):
    source = tmp_path / "source.txt"
    source.write_text("f_MHz x eta\n100 0.5 1\n")
    write_run(read_run(source), path)
    provenance = read_run(path).provenance
    assert (provenance["file"], provenance["sha256"]) == (
        path.name,
        hashlib.sha256(path.read_bytes()).hexdigest(),
    )
    assert provenance["converted_from"] == read_run(source).provenance

    stored = {"spectra": [{"file": f"{n}.csv", "noise": np.float64(n)} for n in range(40_000)], "none": None}
    write_run(Run([1], [0], 1, provenance=stored), path)
    assert read_run(path).provenance.items() >= stored.items()


def test_a_newer_version_is_refused(path):
    write_run(Run([1], [0], 1), path)
    if path.suffix == ".csv":
        path.write_text(path.read_text().replace("halobpm run 1", "halobpm run 2").replace("excess", "new"))
    else:
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 2
            del file["excess"]
    with pytest.raises(InputError, match=r"newer halobpm .* version 2.* Upgrade"):
        read_run(path)


def test_a_file_cut_anywhere_is_refused(path):
    content = (STORED / f"version-1{path.suffix}").read_bytes()
    for length in range(len(content) - 2, 0, -1 if path.suffix == ".csv" else -97):
        path.write_bytes(content[:length])
        with pytest.raises(InputError):
            read_run(path)


def test_damage_to_hdf5_never_changes_a_number(tmp_path):
    path, columns = tmp_path / "run.h5", simulated_columns(n_bins=200)
    write_run(Run(**columns, name="kept"), path)
    content, n_refused = path.read_bytes(), 0
    for at in np.random.default_rng(0).integers(len(content), size=50):
        path.write_bytes(content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :])
        try:
            run = read_run(path)
        except InputError:
            n_refused += 1
        else:
            assert_holds(run, columns)
            assert run.name == "kept"
    assert n_refused > 25


def test_an_interrupted_write_leaves_the_old_file(path):
    def interrupt(*_):
        raise KeyboardInterrupt

    path.write_text("old")
    with listening(interrupt), pytest.raises(KeyboardInterrupt):
        write_run(Run(np.arange(1, 140_000), np.zeros(139_999), 1), path)
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])


def test_convert(path, tmp_path):
    first, second, vetoes = (tmp_path / name for name in ("first.txt", "second.txt", "vetoes.txt"))
    first.write_text("f x snr\n1.5 4 8\n2.5 -1 4\n")
    second.write_text("f x snr\n1.5 0.5 2\n")
    vetoes.write_text("2GHz:3GHz\n")
    flags = "--frequency-unit", "GHz", "--sensitivity-at", "2", "--rescan", second, "--veto-file", vetoes
    result = halobpm("convert", first, "-o", path, *flags)
    assert (result.exit_code, result.stdout) == (0, f"Wrote {path}: 2 bins, 2 scans\n")
    assert "The frequency is 'f' in GHz" in result.stderr
    columns = {"frequency_hz": [1.5e9, 2.5e9, 1.5e9], "excess": [4, -1, 0.5], "sensitivity": [2, 1, 0.5]}
    assert_holds(read_run(path), columns | {"scan": [1, 1, 2], "veto": [False, True, False]})
    assert "Read" not in halobpm("analyze", path).stderr


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("run.txt", "End it in .csv or .h5"),
        ("in.csv", "one of the inputs"),
        ("no/run.h5", "cannot be written"),
    ],
)
def test_convert_loses_nothing(tmp_path, output, message):
    source, content = tmp_path / "in.csv", "frequency_hz,excess,sensitivity\n1,0,1\n"
    source.write_text(content)
    result = halobpm("convert", source, "-o", tmp_path / output)
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert (list(tmp_path.iterdir()), source.read_text()) == ([source], content)
