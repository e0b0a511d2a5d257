"""Runs the server until it is told to stop."""

import asyncio
import gc
import logging
import signal
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import click

from halobpm.common.progress import listening, stop_signals

from ..catalog.sources import Catalog
from .access import Access


def serve_forever(
    catalog: Catalog,
    access: Access,
    port: int | None,
    most_upload_bytes: int,
    open_browser: bool,
    awaits_data: bool,
    load_runs: Callable[[], None],
) -> None:
    """Takes the port, calls `load_runs`, and then answers requests until a signal says to stop.

    The port comes first because a host such as Heroku ends a server that has not taken it within a minute.
    A visitor who comes during the loading sees its progress. If that `awaits_data`, the address is printed
    before it.
    """
    from .site import Site  # The web stack is slow to import, and a bad flag is refused without it.

    gc.freeze()  # Or each full collection would search all that was imported, and stall every page for 0.1 s.

    async def listen() -> Site:
        site = Site(catalog, access, port, most_upload_bytes)
        site.gate.starting = "Reading the runs", 0
        return site

    @cache
    def announce() -> None:
        click.echo(f"Serving at {site.url} ({access.description}). Ctrl-C stops it.")
        if open_browser:
            threading.Thread(target=webbrowser.open, args=[site.url], daemon=True).start()

    def show_progress(task: str, done: int, total: int) -> None:
        site.gate.starting = task, done / max(total, 1)

    async def serve(site: Site) -> None:
        stopped, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in {signal.SIGINT, *stop_signals()}:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopped.set))
        site.gate.starting = None
        announce()
        await stopped.wait()
        logging.disable(logging.ERROR)  # Bokeh would log a traceback for each page that is cut off at work.

    async def close(site: Site) -> None:
        site.close()

    with asyncio.Runner() as runner:
        site = runner.run(listen())
        try:
            with _running_aside(runner.get_loop()), listening(show_progress, also=True):
                if awaits_data:
                    announce()
                load_runs()
            runner.run(serve(site))
        finally:
            runner.run(close(site))


@contextmanager
def _running_aside(loop: asyncio.AbstractEventLoop) -> Iterator[None]:
    """Runs the loop in another thread, so that this one is free for long work that Ctrl-C can stop."""
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
