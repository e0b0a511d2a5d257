"""`halobpm serve`."""

from typing import Any

import click

from halobpm import Analysis, demo_run

from ..options import run_options, settings_from
from ..reading import run_from


@click.command()
@click.argument("run", required=False)
@click.option("--port", type=click.IntRange(0, 65535), help="0 takes any free port.  [default: 5006 if free]")
@click.option("--address", default="127.0.0.1", help="The interface to listen on.")
@click.option("--no-browser", is_flag=True, help="Do not open the page.")
@run_options
def serve(run: str | None, port: int | None, address: str, no_browser: bool, **options: Any) -> None:
    """Show the run table RUN in the browser. Without one, show a simulated demo."""
    settings = settings_from(options)
    analysis = Analysis(demo_run() if run is None else run_from(run, options), settings)

    from ...server import serve_forever  # The web stack is slow to import, and only this command needs it.

    serve_forever(analysis, is_demo=run is None, address=address, port=port, open_browser=not no_browser)
