"""Processing that a link starts. The server runs in this process, so that the test can hold the work up."""

import asyncio
import threading
import time
from concurrent.futures import CancelledError

import pytest
from playwright.sync_api import expect

from halobpm import Settings
from halobpm.common.progress import report_progress
from halobpm.processing import process
from halobpm_dashboard.catalog import sources
from halobpm_dashboard.catalog.reprocessing import Processing
from halobpm_dashboard.catalog.sources import Catalog
from halobpm_dashboard.choices.resets import Choices
from halobpm_dashboard.server import site
from halobpm_dashboard.server.access import Access
from raw_spectra import spectra, write_set


@pytest.fixture
def url(tmp_path):
    catalog = Catalog(
        [str(write_set(tmp_path, spectra(2, bins=512)))],
        Choices(Settings()),
        processing=Processing(workers=1),
    )
    catalog.check()
    urls, started, ended = [], threading.Event(), threading.Event()

    async def serve():
        served = site.Site(catalog, Access("127.0.0.1", "", False, ()), 0, 1000)
        urls.append(served.url)
        started.set()
        await asyncio.to_thread(ended.wait)
        served.close()

    thread = threading.Thread(target=asyncio.run, args=[serve()])
    thread.start()
    assert started.wait(60)
    yield f"{urls[0]}?run=manifest.csv&expected=0"
    ended.set()
    thread.join()


def test_it_shows_its_progress_holds_nobody_up_and_ends_with_its_tab(monkeypatch, request, visit):
    cancelled = threading.Event()

    def endless_for_a_spline(path, settings, workers):
        if not settings or settings.baseline != "spline":
            return process(path, settings, workers=workers)
        try:
            for step in range(100_000):
                report_progress("Checking the spectra", min(step, 50), 100)
                time.sleep(0.02)
        except CancelledError:
            cancelled.set()
            raise

    monkeypatch.setattr(sources, "process", endless_for_a_spline)
    monkeypatch.setattr(site, "LINGER_MS", 10**7)  # The end of the session must not be what stops it.
    url = request.getfixturevalue("url")
    first = visit(f"{url}&processing=baseline=spline").page
    expect(first.get_by_role("dialog")).to_contain_text("Processing manifest.csv")
    expect(first.locator("#notices")).to_contain_text("Checking the spectra: 50%, about")

    second = visit(f"{url}&processing=cut-rows=2&tab=processing").page
    expect(second.locator(".processing-summary")).to_contain_text("1 of 2 spectra are used")
    assert not cancelled.is_set()
    first.close()
    assert cancelled.wait(60)
