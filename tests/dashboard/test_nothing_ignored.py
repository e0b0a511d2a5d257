"""Every flag and setting is applied or refused, no output replaces another kind, and none names a folder."""

import json
import shlex
import shutil
import zipfile
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner

from halobpm import Analysis, read_run
from halobpm_dashboard.cli import halobpm
from halobpm_dashboard.cli.commands import serve
from halobpm_dashboard.exports.formats import FORMATS
from halobpm_dashboard.page.app import Page
from halobpm_dashboard.page.uploads import Inbox
from raw_spectra import spectra, write_set

MANIFEST = "raw/manifest.csv"
READING = {
    "--column": "excess=sensitivity",
    "--frequency-unit": "kHz",
    "--sensitivity-at": "2",
    "--rescan": "rescan.csv",
    "--veto-file": "vetoes.txt",
}
ANALYSIS = {
    "--level": "0.2",
    "--band": "5.7GHz:5.70005GHz",
    "--threshold": "3",
    "--planned-scans": "3",
    "--rescan-depth": "2",
    "--prior": "log",
    "--windows": "7",
    "--window-spacing": "log",
    "--min-sensitivity": "0.9",
    "--normalize": None,
    "--top": "2",
    "--cluster": "1e-5",
    "--reset": "5.7GHz",
    "--reset-top": "1",
    "--omit": "5.7GHz",
    "--drop-scan": "1",
    "--lambda-mev": "70",
    "--convention": "bpm",
    "--target-snr": "4",
    "--sensitivity-error": "0.1",
    "--field-t": "3",
    "--polarization": "fixed",
    "--run-density": "0.3",
    "--quote-density": "0.3",
    "--settings": "level.json",
}
PROCESSING = {
    "--baseline": "savgol",
    "--terms": "degree=7",
    "--degree": "3",
    "--window-hz": "80kHz",
    "--lineshape": "rest",
    "--rebin": "2",
    "--oversample": "2",
    "--mask": "5.7GHz",
    "--mask-offset": "1kHz:9kHz",
    "--density": "0.3",
    "--power-unit": "amplitude",
    "--inject": "5.7GHz:30",
    "--keep": "cavity_frequency_hz>5.70001GHz",
    "--folded": None,
    "--cut-rows": "1",
    "--recipe": "filtered.csv",
}


def run(*words):
    result = CliRunner().invoke(halobpm, [str(word) for word in words if word is not None])
    assert result.exit_code in (0, 2), result.exception
    return result


def settings_file(path, **content):
    Path(path).write_text(json.dumps({"format": "halobpm-settings", "format_version": 3, **content}))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private-folder")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_set(folder / "raw", spectra(3, bins=600))
        write_set(folder / "again", spectra(3, bins=600, seed=5))
        run("process", MANIFEST, "-o", "run.csv", "--workers=1")
        run("process", MANIFEST, "-o", "filtered.csv", "--workers=1", "--baseline=savgol")
        run("process", "again/manifest.csv", "-o", "rescan.csv", "--workers=1")
        Path("vetoes.txt").write_text("5.7GHz:5.70001GHz\n")
        settings_file("level.json", options={"level": 0.3})
        settings_file("savgol.json", processing={"baseline": "savgol"}, plan={"bandwidth": "90kHz"})
    return folder


@pytest.fixture
def served(inputs, monkeypatch):
    """served(*arguments) gives what a page of that server opens with, or None if it refuses to start."""
    monkeypatch.chdir(inputs)

    def start(*arguments):
        catalogs = []
        monkeypatch.setattr(
            serve, "serve_forever", lambda catalog, *rest: (rest[-1](), catalogs.append(catalog))
        )
        return catalogs[0] if not run("serve", "--workers=1", *arguments).exit_code else None

    return start


def numbers(catalog):
    own = catalog.first.run
    columns = own.frequency_hz, own.excess, own.sensitivity, own.veto
    return catalog.choices.settings, [column.tobytes() for column in columns]


def test_the_flags_that_are_tried_are_all_those_of_a_run():
    flags = {each.opts[0] for each in halobpm.get_command(click.Context(halobpm), "analyze").params}
    assert flags - {"run", "--json", "--couplings", "--compare"} == {*READING, *ANALYSIS}


