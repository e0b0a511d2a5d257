"""From a run to a paper's numbers, figure and HEPData record, by the commands."""

import io
import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
import yaml

from exporting import EV_PER_HZ, PER_GEV_PER_EV, export, halobpm, statements, validate
from halobpm import Settings, analyze, read_run
from halobpm.io.published import PublishedMixing, read_published
from halobpm_dashboard.choices.options import OPTIONS
from halobpm_dashboard.choices.reproduce import command_line
from halobpm_dashboard.choices.settings_file import dump_settings, load_settings
from halobpm_dashboard.exports.formats import DOWNLOADS
from support import CASES, ROOT

pytestmark = pytest.mark.slow

approx = pytest.approx
HOLES = CASES / "claims" / "holes.csv"
EVERYTHING = {
    "convention": "target-snr",
    "target_snr": 5.5,
    "sensitivity_error": ["noise, as measured=0.1", 0.2],
    "polarization": 0.25,
    "field_t": 8,
    "run_density": 0.45,
    "quote_density": 0.3,
}


def test_the_commands_of_the_manual_run_and_print_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    steps = "".join(re.findall(r"(?s)```console\n(.*?)```", text)).split("$ halobpm ")[1:]
    for command, *quoted in map(str.splitlines, steps):
        done = halobpm(*shlex.split(command))
        assert done.exit_code == 0, done.stderr
        assert [line for line in quoted if " ".join(line.split()) not in " ".join(done.stdout.split())] == []
    assert len(list(tmp_path.glob("*.pdf"))) == 5
    assert len(pd.read_csv("tables/systematics.csv", comment="#")) == 5
    validate(tmp_path / "hepdata.zip")


def test_the_table_of_bins_has_a_row_for_each_limit(tmp_path):
    expected = export("narrow-flat-prior", "csv", tmp_path / "out")["limit_by_bin"]
    bins = pd.read_csv(tmp_path / "out" / "bins.csv", comment="#")
    assert set(bins["n_bins"]) == {1}
    assert (bins["limit"].median(), bins["limit"].mean()) == approx((expected["median"], expected["mean"]))
    assert "no look-elsewhere effect" in (tmp_path / "out" / "limits.csv").read_text()


def test_axionlimits_goes_by_bin_under_a_convention_and_leaves_the_holes_out():
    analysis = analyze(HOLES, convention="bpm")
    mass, limit = np.loadtxt(io.BytesIO(DOWNLOADS["axionlimits"].content(analysis))).T
    run = analysis.run
    at_bins = np.interp(EV_PER_HZ * run.frequency_hz, mass, limit)
    assert np.all(at_bins[run.veto | (run.excess < -6)] == 1)
    own = np.sqrt((run.excess + np.sqrt(run.excess**2 + 2 * np.log(10))) / run.sensitivity)
    claimed = at_bins < 1
    assert claimed.sum() > 1900
    assert (at_bins / (PER_GEV_PER_EV * EV_PER_HZ * run.frequency_hz))[claimed] == approx(
        own[claimed], rel=1e-5
    )


@pytest.mark.parametrize("case", ["narrow-dark-random", "narrow-dark-fixed"])
def test_the_mixing_of_one_window_is_that_of_the_run(case, tmp_path):
    expected = export(case, "axionlimits", tmp_path / "limit.txt")["limit_dark_photon"]
    found = read_published((tmp_path / "limit.txt").read_bytes(), "limit.txt")
    assert isinstance(found, PublishedMixing)
    assert np.nanmin(found.mixing) == approx(expected, rel=1e-4, abs=0)  # Weak stretches lie higher.
    export(case, "csv", tmp_path / "out")
    limits = pd.read_csv(tmp_path / "out" / "limits.csv", comment="#")
    assert limits["limit_bpm_mixing"][0] == approx(expected, rel=1e-4, abs=0)


