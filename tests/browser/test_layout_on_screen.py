"""Every box keeps its place, and the plots frame what matters."""

import numpy as np
import pytest
from playwright.sync_api import expect

from halobpm import analyze, demo_run
from support import CASES

VIEWS = ("heatmap", "aggregate", "scan-time", "candidates")
# g_aγγ in GeV⁻¹ of g_γ = 1 at 1 Hz, from 3.74e-16 for KSVZ at 1 µeV.
PER_HZ = 3.74e-16 / 0.97 * 4.135668e-9


@pytest.fixture(scope="module")
def url(demo_url):
    return f"{demo_url}?expected=0"


def boxes(page):
    return [page.locator(f".view-{name}").bounding_box() for name in VIEWS]


@pytest.mark.parametrize(
    ("size", "least_height"), [((1366, 768), 260), ((1280, 720), 240), ((1920, 1080), 400)]
)
def test_no_view_moves_in_a_meeting(visit, url, size, least_height):
    viewer = visit(url, size)
    page = viewer.page
    before = boxes(page), page.get_by_label("Count candidate 5").bounding_box()
    for rank in range(1, 6):
        page.get_by_label(f"Count candidate {rank}").uncheck()
    page.locator(".view-candidates button.link").first.click()
    expect(page.locator("#inspector h2")).to_be_in_viewport()
    viewer.shows(analyze(demo_run(), reset_top=5))
    assert (boxes(page), page.get_by_label("Count candidate 5").bounding_box()) == before
    viewer.has_canvas(page.locator(".view-aggregate"), height=least_height)
    for name in (*VIEWS, "inspector"):
        expect(page.locator(f".view-{name}")).to_be_in_viewport(ratio=1)
    overflow = "box => [box.scrollWidth - box.clientWidth, box.scrollHeight - box.clientHeight]"
    for part in ("#result", ".list", "#map-legend", "#headline", "header"):
        assert page.locator(part).evaluate(overflow) == [0, 0], part
    sizes = "elements => elements.map((element) => parseFloat(getComputedStyle(element).fontSize))"
    assert min(page.locator("#page :is(p, td, th, span, button, label):visible").evaluate_all(sizes)) >= 14


def test_no_entry_of_a_legend_is_cut_off(visit, serve):
    flags = [
        "--polarization=random",
        "--field-t=8",
        "--sensitivity-error=noise=0.2",
        "--convention=flat-prior",
    ]
    viewer = visit(f"{serve('demo', *flags)}?unit=chi", (1366, 768))
    page, before = viewer.page, boxes(viewer.page)
    for name in ("theirs.txt", f"{'a_long_name_' * 9}.txt"):
        viewer.drop(name, "# mass [eV]  kinetic mixing chi\n2.31e-5 3e-15\n2.33e-5 3e-15\n")
        viewer.eventually(lambda name=name: name[:10] in " ".join(viewer.labels("heatmap")), True)
    page.get_by_label("Count candidate 1").uncheck()
    viewer.eventually(lambda: {"what-if", "Expected"} <= set(viewer.labels("aggregate")), True)
    expect(page.locator("#map-legend")).to_contain_text("random polarization")
    for view in ("heatmap", "aggregate"):
        plot = page.locator(f"[data-plot={view}]").bounding_box()
        assert plot["height"] >= 240
        for entry in page.locator(f".view-{view} .legend > :visible").all():
            expect(entry).to_be_in_viewport(ratio=0.99)  # This counts what any box around it clips.
            box = entry.bounding_box()
            assert box["y"] + box["height"] <= plot["y"] + 0.5
    assert boxes(page) == before


def test_any_view_fills_the_window(visit, url):
    viewer = visit(f"{url}&select=5664172550", (1366, 768))
    page, before = viewer.page, boxes(viewer.page)
    for name, title in (
        ("heatmap", "map"),
        *((name,) * 2 for name in ("aggregate", "candidates", "inspector")),
    ):
        viewer.press(f"Let the {title} fill the window")
        box = page.locator(f".view-{name}").bounding_box()
        assert (box["width"] > 1340, box["height"] > (400 if name == "heatmap" else 530)) == (True, True)
        if name == "heatmap":  # The inspector stays, beneath it.
            expect(page.locator(".view-inspector")).to_be_in_viewport(ratio=1)
        expect(page.locator(".headline-verdict")).to_be_in_viewport()
        page.keyboard.press("Escape")
        viewer.settle()
    assert boxes(page) == before