@pytest.mark.parametrize(
    "command",
    [["analyze", "--json"], ["export", "--format=axionlimits", "-o", "out.txt"]],
    ids=lambda words: words[0],
)
@pytest.mark.slow
def test_each_flag_changes_the_result_of_a_run_or_is_refused(inputs, monkeypatch, command):
    monkeypatch.chdir(inputs)

    def result(*flags):
        found = run(command[0], "run.csv", *command[1:], *flags)
        return found.exit_code or (found.stdout if command[0] == "analyze" else Path("out.txt").read_text())

    plain = result()
    assert [flag for flag, text in (READING | ANALYSIS).items() if result(flag, text) == plain] == []


@pytest.mark.parametrize("command", [["analyze"], ["plan", "--bandwidth=1MHz"], ["convert", "-o", "out.h5"]])
@pytest.mark.parametrize("flag", READING)
def test_the_demo_refuses_the_flags_for_reading_a_file(served, command, flag):
    assert (
        f"{flag} is for reading a file" in run(command[0], "demo", *command[1:], flag, READING[flag]).stderr
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [["process", "-o", "out.csv"], ["examine", "--at=5.7GHz", "--json"]], ids=str
)
def test_each_flag_changes_the_result_of_a_manifest_or_is_refused(served, command):
    def result(*flags):
        found = run(command[0], MANIFEST, *command[1:], "--workers=1", *flags)
        return found.exit_code or (
            found.stdout
            if command[0] == "examine"
            else read_run("out.csv").sensitivity.tobytes() + read_run("out.csv").excess.tobytes()
        )

    plain = result()
    assert [flag for flag, text in PROCESSING.items() if result(flag, text) == plain] == []


@pytest.mark.slow
@pytest.mark.parametrize("source", ["demo", "run.csv", MANIFEST])
def test_serve_applies_or_refuses_each_flag_for_each_kind_of_input(served, source):
    plain = numbers(served(source))
    catalogs = ((flag, served(source, flag, text)) for flag, text in (READING | PROCESSING).items())
    assert [flag for flag, catalog in catalogs if catalog and numbers(catalog) == plain] == []


def test_a_served_manifest_has_the_vetoes_and_rescans_that_its_shown_command_has(served, tmp_path):
    catalog = served(MANIFEST, "--rescan=rescan.csv", "--veto-file=vetoes.txt")
    analysis = Analysis(catalog.first.run)
    assert (analysis.scans, catalog.first.run.veto.any()) == (("1", "2"), True)
    making, analysing = map(shlex.split, catalog.first.command(analysis.settings).splitlines())
    run(*making[1:], "--workers=1")
    assert json.loads(run(*analysing[1:], "--json").stdout)["limit"]["bpm"] == analysis.limit.bpm


@pytest.mark.parametrize("command", [["analyze"], ["export", "--format=csv", "-o", "tables.csv"], ["plan"]])
def test_the_processing_of_a_settings_file_must_be_that_of_the_run(served, command):
    refused = run(command[0], "run.csv", *command[1:], "--settings=savgol.json")
    assert (refused.exit_code, "--baseline=savgol, and" in refused.stderr) == (2, True)
    assert run(command[0], "filtered.csv", *command[1:], "--settings=savgol.json").exit_code == 0


def test_a_page_applies_the_processing_and_the_plan_of_a_settings_file(served):
    assert served("run.csv", "--settings=savgol.json") is None
    page = Page(served(MANIFEST, "--settings=savgol.json"), {"expected": ["0"]}, Inbox(1))
    np.testing.assert_array_equal(page.state.source.run.excess, read_run("filtered.csv").excess)
    assert page.state.plan == {"bandwidth": "90kHz"}


