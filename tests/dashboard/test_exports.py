import csv
import hashlib
import io
import json
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import yaml
from PIL import Image

from exporting import EV_PER_HZ, PER_GEV_PER_EV, export, halobpm, statements, unzipped, validate
from halobpm import Run, __version__, analyze
from halobpm.io.published import read_published
from halobpm_dashboard.exports.formats import DOWNLOADS, write_export
from support import CASES, optional

HOSTILE = '=1+1,=2+2;@x,"q\n1e-5 1e-20 # <script>alert(1)</script> $\\frac{$ --> ]]> !!map \x07 中\udc80'


def even_run(frequency, **extra):
    return Run(frequency, np.random.default_rng(1).standard_normal(len(frequency)), 1, **extra)


@pytest.fixture(scope="module")
def hostile():
    frequency = np.tile(1e9 + 1e3 * np.arange(30), 3)
    run = even_run(frequency, scan=np.repeat(["a", HOSTILE, "-b"], 30), name=HOSTILE, simulated=True)
    return analyze(run, reset=[(1e9, 1.000001e9)], drop_scan=["-b"], windows=3, lambda_mev=75.6, level=0.2)


def content(key, analysis):
    reasons = dict.fromkeys(analysis.resets, f"Pickup {HOSTILE}")
    return DOWNLOADS[key].content(analysis, reasons=reasons, command="halobpm analyze run.csv")


@pytest.mark.parametrize("case", ["narrow", "narrow-no-limit", "broadband-log", "spike", "three-bins"])
def test_axionlimits_steps_are_the_windows_limits(case, tmp_path):
    windows = export(case, "axionlimits", tmp_path / "limit.txt")["windows"]
    assert (tmp_path / "limit.txt").read_bytes().isascii()
    rows = np.loadtxt(tmp_path / "limit.txt")
    assert rows[0, 1] == rows[-1, 1] == 1
    assert np.all(np.diff(rows[:, 0]) >= 0)
    seen = set()
    for step in rows[rows[:, 1] < 1].reshape(-1, 2, 2):
        middle = step[:, 0].mean() / EV_PER_HZ
        (index,) = (n for n, window in enumerate(windows) if window["low_hz"] < middle < window["high_hz"])
        expected = windows[index]["limit_bpm"] * PER_GEV_PER_EV * step[:, 0]
        assert np.all(
            (step[:, 1] > 0.999999 * expected) & (step[:, 1] < 2.000001 * expected)
        )  # Weak stretches.
        seen.add(index if step[0, 1] < 1.000001 * expected[0] else None)
    assert seen - {None} == {n for n, window in enumerate(windows) if window["limit_bpm"]}


def test_axionlimits_claims_nothing_in_small_gaps_omitted_ranges_or_windows_without_a_limit():
    khz = np.delete(np.arange(1001), [150, 151, *range(380, 620)])
    analysis = analyze(even_run(1e9 + 1e3 * khz), windows=10, omit=["1000.2502MHz:1000.26MHz"])
    data = DOWNLOADS["axionlimits"].content(analysis.replace(reset=["1000.81MHz:1000.85MHz"]))
    rows = np.loadtxt(io.BytesIO(data))
    closers = (rows[rows[:, 1] == 1, 0] / (6.62607015e-34 / 1.602176634e-19) - 1e9) / 1e3
    assert closers == pytest.approx([0, 149.5, 151.5, 250.2, 260.5, 379.5, 619.5, 800, 900, 1000], abs=1e-3)
    assert np.isnan(read_published(data, "ours").mass_ev).sum() == 4


def test_axionlimits_says_so_if_no_window_has_a_limit():
    data = DOWNLOADS["axionlimits"].content(analyze(CASES / "three-bins.csv", reset=["5GHz:6GHz"]))
    assert b"No window has a limit" in data
    assert np.loadtxt(io.BytesIO(data))[:, 1].tolist() == [1, 1]


