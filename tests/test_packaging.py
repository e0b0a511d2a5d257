import os
import subprocess
import sys
import zipfile

import pytest

from support import CASES, ROOT

pytestmark = pytest.mark.slow


def test_the_wheel_is_pure_python_holds_two_packages_and_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    assert next(tmp_path.glob("*.whl")).name.endswith("py3-none-any.whl")
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert {path.name for path in (tmp_path / "site").iterdir() if "dist-info" not in path.name} == {
        "halobpm",
        "halobpm_dashboard",
    }
    script = """
import halobpm, halobpm_dashboard.page.markup as markup
assert "site" in halobpm.__file__ and "site" in markup.__file__
assert halobpm.demo_run().simulated and markup.asset("page.css") and markup.render("presence", role="")
assert "<table>" in halobpm.analyze(halobpm.demo_run())._repr_html_()
halobpm.write_run(demo := halobpm.demo_run(), "demo.csv")
assert halobpm.read_run("demo.csv").excess.tobytes() == demo.excess.tobytes()

import holoviews, panel
from halobpm_dashboard import Dashboard, plot_map
from halobpm_dashboard.exports.formats import DOWNLOADS
small = halobpm.analyze(halobpm.Run([1e9, 1.1e9, 1.2e9], [0, 2, -1], 1))
assert holoviews.render(plot_map(small)).renderers
assert "view-heatmap" in panel.panel(Dashboard(small)).get_root().data.markup
assert b"function limitOf" in DOWNLOADS["page"].content(small)
"""
    subprocess.run(
        [sys.executable, "-c", script.replace('"site"', repr(str(tmp_path)))],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": "site"},
        check=True,
    )


def test_the_library_imports_nothing_of_the_web_stack():
    script = """
import importlib, pkgutil, sys, halobpm
for module in pkgutil.walk_packages(halobpm.__path__, "halobpm."):
    importlib.import_module(module.name)
assert not {"panel", "bokeh", "holoviews", "param", "matplotlib", "halobpm_dashboard"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_analyzing_and_exporting_a_page_load_nothing_of_the_web_stack(tmp_path):
    script = """
import sys
from halobpm_dashboard.cli import halobpm
for command in (["analyze"], ["export", "--format", "page", "-o", "page.html"]):
    halobpm([*command, sys.argv[1]], standalone_mode=False)
assert not {"panel", "bokeh", "holoviews", "param"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, CASES / "three-bins.csv"], cwd=tmp_path, check=True)
    assert (tmp_path / "page.html").exists()
