"""Runs the server until it is told to stop."""

import asyncio
import signal
import webbrowser

import click

from halobpm.io import stop_signals

from ..catalog import Catalog
from .access import Access


def serve_forever(
    catalog: Catalog, access: Access, port: int | None, most_upload_bytes: int, open_browser: bool
) -> None:
    from .site import Site  # The web stack is slow to import, so bad input is refused before it.

    async def serve() -> None:
        site = Site(catalog, access, port, most_upload_bytes)
        stopped, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in {signal.SIGINT, *stop_signals()}:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopped.set))
        click.echo(f"Serving at {site.url} ({access.description}). Ctrl-C stops it.")
        if open_browser:
            loop.run_in_executor(None, webbrowser.open, site.url)
        await stopped.wait()
        site.close()

    asyncio.run(serve())
