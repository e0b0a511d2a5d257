"""The page reads and works at any width, on a phone, from the keyboard and without site data."""

import numpy as np
import pytest
from playwright.sync_api import expect

from halobpm import Run, analyze, write_run
from halobpm_dashboard.exports.formats import write_export
from serving import serving_forked
from support import CASES

PHONE = (390, 844)
WIDTHS = (1024, 1200, 1280, 1366, 1920)
# Pairs of texts that lie on each other, after all that clips them. A menu or a select counts as its box.
_OVERLAPS = """() => {
    const clipped = (box, element) => {
        let { left, top, right, bottom } = box
        for (let each = element; each; each = each.parentElement) {
            if (getComputedStyle(each).overflow === "visible") continue
            const edge = each.getBoundingClientRect()
            ;[left, top] = [Math.max(left, edge.left), Math.max(top, edge.top)]
            ;[right, bottom] = [Math.min(right, edge.right), Math.min(bottom, edge.bottom)]
        }
        return { left, top, right, bottom }
    }
    const shows = (element) => element.checkVisibility({ visibilityProperty: true, opacityProperty: true })
    const texts = [...document.querySelectorAll("#page *")].filter(shows).flatMap((element) => {
        if (element.matches("select, input, button.icon"))
            return [[element, clipped(element.getBoundingClientRect(), element.parentElement)]]
        const words = [...element.childNodes].filter((node) => node.nodeType === 3 && node.data.trim())
        return words.flatMap((node) => {
            const range = new Range()
            range.selectNode(node)
            return [...range.getClientRects()].map((box) => [node, clipped(box, element)])
        })
    })
    const shared = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low])
    const meet = (a, b) => shared(a, b, "left", "right") > 1 && shared(a, b, "top", "bottom") > 4
    return texts.flatMap(([text, box], at) => texts.slice(0, at)
        .filter(([other, its]) => other !== text && meet(box, its))
        .map(([other]) => [text, other].map((node) => node.data ?? node.ariaLabel)))
}"""
_CUT_OFF = "all => all.filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.innerText)"
_BLOCK_SITE_DATA = """for (const name of ["localStorage", "sessionStorage"])
    Object.defineProperty(window, name, { get() { throw new DOMException("Blocked", "SecurityError") } })"""
_REFUSE_HISTORY = """() => {
    history.pushState = () => { throw new DOMException("Too many", "SecurityError") }
}"""


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """Serves the cases, and a simulated run that records a tuned band, which makes the longest headline."""
    index, path = np.arange(4000), tmp_path_factory.mktemp("runs") / "tuned.csv"
    excess, eta = np.random.default_rng(1).normal(size=4000), np.where(abs(index - 2000) <= 1000, 1, 0.1)
    record = {"processing": {"tuned_hz": [[10.353346e9, 10.353546e9]]}}
    write_run(
        Run(10.353246e9 + 100 * index, excess.clip(-3, 3), eta, simulated=True, provenance=record), path
    )
    cases = (CASES / name for name in ("signal.csv", "narrow.csv", "claims/off-noise.csv"))
    with serving_forked(path, *cases) as server:
        yield f"{server.url}?expected=0&run="


@pytest.mark.parametrize(
    ("verdict", "view"),
    [
        ("limit", "narrow.csv&reset-top=1&prior=log&compare=signal.csv"),
        ("no-limit", "tuned.csv&reset=10353380000:10353420000&level=0.05&select=10353400000"),
        ("excess", "signal.csv&drop-scan=2"),
        ("unreliable", "off-noise.csv&reset-top=1"),
    ],
)
def test_no_two_texts_overlap_in_any_unit_or_width(visit, url, verdict, view):
    viewer = visit(f"{url}{view}")
    page = viewer.page
    expect(page.locator(".headline-verdict")).to_have_attribute("data-verdict", verdict)
    for unit in ("ksvz", "gamma", "gev"):
        page.locator("#unit").select_option(unit)
        viewer.settle()
        for width in WIDTHS:
            page.set_viewport_size({"width": width, "height": 768})
            assert not page.evaluate(_OVERLAPS), (unit, width)
            assert not page.locator("#page, #headline, .chip span:visible").evaluate_all(_CUT_OFF), (
                unit,
                width,
            )
    page.add_style_tag(content=".figure { position: absolute }")  # The control: this check can fail.
    assert page.evaluate(_OVERLAPS)


