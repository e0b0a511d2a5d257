"""`halobpm outcomes`."""

import json
from typing import Any

import click

from halobpm import simulation
from halobpm.common.atomic_output import reserve_output
from halobpm.exclusion import THRESHOLD

from ...exports.captions import outcomes_caption
from ..outputs import writes
from ..workers import worker_options


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print every result, with the histograms, as JSON.")
@click.option("-o", "--output", metavar="PATH", help="Also draw the distributions: .pdf, .svg or .png.")
@click.option("--mu", default=5.1, help="The mean excess of the axion that is tested for.")
@click.option("--bins", default=32_768, help="How many independent bins a run has.")
@click.option("--trials", default=65_536, help="How many runs to simulate. The paper has 2097152.")
@click.option("--seed", default=0, help="The same seed gives the same result on any number of workers.")
@click.option("--threshold", default=THRESHOLD, help="The excess x_T at which a bin is rescanned.")
@worker_options
@writes(output="figure")
def outcomes(as_json: bool, output: str | None, **options: Any) -> None:
    """Simulate ideal runs without an axion, and compare their updates under BPM, BT1 and BT2."""
    if output is not None:
        from ...exports.figures.files import outcomes_file
        from ...exports.formats import figure_kind, write_file

        kind = figure_kind(output)
        reserve_output(output)
    result = simulation.outcomes(**options)
    text = repr(result)
    if output is not None:
        write_file(outcomes_file(result, kind), output)
        text += f"\n\n{outcomes_caption(result)}"
    click.echo(json.dumps(result.to_dict(), allow_nan=False, indent=1) if as_json else text)
