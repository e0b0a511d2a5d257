"""A presenter, and those who follow."""

from playwright.sync_api import expect

from halobpm import analyze
from support import CASES

PHONE = (390, 844)
# The first three frames ask for the document. To the server, a page that sends no more is still drawing.
_WITHHOLD_THAT_IT_IS_DRAWN = """WebSocket = class extends WebSocket {
    sent = 0
    withheld = []
    send(frame) {
        if (this.withheld && ++this.sent > 3) this.withheld.push(frame)
        else super.send(frame)
        window.sayThatItIsDrawn = () => {
            for (const each of this.withheld) super.send(each)
            this.withheld = null
        }
    }
}"""


def present(viewer):
    viewer.press("Present")
    link = viewer.page.locator("#talk-link").inner_text()
    viewer.press("Close")
    return link


def test_a_phone_follows_steps_away_and_comes_back(visit, case_url):
    narrow = analyze(CASES / "narrow.csv")
    low, high = narrow.band_hz
    presenter = visit(case_url("narrow.csv"))
    follower = visit(present(presenter), PHONE)
    presenter.page.get_by_label("Count candidate 1").uncheck()
    follower.shows(narrow.replace(reset_top=1))
    presenter.type_into("Frequency or mass to go to", f"{low}:{(low + high) / 2}")
    presenter.page.locator(".view-candidates button.link").nth(1).click()
    expect(follower.page.locator("#inspector h2")).to_contain_text("Candidate 2")
    assert follower.x_range() == (low, (low + high) / 2)
    assert follower.page.evaluate("document.querySelector('#page').scrollWidth") == PHONE[0]
    expect(follower.page.locator(".headline-bpm")).to_be_in_viewport(ratio=1)

    follower.page.get_by_label("Count candidate 2").uncheck()
    follower.shows(narrow.replace(reset_top=2))
    presenter.open_tab("Data quality")
    presenter.shows(narrow.replace(reset_top=1))
    follower.visit(follower.page.url)
    follower.shows(narrow.replace(reset_top=2))
    expect(follower.page.locator(".view-aggregate")).to_be_visible()

    follower.press("Rejoin")
    follower.shows(narrow.replace(reset_top=1))
    expect(follower.page.locator(".tab-quality")).to_be_visible()
    presenter.press("● Presenting")
    presenter.press("Stop presenting")
    expect(follower.page.locator("#talk-message")).to_contain_text("Nobody is presenting")


def test_a_dropped_run_is_shown_only_at_its_owners_word(visit, case_url):
    presenter = visit(case_url("three-bins.csv"))
    follower = visit(present(presenter))
    presenter.page.set_input_files("#upload-run", CASES / "two-bins.csv")
    expect(presenter.page.locator("#talk-message")).to_contain_text("do not see two-bins.csv")
    follower.visit(follower.page.url)
    assert "two-bins" not in follower.page.content()
    presenter.press("Present it")
    follower.shows(analyze(CASES / "two-bins.csv"))


def test_a_follower_misses_nothing_that_happens_while_its_page_is_being_drawn(visit, case_url):
    adjusted = analyze(CASES / "narrow.csv", reset_top=1)
    presenter, follower = visit(case_url("narrow.csv")), visit()
    follower.page.add_init_script(_WITHHOLD_THAT_IT_IS_DRAWN)
    follower.visit(present(presenter))
    presenter.page.get_by_label("Count candidate 1").uncheck()
    presenter.shows(adjusted)
    presenter.open_tab("Data quality")
    presenter.open_tab("Result")
    follower.page.evaluate("sayThatItIsDrawn()")
    follower.shows(adjusted)
    assert follower.source("aggregate/lines") == presenter.source("aggregate/lines")
