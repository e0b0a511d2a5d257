"""Counting, resetting and omitting; undoing; and the options for a paper."""

import numpy as np
import pytest
from playwright.sync_api import expect

from halobpm import analyze
from support import CASES


@pytest.fixture(scope="module")
def url(case_url):
    return case_url("narrow.csv")


@pytest.fixture(scope="module")
def narrow():
    return analyze(CASES / "narrow.csv")


def test_a_note_stays_with_a_candidate_that_is_counted_reset_or_omitted(visit, url, narrow):
    viewer, cluster = visit(url), narrow.candidates[0].cluster_hz
    page = viewer.page
    viewer.type_into("Note on candidate 1", "ask about the mixer")
    page.get_by_label("Count candidate 1").uncheck()
    viewer.shows(narrow.replace(reset=[cluster]))
    viewer.press("Omit candidate 1")
    viewer.shows(narrow.replace(omit=[cluster]))
    expect(page.get_by_label("Note on range 1")).to_have_value("ask about the mixer")
    expect(page.get_by_label("Note on candidate 1")).to_have_value("")
    viewer.visit(viewer.url)
    page.get_by_label("Count range 1").check()
    viewer.shows(narrow)
    expect(page.get_by_label("Note on candidate 1")).to_have_value("ask about the mixer")


def test_dragging_omits_and_counts_and_a_click_toggles_one_bin(visit, url, narrow):
    best = narrow.candidates[0]
    viewer, peak = visit(url), best.frequency_hz
    page = viewer.page
    viewer.type_into("Frequency or mass to go to", f"{peak}")
    low, high = viewer.x_range()

    def at(fraction):
        return viewer.point("heatmap", low + fraction * (high - low), 1.05 * viewer.y_range()[0])

    viewer.drag_to("reset")
    page.mouse.click(*at(0.5))
    expect(page.locator(".view-candidates tbody tr").first).to_contain_text("partly reset")
    viewer.shows(narrow.replace(reset=[(peak, peak)]))
    viewer.await_single_click("heatmap")
    page.mouse.click(*at(0.5))
    expect(page.locator(".chip")).to_have_count(0)

    viewer.drag_to("omit")
    viewer.drag(at(0.3), at(0.7))
    expect(page.locator("#chips")).to_contain_text("1 range omitted")
    viewer.shows(narrow.replace(omit=viewer.query["omit"]))
    viewer.drag_to("count")
    viewer.drag(at(0.2), at(0.8))
    expect(page.locator(".chip")).to_have_count(0)
    viewer.shows(narrow)


def test_undo_redo_back_and_forward(visit, url, narrow):
    viewer = visit(url)
    page, one, two = viewer.page, narrow.replace(reset_top=1), narrow.replace(reset_top=2)
    for rank, analysis in ((1, one), (2, two)):
        page.get_by_label(f"Count candidate {rank}").uncheck()
        viewer.shows(analysis)
    viewer.open_tab("Data quality")
    for step, analysis in (
        (page.go_back, two),
        (page.go_back, one),
        (page.go_back, narrow),
        (page.go_forward, one),
    ):
        step()
        expect(page.locator(".view-heatmap")).to_be_visible()
        viewer.shows(analysis)
    page.get_by_label("Count candidate 2").uncheck()
    for keys, analysis in (
        ("Control+z", one),
        ("Control+Shift+z", two),
        ("Control+z", one),
        ("Control+y", two),
    ):
        page.keyboard.press(keys)
        viewer.settle()
        viewer.shows(analysis)
    page.get_by_label("Note on candidate 3").press("a")
    page.keyboard.press("Control+z")  # While typing, it is the text's.
    viewer.settle()
    viewer.shows(two)


