"""Zoom, the inspector and the options."""

import numpy as np
import pytest
from playwright.sync_api import expect

from halobpm import analyze, demo_run
from halobpm_dashboard.choices.options import OPTIONS

NEAR_MISS = 5_664_172_550.0


@pytest.fixture(scope="module")
def demo():
    return analyze(demo_run())


def log_updates(run, frequency_hz, g):
    """ln U of one bin, straight from the rows."""
    rows = run.frequency_hz == frequency_hz
    mu = np.asarray(g)[:, None] ** 2 * run.sensitivity[rows]
    return np.cumsum(mu * run.excess[rows] - mu**2 / 2, axis=1).T


def test_zooming_recomputes_the_windows_and_the_visible_aggregate(visit, demo_url, demo):
    viewer = visit(demo_url)
    page = viewer.page
    viewer.drag(viewer.point("heatmap", 5.65e9, 2), viewer.point("heatmap", 5.68e9, 2))
    page.wait_for_function("location.search.includes('zoom')")
    low, high = viewer.x_range()
    assert (low, high) == pytest.approx((5.65e9, 5.68e9), abs=1e6)
    visible = demo.replace(omit=[(1, low), (high, 1e10)])
    viewer.control("Visible range only").check()
    expect(page.locator("#aggregate-scope")).to_contain_text(
        f"{visible.n_bins:,} bins in view: BPM {visible.limit.bpm / 0.97:.3f} × KSVZ"
    )
    viewer.shows(demo)
    g, update = viewer.lines("aggregate/lines")["BPM"]
    assert np.log10(update) == pytest.approx(visible.log10_update(g), abs=1e-9)
    window = visible.windows[47]
    column = np.reshape(viewer.source("heatmap/shading")["image"][0], (len(g), 100))[:, 47]
    alone = demo.replace(omit=[(1, window.low_hz), (window.high_hz, 1e10)])
    assert column == pytest.approx(alone.log10_update(g), rel=1e-6, abs=1e-9)

    page.keyboard.press("Escape")
    page.mouse.move(*viewer.point("heatmap", 5.66e9, 2))
    page.mouse.wheel(0, -300)
    expect(page.locator("#aggregate-scope")).not_to_contain_text(f"{visible.n_bins:,}")
    viewer.press("Whole run")
    expect(page.locator("#aggregate-scope")).to_have_count(0)
    assert viewer.x_range()[1] > demo.band_hz[1]


def test_a_typed_mass_leads_to_single_bins_and_one_can_be_reset(visit, demo_url, demo):
    viewer = visit(demo_url)
    page = viewer.page
    viewer.type_into("Frequency or mass to go to", f"{NEAR_MISS * 4.135667696e-9:.9f} µeV")
    expect(page.locator("#map-columns")).to_have_text("81 single bins")
    expect(page.locator("#inspector")).to_contain_text("scan 2: x = 2.88")
    g = viewer.lines("aggregate/lines")["BPM"][0]
    expected = log_updates(demo.run, NEAR_MISS, g)[-1] / np.log(10)
    assert viewer.source("heatmap/shading")["image"][40] == pytest.approx(expected, rel=1e-6)
    drawn = viewer.lines("inspector-update/lines")
    for scan, logs in zip("12", log_updates(demo.run, NEAR_MISS, drawn["1"][0]), strict=True):
        assert drawn[scan][1] == pytest.approx(np.exp(logs))
    excess = viewer.lines("inspector-excess/lines")
    assert (excess["1"][1].max(), excess["threshold"][1, 0]) == (3.62, 3.455)

    without = demo.replace(reset=[(NEAR_MISS, NEAR_MISS)])
    expect(page.locator("#inspector-effects span").first).to_contain_text(f"{without.limit.bpm / 0.97:.3f}")
    viewer.press("Reset this bin")
    viewer.shows(without)
    expect(page.locator("#chips")).to_contain_text("1 bin reset")
    viewer.press("Restore this bin")
    viewer.shows(demo)

    viewer.type_into("Frequency or mass to go to", "5.7")
    expect(page.get_by_role("alert")).to_contain_text("5.7 Hz is outside this run")


