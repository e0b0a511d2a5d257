"""The five linked views."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from halobpm import analyze, demo_run
from support import CASES, optional

NEAR_MISS, UNRESCANNED = 5_664_172_550.0, 5_598_861_550.0


@pytest.fixture(scope="module")
def demo():
    return analyze(demo_run())


def test_a_switch_resets_a_candidate_and_every_view_follows(visit, demo_url, demo):
    viewer, other = visit(demo_url), visit(demo_url)
    page = viewer.page
    viewer.shows(demo)
    expect(page.locator("#run-title")).to_contain_text("simulated")
    expect(page.locator("#warnings")).to_contain_text("1 bin is unfinished")
    expect(page.locator("#headline")).not_to_contain_text("what-if")
    first_row = page.locator(".view-candidates tbody tr").first
    expect(first_row).to_contain_text(
        re.compile(r"4\.6σ\s+5\.66417255\s+23\.42514\s+1\.996.*20\.0%.*3\.62.*2\.88", re.S)
    )
    map_before = viewer.source("heatmap/shading")["image"]

    page.get_by_label("Count candidate 1").uncheck()
    adjusted = demo.replace(reset_top=1)
    viewer.shows(adjusted)
    expect(page.locator("#headline")).to_contain_text("what-if")
    expect(page.locator("#chips")).to_contain_text("23 bins reset")
    change = 100 * (adjusted.limit.bpm / demo.limit.bpm - 1)
    expect(page.locator(".figure.bpm .change")).to_have_text(f"▼ −{-change:.2f}%")
    curves, styles = viewer.lines("aggregate/lines"), viewer.source("aggregate/lines")
    for name, analysis, solid in (("BPM, untouched", demo, True), ("BPM", adjusted, False)):
        g, update = curves[name]
        assert np.log10(update) == pytest.approx(analysis.log10_update(g), abs=1e-9)
        assert (styles["dash"][styles["name"].index(name)] == "solid") == solid
    assert viewer.source("heatmap/shading")["image"] != map_before
    other.shows(demo)

    page.get_by_label("Count candidate 1").check()
    viewer.shows(demo)
    expect(page.locator(".chip")).to_have_count(0)
    assert viewer.source("heatmap/shading")["image"] == map_before
    assert "BPM, untouched" not in viewer.lines("aggregate/lines")


def test_the_slider_works_from_the_keyboard_and_snaps_to_the_ratio(visit, demo_url, demo):
    viewer = visit(demo_url)
    page = viewer.page
    for _ in range(30):
        page.get_by_label("Scan time τ").press("ArrowRight")
    reached = demo.limit.ft * 10 ** (-0.3 / 4)
    expect(page.locator("#time-words")).to_contain_text(f"FT would reach {reached / 0.97:.3f} × KSVZ")
    assert viewer.source("aggregate/cursor-label")["x"] == [pytest.approx(reached)]
    assert viewer.source("heatmap/cursor")["y"] == [pytest.approx([reached] * 2)]
    later = {along: viewer.source("aggregate/cursor")[along][0] for along in "xy"}
    assert later["y"] == pytest.approx(1 - demo.exclusion(np.array(later["x"]) * 10 ** (0.3 / 4)), abs=1e-9)

    viewer.press("Match BPM")
    expect(page.locator("#time-value")).to_have_text(f"× {demo.scan_time_ratio:.3f}")
    expect(page.locator("#time-words")).to_contain_text("that matches BPM")
    assert viewer.source("aggregate/cursor-label")["x"] == [pytest.approx(demo.limit.bpm)]

    page.get_by_label("Count candidate 5").press("Space")
    viewer.shows(demo.replace(reset=[UNRESCANNED]))
    expect(page.get_by_label("Count candidate 5")).to_be_focused()


def test_a_late_answer_does_not_pull_the_slider_back(visit, demo_url):
    viewer = visit(f"{demo_url}?expected=0")
    slider = viewer.page.get_by_label("Scan time τ")
    with viewer.slow_network():
        slider.evaluate(
            """slider => [1, 2, 3].forEach(() => {
                slider.stepUp(10)
                slider.dispatchEvent(new Event("change"))
            })"""
        )
        viewer.page.wait_for_function("location.search.includes('time=1.2589')")  # The first: 10^0.1.
        slider.press("ArrowRight")
    viewer.settle()
    expect(viewer.page.locator("#time-value")).to_have_text("× 2.042")  # 10^0.31


def test_the_slider_needs_no_server(visit, case_url):
    viewer = visit(case_url("three-bins.csv"))
    viewer.page.evaluate("() => { WebSocket.prototype.send = () => {} }")
    viewer.page.get_by_label("Scan time τ").press("End")
    expect(viewer.page.locator("#time-value")).to_have_text("× 10.00")


def test_selecting_in_the_table_the_map_or_the_bars_selects_in_all(visit, demo_url, demo):
    viewer = visit(demo_url)
    page, rows = viewer.page, viewer.page.locator(".view-candidates tbody tr")
    found = demo.candidates
    for index, click in (
        (1, lambda: rows.nth(1).locator("td").nth(2).click()),
        (2, lambda: page.mouse.click(*viewer.point("heatmap", found[2].frequency_hz, found[2].coupling))),
        (4, lambda: page.mouse.click(*viewer.point("shares", found[4].frequency_hz, -2.5))),
    ):
        click()
        expect(rows.nth(index)).to_have_attribute("aria-selected", "true")
        expect(page.locator("#inspector h2")).to_contain_text(f"Candidate {index + 1} at")
        points = viewer.source("heatmap/points")
        assert points["x"][points["name"].index("Selected")] == found[index].frequency_hz
        assert viewer.lines("shares/guides")["Selected"][0, 0] == found[index].frequency_hz


def test_typed_and_dragged_resets_keep_the_zoom_and_can_be_undone(visit, demo_url, demo):
    viewer = visit(f"{demo_url}?zoom=5.65GHz:5.68GHz")
    page = viewer.page
    viewer.type_into("Range to reset", "5.66 GHz to 5.667 GHz")
    typed = demo.replace(reset=[(5.66e9, 5.667e9)])
    viewer.shows(typed)

    viewer.drag_to("reset")
    viewer.drag(viewer.point("heatmap", 5.67e9, 2), viewer.point("heatmap", 5.675e9, 2))
    expect(page.locator(".view-resets li")).to_have_count(2)
    dragged = tuple(map(float, viewer.query["reset"][0].split(",")[1].split(":")))
    assert dragged == pytest.approx((5.67e9, 5.675e9), abs=2e5)
    viewer.shows(demo.replace(reset=[*typed.resets, dragged]))
    assert viewer.x_range() == viewer.x_range("shares") == (5.65e9, 5.68e9)

    viewer.press("Remove range 1")
    viewer.shows(demo.replace(reset=[dragged]))
    viewer.press("Clear")
    viewer.shows(demo)
    for _ in range(3):
        viewer.press("Undo")
    viewer.shows(typed)

    viewer.type_into("Range to reset", "5.66:5.67")
    expect(page.get_by_role("alert")).to_contain_text("A bare number is in Hz")
    viewer.shows(typed)


def test_one_click_makes_the_papers_adjustments(visit, demo_url, demo):
    viewer = visit(demo_url)
    viewer.press("Paper's adjustments")
    viewer.shows(demo.replace(reset=[str(NEAR_MISS), str(UNRESCANNED)], drop_scan=["extra"]))
    expect(viewer.page.locator("#chips .chip span")).to_have_text(["46 bins reset", "scan extra dropped"])
    expect(viewer.page.locator("#all-notices")).to_contain_text("The paper's 1.36 comes from")
    expect(viewer.page.locator("#warnings")).not_to_contain_text("unfinished")


def test_units_threshold_curves_and_hover(visit, demo_url, demo):
    viewer = visit(demo_url)
    page = viewer.page
    viewer.control("BT2").check()
    viewer.settle()
    g, update = viewer.lines("aggregate/lines")["BT2"]
    assert np.log10(update) == pytest.approx(demo.log10_update(g, "bt2"), abs=1e-9)

    page.select_option("#unit", "gamma")
    expect(page.locator(".headline-bpm")).to_have_text(f"gᵧ = {demo.limit.bpm:.3f}")
    window = demo.windows[20]
    alone = analyze(demo.run, omit=[(1, window.low_hz), (window.high_hz, 1e10)])
    page.mouse.move(*viewer.point("heatmap", (window.low_hz + window.high_hz) / 2, 2.0), steps=3)
    text = page.locator(".bk-tooltip-content").first
    expect(text).to_contain_text(
        re.compile(rf"5\.6\d+ GHz.*gᵧ = 2\.000.*{10 ** alone.log10_update(2.0):.3f}", re.S)
    )

    page.select_option("#unit", "gev")
    expect(page.locator(".headline-bpm")).to_contain_text("GeV⁻¹")
    per_ksvz = 3.74e-16 * 4.135668e-9 * sum(demo.band_hz) / 2
    shown = float(page.locator(".headline-bpm").inner_text().split()[0].replace("×10⁻¹⁴", "e-14"))
    assert shown == pytest.approx(demo.limit.bpm / 0.97 * per_ksvz, rel=2e-3, abs=0)


def test_bands_arrive_from_the_background_and_the_chances_do_not_wait_for_them(visit, demo_url):
    viewer = visit(demo_url)
    viewer.eventually(lambda: "Expected median" in viewer.lines("aggregate/lines"), True)
    inner, outer = (viewer.area("aggregate", band)[1].reshape(2, -1) for band in ("68%", "95%"))
    median = viewer.lines("aggregate/lines")["Expected median"][1]
    assert np.all(np.diff([outer[0], inner[0], median, inner[1][::-1], outer[1][::-1]], axis=0) >= 0)
    viewer.control("Expected (simulated)").uncheck()
    viewer.eventually(lambda: viewer.area("aggregate", "95%") is None, True)
    shown = [float(text.strip(">%")) for text in viewer.page.locator(".chance").all_inner_texts()]
    assert shown == pytest.approx([100 * each.global_p for each in analyze(demo_run()).candidates], rel=0.05)


def test_no_limit_is_said_in_words(visit, serve):
    viewer = visit(serve(CASES / "three-bins.csv", "--reset-top", 1))
    for name in ("bpm", "ft"):
        expect(viewer.page.locator(f".headline-{name}")).to_have_text("no limit")
    expect(viewer.page.locator("#warnings")).to_contain_text("There is no limit from BPM")
    expect(viewer.page.get_by_role("button", name="Match BPM")).to_be_disabled()


def test_the_measured_quax_run(visit, serve):
    path = optional("real/quax/grand.csv")
    viewer, quax = visit(serve(path)), analyze(path)
    viewer.shows(quax)
    expect(viewer.page.locator("#run-title")).not_to_contain_text("simulated")
    g = viewer.lines("aggregate/lines")["BPM"][0]
    assert g[0] <= 2
    assert g[-1] >= 40
    assert np.isfinite(viewer.lines("heatmap/lines")["BPM"][1]).sum() > 100
    viewer.page.get_by_label("Count candidate 1").uncheck()
    viewer.shows(quax.replace(reset_top=1))
