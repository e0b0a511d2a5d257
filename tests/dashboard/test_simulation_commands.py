"""`simulate`, `outcomes`, `plan` and `campaign`."""

import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner

from halobpm import analyze, read_run
from halobpm.planning import plan
from halobpm.simulation import simulate_run
from halobpm_dashboard import cli
from support import CASES

SIGNAL = str(CASES / "signal.csv")


def halobpm(line, *more):
    return CliRunner().invoke(cli.halobpm, [*line.split(), *map(str, more)], catch_exceptions=False)


def as_json(line, *more):
    return json.loads(halobpm(line, *more, "--json").stdout, parse_constant=pytest.fail)


@pytest.mark.parametrize("name", ["run.csv", "run.h5"])
def test_simulate_writes_the_librarys_run(tmp_path, name):
    result = halobpm("simulate --bins 3000 --seed 7 --inject 5.6012GHz:4 -o", tmp_path / name)
    assert "simulated, an axion of g_γ = 4 at 5.6012 GHz" in result.stdout
    run = read_run(tmp_path / name)
    assert run.simulated
    assert np.array_equal(run.excess, simulate_run(3000, seed=7, inject=(5.6012e9, 4)).excess)
    assert analyze(run).candidates[0].frequency_hz == pytest.approx(5.6012e9, abs=1e3)


def test_simulate_takes_the_runs_shape(tmp_path):
    shape = "--first 1MHz --spacing 2 --sensitivity 3 --profile flat --line-bins 1 --rescans none"
    halobpm(f"simulate --bins 3 {shape} -o", tmp_path / "run.csv")
    run = read_run(tmp_path / "run.csv")
    assert (run.frequency_hz.tolist(), run.sensitivity.tolist()) == ([1e6, 1e6 + 2, 1e6 + 4], [3, 3, 3])


@pytest.mark.slow
def test_raw_spectra_process_into_a_run_with_the_axion(tmp_path):
    assert halobpm("simulate --raw --seed 2 --inject 5.7GHz:8 -o", tmp_path / "raw").exit_code == 0
    halobpm("process --workers 1", tmp_path / "raw" / "manifest.csv", "-o", tmp_path / "run.csv")
    analysis = analyze(tmp_path / "run.csv")
    assert analysis.run.simulated
    assert analysis.candidates[0].frequency_hz == pytest.approx(5.7e9, abs=2e3)


@pytest.mark.slow
def test_outcomes():
    medians = as_json("outcomes --trials 3000")["median"]
    assert medians == pytest.approx({"bpm": 0.051, "bt1": 0.097, "bt2": 0.0975}, abs=0.001)
    assert "Scan-time ratio: 1.15" in halobpm("outcomes --trials 100").stdout


def test_campaign():
    line = "campaign --bins 1000 --trials 10 --workers 1"
    result = as_json(line)
    assert result["time_gain"] > 1.3
    assert f"{result['missed_fraction']:.1%} ± 9.5%" in halobpm(line).stdout


def test_plan_as_json_and_csv(tmp_path):
    line = "plan --bandwidth 50kHz --scan-time 10d --budget 12h --dead-time 5min --reset-top 1 -o"
    steps = as_json(line, tmp_path / "plan.csv", SIGNAL)["steps"]
    wanted = plan(analyze(SIGNAL, reset_top=1), 50e3, budget=0.05, dead_time=300 / 864_000).steps
    assert [step["frequency_hz"] for step in steps] == [step.frequency_hz for step in wanted]
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert [float(row["relative_time"]) for row in rows] == [step.relative_time for step in wanted]
    assert sum(float(row["seconds"]) + 300 for row in rows) == pytest.approx(12 * 3600)


def test_plan_warns_of_a_flagged_candidate():
    result = halobpm("plan --bandwidth 50000", SIGNAL)
    assert "Interrogate by hand  5.600875 GHz" in result.stdout
    assert "Warning: 1 candidate passed the interrogation level" in result.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate -o run.txt", ".csv or .h5"),
        ("simulate -o run.csv --bins 1000000000000", "bins is"),
        ("simulate -o run.csv --inject 5.7GHz", "as in 5.664GHz:3"),
        ("simulate -o run.csv --inject 9GHz:3", "outside the run"),
        ("simulate -o run.csv --spacing wide", "not a frequency"),
        ("simulate -o raw --raw --profile flat", "--profile shapes a run table"),
        ("outcomes --trials 1000000000000", "trials is"),
        ("outcomes --mu nan", "mu is nan"),
        ("outcomes --workers 0", "workers is 0"),
        ("campaign --bandwidth-bins 0", "bandwidth-bins is"),
        ("plan RUN", "--bandwidth"),
        ("plan RUN --bandwidth 0", "bandwidth in Hz"),
        ("plan RUN --bandwidth 50kHz --budget 8h", "give the scan time too"),
        ("plan RUN --bandwidth 50kHz --target 1e-14", "far from this run's reach"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, monkeypatch, line, message):
    monkeypatch.chdir(tmp_path)
    result = halobpm("", *(SIGNAL if word == "RUN" else word for word in line.split()))
    assert (result.exit_code, result.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert message in result.stderr


def test_plan_does_not_overwrite_its_run(tmp_path):
    halobpm("simulate --bins 50 -o", tmp_path / "run.csv")
    assert halobpm("plan --bandwidth 9kHz", tmp_path / "run.csv", "-o", tmp_path / "run.csv").exit_code == 2
    assert read_run(tmp_path / "run.csv").n_bins == 50