def test_lambda_scales_the_exported_coupling():
    analysis = analyze(Run([1e9], [0], 1))
    usual, other = (
        np.loadtxt(io.BytesIO(DOWNLOADS["axionlimits"].content(analysis.replace(lambda_mev=scale))))[1, 1]
        for scale in (77.6, 75.6)
    )
    assert usual == pytest.approx(
        (2 * np.log(10)) ** 0.25 * PER_GEV_PER_EV * 1e9 * EV_PER_HZ, rel=1e-6, abs=0
    )
    assert other / usual == pytest.approx((77.6 / 75.6) ** 2)


def test_quax_is_exported_near_its_published_level():
    ours = read_published(DOWNLOADS["axionlimits"].content(analyze(optional("real/quax/grand.csv"))), "ours")
    theirs = read_published(optional("real/limits/quax-2023.txt").read_bytes(), "theirs")
    assert np.median(ours.mass_ev) == pytest.approx(np.median(theirs.mass_ev), rel=1e-5)
    assert 1 < np.median(ours.g_agg_per_gev) / np.median(theirs.g_agg_per_gev) < 2


@pytest.mark.slow
@pytest.mark.parametrize("case", ["narrow-reset-top", "signal"])
def test_csv_tables_hold_the_expected_numbers(case, tmp_path):
    expected = export(case, "csv", tmp_path / "tables")
    tables = {path.stem: pd.read_csv(path, comment="#") for path in (tmp_path / "tables").iterdir()}
    of_pieces = {"low_hz": "min", "high_hz": "max", "n_bins": "sum", "limit_bpm": "min", "limit_ft": "min"}
    joined = {
        "windows": tables["windows"].groupby("window").agg(of_pieces),
        "candidates": tables["candidates"],
    }
    for name, found in joined.items():
        wanted = pd.DataFrame(expected[name]).astype(float)
        np.testing.assert_allclose(found[wanted.columns], wanted, rtol=1e-6)
    limits = np.array([expected["limit"]["bpm"], expected["limit"]["ft"]], float)
    np.testing.assert_allclose(tables["limits"].loc[0, ["limit_bpm", "limit_ft"]], limits, rtol=1e-6)
    curves = tables["curves"]
    at_limit = np.interp(limits[0], curves["coupling"], curves["log10_update_bpm"])
    assert at_limit == pytest.approx(-1, abs=0.1)
    np.testing.assert_allclose(curves["coupling_ksvz"], curves["coupling"] / 0.97)

    export(case, "csv", tmp_path / "all.csv")
    for name, rows in pd.read_csv(tmp_path / "all.csv", comment="#").groupby("table"):
        own = tables.pop(name)
        pd.testing.assert_frame_equal(rows[own.columns].reset_index(drop=True), own, check_dtype=False)
    assert all(table.empty for table in tables.values())


@pytest.mark.slow
@pytest.mark.parametrize(("case", "name"), [("narrow-no-limit", "out"), ("three-bins", "out.zip")])
def test_hepdata_is_valid_with_gaps_and_missing_limits(case, name, tmp_path):
    export(case, "hepdata", tmp_path / name, "--top", "0")
    validate(tmp_path / name)


@pytest.mark.slow
def test_hepdata_rows_are_the_scanned_windows(tmp_path):
    windows = export("narrow-no-limit", "hepdata", tmp_path / "out")["windows"]
    data = yaml.safe_load((tmp_path / "out" / "windows.yaml").read_text())
    (limits,) = (v for v in data["dependent_variables"] if v["header"]["name"] == r"BPM limit on $g_\gamma$")
    assert {"name": "Caution", "value": "what-if"} in limits["qualifiers"]
    assert {"value": "-"} in limits["values"]
    holes = yaml.safe_load((tmp_path / "out" / "unclaimed.yaml").read_text())
    holes = zip(
        holes["independent_variables"][0]["values"], holes["dependent_variables"][0]["values"], strict=True
    )
    holes = [ends for ends, reason in holes if reason["value"] != "unfinished"]
    for ends, limit in zip(data["independent_variables"][0]["values"], limits["values"], strict=True):
        middle = (ends["low"] + ends["high"]) / 2
        (window,) = (w for w in windows if w["low_hz"] < middle < w["high_hz"])
        assert window["n_bins"]
        is_claimed = window["limit_bpm"] and not any(hole["low"] < middle < hole["high"] for hole in holes)
        if is_claimed:  # The run's ends are weak stretches.
            weakest = 2 if window in (windows[0], windows[1], windows[-2], windows[-1]) else 1
            assert 0.999999 < limit["value"] / window["limit_bpm"] < 1.000001 * weakest
        else:
            assert limit["value"] == "-"