def test_beside_the_inspector_a_range_keeps_its_name_and_the_plots_their_height(visit, url):
    best = analyze(CASES / "narrow.csv").candidates[0]
    note = "{}:{}:A long note that would take a line of its own".format(*best.cluster_hz)
    view = f"unit=gev&select={best.frequency_hz}&reason={note}&reset=5.6001e9:5.6003e9"
    viewer = visit(f"{url}narrow.csv&{view}", (1280, 720))
    assert viewer.page.locator(".view-resets li").inner_text().split() == ["5.600200", "reset"]
    viewer.has_canvas(viewer.page.locator("[data-plot=inspector]"), height=110)
    expect(viewer.page.locator("[data-plot=inspector]")).to_be_in_viewport(ratio=1)


def test_the_focus_returns_and_stays_in_sight_and_a_field_is_used_up_or_dropped(visit, url):
    viewer = visit(f"{url}narrow.csv&top=20", (1366, 768))
    page, focused = viewer.page, viewer.page.locator(":focus")
    page.get_by_role("button", name="Options").press("Enter")
    viewer.type_into("Errors on η", "0.1")
    page.keyboard.press("Enter")
    viewer.type_into("Range to omit", "wrong")
    expect(viewer.control("Range to omit")).to_have_value("wrong")
    viewer.type_into("Range to omit", "5.6001GHz:5.6002GHz")
    expect(viewer.control("Range to omit")).to_have_value("")
    page.locator("#option-level").fill("0.3")
    page.keyboard.press("Escape")
    expect(focused).to_have_text("Options")
    viewer.settle()
    assert (len(viewer.query["sensitivity-error"]), "level" in viewer.query) == (1, False)

    page.get_by_title("Inspect candidate 2", exact=True).press("Enter")
    page.get_by_label("Close the inspector").press("Enter")
    expect(focused).to_have_attribute("title", "Inspect candidate 2")
    viewer.control("Count candidate 20").focus()
    header = page.locator(".list thead").bounding_box()
    for _ in range(40):
        page.keyboard.press("Shift+Tab")
        assert focused.bounding_box()["y"] >= header["y"] + header["height"] - 1


def test_a_page_works_without_site_data_and_when_its_history_is_refused(visit, url):
    viewer = visit()
    page = viewer.page
    page.add_init_script(_BLOCK_SITE_DATA)
    viewer.visit(f"{url}narrow.csv").press("Present")
    expect(page.locator("#talk-link")).to_contain_text("follow=")
    viewer.press("Switch between light and dark")
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    viewer.press("Close")
    page.evaluate(_REFUSE_HISTORY)
    viewer.control("Count candidate 1").uncheck()
    viewer.shows(analyze(CASES / "narrow.csv", reset_top=1))
    page.evaluate("delete history.pushState")
    viewer.eventually(lambda: "reset" in viewer.query, True)


def test_the_tabs_have_the_font_of_the_page(visit, url):
    page, font = visit(f"{url}narrow.csv&tab=planner").page, "each => getComputedStyle(each).fontFamily"
    parts = ("h1", ".tab-planner h2", ".tab-planner label", ".tab-planner input", ".tab-planner button")
    assert len({page.locator(part).first.evaluate(font) for part in parts}) == 1


def test_on_a_phone_a_swipe_scrolls_and_nothing_is_too_wide(visit, url, tmp_path):
    presenter = visit(f"{url}tuned.csv&reset-top=1")
    presenter.press("Present")
    phone = visit(presenter.page.locator("#talk-link").inner_text(), PHONE, has_touch=True, is_mobile=True)
    page, (x, y) = phone.page, phone.point("heatmap", 10.3534e9, np.mean(phone.y_range()))
    touch = page.context.new_cdp_session(page)
    for kind, rise in (("Start", 0), *(("Move", 20 * step) for step in range(1, 8)), ("End", None)):
        points = [] if rise is None else [{"x": x + rise / 4, "y": y - rise}]
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    page.wait_for_function("document.querySelector('#result').scrollTop > 50")
    assert list(phone.query) == ["follow"]
    phone.settle()
    for plot in ("heatmap", "aggregate", "shares"):
        phone.eventually(lambda plot=plot: phone.misplaced_labels(plot), [])

    write_export(analyze(CASES / "signal.csv", reset_top=1), "page", path := tmp_path / "page.html")
    page.goto(path.as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE[0]
