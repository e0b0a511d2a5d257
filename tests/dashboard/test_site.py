"""The server from within: what an upload may do, and what a closed page leaves behind."""

import asyncio
import gc
import gzip
import json
import os
import sys
import tempfile
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import panel as pn
import pytest
from bokeh.events import DocumentReady
from tornado.httpclient import AsyncHTTPClient

from halobpm import Settings
from halobpm._engine.blocks import LogSums
from halobpm.results.bins import bins_key
from halobpm_dashboard.catalog.sources import Catalog
from halobpm_dashboard.choices.resets import Choices
from halobpm_dashboard.page.tabs import tab_modules
from halobpm_dashboard.server.access import Access
from halobpm_dashboard.server.site import Site
from raw_spectra import spectra, write_set
from support import CASES

pytestmark = pytest.mark.slow

TABLE = b"frequency_hz,excess,sensitivity\n1e9,0,1\n"


@pytest.fixture(autouse=True)
def pages_last(monkeypatch):
    """No browser holds these pages open, and on a slow machine they would close in the middle of a test."""
    monkeypatch.setattr("halobpm_dashboard.server.site.LINGER_MS", 600_000)


def with_site(scenario, path=CASES / "three-bins.csv"):
    async def run():
        catalog = Catalog([str(path)], Choices(Settings()))
        catalog.check()
        site = Site(catalog, Access(), port=0, most_upload_bytes=100)
        try:
            await scenario(site, AsyncHTTPClient())
        finally:
            site.close()

    with ThreadPoolExecutor(1) as own_thread:  # Playwright may have a loop running in this one.
        own_thread.submit(asyncio.run, run()).result()


async def until(holds):
    async with asyncio.timeout(60):
        while not holds():
            await asyncio.sleep(0.05)


async def drawn_page(site, client, query=""):
    """A new page, told what a browser tells it once it has drawn it. No action runs before that."""
    await client.fetch(site.url + query)
    page = list(site.pages.values())[-1]
    document = page.state.actions._document
    document.callbacks.trigger_event(DocumentReady())
    return page


def test_the_server_enforces_the_size_and_keeps_an_upload_in_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    async def scenario(site, client):
        page = await drawn_page(site, client)
        url = f"{site.url}upload?token={page.inbox.token}&kind=run&name=../mine.csv"
        assert (await client.fetch(url, method="POST", body=TABLE * 3, raise_error=False)).code == 413
        assert not list(tmp_path.iterdir())
        await client.fetch(url, method="POST", body=TABLE)
        await until(lambda: page.state.analysis.n_bins == 1)
        assert [path.name for path in tmp_path.glob("**/*.csv")] == [".._mine.csv"]

    with_site(scenario)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["any", "run", "limit"])
def test_a_dropped_gzip_is_unpacked_no_further_than_the_servers_limit(monkeypatch, kind):
    unpacked, read = [], gzip.GzipFile.read
    monkeypatch.setattr(gzip.GzipFile, "read", lambda *given: unpacked.append(block := read(*given)) or block)

    async def scenario(site, client):
        page = await drawn_page(site, client, "?expected=0")
        page.inbox.most_bytes = 100_000
        url = f"{site.url}upload?token={page.inbox.token}&kind={kind}&name=small.csv.gz"
        await client.fetch(url, method="POST", body=gzip.compress(b"1e-5 1e-14\n" * 400_000) * 8)
        await until(lambda: "too large" in str(page.state.notices))

    with_site(scenario)
    assert 0 < sum(map(len, unpacked)) < 10e6  # Of 35 MB. It is unpacked in steps of 4 MB.