def test_errors_limits_by_bin_and_dark_photons(visit, url, narrow):
    viewer = visit(f"{url}&convention=flat-prior")
    page = viewer.page
    assert "χ" not in page.locator("#unit").inner_text()
    viewer.press("Options")
    viewer.type_into("Errors on η", "noise=0.2")
    viewer.type_into("Field (T)", "8")
    viewer.type_into("Polarization", "random")
    page.select_option("#unit", "chi")
    viewer.settle()
    viewer.visit(viewer.url)
    # method: 2.86 × KSVZ at 8 T is χ = 2.8966e-15, and an error S widens a limit by e^(S/2).
    chi = float(page.locator(".headline-bpm").inner_text().removeprefix("χ = ").replace("×10⁻¹⁵", ""))
    assert chi == pytest.approx(2.8966 * narrow.limit.bpm / 0.97 / 2.86, rel=1e-3)
    assert "KSVZ" not in viewer.lines("heatmap/guides")
    assert np.isfinite(viewer.lines("heatmap/lines")["By bin"]).any()
    left, right = viewer.area("aggregate", "Error on η")[0].reshape(2, -1)
    assert right[::-1] / left == pytest.approx(np.exp(0.2))
    corners = viewer.area("heatmap", "Error on η")[1]
    assert corners[:, 3] / corners[:, 0] == pytest.approx(np.exp(0.2))

    for chip in ("Field (T) 8", "Errors on η noise=0.2"):
        viewer.control(f"Remove {chip}").click()
        viewer.settle()
    viewer.shows(narrow)
    expect(page.locator(".chip")).to_have_count(1)
    viewer.open_tab("Quoting")
    median = narrow.replace(convention="flat-prior").limit_by_bin.median
    expect(page.get_by_role("row", name="By bin, flat-prior")).to_contain_text(
        f"median {median / 0.97:.3f} × KSVZ"
    )


def test_a_link_that_is_copied_while_typing_has_what_was_typed(visit, url):
    viewer = visit(url)
    page = viewer.page
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.get_by_label("Count candidate 2").click()
    viewer.press("Options")
    expect(page.locator("aside")).to_be_focused()
    with viewer.slow_network():
        page.get_by_label("Count candidate 2").evaluate("box => box.click()")
        page.get_by_label("Level", exact=True).fill("5%")
        page.get_by_role("button", name="Copy link").click()
    expect(page.locator(".copied")).to_have_count(1)
    assert "level=0.05" in page.evaluate("navigator.clipboard.readText()")


def test_an_entered_range_is_undone_by_the_keys_and_a_double_click_omits_once(visit, url, narrow):
    viewer = visit(url)
    viewer.type_into("Range to reset", "5.602-5.603 GHz")
    viewer.shows(narrow.replace(reset=["5.602GHz:5.603GHz"]))
    viewer.page.keyboard.press("Control+z")
    viewer.shows(narrow)
    viewer.page.get_by_role("button", name="Omit candidate 1").dblclick(delay=300)
    viewer.shows(narrow.replace(omit=[narrow.candidates[0].cluster_hz]))


def test_quick_clicks_are_drawn_once_at_the_latest_state(visit, url, narrow):
    viewer = visit(url)
    viewer.page.get_by_label("Count candidate 1").evaluate(
        """box => {
            window.draws = 0
            const source = Bokeh.documents[0].get_model_by_name("heatmap/shading")
            source.properties.data.change.connect(() => draws++)
            for (let click = 0; click < 151; click++) box.click()
        }"""
    )
    viewer.settle()
    viewer.shows(narrow.replace(reset_top=1))
    assert 1 <= viewer.page.evaluate("draws") <= 2


def test_a_flat_box_leaves_the_couplings_and_the_wheel_stops_at_a_few_bins(visit, url):
    viewer = visit(url)
    heights, (left, top) = viewer.y_range(), viewer.point("heatmap", 5.602e9, 2)
    viewer.drag((left, top), (left + 200, top + 18))
    viewer.page.wait_for_function("location.search.includes('zoom')")
    viewer.eventually(lambda: viewer.y_range()[1], heights[1])
    assert "couplings" not in viewer.query
    for _ in range(25):
        viewer.page.mouse.wheel(0, -2000)
    viewer.eventually(lambda: np.ptp(viewer.x_range()) < 2e4, True)
    assert np.ptp(viewer.x_range()) > 2e3  # Its bins are 1 kHz apart.


def test_a_plan_outlasts_a_reload_and_an_edited_form_offers_no_old_one(visit, url):
    viewer = visit(f"{url}&tab=planner", (1024, 768))
    page = viewer.page
    viewer.type_into("Cavity's full width", "300kHz")
    viewer.type_into("Target coupling", "5")
    expect(page.get_by_text("the target 5.000 × KSVZ")).to_be_visible()
    expect(page.get_by_role("button", name="Plan", exact=True)).to_be_in_viewport(ratio=1)
    viewer.visit(viewer.url)
    expect(page.get_by_label("Target coupling")).to_have_value("5.000 × KSVZ")
    expect(download := page.get_by_role("button", name="Download CSV")).to_be_enabled()
    page.get_by_label("Time budget").press("1")
    expect(download).to_be_disabled()
