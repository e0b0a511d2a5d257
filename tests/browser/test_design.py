"""What the main view promises a reader: the map first, each thing said once, and legible in either theme."""

import numpy as np
import pytest
from playwright.sync_api import expect

from halobpm import Run, analyze, demo_run, write_run
from halobpm_dashboard.exports.formats import write_export
from serving import serving_forked
from support import CASES

LAPTOP, SMALL, PROJECTOR = (1440, 790), (1366, 768), (1280, 720)
FREQUENCY = 5.6e9 + 1e3 * np.arange(4000)
# Each visible text, also within shadow roots, whose contrast with what lies behind it is under WCAG's 4.5.
_FAINT_TEXTS = """() => {
    const pen = new OffscreenCanvas(1, 1).getContext("2d", {willReadFrequently: true})
    const luminance = (colours) => {
        for (const colour of ["white", ...colours]) (pen.fillStyle = colour), pen.fillRect(0, 0, 1, 1)
        const linear = (value) => (value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4)
        const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map((value) => linear(value / 255))
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05
    }
    const behind = (node) => node ? [
        ...behind(node.parentElement ?? node.getRootNode().host), getComputedStyle(node).backgroundColor] : []
    const all = (root) => [...root.querySelectorAll("*")].flatMap(
        (each) => [each, ...(each.shadowRoot ? all(each.shadowRoot) : [])])
    const hasText = (each) => each.matches("input[type=text], select") ||
        [...each.childNodes].some((node) => node.nodeType === 3 && node.data.trim())
    const texts = all(document.body).filter((each) => hasText(each) && !each.matches(":disabled, svg *") &&
        each.checkVisibility({visibilityProperty: true}))
    return [texts.length, texts.filter((each) => {
        const ratio = luminance([getComputedStyle(each).color]) / luminance(behind(each))
        return Math.max(ratio, 1 / ratio) < 4.5
    }).map((each) => each.outerHTML.slice(0, 90))]
}"""
_BRIGHTNESS = """([x, y]) => {
    const canvas = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name("heatmap")).canvas_view.primary
    const { left, top } = canvas.canvas.getBoundingClientRect()
    return Math.min(...canvas.ctx.getImageData(x - left, y - top, 1, 1).data.slice(0, 3))
}"""


def with_lines(excesses):
    noise = np.random.default_rng(1).standard_normal(4000).clip(-3, 3)
    noise[list(excesses)] = list(excesses.values())
    return noise


def tuned_run(excesses=None):
    """A simulated run that is ten times less sensitive outside the band that it records as tuned."""
    eta = np.where((np.arange(4000) >= 1000) & (np.arange(4000) <= 3000), 1, 0.1)
    record = {"processing": {"tuned_hz": [[5.601e9, 5.603e9]]}}
    return Run(FREQUENCY, with_lines(excesses or {}), eta, simulated=True, provenance=record)


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    # As in a measured run: three weaker candidates lie within a few pixels of each other.
    crowded = with_lines({2000: 7, 2150: 3.4, 2175: 3.3, 2200: 3.35})
    for name, excess in (("crowded", crowded), ("two", with_lines({1000: 9, 3000: 7}))):
        write_run(Run(FREQUENCY, excess, 1, simulated=True), folder / f"{name}.csv")
    write_run(tuned_run(), folder / "tuned.csv")
    cases = (CASES / "signal.csv", CASES / "spike.csv", CASES / "claims" / "off-noise.csv")
    with serving_forked("demo", folder, *cases) as server:
        yield f"{server.url}?expected=0&run="


def test_the_map_fills_a_quarter_of_a_laptop_and_the_shares_are_a_strip_on_its_axis(visit, url):
    viewer = visit(f"{url}demo", LAPTOP)
    on_map, in_strip = (viewer.point(plot, 5.7e9, y)[0] for plot, y in (("heatmap", 2), ("shares", -2)))
    heatmap, aggregate, shares = (viewer.frame(name) for name in ("heatmap", "aggregate", "shares"))
    assert np.prod(heatmap) >= np.prod(LAPTOP) / 4
    assert (np.array(aggregate) >= (529, 257)).all()  # What it had when it was as large as the map.
    assert (on_map, shares[0]) == (in_strip, heatmap[0])
    assert shares[1] < heatmap[1] / 5


def test_a_what_if_is_said_once_and_once_on_each_plot_and_a_warning_gets_no_banner(visit, url):
    viewer = visit(f"{url}demo&reset-top=1&select=5664172550", SMALL)
    assert viewer.page.locator("#page").inner_text().count("what-if") == 1
    assert [viewer.labels(plot).count("what-if") for plot in ("heatmap", "aggregate")] == [1, 1]
    expect(viewer.page.locator("#banner")).to_be_hidden()
    expect(viewer.page.get_by_text("1 bin is unfinished")).to_be_hidden()