def test_both_plots_open_where_the_update_changes_and_zoom_in_coupling(visit, url):
    viewer = visit(url)
    low, high = viewer.y_range()
    assert 1 < low < 1.6
    assert "↓ KSVZ and DFSZ" in viewer.source("heatmap/labels")["text"]
    assert {"BPM (inset)", "FT (inset)"} <= set(viewer.lines("aggregate/guides"))

    viewer.drag(viewer.point("aggregate", 2.2, 0.02), viewer.point("aggregate", 2.8, 0.02))
    viewer.page.wait_for_function("location.search.includes('couplings')")
    assert viewer.y_range() == viewer.x_range("aggregate") == pytest.approx((2.2, 2.8), rel=0.01)
    viewer.press("Whole run")
    assert viewer.y_range() == (low, high)
    viewer.drag(viewer.point("heatmap", 5.62e9, 3), viewer.point("heatmap", 5.66e9, 1.8))
    viewer.page.wait_for_function("location.search.includes('couplings')")
    assert viewer.x_range("aggregate") == pytest.approx((1.8, 3), rel=0.01)
    assert viewer.x_range() == pytest.approx((5.62e9, 5.66e9), abs=1e6)


def test_a_box_zoom_holds_if_its_two_axes_reach_the_server_apart(visit, url):
    viewer = visit(url)
    corners = viewer.point("heatmap", 5.70e9, 3), viewer.point("heatmap", 5.76e9, 1.8)
    with viewer.slow_network():
        viewer.drag(*corners)
        viewer.page.wait_for_function("location.search.includes('zoom')")
    viewer.page.wait_for_function("location.search.includes('couplings')")
    assert viewer.y_range() == viewer.x_range("aggregate") == pytest.approx((1.8, 3), rel=0.01)


def test_the_axis_in_gev_is_true_at_every_frequency(visit, url):
    viewer, run = visit(f"{url}&run=broadband.csv&unit=gev"), analyze(CASES / "broadband.csv")
    ticks = viewer.page.evaluate(
        "() => [...Bokeh.documents[0].get_model_by_name('heatmap').left[0].major_label_overrides]"
    )
    per_height = 1e-17 / next(place for place, label in ticks if label == "10⁻¹⁷")
    hz, heights = viewer.lines("heatmap/lines")["BPM"]
    tile = viewer.source("heatmap/shading")
    bottom, top = tile["y"][0], tile["y"][0] + tile["dh"][0]
    image = np.reshape(tile["image"][0], (-1, 300))
    for number in (30, 60, 95):
        window = run.windows[number]
        centre = np.sqrt(window.low_hz * window.high_hz)
        true = window.limit_bpm * PER_HZ * centre
        inside = (hz > window.low_hz * 0.999) & (hz < window.high_hz * 1.001)
        assert (
            np.abs(heights[inside] * per_height / (window.limit_bpm * PER_HZ * hz[inside]) - 1).min() < 0.005
        )
        row = len(image) * np.log(true / per_height / bottom) / np.log(top / bottom) - 0.5
        assert np.interp(row, range(len(image)), image[:, 3 * number + 1]) == pytest.approx(-1, abs=0.1)


def test_a_distant_run_gets_a_map_of_its_own(visit, url):
    viewer = visit(f"{url}&compare=broadband.csv")
    assert viewer.x_range() == pytest.approx((5.6e9, 5.8e9), rel=1e-3)
    assert viewer.x_range("compared") == pytest.approx((1e4, 1e7), rel=0.06)
    expect(viewer.page.locator("#compared-title")).to_have_text("broadband.csv (simulated)")
    heights = viewer.lines("compared/lines")["BPM, compared run"][1]
    assert viewer.y_range()[0] < np.nanmedian(heights) < viewer.y_range()[1]


def test_a_void_curve_and_a_clipped_bar_say_so(visit, url):
    viewer = visit(f"{url}&run=signal.csv")
    assert set(viewer.lines("aggregate/lines")) == {"BPM", "FT, void"}
    assert "FT is void" in viewer.labels("aggregate")
    assert any(text.startswith("↑ 1:") for text in viewer.source("shares/labels")["text"])
    assert np.isnan(viewer.lines("shares/guides")["Candidate 1"][1]).any()


def test_the_manual_opens_from_the_page(visit, url):
    page = visit(url).page
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="Manual").click()
    manual = opened.value
    expect(manual.locator("h1")).to_have_text("A tour of the page")
    manual.wait_for_function("document.images[0].naturalWidth > 0")
    manual.get_by_role("link", name="analysis option").click()
    expect(manual.locator("#analysis-options")).to_be_in_viewport()