@pytest.mark.slow
@pytest.mark.parametrize("key", DOWNLOADS)
def test_every_export_states_its_origin_whatever_the_users_text(key, hostile):
    for text in statements(key, content(key, hostile)):
        for fact in ("of the arrays", __version__, "--level 0.2", "75.6 MeV", "SIMULATED", "WHAT-IF", "=1+1"):
            assert fact in text
        assert "1000000000 Hz to 1000001000 Hz, because: Pickup" in text
        assert "halobpm analyze run.csv" in text
        assert re.search("[0-9a-f]{64}", text)
    assert re.fullmatch(r"[\w-]+-simulated-what-if-\w+\.\w+", DOWNLOADS[key].file_name(hostile), re.ASCII)


def test_users_text_adds_no_row_and_no_formula(hostile):
    rows = np.loadtxt(io.BytesIO(content("axionlimits", hostile)), encoding="utf-8")
    assert rows.shape == (6, 2)  # The reset leaves two of the three windows a limit.
    files = unzipped(content("csv", hostile))
    for text in files.values():
        for delimiter in ",;\t":
            rows = list(csv.reader(io.StringIO(text), delimiter=delimiter))
            assert len(rows) == text.count("\n")
            assert not [cell for row in rows for cell in row if re.match(r"\s*([=+@]|-\D)", cell)]
    candidates = pd.read_csv(io.StringIO(files["candidates.csv"]), comment="#")
    assert "<script>alert(1)</script>" in candidates["excesses"][0]


@pytest.mark.slow
def test_users_text_opens_no_markup(hostile, tmp_path):
    write_export(hostile, "hepdata", tmp_path / "out", reasons=dict.fromkeys(hostile.resets, HOSTILE))
    validate(tmp_path / "out")
    assert not any(b"<script" in path.read_bytes() for path in (tmp_path / "out").glob("*.yaml"))
    assert b"<script" not in content("report", hostile)
    assert ElementTree.fromstring(content("figure-svg", hostile)).find(".//{*}script") is None


@pytest.mark.slow
def test_a_file_is_named_with_its_checksum_and_the_command_reproduces_it(tmp_path, monkeypatch):
    monkeypatch.chdir(CASES)  # The command names no folder.
    expected = export("narrow-adjusted", "axionlimits", tmp_path / "limit.txt")
    text = (tmp_path / "limit.txt").read_text()
    assert (
        f"narrow.csv\n# SHA-256: {hashlib.sha256((CASES / 'narrow.csv').read_bytes()).hexdigest()}\n" in text
    )
    again = halobpm(*shlex.split(re.search("# Command: halobpm (.*)", text)[1]), "--json")
    assert json.loads(again.stdout)["limit"] == pytest.approx(expected["limit"])
    export("three-bins", "axionlimits", tmp_path / "limit.txt")
    text = (tmp_path / "limit.txt").read_text().lower()
    assert "resets: none" in text
    assert "what-if" not in text