def test_a_notice_leads_to_its_bins_and_the_keyboard_reaches_every_menu(visit, url):
    viewer = visit(f"{url}demo", SMALL)
    page = viewer.page
    page.locator("#unfold").press("Enter")
    page.keyboard.press("Tab")
    expect(page.locator(":focus")).to_have_text("5.59886155 GHz")
    page.keyboard.press("Enter")
    expect(page.locator("#inspector h2")).to_contain_text("Candidate 5")
    assert np.ptp(viewer.x_range()) < 1e5
    viewer.press("Close the inspector")

    page.locator("#drag-menu summary").press("Enter")
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#drag-menu summary")).to_have_text("Drag: pan")
    page.keyboard.press("Escape")
    expect(page.locator("#drag-menu summary")).to_be_focused()
    page.get_by_label("About the map").press("Enter")
    expect(page.get_by_text("Each spot is one possible axion")).to_be_in_viewport(ratio=1)
    page.get_by_label("Count candidate 2").focus()
    for _ in range(3):
        page.keyboard.press("Tab")
    page.keyboard.type(note := "Seen again with the magnet off, on two days, so it is interference")
    page.keyboard.press("Enter")
    viewer.settle()
    expect(field := page.get_by_label("Note on candidate 2")).to_have_value(note)
    assert field.evaluate("field => field.scrollWidth <= field.clientWidth")


def test_excesses_are_stated_once_and_counted_and_get_no_scan_time_ratio(visit, url):
    viewer = visit(f"{url}two.csv", SMALL)
    page, text = viewer.page, viewer.page.locator("#page").inner_text()
    assert (text.count("Excess"), text.count("5.601 GHz")) == (1, 1)
    expect(page.locator(".headline-verdict")).to_contain_text("Excess of 9.0σ at 5.601 GHz")
    expect(page.locator("#other-excesses")).to_have_text("The strongest of 2 excesses")
    assert not any(words in text for words in ("Scan-time ratio", "beats BPM", "short of BPM", "Match BPM"))
    assert viewer.y_range("aggregate")[1] > viewer.lines("aggregate/lines")["BPM"][1].max() > 1e13
    for width in (1366, 390):
        page.set_viewport_size({"width": width, "height": 768})
        expect(page.locator("td.sigma").first).to_have_text("9.0σ")
        expect(page.locator("td.sigma").first).to_be_visible()
    page.get_by_label("Count candidate 1").uncheck()
    expect(page.locator(".headline-verdict")).to_contain_text("7.0σ at 5.603 GHz")
    expect(page.locator("#other-excesses")).to_have_count(0)


def test_a_tuned_run_leads_with_its_band_on_the_page_and_in_the_one_file_page(visit, url, tmp_path):
    whole = analyze(tuned_run())
    band = analyze(whole.run, omit=["5GHz:5.6009995GHz", "5.6030005GHz:6GHz"])
    assert whole.limit.bpm > 2 * band.limit.bpm
    viewer = visit(f"{url}tuned.csv", SMALL)
    write_export(whole, "page", tmp_path / "page.html")
    one_file = visit(size=SMALL).page
    one_file.goto((tmp_path / "page.html").as_uri())
    for page in (viewer.page, one_file):
        expect(page.locator(".headline-bpm")).to_have_text(f"{band.limit.bpm / 0.97:.3f} × KSVZ")
        expect(page.locator(".headline-ratio")).to_have_text(f"{band.scan_time_ratio:#.4g}")
        for words in (f"{whole.limit.bpm / 0.97:.3f}", "over every bin", "5.601", "5.603 GHz"):
            expect(page.locator("#headline")).to_contain_text(words)
        page.get_by_label("Count candidate 1").uncheck()
        reset = band.replace(reset=[whole.candidates[0].cluster_hz])
        expect(page.locator(".headline-bpm")).to_have_text(f"{reset.limit.bpm / 0.97:.3f} × KSVZ")
    g, updates = viewer.lines("aggregate/lines")["BPM, tuned band"]
    assert updates == pytest.approx(10 ** reset.log10_update(g), abs=1e-12)
    assert "Tuned band" in viewer.labels("heatmap")
    viewer.control("Expected (simulated)").check()
    viewer.eventually(lambda: "Expected median" in viewer.lines("aggregate/lines"), True)
    g, median = viewer.lines("aggregate/lines")["Expected median"]
    assert g[median < 0.1][0] == pytest.approx(band.limit.bpm, rel=0.1)


@pytest.mark.parametrize(
    "view",
    [
        "crowded.csv",
        "spike.csv&reset-top=1",
        "tuned.csv&reset-top=2",
        "demo&compare=signal.csv&bt1=1",
        "tuned.csv&compare=crowded.csv&reset-top=1&unit=gev",
    ],
)
@pytest.mark.parametrize("size", [SMALL, PROJECTOR])
def test_no_label_overlaps_another_or_leaves_its_plot_and_no_text_is_cut_off(visit, url, view, size):
    viewer = visit(url + view, size)
    page = viewer.page
    viewer.point("heatmap", 5.601e9, 2)
    for plot in ("heatmap", "aggregate", "shares"):
        assert not viewer.misplaced_labels(plot)
    numbers = {word for text in viewer.labels("heatmap") for word in text.split(", ")}
    assert numbers >= set("12345")
    is_cut = "all => all.filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.innerText)"
    assert not page.locator("h1, h2:visible, .extent, #headline, #warnings, #time-words").evaluate_all(is_cut)
    if "tuned" in view:
        expect(page.locator(".bpm .every-bin")).to_be_visible()
    if "compare" in view:
        remark, plot = (
            page.locator(each).bounding_box() for each in ("#comparison", "[data-plot=aggregate]")
        )
        assert remark["y"] + remark["height"] <= plot["y"]


