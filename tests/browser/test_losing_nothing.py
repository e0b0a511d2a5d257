"""Restarts, reloads, changed files and long links."""

import json
import shutil

import numpy as np
from playwright.sync_api import expect

from halobpm import Settings, analyze
from halobpm_dashboard.choices.settings_file import dump_settings
from serving import serving_forked
from support import CASES

NARROW = CASES / "narrow.csv"
_DROP_PAGES_SOON = """
from halobpm_dashboard.server import site
site.LINGER_MS, close = 400, site.Page.close
site.Page.close = lambda page: (close(page), print("A page was dropped", flush=True))
"""
# How a request or a heartbeat fails depends on how far it had come when the cut came.
EXPECTED_IN_A_CUT = (
    r"net::ERR_(CONNECTION_\w+|INTERNET_DISCONNECTED|EMPTY_RESPONSE|NETWORK_CHANGED|SOCKET_NOT_CONNECTED)"
    r"|websocket|WebSocket is already in CLOSING|not connected so cannot send"
)


def test_a_presenter_and_a_follower_come_back_after_a_restart_behind_the_password(visit, tmp_path):
    password = {"HALOBPM_PASSWORD": "a long phrase"}
    presenter, follower = visit(), visit()

    def sign_in(viewer, url):
        viewer.page.goto(url)
        assert "narrow" not in viewer.page.content()
        viewer.page.get_by_label("Password").fill(password["HALOBPM_PASSWORD"])
        viewer.page.get_by_role("button", name="Sign in").click()
        viewer.ready()

    flags = ["--save", tmp_path / "meeting.json"]
    with serving_forked(NARROW, *flags, env=password) as server:
        sign_in(presenter, f"{server.url}?level=0.2&expected=0")
        presenter.page.get_by_label("Count candidate 1").uncheck()
        presenter.press("Present")
        sign_in(follower, presenter.page.locator("#talk-link").inner_text())
        follower.shows(analyze(NARROW, level=0.2, reset_top=1))
    for viewer in (presenter, follower):
        expect(viewer.page.locator("#lost")).to_be_visible()
    with serving_forked(NARROW, *flags, "--port", server.port, env=password):
        for viewer in (presenter, follower):
            expect(viewer.page.locator("#lost")).to_be_hidden()
            viewer.ready().shows(analyze(NARROW, level=0.2, reset_top=1))
        presenter.page.get_by_label("Count candidate 2").uncheck()
        follower.shows(analyze(NARROW, level=0.2, reset_top=2))
        assert len(json.loads(flags[1].read_text())["resets"]) == 2
        for viewer in (presenter, follower):
            viewer.excuse(f"status of 401|{EXPECTED_IN_A_CUT}")


def test_a_page_comes_back_after_a_cut_in_the_network(visit, case_url):
    viewer = visit()
    viewer.visit(case_url(NARROW.name)).page.get_by_label("Count candidate 1").uncheck()
    viewer.settle()
    viewer.page.context.set_offline(True)
    viewer.page.evaluate("bokehSocket.close()")  # Chromium's offline mode spares an open socket.
    expect(viewer.page.locator("#lost")).to_be_visible()
    viewer.page.context.set_offline(False)
    expect(viewer.page.locator("#lost")).to_be_hidden()
    viewer.ready().page.get_by_label("Count candidate 2").uncheck()
    viewer.shows(analyze(NARROW, reset_top=2))
    viewer.excuse(EXPECTED_IN_A_CUT)


def test_a_cut_is_noticed_after_the_viewer_had_begun_to_leave(visit, case_url):
    viewer = visit()
    viewer.page.clock.install()
    viewer.visit(case_url("three-bins.csv"))
    viewer.page.context.set_offline(True)
    viewer.page.evaluate("dispatchEvent(new Event('beforeunload')), bokehSocket.close()")
    for _ in range(2):
        viewer.page.clock.fast_forward(10_000)
    expect(viewer.page.locator("#lost")).to_be_visible()
    viewer.excuse(EXPECTED_IN_A_CUT)


