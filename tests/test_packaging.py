import os
import subprocess
import sys
import zipfile

from support import ROOT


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
assert halobpm.demo_run().simulated and markup.asset("page.css") and markup.render("tabs/planner", plan=None)
assert "<table>" in halobpm.analyze(halobpm.demo_run())._repr_html_()
halobpm.write_run(demo := halobpm.demo_run(), "demo.csv")
assert halobpm.read_run("demo.csv").excess.tobytes() == demo.excess.tobytes()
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