def test_pages_share_the_run_and_leave_nothing_behind(monkeypatch):
    monkeypatch.setattr("halobpm_dashboard.server.site.LINGER_MS", 5000)

    async def scenario(site, client):
        states, searches = [], set()
        for query in ("", "?reset-top=1&select=5600000000", "?tab=quality"):
            await client.fetch(site.url + query)
            states.append(weakref.ref(list(site.pages.values())[-1].state))
            searches.add(id(bins_key(states[-1]().analysis)))
        assert len(searches) == 1
        await until(lambda: not site.pages)
        await until(lambda: gc.collect() >= 0 and not any(state() for state in states))

    with_site(scenario)


def test_no_pass_over_the_bins_runs_on_the_event_loop(monkeypatch):
    threads, tabulate = [], LogSums.tabulate

    def noting(*arguments):
        threads.append(threading.current_thread())
        tabulate(*arguments)

    monkeypatch.setattr(LogSums, "tabulate", noting)

    async def scenario(site, client):
        page = await drawn_page(site, client, "?prior=log&select=5600000000")
        while_opening = len(threads)
        page.bridge._handle_msg({"number": 1, "actions": [["set_option", ["prior", "per-bin"]]]})
        await until(lambda: page.state.analysis.settings.prior == "per-bin" and len(threads) > while_opening)
        assert while_opening
        assert threading.current_thread() not in threads

    with_site(scenario)


def use(widget):
    """Does to a widget what its message from the browser would."""
    if isinstance(widget, pn.widgets.Button):
        widget.clicks += 1
    elif isinstance(widget, pn.widgets.FileDownload):
        widget._clicks += 1
    elif isinstance(widget, pn.widgets.TextInput):
        widget.enter_pressed = True
    elif isinstance(widget, pn.widgets.Select):
        widget.value = widget.values[1]
    elif isinstance(widget, pn.widgets.Checkbox):
        widget.value = not widget.value
    else:
        widget.value += widget.step


def test_no_widget_of_any_tab_works_on_the_event_loop(tmp_path):
    manifest = write_set(tmp_path, spectra(1, bins=512) + spectra(2, bins=512, scan=2, seed=1))
    on_the_loop = set()

    def note(frame, event, _argument):
        name = frame.f_globals.get("__name__", "")
        if event == "call" and name.startswith(("halobpm.", "halobpm_dashboard.views")):
            on_the_loop.add(f"{name}.{frame.f_code.co_name}")

    async def scenario(site, client):
        page = await drawn_page(site, client, "?expected=0")
        for number, tab in enumerate(tab_modules(), 1):
            page.bridge._handle_msg({"number": number, "actions": [["open_tab", [tab]]]})
        tabs = page.template._render_items["tabs"][0]
        await until(lambda: len(tabs) == len(tab_modules()))
        widgets = {widget.label: widget for widget in tabs.select(pn.widgets.Widget)}
        assert {"Spectrum", "Scans to plot", "Measured excess x", "Download CSV"} <= set(widgets)
        widgets["Cavity's full width"].value = "285kHz"
        sys.setprofile(note)  # It sees this thread alone.
        try:
            for widget in tabs.select(pn.widgets.Widget):
                use(widget)
            await until(lambda: any("Scan: <b>2</b>" in pane.object for pane in tabs.select(pn.pane.HTML)))
        finally:
            sys.setprofile(None)

    with_site(scenario, manifest)
    assert not on_the_loop


@pytest.mark.skipif(sys.platform != "linux", reason="needs a file system that takes any bytes as a name")
def test_a_file_name_in_latin_1_reaches_the_page_as_text(tmp_path):
    (tmp_path / os.fsdecode(b"caf\xe9.csv")).write_bytes(TABLE)

    async def scenario(site, client):
        page = await drawn_page(site, client, "?expected=0")
        assert page.state.source.key == page.state.analysis.run.name == "café.csv"
        sent = json.dumps(
            page.state.actions._document.to_json(deferred=False), default=str, ensure_ascii=False
        )
        assert rb"caf\\u00e9.csv" in sent.encode()  # The answer is JSON within JSON.

    with_site(scenario, tmp_path)
