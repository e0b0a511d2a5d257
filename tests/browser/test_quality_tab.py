import numpy as np
import pytest
from playwright.sync_api import expect

from halobpm import Run, write_run

LABEL = "<img src=x onerror=alert(1)>$$x$$"
N_BINS = 4000


@pytest.fixture(scope="module")
def excess():
    """Two simulated scans in which neighbours have a correlation of 0.5. The second is too wide."""
    white = np.random.default_rng(1).standard_normal((2, N_BINS + 1))
    return np.round((white[:, 1:] + white[:, :-1]) / np.sqrt(2) * [[1], [1.3]], 4)


@pytest.fixture
def run_file(excess, tmp_path):
    rows = [
        f"{1e9 + 1e3 * index},{x},{eta},{label}"
        for label, eta, scan in zip(("first", LABEL), (2, 0.5), excess, strict=True)
        for index, x in enumerate(scan)
    ]
    path = tmp_path / "wide.csv"
    path.write_text("\n".join(["# Simulated", "frequency_hz,excess,sensitivity,scan", *rows]))
    return path


def table(viewer):
    header, *rows = (
        [cell.strip() for cell in row.locator("th, td").all_inner_texts()]
        for row in viewer.page.locator(".quality-table tr").all()
    )
    return {row[0]: dict(zip(header, row, strict=True)) for row in rows}


def wait_for_lines(viewer, layer, names):
    viewer.page.wait_for_function(
        """([layer, names]) => {
            const data = Bokeh.documents[0].get_model_by_name(layer)?.data
            return data && (data.name ?? data.get("name")).join() === names.join()
        }""",
        arg=[layer, names],
    )


def test_a_wide_scan_is_warned_of_shown_and_can_be_dropped(visit, serve, run_file, excess):
    viewer = visit(serve(run_file))
    page = viewer.page
    expect(page.locator("#warnings")).to_contain_text(f"in scan {LABEL}, where chance allows")
    viewer.open_tab("Data quality")
    expect(page.locator(".quality-table tbody tr")).to_have_count(2)
    rows = table(viewer)
    assert [row["Verdict"] for row in rows.values()] == ["too wide", "agrees with 1"]
    assert float(rows[LABEL]["Width"]) == pytest.approx(excess[1].std(), abs=2e-3)
    assert int(rows[LABEL]["Clicks seen"]) == np.sum(excess[1] >= 3.455)
    assert rows[LABEL]["Clicks expected"].startswith("1.1 ±")  # 4,000 × 2.7515e-4.
    assert not page.locator(".tab-quality img").count()

    wait_for_lines(viewer, "quality-sensitivity/lines", ["first", LABEL])
    assert np.trapezoid(*viewer.lines("quality-histogram/lines")[LABEL][::-1]) == pytest.approx(1)
    x, share = viewer.lines("quality-tail/lines")[f"{LABEL}, upper"]
    assert share[x == 2] == pytest.approx(np.mean(excess[1] >= 2))
    assert viewer.lines("quality-correlation/lines")["first"][1, :3] == pytest.approx([1, 0.5, 0], abs=0.06)
    for plot, expected in (("mean", 0), ("width", 1.3), ("sensitivity", 0.5)):
        assert np.nanmean(viewer.lines(f"quality-{plot}/lines")[LABEL][1]) == pytest.approx(
            expected, abs=0.08
        )
    assert page.evaluate("document.documentElement.scrollHeight") <= 1080

    page.get_by_label("Scans to plot").select_option(label=f"Scan {LABEL}")
    wait_for_lines(viewer, "quality-sensitivity/lines", [LABEL])
    viewer.press("Options")
    viewer.type_into("Threshold", "2")
    expect(page.locator(".quality-table tbody tr").last).to_contain_text("91 ±")  # 4,000 × 0.02275.
    page.get_by_role("switch", name=f"Use scan {LABEL}").click()
    expect(page.locator(".quality-table tbody tr")).to_have_count(1)
    wait_for_lines(viewer, "quality-sensitivity/lines", ["first"])
    expect(page.locator("#warnings")).not_to_contain_text("width")
    expect(page.locator("#notices")).to_have_text("")


def test_a_wrong_mean_and_shared_noise_are_marked_and_come_first_among_many_scans(visit, serve, tmp_path):
    excess = np.random.default_rng(1).standard_normal((9, 2000))
    excess[6] += 0.4
    excess[1] = (excess[0] + excess[1]) / np.sqrt(2)
    frequency, scan = np.meshgrid(1e9 + 1e3 * np.arange(2000), np.arange(1, 10))
    write_run(Run(frequency.ravel(), excess.ravel(), 1, scan.ravel(), simulated=True), tmp_path / "many.csv")
    viewer = visit(f"{serve(tmp_path / 'many.csv')}?expected=0&tab=quality")
    expect(viewer.page.locator(".quality-table tbody tr")).to_have_count(9)
    expect(viewer.page.locator(".quality-table .wrong")).to_have_count(3)
    assert [(scan, row["Verdict"]) for scan, row in table(viewer).items()][:3] == [
        ("1", "shares its noise"),
        ("2", "shares its noise"),
        ("7", "mean too high"),
    ]


def test_a_tiny_run_opens_on_the_tab_in_a_small_window(visit, case_url):
    viewer = visit(case_url("three-bins.csv") + "&tab=quality", size=(1366, 768))
    expect(viewer.page.locator(".quality-table tbody tr")).to_have_count(2)
    assert {row["Verdict"] for row in table(viewer).values()} == {"too few to judge"}
    assert viewer.page.evaluate("document.documentElement.scrollWidth") <= 1366