def test_a_reload_keeps_the_resets_of_a_dropped_run_for_that_file_alone(visit, case_url, tmp_path):
    viewer = visit(case_url("spike.csv"))
    page = viewer.page
    page.set_input_files("#upload-run", NARROW)
    viewer.shows(analyze(NARROW))
    page.get_by_label("Count candidate 1").uncheck()
    viewer.settle()
    link = viewer.url
    for _ in range(2):
        page.reload()
        expect(viewer.ready().page.get_by_role("dialog")).to_contain_text("This view is of narrow.csv")
    assert viewer.url == link
    expect(page.locator(".chip")).to_have_count(0)
    page.set_input_files("#upload-missing", shutil.copy(CASES / "signal.csv", tmp_path / "narrow.csv"))
    expect(page.get_by_role("alert")).to_contain_text("is not the file that this link is for")
    page.set_input_files("#upload-missing", NARROW)
    viewer.shows(analyze(NARROW, reset_top=1))
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_a_replaced_file_is_read_again_and_an_open_page_says_so(visit, serve, tmp_path):
    path = shutil.copy(CASES / "three-bins.csv", tmp_path / "run.csv")
    url = serve(path)
    earlier = visit(url)
    shutil.copy(CASES / "two-bins.csv", path)
    visit(url).shows(analyze(CASES / "two-bins.csv"))
    expect(earlier.page.locator("#worst")).to_contain_text("run.csv has changed on disk")
    earlier.shows(analyze(CASES / "three-bins.csv"))
    earlier.press("Read it again")
    earlier.shows(analyze(CASES / "two-bins.csv"))
    expect(earlier.page.locator("#banner")).to_be_hidden()


def test_a_link_with_600_resets_and_their_notes_opens_again(visit, case_url, tmp_path):
    run = analyze(NARROW).run
    notes = {
        (hz, hz): f"Spur n° {hz}, seen again with the magnet off, and so no axion"
        for hz in np.unique(run.frequency_hz)[:6000:10].tolist()
    }
    (tmp_path / "many.json").write_bytes(dump_settings(Settings(reset=list(notes)), notes, run))
    viewer, adjusted = visit(case_url(NARROW.name)), analyze(run, reset=list(notes))
    viewer.page.set_input_files("#upload-settings", tmp_path / "many.json")
    viewer.shows(adjusted)
    link = viewer.url
    assert len(link.partition("#")[0]) < 100 < 65_536 < len(link)
    colleague = visit(link)
    colleague.shows(adjusted)
    expect(colleague.page.get_by_label("Note on range 1", exact=True)).to_have_value(
        next(iter(notes.values()))
    )
    assert colleague.url == link
    expect(visit(link[:30_000]).page.get_by_role("alert")).to_contain_text("was cut short")


def test_a_session_that_is_rebuilt_for_a_late_socket_needs_no_network(visit):
    with serving_forked(CASES / "three-bins.csv", prelude=_DROP_PAGES_SOON) as server:
        viewer = visit()

        def delay(route):
            viewer.eventually(lambda: "A page was dropped" in server.log(), True)
            route.continue_()

        viewer.page.route(lambda url: "127.0.0.1" not in url, lambda route: route.abort())
        viewer.page.route("**/bokeh.min.js*", delay)
        viewer.visit(server.url).open_tab("Data quality")
        expect(viewer.page.locator(".tab-quality table")).to_be_visible()
        viewer.page.close()


def test_a_dropped_limit_becomes_an_overlay(visit, case_url):
    viewer = visit(case_url(NARROW.name))
    viewer.drop(
        "theirs.txt", "# mass [eV]  coupling [GeV^-1]\n2.31e-5 1\n2.31e-5 3e-14\n2.33e-5 3e-14\n2.33e-5 1\n"
    )
    viewer.eventually(lambda: "theirs.txt" in viewer.labels("heatmap"), True)
    viewer.shows(analyze(NARROW))
