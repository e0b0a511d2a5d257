"""`halobpm campaign`."""

import json
from typing import Any

import click

from halobpm import planning

from ..workers import worker_options


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print every result as JSON.")
@click.option("--bins", default=32_768, help="How many independent bins the search covers.")
@click.option("--bandwidth-bins", default=93.0, help="The cavity's full width, in bins.")
@click.option(
    "--dead-time",
    default=0.0,
    help="What a retune takes, as a share of the threshold protocol's initial scan.",
)
@click.option(
    "--interrogate-at",
    type=float,
    metavar="U",
    help="The update that ends a search.  [default: 1/F_p, for the threshold protocol's false alarm rate]",
)
@click.option("--trials", default=200, help="How many searches to play without an axion, and with one.")
@click.option("--seed", default=0, help="The same seed gives the same result on any number of workers.")
@worker_options
def campaign(as_json: bool, **options: Any) -> None:
    """Play simulated searches with the rescan planner, against the threshold protocol."""
    result = planning.campaign(**options)
    click.echo(json.dumps(result.to_dict(), allow_nan=False, indent=1) if as_json else repr(result))
