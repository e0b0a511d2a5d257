"""`halobpm plan`."""

import json
from typing import Any

import click

from halobpm import InputError, planning
from halobpm.common.atomic_output import atomic_output, reserve_output

from ...choices.plan_request import PLAN_FLAGS, plan_keywords
from ..options import analysis_from, choices_from, run_options
from ..outputs import writes

_SHARE = "A share of the initial scan's time, as in 2%, or with --scan-time a time, as in"


@click.command()
@click.argument("run")
@click.option("--bandwidth", metavar="HZ", help="The cavity's full width, as in 570kHz.")
@click.option(
    "--target",
    metavar="G",
    help="The limit to reach, as g_γ or as in 2.3KSVZ.  [default: the best that the budget allows, or "
    "else 5% below today's]",
)
@click.option("--dead-time", metavar="TIME", help=f"What a retune takes. {_SHARE} 5min.  [default: 0]")
@click.option("--budget", metavar="TIME", help=f"The most time to spend. {_SHARE} 8h.")
@click.option("--scan-time", metavar="TIME", help="How long the initial scan integrated, in s, min, h or d.")
@click.option(
    "--interrogate-at",
    metavar="U",
    help="Flag a candidate with this update, N_I/N_rf.  [default: the number of bins, at least 1000]",
)
@click.option("--seed", default=0, help="For the simulation that forecasts the limit.")
@click.option("--json", "as_json", is_flag=True, help="Print the plan as JSON.")
@click.option("-o", "--output", metavar="PATH", help="Also save the list as CSV.")
@run_options
@writes(output="plan")
def plan(run: str, as_json: bool, output: str | None, **options: Any) -> None:
    """List the rescans that lower the BPM limit of the run table RUN fastest."""
    given = {flag: text for flag in PLAN_FLAGS if (text := options[flag.replace("-", "_")]) is not None}
    if "bandwidth" not in (texts := {**choices_from(options).plan, **given}):
        raise InputError("Give --bandwidth, the cavity's full width, as in 570kHz.")
    arguments = plan_keywords(texts)
    if output:
        reserve_output(output)
    analysis = analysis_from(run, options)
    result = planning.plan(analysis, **arguments, seed=options["seed"])
    if output:
        with atomic_output(output) as draft:
            draft.write_text(result.to_csv(), encoding="utf-8")
    click.echo(json.dumps(result.to_dict(), allow_nan=False, indent=1) if as_json else repr(result))
    for warning in result.warnings:
        click.echo(f"Warning: {warning}", err=True)
