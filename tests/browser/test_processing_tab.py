"""The processing tab, on a served manifest."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from halobpm.processing import ProcessingSettings, process
from raw_spectra import NARROW, RIPPLED, TYPO, spectra, untidy_campaign, write_set
from support import CASES, optional


def drawn(viewer, layer, name):
    """A line, once the tab has been laid out."""
    viewer.page.wait_for_function(f"Bokeh.documents[0].get_model_by_name('{layer}')?.data.name.length")
    return viewer.lines(layer)[name]


def test_each_stage_of_any_spectrum_is_shown(serve, visit, tmp_path):
    rows = spectra(3, bins=512)
    for row in rows:
        row["power"][100] *= 1.1
    rows[1] |= {"integration_time_s": 360_000, "scan": "<img src=x onerror=console.error(1)>"}
    manifest = write_set(tmp_path, rows)
    viewer = visit(serve(manifest, CASES / "narrow.csv", "--mask-offset=20kHz:30kHz"))
    viewer.open_tab("Processing")
    page = viewer.page

    frequency, power = drawn(viewer, "processing-raw/lines", "power")
    assert frequency == pytest.approx(rows[0]["frequency"], abs=1e-3)
    assert power / rows[0]["power"] == pytest.approx(power[0] / rows[0]["power"][0])
    baseline = drawn(viewer, "processing-raw/lines", "baseline")[1]
    residual = drawn(viewer, "processing-residual/lines", "residual")[1]
    assert residual == pytest.approx((power / baseline - 1) * (500 * 3600) ** 0.5, nan_ok=True)
    (spur,), (mask,) = (
        viewer.strips("processing-raw", name) for name in ("Masked spur", "Your mask, or no power")
    )
    assert spur[0] < frequency[100] < spur[1]
    assert list(mask) == pytest.approx([5.7e9 + 19_750, 5.7e9 + 30_250], abs=1e-3)
    expected = process(manifest, ProcessingSettings(mask_offset=["20kHz:30kHz"]))
    first_scan = expected.run.excess[expected.run.scan == "1"]
    assert drawn(viewer, "processing-excess/lines", "1")[1] == pytest.approx(first_scan, nan_ok=True)
    expect(page.locator(".processing-scans")).to_contain_text(f"{expected.scans[0].xi:.3f}")
    expect(page.locator("#warnings")).to_contain_text("radiometer equation")

    viewer.type_into("Spectrum", "2")
    expect(page.locator(".processing-figures")).to_contain_text("Scan: <img src=x")
    page.wait_for_function("Bokeh.documents[0].get_model_by_name('processing-raw').x_range.start > 5.6999e9")
    assert drawn(viewer, "processing-raw/lines", "power")[0] == pytest.approx(rows[1]["frequency"], abs=1e-3)

    (tmp_path / "s3.npz").unlink()  # Its bins were kept when it was read.
    viewer.type_into("Spectrum", "3")
    expect(page.locator(".processing-spectrum")).to_contain_text("s3.npz is used")
    expect(page.locator("#worst")).to_contain_text("changed on disk")


def test_the_tab_processes_again_and_the_link_keeps_that(serve, visit, tmp_path):
    manifest = write_set(tmp_path, spectra(3, bins=600, cavity=NARROW, dip=0.1))
    viewer = visit(serve(manifest, "--baseline=savgol", "--no-common-gain"), (1280, 720))
    page, verdict = viewer.page, viewer.page.locator(".headline-verdict")
    expect(verdict).to_have_attribute("data-verdict", "unreliable")
    viewer.open_tab("Processing")
    expect(page.locator(".processing-summary")).to_be_in_viewport()
    expect(page.locator(".tab-processing button.bk-btn:visible")).to_have_count(
        2
    )  # The advice, and the fold.
    viewer.press("▸ Cuts and settings")
    expect(page.get_by_label("Window", exact=True)).to_be_visible()
    for control in page.locator(".tab-processing :is(input, select, button):visible").all():
        box = control.bounding_box()
        assert box["x"] + box["width"] <= 1280
    page.get_by_label("Window", exact=True).fill("wide")
    page.get_by_role("button", name="Process", exact=True).click()
    expect(page.locator("#notices")).to_contain_text("window-hz: 'wide'")

    page.get_by_label("Window", exact=True).fill("")
    page.get_by_label("Baseline").select_option("auto")
    page.get_by_role("button", name="Process", exact=True).click()
    expect(page.locator(".processing-settings").first).to_contain_text("chosen automatically")
    expect(verdict).to_have_attribute("data-verdict", "limit")
    page.wait_for_url(re.compile("processing=baseline"))
    expect(visit(viewer.url).page.locator(".headline-verdict")).to_have_attribute("data-verdict", "limit")


def test_a_changed_spectrum_reaches_a_new_page_and_an_open_one_says_so(serve, visit, tmp_path):
    url = serve(write_set(tmp_path, spectra(3, bins=512))) + "?expected=0"
    earlier, verdict = visit(url), ".headline-verdict"
    (row, *_) = spectra(3, bins=512, axions=[(5.7e9, 8)])
    np.savez(tmp_path / "s1.npz", frequency_hz=row["frequency"], power=row["power"])
    expect(visit(url).page.locator(verdict)).to_have_attribute("data-verdict", "excess")
    expect(earlier.page.locator("#worst")).to_contain_text("manifest.csv has changed on disk")
    expect(earlier.page.locator(verdict)).to_have_attribute("data-verdict", "limit")
    earlier.press("Read it again")
    expect(earlier.page.locator(verdict)).to_have_attribute("data-verdict", "excess")
    expect(earlier.page.locator("#banner")).to_be_hidden()


def test_two_manifests_are_titled_with_their_folders(serve, visit, tmp_path):
    june, july = (write_set(tmp_path / name, spectra(2, bins=512)) for name in ("june", "july"))
    viewer = visit(f"{serve(june, july)}?compare=july/manifest.csv&expected=0", size=(1366, 768))
    page = viewer.page
    expect(page.locator("h1")).to_have_text("june/manifest.csv")
    expect(page).to_have_title("june/manifest.csv · halobpm")
    expect(page.locator("#comparison")).to_contain_text("july/manifest.csv")
    assert viewer.query["run"] == ["manifest.csv"]
    viewer.press("Export")
    with page.expect_download() as pending:
        viewer.press("Figure (SVG)")
    figure = pending.value.path().read_text(encoding="utf-8")
    assert "<dc:title>june/manifest.csv</dc:title>" in figure
    assert "Compared with: july/manifest.csv" in figure
    assert tmp_path.name not in figure


def test_the_inspector_examines_a_candidate(serve, visit, tmp_path):
    rows = spectra(7, bins=1600, step_hz=100e3, axions=[(5.7003e9, 4)])
    viewer = visit(f"{serve(write_set(tmp_path, rows))}?expected=0", size=(1366, 768))
    page = viewer.page
    page.locator(".headline-verdict").get_by_role("button", name="Examine").click()
    expect(page.locator("#examination .answer b")).to_have_text(["Yes."] * 3)
    expect(page.locator("#examination")).to_contain_text("magnet off")
    viewer.has_canvas(page.locator("[data-plot=examination]"), width=250, height=200)
    assert len(viewer.source("examination-row/points")["x"]) == 7
    page.get_by_role("button", name="Let the inspector fill the window").click()
    expect(page.locator("#examination")).to_be_hidden()


def test_from_an_untidy_campaign_to_the_axion_and_the_reason_for_each_cut(serve, visit, tmp_path):
    viewer = visit(f"{serve(write_set(tmp_path, untidy_campaign()))}?expected=0", size=(1366, 768))
    page, about = viewer.page, viewer.page.locator(".processing-spectrum")
    expect(page.locator(".headline-verdict")).to_contain_text(re.compile(r"Excess of .* at 5\.700(4|399)"))
    page.locator(".headline-verdict").get_by_role("button", name="Examine").click()
    expect(page.locator("#examination .answer b")).to_have_text(["Yes."] * 3)

    viewer.open_tab("Processing")
    expect(page.locator(".processing-summary")).to_contain_text("39 of 40 spectra are used")
    page.mouse.click(*viewer.point("waterfall", 0, RIPPLED))
    expect(about).to_contain_text(f"s{RIPPLED}.npz Cut: its residuals are")
    page.get_by_label("Plot", exact=True).select_option(label="System temperature (K)")
    viewer.eventually(lambda: viewer.y_range("trend")[1] < 0.7, True)
    page.mouse.click(*viewer.point("trend", TYPO, 0.006))
    expect(about).to_contain_text(f"s{TYPO}.npz")
    expect(page.locator("#warnings")).to_contain_text(f"confirm them with --restore-rows {TYPO}")

    viewer.drag(viewer.point("waterfall", 0, 30), viewer.point("waterfall", 1e5, 33))
    expect(page.get_by_label("Rows", exact=True)).to_have_value("30-33")
    viewer.press("Cut")
    expect(page.get_by_label("Cut rows")).to_have_value("30-33")
    viewer.type_into("Rows", "1-10")
    viewer.press("Restore")
    expect(page.get_by_label("Restore rows")).to_have_value(str(RIPPLED))
    page.get_by_label("Cut rows").press("Enter")
    expect(page.locator(".processing-summary")).to_contain_text("36 of 40 spectra are used")
    expect(page.locator(".processing-command")).to_contain_text(f"--cut-rows=30-33 --restore-rows={RIPPLED}")
    expect(page.locator("#warnings")).to_contain_text("Rows were cut by hand")
    expect(about).to_contain_text(f"s{TYPO}.npz")
    page.locator(".tab-processing").get_by_role("checkbox").first.check()  # Hide cut.
    viewer.eventually(lambda: set(viewer.source("trend/points")["x"]), {*range(1, 30), *range(34, 41)})


def test_the_zoom_outlasts_a_step_and_an_unfit_baseline_offers_the_one_that_fits(serve, visit, tmp_path):
    manifest = write_set(tmp_path, spectra(3, bins=600, cavity=NARROW, dip=0.1))
    viewer = visit(serve(manifest, "--baseline=savgol", "--no-common-gain") + "?expected=0&tab=processing")
    page = viewer.page
    viewer.drag(viewer.point("processing-raw", 5.7e9, 1), viewer.point("processing-raw", 5.70005e9, 1))
    zoom = pytest.approx((5.7e9, 5.70005e9), abs=1500)
    viewer.eventually(lambda: viewer.x_range("processing-raw"), zoom)
    viewer.type_into("Spectrum", "2")
    expect(page.locator(".processing-spectrum")).to_contain_text("s2.npz")
    assert viewer.x_range("processing-raw") == zoom
    viewer.press("Use the automatic baseline")
    expect(page.locator(".headline-verdict")).to_have_attribute("data-verdict", "limit")


def test_restoring_a_row_without_a_field_is_refused_and_leaves_no_trace(serve, visit, tmp_path):
    rows = spectra(4, bins=512)
    rows[3] |= {"field_t": 0}
    viewer = visit(serve(write_set(tmp_path, rows)) + "?expected=0&tab=processing")
    viewer.press("▸ Cuts and settings")
    viewer.type_into("Restore rows", "4")
    expect(viewer.page.locator("#notices")).to_contain_text("row 4 has the magnet off")
    assert "processing" not in viewer.query


def test_held_rows_are_shown_and_one_click_confirms_them(serve, visit, tmp_path):
    rows = spectra(8, bins=512)
    rows[3]["system_temperature_k"] /= 3
    viewer = visit(serve(write_set(tmp_path, rows)))
    viewer.open_tab("Processing")
    held = np.nanmax(drawn(viewer, "processing-sensitivity/lines", "1")[1])
    expect(viewer.page.locator(".processing-summary")).to_contain_text("sensitivity: row 4.")
    assert drawn(viewer, "waterfall/lines", "Held")[1][:2] == pytest.approx([3.5, 4.5])
    viewer.page.get_by_role("button", name="Confirm 1 held row").click()
    expect(viewer.page.locator(".processing-summary")).not_to_contain_text("Held")
    expect(viewer.page.locator(".badge.what-if")).to_have_count(0)
    # The weak ends of the band set the limit, so it is η that shows the change.
    assert np.nanmax(drawn(viewer, "processing-sensitivity/lines", "1")[1]) > 1.3 * held


def test_a_run_has_no_such_tab(demo_url, visit):
    page = visit(demo_url).page
    expect(page.get_by_role("tab", name="Result")).to_be_visible()
    expect(page.get_by_role("tab", name="Processing")).to_have_count(0)


def test_the_measured_quax_spectra_open(serve, visit):
    manifest, reference = (
        optional("real/quax/spectra/manifest.csv"),
        pd.read_csv(optional("real/quax/grand.csv")),
    )
    viewer = visit(serve(manifest, "--baseline=cavity", "--degree=2", "--window-hz=130208"), size=(1366, 768))
    expect(viewer.page.locator(".headline-bpm")).to_contain_text("× KSVZ")
    viewer.open_tab("Processing")
    excess = np.interp(reference.frequency_hz, *drawn(viewer, "processing-excess/lines", "1"))
    assert np.corrcoef(excess, reference.excess)[0, 1] > 0.97
    assert drawn(viewer, "processing-raw/lines", "power").shape[1] < 300
    viewer.page.locator(".tab-processing").get_by_role("checkbox").last.check()
    viewer.page.wait_for_function(
        "Bokeh.documents[0].get_model_by_name('processing-raw').x_range.start < 10.3521e9"
    )
