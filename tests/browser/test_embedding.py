"""`Dashboard` under `panel serve`: as dashboard/app.py, and within someone else's layout."""

import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from halobpm import analyze
from support import CASES, ROOT

_OWN_APP = f"""
import panel as pn
import halobpm
from halobpm_dashboard import Dashboard

first, second = (Dashboard(f"{CASES.as_posix()}/{{name}}.csv", height=700) for name in ("spike", "narrow"))
follower = pn.bind(lambda analysis: f"The first is at {{analysis.limit.bpm:.3f}}", first.param.analysis)
button = pn.widgets.Button(label="Show the second run")
button.on_click(lambda _: setattr(first, "analysis", second.analysis))
pn.Column(follower, button, first, pn.Row(second), sizing_mode="stretch_width").servable()
"""
_CURSORS = """() => [...Bokeh.documents[0].all_models].filter(({ name }) => name === "aggregate/cursor-label")
    .flatMap(({ data }) => data.x).sort((one, other) => one - other)"""


@pytest.fixture
def panel_serve(tmp_path):
    """panel_serve(script, *arguments) returns the app's URL. The server may log no traceback."""
    log = tmp_path / "log"

    def start(script, *arguments):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{(port := probe.getsockname()[1])}"
        flags = ["--address", "127.0.0.1", "--port", str(port), "--allow-websocket-origin", address]
        command = [sys.executable, "-m", "panel", "serve", script, *flags, "--args", *arguments]
        output = stack.enter_context(log.open("w"))
        process = stack.enter_context(subprocess.Popen(command, stdout=output, stderr=output, cwd=tmp_path))
        stack.callback(process.terminate)
        while "app running at" not in log.read_text():
            assert process.poll() is None, log.read_text()
            time.sleep(0.2)
        return f"http://{address}/{script.stem}"

    with ExitStack() as stack:
        yield start
    # Panel logs an error if a tab closes while it is being written to.
    entries = re.split(r"(?m)^(?=\d{4}-\d\d-\d\d )", log.read_text())
    assert not [entry for entry in entries if "Traceback" in entry and "WebSocketClosedError" not in entry]


def switch(within):
    return within.get_by_role("switch", name="Count candidate 1", exact=True)


def test_the_app_serves_a_run_to_each_visitor_apart(panel_serve, visit, tmp_path):
    run = tmp_path / "run.csv"
    run.write_bytes((CASES / "spike.csv").read_bytes())
    url, whole = panel_serve(ROOT / "dashboard" / "app.py", "run.csv"), analyze(run)
    first, second = visit(size=(1366, 768)), visit()
    first.page.goto(url)
    expect(first.page.locator(".headline-verdict")).to_have_attribute("data-verdict", "excess")
    switch(first.page).uncheck()
    first.shows(what_if := whole.replace(reset_top=1))
    g, updates = first.lines("aggregate/lines")["BPM"]
    assert updates == pytest.approx(10 ** what_if.log10_update(g), abs=1e-12)
    expect(switch(first.page)).to_be_in_viewport()
    for view in ("heatmap", "aggregate", "shares"):
        first.has_canvas(first.page.locator(f".view-{view}"), width=501, height=101)
    first.page.locator("#drag-menu summary").click()
    first.page.get_by_text("Moves along the frequencies").click()
    expect(first.page.locator("#drag-menu summary")).to_have_text("Drag: pan")
    second.page.goto(url)
    second.shows(whole)

    run.write_text("frequency_hz,excess,sensitivity\n1e9,<b>high</b>,1\n")
    second.page.reload()
    expect(second.page.get_by_text(re.compile("run.csv.*<b>high</b>"))).to_be_visible()


def test_two_dashboards_nest_in_one_layout_and_each_keeps_to_itself(panel_serve, visit, tmp_path):
    (tmp_path / "own.py").write_text(_OWN_APP)
    spike, narrow = analyze(CASES / "spike.csv"), analyze(CASES / "narrow.csv")
    viewer = visit(size=(1050, 1600))
    page = viewer.page
    page.goto(panel_serve(tmp_path / "own.py"))
    first, second = (page.locator("#page").nth(nth) for nth in range(2))
    switch(first).uncheck()
    reset = spike.replace(reset_top=1)
    expect(page.get_by_text(f"The first is at {reset.limit.bpm:.3f}")).to_be_visible()
    expect(switch(second)).to_be_checked()
    second.get_by_label("Scan time").fill("1")
    cursors = pytest.approx([narrow.limit.ft / 10**0.25])
    viewer.eventually(lambda: page.evaluate(_CURSORS), cursors)

    page.get_by_role("button", name="Show the second run").click()
    expect(first.locator("h1")).to_have_text("narrow.csv")
    expect(first.locator(".headline-bpm")).to_have_text(f"{narrow.limit.bpm / 0.97:.3f} × KSVZ")
    expect(first.get_by_role("button", name="Undo")).to_be_disabled()