def test_rescan_and_veto_files_are_named_and_protected(tmp_path):
    files = {
        "first.csv": "frequency_hz,excess,sensitivity\n1e9,4,1\n2e9,0,1\n3e9,0,1\n",
        "second.csv": "frequency_hz,excess,sensitivity\n1e9,0.5,1\n",
        "vetoes.csv": "low_hz,high_hz\n2.9e9,3.1e9\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.encode())
    first, second, vetoes = (tmp_path / name for name in files)
    command = ["export", first, "--rescan", second, "--veto-file", vetoes, "--format", "axionlimits", "-o"]
    assert halobpm(*command, second).exit_code == halobpm(*command, vetoes).exit_code == 2
    assert halobpm(*command, tmp_path / "limit.txt").exit_code == 0
    for text in files.values():
        assert hashlib.sha256(text.encode()).hexdigest() in (tmp_path / "limit.txt").read_text()


def test_reasons_come_from_a_settings_file(tmp_path):
    reset = {"low_hz": 5.6001e9, "high_hz": 5.6001e9, "reason": "Seen with the magnet off"}
    saved = {"format": "halobpm-settings", "format_version": 1, "resets": [reset]}
    (tmp_path / "saved.json").write_text(json.dumps(saved))
    export("three-bins", "axionlimits", tmp_path / "limit.txt", "--settings", tmp_path / "saved.json")
    assert "5600100000 Hz, because: Seen with the magnet off\n" in (tmp_path / "limit.txt").read_text()


def test_the_checksum_of_arrays_follows_their_values():
    def checksum(excess):
        data = DOWNLOADS["axionlimits"].content(analyze(Run([1e9, 2e9], excess, 1)))
        return re.search(b"[0-9a-f]{64}", data)[0]

    assert checksum([0, 1]) == checksum([0, 1]) != checksum([0, 1.001])


@pytest.mark.slow
@pytest.mark.parametrize(
    "analysis",
    [
        lambda: analyze(CASES / "spike.csv"),
        lambda: analyze(Run([1e9], [-1], 1)),
        lambda: analyze(Run([1e9, 2e9], [np.nan, 0], 1, veto=True), reset=[(0, 1)]),
    ],
    ids=["spike", "one bin", "nothing measured"],
)
# Matplotlib 3.9 calls pyparsing by old names, and their deprecation is a UserWarning.
@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*deprecated:UserWarning")
def test_odd_runs_can_be_drawn(analysis):
    assert DOWNLOADS["report"].content(analysis()).count(b"data:image/svg+xml") == 3


@pytest.mark.slow
def test_figures_are_fit_for_print_and_the_same_from_any_thread(tmp_path):
    export("three-bins", "figure", tmp_path / "figure.PNG")
    image = Image.open(tmp_path / "figure.PNG")
    assert image.info["dpi"][0] >= 300
    assert {(0x1F, 0x5F, 0xD0), (0xD6, 0x27, 0x28)} <= {
        rgb for _, rgb in image.convert("RGB").getcolors(2**16)
    }
    analysis = analyze(CASES / "three-bins.csv")
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(DOWNLOADS["figure-pdf"].content, [analysis] * 2)
    assert first == second
    assert first.startswith(b"%PDF")
    assert b"/Type3" not in first


@pytest.mark.parametrize(
    ("format", "output", "message"),
    [
        ("figure", "figure.jpg", ".pdf, .svg or .png"),
        ("csv", "run.csv", "is one of the inputs"),
        ("hepdata", ".", "already holds files"),
        ("hepdata", "notes.txt", "is no earlier output"),
        ("report", "absent/report.html", "cannot be written"),
        ("word", "out", "'word' is not one of"),
    ],
)
def test_a_bad_request_changes_nothing(format, output, message, tmp_path):
    before = {"run.csv": (CASES / "three-bins.csv").read_bytes(), "notes.txt": b"Keep this."}
    for name, data in before.items():
        (tmp_path / name).write_bytes(data)
    result = halobpm("export", tmp_path / "run.csv", "--format", format, "-o", tmp_path / output)
    assert result.exit_code == 2
    assert message in result.stderr
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_importing_the_exports_loads_no_plotting_library():
    code = "import sys, halobpm_dashboard.exports; print({'panel', 'bokeh', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.slow
@pytest.mark.parametrize("key", DOWNLOADS)
def test_an_unreliable_result_is_marked_at_the_top_of_every_export(key):
    analysis = analyze(CASES / "claims" / "off-noise.csv", windows=2)
    assert "-unreliable-" in DOWNLOADS[key].file_name(analysis)
    for text in statements(key, DOWNLOADS[key].content(analysis)):
        top = text.partition("<title>")[2] if text.startswith("<!") else text
        assert "unreliable" in top[:300]


def test_exports_list_the_vetoed_ranges():
    analysis = analyze(CASES / "claims" / "holes.csv", windows=4)
    assert b"# Vetoed: 5600299500 Hz to 5600329500 Hz" in DOWNLOADS["axionlimits"].content(analysis)
