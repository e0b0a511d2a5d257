"""The outcomes, explainer and planner tabs, in Chromium."""

import math

import numpy as np
import pytest
from playwright.sync_api import expect

from halobpm import analyze
from halobpm.planning import plan
from halobpm.results.formatting import format_limit, format_power
from halobpm.simulation import outcomes
from support import CASES

SIGNAL = CASES / "signal.csv"


@pytest.fixture(scope="module")
def signal_url(case_url):
    return case_url(SIGNAL.name)


def test_outcomes(visit, signal_url):
    viewer = visit(signal_url)
    page = viewer.page
    viewer.open_tab("Explainer")
    viewer.open_tab("Outcomes")
    expect(page.locator(".outcome-ratio")).to_have_text("1.15")
    assert float(page.locator(".median-bpm").inner_text()) == pytest.approx(0.051, abs=0.0005)
    expect(page.get_by_role("heading", name="A whole run's update")).to_be_in_viewport()
    expect(page.locator(".median-bt2")).to_have_text("0.0975")
    x, y = viewer.lines("outcomes-total/lines")["bt2"]
    assert 10 ** x[np.nanargmax(y)] == pytest.approx(0.097471, abs=1e-6)
    assert set(viewer.source("outcomes-aggregate/points")["name"]) == {"bpm", "bt1", "bt2"}

    page.get_by_label("Runs", exact=True).select_option("2,097,152 (paper)")
    viewer.press("Simulate")
    expect(page.get_by_text("Simulating runs")).to_be_visible()
    viewer.press("Stop")
    expect(page.locator("#notices")).to_have_text("")
    page.get_by_label("Runs", exact=True).select_option("8,192")
    viewer.type_into("Axion's mean excess μ (σ)", "4")
    viewer.press("Simulate")
    median = math.log10(outcomes(4, trials=8192).median["bpm"])
    expect(page.locator(".median-bpm")).to_have_text(format_power(median))
    assert viewer.lines("outcomes-aggregate/guides")["bpm"][0, 0] == pytest.approx(median)

    viewer.type_into("Axion's mean excess μ (σ)", "400")
    viewer.press("Simulate")
    expect(page.get_by_text("from 0.1 to 20")).to_be_visible()


def test_explainer(visit, signal_url):
    viewer = visit(signal_url, size=(1366, 768))
    page = viewer.page
    viewer.open_tab("Explainer")
    # It opens on the first excess of the run's best candidate: u = exp(μx − μ²/2).
    best_first = (5.1 * analyze(SIGNAL).candidates[0].measurements[0].excess - 5.1**2 / 2) / math.log(10)
    expect(page.locator(".explained-missed")).to_have_text("5.00%")
    expect(page.locator(".explained-alarms")).to_have_text("0.0275%")
    expect(page.locator(".explained-bpm")).to_have_text(format_power(best_first))

    page.locator(".tab-explainer").get_by_role("slider").nth(2).press("End")
    expect(page.locator(".explained-bpm")).to_have_text("1.2×10¹²")  # exp(5.1 × 8 − 5.1²/2)
    expect(page.locator(".explained-bt1")).to_have_text("3,453")  # (1 − 0.049985)/2.7515e-4
    page.locator(".tab-explainer").get_by_role("slider").nth(0).press("Home")
    expect(page.locator(".explained-bpm")).to_have_text("48.2")  # exp(0.5 × 8 − 0.5²/2)
    x, density = viewer.lines("gaussians/lines")["Axion"]
    assert (x[density.argmax()], density.max()) == pytest.approx((0.5, 0.39894), abs=1e-5)

    viewer.open_tab("The candidates' odds")
    expect(page.locator(".bin-prior")).to_have_text("5.8×10⁻⁸")
    rows = page.locator(".posterior-table tbody tr")
    expect(rows.first.locator("td")).to_have_text(["5.600875 GHz", "2.0×10¹⁸", "1.00", "yes"])
    expect(rows.last.locator("td")).to_have_text(["The other update", "1,000", "5.8×10⁻⁵", "no"])
    viewer.type_into("RF spikes expected", "4")
    expect(page.locator(".interrogation-level")).to_have_text("501")
    expect(rows.last).to_contain_text("yes")
    viewer.type_into("P(dark matter)", "2")
    expect(page.locator(".tab-odds p.warning")).to_contain_text("from 0 to 1")

    viewer.visit(f"{signal_url}&tab=odds&reset-top=1")
    expect(page.locator(".posterior-table th").first).to_contain_text("what-if")


def test_planner(visit, signal_url):
    viewer = visit(signal_url)
    page = viewer.page
    viewer.open_tab("Planner")
    expect(page.locator(".tab-planner h2")).to_have_text("How wide is the cavity?")
    expect(page.locator(".tab-planner input:visible")).to_have_count(1)
    viewer.press("Plan")
    expect(page.get_by_text("needs the cavity's full width")).to_be_visible()

    viewer.type_into("Cavity's full width", "100kHz")
    expect(page.locator(".plan-now")).to_be_visible()
    for label, text in [
        ("Time budget", "12h"),
        ("Dead time per retune", "5min"),
        ("Initial scan took", "10d"),
    ]:
        page.get_by_label(label).fill(text)
    viewer.type_into("Cavity's full width", "50kHz")
    asked = {"budget": 0.05, "dead_time": 300 / 864_000, "scan_seconds": 864_000}
    wanted = plan(analyze(SIGNAL), 50e3, **asked)
    expect(page.locator(".plan-median")).to_have_text(format_limit(wanted.expected_limit[2]))
    expect(page.locator(".plan-time")).to_have_text("12.0 h")
    expect(page.locator(".plan-flag")).to_contain_text("5.600875 GHz")
    expect(page.locator(".tab-planner .what-if")).to_be_visible()
    expect(page.locator(".plan-table tbody tr")).to_have_count(len(wanted.steps))
    assert viewer.lines("plan/lines")["Step 1"][0, 0] == pytest.approx(wanted.steps[0].frequency_hz, abs=1)
    assert downloaded(viewer) == pytest.approx(numbers(wanted.to_csv()), rel=1e-9)

    # A reset makes another plan.
    viewer.open_tab("Result")
    page.locator(".view-candidates").get_by_role("switch").nth(1).click()
    viewer.settle()
    viewer.open_tab("Planner")
    after = plan(analyze(SIGNAL, reset=[analyze(SIGNAL).candidates[1].cluster_hz]), 50e3, **asked)
    assert format_limit(after.limit_now) != format_limit(wanted.limit_now)
    expect(page.locator(".plan-now")).to_have_text(format_limit(after.limit_now))
    assert downloaded(viewer) == pytest.approx(numbers(after.to_csv()), rel=1e-9)


def downloaded(viewer):
    with viewer.page.expect_download() as download:
        viewer.page.get_by_role("button", name="Download CSV").click()
    return numbers(download.value.path().read_text())


def numbers(table):
    assert table.splitlines()[0].endswith(",what_if")
    return np.loadtxt(table.splitlines(), delimiter=",", skiprows=1)
