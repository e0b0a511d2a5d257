"""The examples in data/formats/, and the recipes in docs/input.md."""

import re

import pytest

from halobpm import analyze, read_run
from savers import assert_holds, simulated_columns
from support import ROOT

FOLDER = ROOT / "data" / "formats"
WHOLE = [path for path in sorted(FOLDER.iterdir()) if "scan" not in path.name and "vetoes" not in path.name]


def assert_is_the_example(run):
    found, expected = analyze(run), analyze(ROOT / "data" / "example-run.csv")
    assert run.simulated
    assert (found.n_bins, found.scans, found.band_hz) == (expected.n_bins, expected.scans, expected.band_hz)
    assert (found.limit.bpm, found.limit.ft) == pytest.approx((expected.limit.bpm, expected.limit.ft), 1e-9)


@pytest.mark.parametrize("path", WHOLE, ids=lambda path: path.name)
def test_each_example_is_the_same_simulated_run(path):
    if path.suffix == ".root":
        pytest.importorskip("uproot")
    assert_is_the_example(read_run(path))


def test_the_example_with_a_file_for_each_scan():
    assert_is_the_example(read_run(sorted(FOLDER.glob("*scan*")), veto_file=FOLDER / "simulated-vetoes.list"))


@pytest.mark.parametrize("name", ["run.npz", "run.txt", "run.root"])
def test_the_manuals_python_recipes(tmp_path, monkeypatch, name):
    if name == "run.root":
        pytest.importorskip("uproot")
    blocks = re.findall(r"```python\n(import.*?)```", (ROOT / "docs" / "input.md").read_text("utf-8"), re.S)
    columns = simulated_columns()
    monkeypatch.chdir(tmp_path)
    variables = dict(zip(("f", "x", "eta", "scan", "veto"), columns.values(), strict=True))
    exec(next(block for block in blocks if name in block), variables)
    assert_holds(read_run(name), columns)
