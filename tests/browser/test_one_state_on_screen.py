"""The page's one state in a browser: its address and history, and the processing as a part of it."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from raw_spectra import NARROW, spectra, write_set
from support import CASES


def test_an_unfit_baseline_has_a_button_whose_change_is_undone_and_stays_with_its_run(serve, visit, tmp_path):
    manifest = write_set(tmp_path, spectra(3, bins=600, cavity=NARROW, dip=0.1))
    viewer = visit(
        serve(manifest, CASES / "narrow.csv", "--baseline=savgol", "--no-common-gain") + "?expected=0"
    )
    page, verdict = viewer.page, viewer.page.locator(".headline-verdict")
    expect(verdict).to_have_attribute("data-verdict", "unreliable")
    assert len(page.locator("#worst").inner_text()) < 200
    page.locator("#worst").get_by_role("button").click()
    expect(verdict).to_have_attribute("data-verdict", "limit")
    expect(page.locator(".chip").first).to_contain_text("Baseline auto")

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
    expect(page.locator(".chip").first).to_contain_text("Baseline auto")


@pytest.mark.parametrize("seed", range(2))
def test_after_any_actions_back_forward_the_copied_link_and_a_reload_give_each_view(visit, case_url, seed):
    rng, viewer = np.random.default_rng(seed), visit(case_url("narrow.csv"), (1366, 768))
    page = viewer.page
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])

    def view():
        viewer.settle()
        return [
            page.locator(part).inner_text()
            for part in ("#result-numbers", "#chips", "#inspector", "#notices")
        ]

    def set_option(flag, text):
        viewer.press("Options")
        page.locator(f"#option-{flag}").fill(text)
        viewer.press("Close")

    actions = [
        lambda rank: viewer.control(f"Count candidate {rank}").click(),
        lambda rank: page.get_by_title(f"Inspect candidate {rank}", exact=True).click(),
        lambda rank: set_option("level", f"{rank}%"),
        lambda rank: set_option("min-sensitivity", f"0.{rank}"),
    ]
    trail = [(view(), viewer.url)]
    for number in rng.permutation(6):
        actions[number % len(actions)](rng.integers(1, 6))
        page.get_by_role("button", name="Copy link").click()
        if (shown := view()) != trail[-1][0]:
            trail.append((shown, viewer.url))
        viewer.eventually(lambda: page.evaluate("navigator.clipboard.readText()"), viewer.url)
    assert len(trail) > 4
    for move, steps in ((page.go_back, trail[-2::-1]), (page.go_forward, trail[1:])):
        for step in steps:
            move()
            viewer.eventually(lambda: (view(), viewer.url), step)
    page.reload()
    viewer.ready()
    assert (view(), viewer.url) == trail[-1]