def test_rows_that_are_cut_by_number_make_a_what_if_and_those_cut_by_a_condition_do_not(served):
    for flags, is_what_if in ((["--cut-rows=1"], True), (["--keep", PROCESSING["--keep"]], False)):
        run("process", MANIFEST, "-o", "out.csv", "--workers=1", *flags)
        assert json.loads(run("analyze", "out.csv", "--json").stdout)["what_if"] is is_what_if
        run("export", "out.csv", "--format=axionlimits", "-o", "out.txt")
        assert ("(what-if)" in Path("out.txt").read_text()) is is_what_if


PROCESS = f"process {MANIFEST} --workers=1"
WRITERS = [
    "simulate --bins=50 -o {}.csv",
    "convert run.csv -o {}.csv",
    "combine run.csv rescan.csv -o {}.csv",
    PROCESS + " -o {}.csv",
    PROCESS + " -o other.h5 --table {}.csv",
    PROCESS + " -o other.h5 --report {}.csv",
    "plan run.csv --bandwidth=90kHz -o {}.csv",
    *(f"export run.csv --format={name} -o {{}}.csv" for name in ("axionlimits", "csv", "report", "page")),
    "export run.csv --format=hepdata -o {}.zip",
    "export run.csv --format=csv -o {}.zip",
    "simulate --bins=50 -o {}.h5",
    *(f"export run.csv --format=landscape -o {{}}.{ending}" for ending in ("pdf", "svg", "png")),
]


@pytest.mark.slow
def test_an_output_replaces_only_its_own_kind(served, tmp_path):
    made = {}
    for number, writer in enumerate(WRITERS):
        words = writer.format(tmp_path / f"made{number}").split()
        assert [run(*words).exit_code for _ in range(2)] == [0, 0], writer
        made[writer] = Path(words[-1])
    (measured := tmp_path / "measured").write_text("frequency_hz,excess,sensitivity\n1e9,0,1\n")
    for writer, path in made.items():
        for other in [
            measured,
            *(each for each in made.values() if each.suffix == path.suffix and each != path),
        ]:
            shutil.copy(other, victim := tmp_path / f"victim{path.suffix}")
            result = run(*writer.format(tmp_path / "victim").split())
            assert (result.exit_code, victim.read_bytes()) == (2, other.read_bytes()), (writer, other)
            assert "--force" in result.stderr
    assert run("simulate", "--bins=50", "-o", tmp_path / "victim.csv", "--force").exit_code == 0
    (tmp_path / "empty.csv").touch()
    assert run("simulate", "--bins=50", "-o", tmp_path / "empty.csv").exit_code == 0


def test_every_command_that_writes_a_file_has_force():
    context = click.Context(halobpm)
    for name in halobpm.list_commands(context):
        flags = {flag for each in halobpm.get_command(context, name).params for flag in each.opts}
        assert ("--force" in flags) == bool(flags & {"-o", "--figure"}), name


def test_a_processed_run_names_no_folder_although_its_manifest_and_flags_do(inputs, tmp_path):
    text = (inputs / MANIFEST).read_text().replace("\ns", f"\n{inputs}/raw/s")
    (manifest := tmp_path / "manifest.csv").write_text(text)
    (line := inputs / "line.csv").write_text("relative_offset,density\n0,0\n4e-7,1\n2e-6,0\n")
    flags = ["--cut-rows=1", f"--lineshape={line}", f"--vary=lineshape=rest,{line}", "--workers=1"]
    assert run("process", manifest, "-o", tmp_path / "run.csv", *flags).exit_code == 0
    content = (tmp_path / "run.csv").read_text()
    assert ("s1.npz" in content, "private" in content) == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
def test_no_export_names_the_folder_of_its_inputs(inputs, tmp_path, format):
    ending = {"hepdata": "zip", "csv": "zip", "axionlimits": "txt", "report": "html", "page": "html"}
    path = tmp_path / f"out.{ending.get(format, 'svg')}"
    files = [inputs / "run.csv", "--rescan", inputs / "rescan.csv", "--veto-file", inputs / "vetoes.txt"]
    assert run("export", *files, "--format", format, "-o", path).exit_code == 0
    content = path.read_bytes()
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            content = b"".join(map(archive.read, archive.namelist()))
    assert b"halobpm analyze run.csv --rescan rescan.csv" in b" ".join(content.split())
    assert b"private" not in content