def test_clicking_a_streak_inspects_the_bin_behind_it(visit, demo_url, demo):
    viewer = visit(f"{demo_url}?top=0")
    culprit = demo.candidates[1]
    window = next(window for window in demo.windows if window.high_hz > culprit.frequency_hz)
    viewer.page.mouse.click(*viewer.point("heatmap", (window.low_hz + window.high_hz) / 2, culprit.coupling))
    expect(viewer.page.locator("#inspector h2")).to_contain_text(
        f"Bin at {culprit.frequency_hz / 1e9:.8f} GHz"
    )
    expect(viewer.page.locator("#inspector-fit")).to_contain_text(f"{culprit.coupling / 0.97:.3f} × KSVZ")
    viewer.press("Close the inspector")
    expect(viewer.page.locator(".view-inspector")).to_be_hidden()


def test_every_option_is_a_control(visit, demo_url, demo):
    viewer = visit(f"{demo_url}?expected=0")
    page = viewer.page
    viewer.press("Options")
    hints = page.locator("#options .option .hint").all_inner_texts()
    assert sorted(hints) == sorted(option.help for option in OPTIONS.values())
    expect(page.locator("#options h2").first).to_have_text("The limit")
    values = {"level": 0.05, "threshold": 3.9, "planned_scans": 3, "windows": 40, "top": 8, "cluster": 1e-5}
    values |= {"reset_top": 2, "lambda_mev": 75.6}
    for name, value in values.items():
        viewer.type_into(OPTIONS[name].label, str(value))
    page.select_option("#option-prior", "log")
    viewer.type_into("Range to omit", "5.79GHz:5.8GHz")
    page.get_by_label("Use scan 2").uncheck()
    values |= {"reset_top": 0, "reset": demo.replace(**values).resets}  # The same frequencies stay reset.
    chosen = demo.replace(**values, prior="log", omit=[(5.79e9, 5.8e9)], drop_scan=["2"])
    viewer.shows(chosen)
    expect(page.locator("#map-columns")).to_have_text("40 windows")
    expect(page.locator(".view-candidates tbody tr")).to_have_count(8)
    expect(page.locator("#warnings")).to_contain_text("omitted 5.79 GHz to 5.8 GHz")

    viewer.type_into("Level", "5")
    expect(page.get_by_role("alert")).to_contain_text("level is 5.0, but it must be")
    expect(page.get_by_label("Level", exact=True)).to_have_value("0.05")
    page.get_by_label("Use scan extra").uncheck()
    viewer.settle()
    page.get_by_label("Use scan 1").click()
    expect(page.get_by_role("alert")).to_contain_text("Keep at least one")
    expect(page.get_by_label("Use scan 1")).to_be_checked()
    viewer.shows(chosen.replace(drop_scan=["2", "extra"]))


def test_the_map_hatches_beyond_the_run_and_comes_back_when_panned_off_it(visit, demo_url, demo):
    viewer = visit(f"{demo_url}?zoom=5.79GHz:5.81GHz&expected=0")
    ((low, high),) = viewer.strips("heatmap", "No data")
    assert low == demo.band_hz[1]
    assert high > 5.81e9
    viewer.drag_to("pan")
    start, within, beyond = (viewer.point("heatmap", hz, 2) for hz in (5.809e9, 5.806e9, 5.791e9))
    mouse = viewer.page.mouse
    mouse.move(*start)
    mouse.down()
    mouse.move(*within, steps=3)
    mouse.move(*beyond)  # In one step, since a further one would pan the view that has come back.
    mouse.up()
    expect(viewer.page.locator("#unzoom")).to_be_disabled()


def test_a_double_click_removes_one_reset(visit, demo_url):
    viewer = visit(f"{demo_url}?reset=5.61GHz:5.611GHz,5.62GHz:5.621GHz,5.63GHz:5.631GHz&expected=0")
    viewer.press("Let the candidates fill the window")
    viewer.page.get_by_role("button", name="Remove range 1").dblclick(delay=400)
    viewer.settle()
    expect(viewer.page.locator(".view-resets li")).to_have_count(2)
