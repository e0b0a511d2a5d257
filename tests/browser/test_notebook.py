"""The notebook of the manual, in a real JupyterLab."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

import halobpm
from jupyter import jupyter_lab
from support import ROOT

_MORE_CELLS = ["dashboard", "dashboard.analysis = result.replace(reset_top=2)"]
# HoloViews names some remote style sheets around any plot in a notebook. Here they get an empty answer.
# JupyterLab asks for parts of its own that this server may lack.
_HARMLESS = re.compile(r"request to \S+/panel/\S+\.css|status of 404")
_DRAWN = """([nth, name, line]) => {
    const { data } = Bokeh.documents.map((each) => each.get_model_by_name(name)).filter(Boolean)[nth]
    const at = data.name.indexOf(line)
    return at < 0 ? null : [Array.from(data.xs[at]), Array.from(data.ys[at])]
}"""


@pytest.fixture
def lab(visit, tmp_path):
    notebook = json.loads((ROOT / "docs" / "notebook.ipynb").read_text(encoding="utf-8"))
    code = next(cell for cell in notebook["cells"] if cell["cell_type"] == "code")
    notebook["cells"] += [code | {"id": f"more-{n}", "source": text} for n, text in enumerate(_MORE_CELLS)]
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "notebooks" / "notebook.ipynb").write_text(json.dumps(notebook))
    with jupyter_lab(tmp_path / "notebooks", tmp_path) as url:
        viewer = visit(size=(1500, 1100))
        viewer.page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.fulfill(body=""))
        viewer.page.goto(url.format("notebook.ipynb"))
        viewer.page.get_by_text("| Idle").wait_for()
        yield viewer
        viewer.page.goto("about:blank")
    viewer.problems[:] = [each for each in viewer.problems if not _HARMLESS.search(each)]


def run(page, *numbers):
    """Runs these code cells in turn, and returns the output of the last."""
    for number in numbers:
        cell = page.locator(".jp-CodeCell").nth(number)
        prompt = cell.locator(".jp-InputPrompt")
        before = prompt.inner_text()
        prompt.click()
        page.keyboard.press("Control+Enter")
        expect(prompt).to_have_text(re.compile(rf"^(?!{re.escape(before)})\[\d+\]:"))
    return cell.locator(".jp-OutputArea")


def assert_shows(output, nth, analysis):
    expect(output.locator(".headline-bpm")).to_have_text(f"{analysis.limit.bpm / 0.97:.3f} × KSVZ")
    expect(output.locator("#page")).to_have_attribute("aria-busy", "false")
    g, updates = output.page.evaluate(_DRAWN, [nth, "aggregate/lines", "BPM"])
    np.testing.assert_allclose(np.log10(updates), np.maximum(analysis.log10_update(g), -300), atol=1e-9)


def test_a_switch_in_the_inline_dashboard_reaches_the_next_cell(lab):
    page, result = lab.page, halobpm.analyze(halobpm.demo_run())
    expect(run(page, 0, 1, 2).locator(".bk-Figure")).to_have_count(2)
    dashboard = run(page, 3)
    dashboard.get_by_role("switch", name="Count candidate 1", exact=True).uncheck()
    assert_shows(dashboard, 0, what_if := result.replace(reset_top=1))
    output = run(page, 4)  # Its text may come after its number.
    expect(output).to_contain_text(re.compile(r"What-if: True.*: \d\.\d+", re.S))
    printed = output.inner_text()
    assert float(printed.rpartition(":")[2]) == pytest.approx(what_if.limit.bpm, rel=1e-9)
    assert what_if.limit.bpm < 0.999 * result.limit.bpm
    expect(run(page, 5)).to_contain_text("log10_share")
    expect(run(page, 6).locator(".bk-Figure")).to_have_count(1)

    # A second output of the same dashboard has figures of its own, and both follow an assignment.
    again = run(page, 7)
    assert_shows(again, 1, what_if)
    run(page, 8)
    for nth, output in enumerate((dashboard, again)):
        assert_shows(output, nth, result.replace(reset_top=2))

    # No click is lost while the kernel is still busy with the one before.
    switches = again.get_by_role("switch", name="Count candidate")
    switches.evaluate_all("(boxes) => boxes.slice(2).forEach((box) => box.click())")
    assert_shows(again, 1, result.replace(reset_top=5))

    # Typing stays in its box, though "dd" would delete a cell.
    cells, box = page.locator(".jp-Cell").count(), again.locator("#map-controls input[name]:not([type])")
    box.press_sequentially("add")
    expect(box).to_have_value("add")
    assert page.locator(".jp-Cell").count() == cells

    # The mouse reaches the kernel, and the map is cut into new windows.
    plot = again.locator("[data-plot=heatmap]")
    lab.has_canvas(plot, width=401)
    plot.click()
    expect(again.locator("#inspector h2")).to_be_visible()
    expect(again.locator("[data-plot=inspector] .bk-Figure")).to_have_count(3)
    plot.hover()
    page.mouse.wheel(0, -600)
    expect(again.get_by_role("button", name="Whole run")).to_be_enabled()
    assert page.locator(".jp-RenderedText[data-mime-type='application/vnd.jupyter.stderr']").count() == 0
