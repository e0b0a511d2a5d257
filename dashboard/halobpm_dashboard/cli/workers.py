"""The flags that say where work runs. A command passes both on to the library by the same names."""

import click

from .reading import Command


def worker_options(command: Command) -> Command:
    """Adds --workers and --scheduler to a command."""
    workers = click.option(
        "--workers",
        type=int,
        metavar="N",
        help="How many local processes to use.  [default: one a core, within a container's limits]",
    )
    scheduler = click.option(
        "--scheduler", metavar="ADDRESS", help="Use the Dask cluster at this address, not the local cores."
    )
    return workers(scheduler(command))
