"""The server from within: what an upload may do, and what a closed page leaves behind."""

import asyncio
import gc
import tempfile
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

from tornado.httpclient import AsyncHTTPClient

from halobpm import Settings
from halobpm._engine.blocks import LogSums
from halobpm.results.bins import bins_key
from halobpm_dashboard.catalog.sources import Catalog
from halobpm_dashboard.choices.resets import Choices
from halobpm_dashboard.server.access import Access
from halobpm_dashboard.server.site import Site
from support import CASES

TABLE = b"frequency_hz,excess,sensitivity\n1e9,0,1\n"


def with_site(scenario):
    async def run():
        catalog = Catalog([str(CASES / "three-bins.csv")], Choices(Settings()))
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


def test_the_server_enforces_the_size_and_keeps_an_upload_in_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    async def scenario(site, client):
        await client.fetch(site.url)
        [(token, page)] = site.pages.items()
        url = f"{site.url}upload?token={token}&kind=run&name=../mine.csv"
        assert (await client.fetch(url, method="POST", body=TABLE * 3, raise_error=False)).code == 413
        assert not list(tmp_path.iterdir())
        await client.fetch(url, method="POST", body=TABLE)
        await until(lambda: page.state.analysis.n_bins == 1)
        assert [path.name for path in tmp_path.glob("**/*.csv")] == [".._mine.csv"]

    with_site(scenario)
    assert not list(tmp_path.iterdir())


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
        await client.fetch(f"{site.url}?prior=log&select=5600000000")
        [page], while_opening = site.pages.values(), len(threads)
        page.bridge._handle_msg({"number": 1, "action": "set_option", "args": ["prior", "per-bin"]})
        await until(lambda: page.state.analysis.settings.prior == "per-bin" and len(threads) > while_opening)
        assert while_opening
        assert threading.current_thread() not in threads

    with_site(scenario)
