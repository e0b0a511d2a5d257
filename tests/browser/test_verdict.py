"""What the page claims: the verdict, the notices and the stretches without a limit."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from halobpm import Run, analyze, write_run
from serving import serving_forked
from support import CASES

FREQUENCY = 5.6e9 + 1e3 * np.arange(4000)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, noise = (
        tmp_path_factory.mktemp("runs"),
        np.random.default_rng(1).standard_normal(4000).clip(-3, 3),
    )
    vetoed = (np.arange(4000) >= 300) & (np.arange(4000) < 330)
    write_run(Run(FREQUENCY, noise, 1, veto=vetoed, simulated=True), folder / "holes.csv")
    write_run(Run(FREQUENCY, 0.9 * noise - 0.3, 1, simulated=True), folder / "off-noise.csv")
    write_run(
        Run(FREQUENCY, np.where(np.arange(4000) == 1000, 9, noise), 1, simulated=True), folder / "line.csv"
    )
    return folder


@pytest.fixture(scope="module")
def url(folder):
    with serving_forked(folder, CASES / "broadband.csv") as server:
        yield f"{server.url}?expected=0&run="


def font_size(locator):
    return locator.evaluate("element => parseFloat(getComputedStyle(element).fontSize)")


def test_an_excess_leads_with_its_frequency_coupling_and_update(visit, url):
    page = visit(f"{url}line.csv&unit=gamma", (1366, 768)).page
    verdict = page.locator(".headline-verdict")
    expect(verdict).to_have_attribute("data-verdict", "excess")
    # x = 9 at η = 1: g² = 9 ± 1, and ln U = 81/2.
    expect(verdict).to_contain_text(
        re.compile(r"9\.0σ at 5\.601 GHz.*3\.000.*2\.828 to 3\.162.*3\.9×10¹⁷", re.S)
    )
    assert font_size(verdict.locator("strong")) > font_size(page.locator(".headline-bpm"))
    expect(page.locator("#all-notices")).to_contain_text("with a coupling of gᵧ = 3.000")
    page.get_by_label("Count candidate 1").uncheck()
    expect(verdict).to_have_attribute("data-verdict", "limit")
    expect(verdict).to_contain_text("was excess")


def test_an_unreliable_result_is_marked_throughout_and_its_remedy_is_one_click(visit, url, folder):
    viewer = visit(f"{url}off-noise.csv&select=5.601GHz", (1366, 768))
    page, verdict = viewer.page, viewer.page.locator(".headline-verdict")
    expect(verdict).to_have_attribute("data-verdict", "unreliable")
    assert font_size(verdict.locator("strong")) > 1.5 * font_size(page.locator(".headline-bpm"))
    for plot in ("heatmap", "aggregate"):
        assert viewer.labels(plot).count("unreliable") == 1
    assert "Excluded" not in viewer.labels("heatmap")
    page.locator("#worst").get_by_role("button", name="Apply: Normalize").click()
    viewer.shows(analyze(folder / "off-noise.csv", normalize=True))
    expect(page.locator("#banner")).to_be_hidden()
    assert "unreliable" not in viewer.labels("heatmap") + viewer.labels("aggregate")
    viewer.press("Remove Normalize")
    expect(verdict).to_have_attribute("data-verdict", "unreliable")


def test_a_veto_is_drawn_as_unclaimed_and_a_wide_reset_leaves_the_limit_outside_it(visit, url, folder):
    viewer = visit(f"{url}holes.csv&reset=5.602GHz:5.603GHz")
    assert viewer.strips("heatmap", "No limit claimed") == [(5.6002995e9, 5.6003295e9)]
    expect(viewer.page.locator("#map-legend")).to_contain_text("no claim")
    expect(viewer.page.locator(".headline-verdict")).to_have_attribute("data-verdict", "no-limit")
    rest = analyze(folder / "holes.csv", omit=["5.602GHz:5.603GHz"]).limit.bpm
    expect(viewer.page.locator(".figure.bpm .outside")).to_have_text(f"{rest / 0.97:.3f} outside resets")


def assert_decades_take(viewer, plot, shares):
    """The shares of the axis that the three decades of broadband.csv take."""

    def taken():
        places = [viewer.point(plot, hz, 1)[0] for hz in (1e4, 1e5, 1e6, 1e7)]
        return (np.diff(places) / np.ptp(places)).tolist()

    viewer.eventually(taken, pytest.approx(shares, abs=1e-3))
    assert viewer.x_range(plot)[1] == pytest.approx(1e7, rel=0.1)


def test_a_broadband_run_has_a_logarithmic_axis(visit, url):
    viewer, thirds = visit(f"{url}broadband.csv"), [1 / 3] * 3
    for plot in ("heatmap", "shares"):
        assert_decades_take(viewer, plot, thirds)

    viewer.open_tab("Planner")
    viewer.type_into("Cavity's full width", "200kHz")
    expect(viewer.page.locator(".plan-table")).to_be_visible()
    assert_decades_take(viewer, "plan", thirds)

    viewer.open_tab("Data quality")
    expect(viewer.page.locator(".quality-table")).to_be_visible()
    for name in ("mean", "width", "sensitivity"):
        assert_decades_take(viewer, f"quality-{name}", thirds)
    # The first decade has 46 bins, 2 kHz apart. They fill it, and each mean has ten or so behind it.
    rows = np.loadtxt(CASES / "broadband.csv", delimiter=",", skiprows=2)
    means, etas = (viewer.source(f"quality-{name}/points") for name in ("mean", "sensitivity"))
    lowest = [pytest.approx(rows[:n, :2].mean(axis=0).tolist()) for n in (10, 11, 12)]
    assert [means["x"][0], means["y"][0]] in lowest
    np.testing.assert_allclose(np.transpose([etas["x"], etas["y"]])[:30], rows[:30, [0, 2]])

    viewer.press("Options")
    viewer.page.select_option("#option-window-spacing", "linear")
    viewer.settle()
    assert_decades_take(viewer, "quality-mean", [1 / 111, 10 / 111, 100 / 111])
