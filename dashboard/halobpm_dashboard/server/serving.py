"""Runs the server until it is told to stop."""

import asyncio
import signal
import webbrowser
from collections.abc import Callable

import click

from halobpm.common.progress import stop_signals

from ..catalog.sources import Catalog
from .access import Access


def serve_forever(
    catalog: Catalog,
    access: Access,
    port: int | None,
    most_upload_bytes: int,
    open_browser: bool,
    load_runs: Callable[[], None],
) -> None:
    """Takes the port, calls `load_runs`, and then answers requests until a signal says to stop.

    The port comes first because a host such as Heroku ends a server that has not taken it within a minute.
    Requests that come during the loading wait.
    """
    from .site import Site  # The web stack is slow to import, and a bad flag is refused without it.

    async def listen() -> Site:
        return Site(catalog, access, port, most_upload_bytes)

    async def serve(site: Site) -> None:
        stopped, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in {signal.SIGINT, *stop_signals()}:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopped.set))
        click.echo(f"Serving at {site.url} ({access.description}). Ctrl-C stops it.")
        if open_browser:
            loop.run_in_executor(None, webbrowser.open, site.url)
        await stopped.wait()

    async def close(site: Site) -> None:
        site.close()

    with asyncio.Runner() as runner:
        site = runner.run(listen())
        try:
            load_runs()
            runner.run(serve(site))
        finally:
            runner.run(close(site))
