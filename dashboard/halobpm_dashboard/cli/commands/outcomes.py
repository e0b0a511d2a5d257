"""`halobpm outcomes`."""

import json
from typing import Any

import click

from halobpm import simulation
from halobpm.exclusion import THRESHOLD

from ..workers import worker_options


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print every result, with the histograms, as JSON.")
@click.option("--mu", default=5.1, help="The mean excess of the axion that is tested for.")
@click.option("--bins", default=32_768, help="How many independent bins a run has.")
@click.option("--trials", default=65_536, help="How many runs to simulate. The paper has 2097152.")
@click.option("--seed", default=0, help="The same seed gives the same result on any number of workers.")
@click.option("--threshold", default=THRESHOLD, help="The excess x_T at which a bin is rescanned.")
@worker_options
def outcomes(as_json: bool, **options: Any) -> None:
    """Simulate ideal runs without an axion, and compare their updates under BPM, BT1 and BT2."""
    result = simulation.outcomes(**options)
    click.echo(json.dumps(result.to_dict(), allow_nan=False, indent=1) if as_json else repr(result))