def test_the_theme_follows_the_system_until_it_is_switched(visit, url):
    viewer = visit(size=SMALL)
    page = viewer.page

    def shows(theme):
        expect(page.locator("html")).to_have_attribute("data-theme", theme)
        unchanged = viewer.point("heatmap", 5.64e9, 1.35)
        viewer.eventually(lambda: page.evaluate(_BRIGHTNESS, unchanged) > 128, theme == "light")

    page.emulate_media(color_scheme="dark")
    viewer.visit(f"{url}demo")
    shows("dark")
    page.emulate_media(color_scheme="light")
    shows("light")
    viewer.press("Switch between light and dark")
    shows("dark")
    viewer.visit(viewer.url)
    shows("dark")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_all_text_has_the_contrast_of_wcag_aa(visit, url, scheme, tmp_path):
    viewer = visit()
    page = viewer.page
    page.emulate_media(color_scheme=scheme)

    def check():
        n_texts, faint = page.evaluate(_FAINT_TEXTS)
        assert n_texts > 20
        assert not faint

    for view in ("signal.csv", "off-noise.csv", "demo&reset-top=1&select=5664172550"):
        viewer.visit(url + view)
        page.locator("#unfold").click()
        check()
    viewer.press("Options")
    check()
    viewer.press("Close")
    for tab, part in (
        ("Data quality", ".quality-table"),
        ("Quoting", ".ways"),
        ("Explainer", ".explained-bpm"),
    ):
        viewer.open_tab(tab)
        expect(page.locator(part)).to_be_visible()
        check()
    write_export(analyze(CASES / "signal.csv", reset_top=1), "page", tmp_path / "page.html")
    page.goto((tmp_path / "page.html").as_uri())
    expect(page.locator("html")).to_have_attribute("data-theme", scheme)
    check()
    page.add_style_tag(content="h1 { color: grey }")  # The control: this check can fail.
    assert page.evaluate(_FAINT_TEXTS)[1]


def test_each_tab_opens_on_an_answer_and_old_links_land(visit, url):
    viewer = visit(f"{url}demo&tab=quoting", SMALL)
    page, demo = viewer.page, analyze(demo_run())
    expect(page.locator("blockquote")).to_contain_text(f"above {demo.limit.bpm / 0.97:.3f} × KSVZ")
    assert viewer.source("quoting/points")["x"][:2] == pytest.approx([demo.limit.bpm, demo.limit.ft])
    viewer.open_tab("Planner")
    expect(page.locator(".plan-table")).to_be_in_viewport()
    viewer.visit(f"{url}demo&tab=outcomes")
    expect(page.locator("[role=tab][aria-selected=true]")).to_have_text(["Explainer", "Outcomes"])
    expect(page.locator(".tab-outcomes .bk-Figure").last).to_be_in_viewport(ratio=1)


def test_the_grand_spectrum_takes_no_room_until_asked_for_and_follows_the_map(visit, url):
    viewer = visit(f"{url}demo", SMALL)
    best, height = analyze(demo_run()).candidates[0], viewer.frame("heatmap")[1]
    assert viewer.page.evaluate("Bokeh.documents[0].get_model_by_name('excess')") is None
    viewer.control("Grand spectrum").check()
    viewer.eventually(lambda: viewer.frame("heatmap")[1], height - 176)
    assert viewer.query["spectrum"] == ["1"]
    assert np.nanmax(viewer.lines("excess/lines")["Excess"][1]) == pytest.approx(best.excess)
    viewer.type_into("Frequency or mass to go to", str(best.frequency_hz))
    viewer.eventually(lambda: viewer.lines("excess/lines")["Excess"].shape[1] < 200, True)
    assert np.nanmax(viewer.lines("excess/lines")["Excess"][1]) == pytest.approx(best.excess)
    places = {
        viewer.point(plot, best.frequency_hz + 2e4, 1)[0] for plot in ("heatmap", "excess", "sensitivity")
    }
    assert len(places) == 1
    viewer.control("Grand spectrum").uncheck()
    viewer.eventually(lambda: viewer.frame("heatmap")[1], height)


def test_a_tooltip_is_light_on_dark_in_the_dark_theme(visit, case_url):
    viewer = visit(case_url("signal"), color_scheme="dark")
    viewer.page.mouse.move(*viewer.point("heatmap", 5.6004e9, 1.2), steps=3)
    tooltip = viewer.page.locator(".bk-Tooltip", has=viewer.page.locator("table")).first
    expect(tooltip).to_have_css("background-color", "rgb(21, 27, 35)")
    expect(tooltip.locator("table")).to_have_css("color", "rgb(232, 237, 242)")
