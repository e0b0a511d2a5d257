"""A viewer's own processing of a served manifest, as a link carries it."""

import shlex
from urllib.parse import parse_qs

import numpy as np
import pytest
from click.testing import CliRunner

from halobpm import Settings, read_run
from halobpm.processing import ProcessingSettings
from halobpm_dashboard.catalog.reprocessing import Processing
from halobpm_dashboard.catalog.sources import Catalog
from halobpm_dashboard.choices.resets import Choices
from halobpm_dashboard.cli import halobpm
from halobpm_dashboard.cli.commands import serve
from halobpm_dashboard.page.links import apply_query, query_of
from halobpm_dashboard.page.state import State
from raw_spectra import spectra, write_set
from support import CASES


@pytest.fixture
def state(tmp_path):
    served = Processing(ProcessingSettings(degree=3, mask=["5.7GHz"]), ["--degree=3", "--mask=5.7GHz"], 1)
    paths = [str(write_set(tmp_path, spectra(2, bins=512))), str(CASES / "three-bins.csv")]
    catalog = Catalog(paths, Choices(Settings()), processing=served)
    catalog.check()
    return State(catalog)


def test_the_link_and_the_shown_command_give_the_viewers_run(state, tmp_path, monkeypatch):
    changes = ["baseline=spline", "degree=", "mask=5.70001GHz, 5.70002GHz", "mask-offset=-9kHz"]
    apply_query(state, {"run": ["manifest.csv"], "processing": changes})
    settings = state.source.processed.settings
    assert (settings.baseline, settings.degree, len(settings.mask)) == ("spline", None, 2)
    assert state.catalog.first.processed.settings.baseline == "savgol"
    assert parse_qs(query_of(state))["processing"] == changes

    monkeypatch.chdir(tmp_path)
    commands = [shlex.split(line) for line in state.source.command(Settings()).splitlines()]
    assert [CliRunner().invoke(halobpm, words[1:]).exit_code for words in commands] == [0, 0]
    assert "&&" not in commands[0]  # PowerShell 5 lacks it.
    np.testing.assert_array_equal(read_run("processed.h5").excess, state.source.run.excess)


@pytest.mark.parametrize(
    ("run", "change", "message"),
    [
        ("manifest.csv", "lineshape=line.csv", "lab, rest, n-body"),
        ("manifest.csv", "inject=5.7GHz:3", "but not 'inject'"),
        ("manifest.csv", "degree=many", "not a whole number"),
        ("three-bins.csv", "baseline=cavity", "is no manifest"),
    ],
)
def test_a_bad_change_leaves_the_served_run(state, run, change, message):
    apply_query(state, {"run": [run], "processing": [change]})
    assert message in state.missing.why
    assert state.source is state.catalog.first


def test_hidden_paths_name_only_the_folder_that_a_key_does(tmp_path):
    paths = [str(write_set(tmp_path / name, spectra(1, bins=512))) for name in ("june", "july")]
    catalog = Catalog(paths, Choices(Settings()), hide_paths=True, processing=Processing(workers=1))
    folders = {key: catalog.open(key).folder for key in catalog.keys}
    assert folders == {"manifest.csv": "", "july/manifest.csv": "july/"}


@pytest.mark.slow
@pytest.mark.parametrize("line", ["rest", "line.csv"])
def test_a_served_recipe_is_followed_and_the_shown_command_repeats_it(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "line.csv").write_text("relative_offset,density\n0,0\n4e-7,1\n2e-6,0\n")
    for week in (1, 2):
        write_set(tmp_path / f"week{week}", spectra(4, bins=512, seed=week))
    flags = ["--baseline=spline", "--window-hz=90kHz", f"--lineshape={line}", "--mask-offset=-9kHz:-7kHz"]
    flags += ["--keep=cavity_frequency_hz>5.70001GHz", "--no-auto-cuts", "--lambda-mev=78", "--workers=1"]
    for week, more in ((1, ["--cut-rows=3"]), (2, [])):
        words = ["process", f"week{week}/manifest.csv", "-o", f"week{week}.h5", *flags, *more]
        assert CliRunner().invoke(halobpm, words).exit_code == 0
    served = []
    monkeypatch.setattr(serve, "serve_forever", lambda catalog, *rest: (rest[-1](), served.append(catalog)))
    assert (
        CliRunner()
        .invoke(halobpm, ["serve", "week2/manifest.csv", "--recipe=week1.h5", "--workers=1"])
        .exit_code
        == 0
    )
    state = State(served[0])
    assert state.analysis.settings.lambda_mev == 78
    np.testing.assert_array_equal(state.source.run.sensitivity, read_run("week2.h5").sensitivity)

    for changes in (
        [],
        ["mask-offset=", "keep=", "auto-cuts=1", "cut-rows=2", "baseline=auto", "degree=", "window-hz="],
    ):
        apply_query(state, {"run": ["manifest.csv"], "processing": changes})
        first = shlex.split(state.source.command(state.analysis.settings).splitlines()[0])
        assert CliRunner().invoke(halobpm, [*first[1:], "--workers=1"]).exit_code == 0
        np.testing.assert_array_equal(read_run("processed.h5").excess, state.source.run.excess)