def test_hepdata_has_one_axis_labelled_errors_and_the_map(tmp_path):
    flags = [
        f"--{name.replace('_', '-')}={value}" for name, value in EVERYTHING.items() if "error" not in name
    ]
    flags += ["--sensitivity-error=<b>noise=0.1", "--sensitivity-error=0.2", "--windows=4"]
    assert halobpm("export", HOLES, "--format", "hepdata", "-o", tmp_path / "out", *flags).exit_code == 0
    validate(tmp_path / "out")
    files = (path for path in (tmp_path / "out").glob("*.yaml") if path.stem != "submission")
    tables = {
        path.stem: yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        for path in files
    }
    axes = {name: len(table["independent_variables"]) for name, table in tables.items()}
    assert axes == dict.fromkeys(
        ["limits", "windows", "curves", "candidates", "unclaimed", "bins", "systematics"], 1
    ) | {"map": 2}

    bpm = tables["limits"]["dependent_variables"][1]
    assert {"name": "Dark matter density", "value": 0.3, "units": "GeV/cm$^3$"} in bpm["qualifiers"]
    (limit,) = bpm["values"]
    assert [error["label"] for error in limit["errors"]] == ["&lt;b>noise", "sensitivity"]
    ends = limit["errors"][1]["asymerror"]
    assert [ends["minus"], ends["plus"]] == approx(limit["value"] * np.expm1([-0.1, 0.1]))

    run = read_run(HOLES)
    mu_per_g2, quarter = run.sensitivity * ~run.veto / 1.5, np.ptp(run.frequency_hz) / 4
    window = np.minimum((run.frequency_hz - run.frequency_hz[0]) // quarter, 3)
    columns = [
        each["values"]
        for each in (*tables["map"]["independent_variables"], *tables["map"]["dependent_variables"])
    ]
    for band, coupling, update in zip(*columns, strict=True):
        inside = (band["low"] < run.frequency_hz) & (run.frequency_hz < band["high"])
        assert not np.any(run.veto[inside] | (run.excess[inside] < -6) | (run.sensitivity[inside] < 0.01))
        own = window == window[inside][0]
        mu = coupling["value"] ** 2 * mu_per_g2[own]
        plain = np.logaddexp.reduce(mu * run.excess[own] - mu**2 / 2) - np.log(own.sum())
        assert update["value"] == approx(plain / np.log(10), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("key", DOWNLOADS)
def test_every_export_states_the_density(key):
    analysis = analyze(CASES / "three-bins.csv", windows=1)
    for settings, words in (({}, "not given"), (EVERYTHING, "converted from the run")):
        for text in statements(key, DOWNLOADS[key].content(analysis.replace(**settings))):
            assert "Dark matter density" in text
            assert words in text


def test_the_choices_last_through_a_settings_file_a_link_and_the_shown_command(tmp_path):
    settings, run = Settings(**EVERYTHING), read_run(HOLES)
    for each in (settings, Settings()):
        assert load_settings(dump_settings(each, {}, run), "saved.json").settings == each
        singles = {
            name: option.parse(option.text(each)) for name, option in OPTIONS.items() if not option.repeatable
        }
        assert Settings(**singles, sensitivity_error=OPTIONS["sensitivity_error"].texts(each)) == each
    shown = halobpm(*shlex.split(command_line(str(HOLES), settings))[1:], "--json", "--couplings", "1")
    assert json.loads(shown.stdout) == json.loads(json.dumps(analyze(HOLES, **EVERYTHING).to_dict([1])))


def test_a_settings_file_of_version_one_opens_with_nothing_new_chosen():
    path = ROOT / "tests" / "dashboard" / "settings-version-1.json"
    saved = load_settings(path.read_bytes(), path.name)
    assert saved.settings == Settings(prior="log", reset=[(5600228799.52, 5600251200.48)])
    assert list(saved.reasons.values()) == ["Simulated example of a reason"]


def words_of(svg):
    return " ".join(svg.read_text().split("<!--")[1:])


def test_the_landscape_draws_each_overlay_on_its_own_plot_alone(tmp_path):
    (tmp_path / "axion.txt").write_text("# m_a [eV]  g_agamma [GeV^-1]\n2.3e-5 2e-14\n2.4e-5 3e-14\n")
    (tmp_path / "photon.txt").write_text("# m [eV]  kinetic mixing\n2.3e-5 2e-15\n2.4e-5 3e-15\n")
    command = "export", HOLES, "--format", "landscape", "-o", tmp_path / "last.svg", "--overlay"
    dark = "--polarization", "random", "--field-t", "8"
    for name, flags in (("photon.txt", ()), ("axion.txt", dark)):
        refused = halobpm(*command, tmp_path / name, *flags)
        assert (refused.exit_code, (tmp_path / "last.svg").exists()) == (2, False)
        assert "--polarization" in refused.stderr
    for name, flags in (("axion.txt", ()), ("photon.txt", dark)):
        assert halobpm(*command, tmp_path / name, *flags).exit_code == 0
        words = words_of(tmp_path / "last.svg")
        assert name in words
        assert ("DFSZ" in words, "44/3" in words, "Kinetic mixing" in words) == (
            not flags,
            not flags,
            bool(flags),
        )


def test_combine_writes_a_run_that_exports_name_by_its_parts(tmp_path):
    header, *rows = HOLES.read_text().splitlines()[1:]
    for name, part in (("low.csv", rows[:900]), ("high.csv", rows[900:])):
        (tmp_path / name).write_text("\n".join([header, *part]))
    runs, output = [tmp_path / "low.csv", tmp_path / "high.csv"], tmp_path / "both.h5"
    assert halobpm("combine", runs[0], runs[0], "-o", output).exit_code == 2
    assert halobpm("combine", *runs, "-o", runs[0]).exit_code == 2
    assert halobpm("combine", *runs, "-o", output, "--run-density", "0.3", "--density", "0.45").exit_code == 0
    analysis = analyze(output)
    assert analysis.limit.bpm == approx(analyze(HOLES).limit.bpm / 1.5**0.5)
    text = DOWNLOADS["axionlimits"].content(analysis).decode()
    assert f"Combined from: high.csv, SHA-256 {read_run(runs[1]).provenance['sha256']}" in text
    assert "density: 0.45 GeV/cm^3" in text
