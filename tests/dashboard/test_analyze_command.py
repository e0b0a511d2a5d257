import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from halobpm_dashboard import cli
from support import CASES, ROOT, optional


def halobpm(*arguments):
    return CliRunner().invoke(cli.halobpm, [str(argument) for argument in arguments], catch_exceptions=False)


def assert_agrees(found, expected, where=""):
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_agrees(found[key], value, f"{where}.{key}")
    elif isinstance(expected, list):
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_agrees(*pair, f"{where}[{index}]")
    elif where.endswith(("marginal", "dark_photon")):  # These are integrals.
        assert found == pytest.approx(expected, rel=3e-5, abs=0), where
    elif isinstance(expected, float):
        relative = 1e-12 if where.endswith("_hz") else 1e-7 if "limit" in where or "ratio" in where else 1e-9
        assert found == pytest.approx(expected, rel=relative, abs=1e-9), where
    else:
        assert found == expected, where


def check_case(path):
    case = json.loads(path.read_text())
    result = halobpm("analyze", path.parents[1] / case["file"], "--json", *case["flags"].split())
    assert_agrees(json.loads(result.stdout, parse_constant=pytest.fail), case["result"])


@pytest.mark.parametrize("path", sorted((CASES / "expected").glob("*.json")), ids=lambda path: path.stem)
def test_simulated_cases(path):
    check_case(path)


@pytest.mark.parametrize("name", ["quax", "quax-reset", "haystac-candidates"])
def test_measured_cases(name):
    check_case(optional(f"cases/expected/{name}.json"))


def test_the_summary_goes_to_stdout_and_warnings_to_stderr():
    result = halobpm("analyze", CASES / "three-bins.csv", "--couplings", "1")
    assert "2.358 × KSVZ" in result.stdout  # 2.2872824/0.97
    assert "18.6" in result.stdout  # (e^-0.5 + e^4 + e^-0.625)/3
    assert "excess at 5.6001 GHz" in result.stderr
    assert "Warning" not in result.stdout


def test_json_says_when_it_is_a_what_if():
    result = json.loads(halobpm("analyze", CASES / "three-bins.csv", "--json", "--drop-scan", "2").stdout)
    assert (result["what_if"], result["dropped_scans"], result["scans"]) == (True, ["2"], ["1"])


@pytest.mark.parametrize("command", ["analyze", "serve"])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--level", "2"], "level is 2.0"),
        (["--level", "low"], "'low' is not a valid float"),
        (["--reset", "here"], "'here' is not a frequency"),
        (["--column", "excess"], "ROLE=NAME"),
        (["--column", "power=x"], "'power' is not a column role"),
        (["--column", "excess=x"], "three-bins.csv, line 2: the column 'x' is missing"),
        (["--sensitivity-at", "0"], "KSVZ, DFSZ or"),
        (["--drop-scan", "9"], "no scan '9'"),
    ],
)
def test_bad_input_exits_2_with_one_line(command, flags, message):
    result = halobpm(command, CASES / "three-bins.csv", *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert result.stderr.count("\n") == 1


@pytest.mark.parametrize("couplings", ["1,,2", "-1", "nan", "inf"])
def test_bad_couplings(couplings):
    result = halobpm("analyze", CASES / "three-bins.csv", "--json", "--couplings", couplings)
    assert (result.exit_code, result.stdout) == (2, "")


@pytest.mark.slow
def test_analyze_imports_nothing_of_the_web_stack():
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "halobpm_dashboard",
        "analyze",
        CASES / "two-bins.csv",
    ]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "halobpm.analysis" in imported
    assert not imported & {"panel", "bokeh", "holoviews", "param", "tornado"}


def test_demo_stands_for_the_simulated_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "Demo after HAYSTAC phase 1 (simulated)" in halobpm("analyze", "demo").stdout
    (tmp_path / "demo").write_text("frequency_hz,excess,sensitivity\n1e9,0,1\n")
    assert halobpm("analyze", "demo").stdout.startswith("demo: 1 bin")


@pytest.mark.slow
def test_a_processed_run_is_shown_with_the_lambda_that_made_it(tmp_path):
    run = tmp_path / "run.h5"
    halobpm(
        "process", ROOT / "data/raw-example/manifest.csv", "-o", run, "--lambda-mev", 75.6, "--workers", 1
    )
    recorded, other = halobpm("analyze", run), halobpm("analyze", run, "--lambda-mev", 77.6)
    assert "Λ = 75.6 MeV" in recorded.stdout
    assert "computed with Λ" not in recorded.stderr
    assert "computed with Λ = 75.6 MeV, but Λ is set to 77.6 MeV" in other.stderr
