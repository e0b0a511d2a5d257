"""The processing is part of the page's one state: it has a chip, is undone, and stays with its run."""

import re

from playwright.sync_api import expect

from raw_spectra import NARROW, spectra, write_set
from support import CASES


def test_an_unfit_baseline_has_a_button_whose_change_is_undone_and_stays_with_its_run(serve, visit, tmp_path):
    manifest = write_set(tmp_path, spectra(3, bins=600, cavity=NARROW, dip=0.1))
    viewer = visit(serve(manifest, CASES / "narrow.csv", "--baseline=savgol") + "?expected=0")
    page, verdict = viewer.page, viewer.page.locator(".headline-verdict")
    expect(verdict).to_have_attribute("data-verdict", "unreliable")
    assert len(page.locator("#worst").inner_text()) < 200
    page.locator("#worst").get_by_role("button").click()
    expect(verdict).to_have_attribute("data-verdict", "limit")
    expect(page.locator(".chip").first).to_contain_text("Baseline cavity")

    page.keyboard.press("Control+z")
    expect(verdict).to_have_attribute("data-verdict", "unreliable")
    expect(page.locator("#worst")).not_to_contain_text("changed on disk")
    page.keyboard.press("Control+Shift+z")
    expect(verdict).to_have_attribute("data-verdict", "limit")

    for name in ("narrow.csv", "manifest.csv"):
        viewer.press("Runs")
        page.get_by_label("Open run").select_option(name)
        page.wait_for_url(re.compile(f"run={name}"))
        page.keyboard.press("Escape")
    expect(verdict).to_have_attribute("data-verdict", "limit")
    expect(page.locator(".chip").first).to_contain_text("Baseline cavity")
