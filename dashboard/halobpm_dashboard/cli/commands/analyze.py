"""`halobpm analyze`."""

import json
from typing import Any

import click

from halobpm import Analysis, InputError
from halobpm.common.wording import aligned
from halobpm.results.formatting import format_power
from halobpm.results.summary import as_text, result_marks

from ..options import analysis_from, compare_option, comparison_from, run_options


@click.command()
@click.argument("run")
@click.option("--json", "as_json", is_flag=True, help="Print every result as JSON.")
@click.option("--couplings", metavar="G,G,...", help="Values of g_γ at which to give the curves.")
@compare_option
@run_options
def analyze(run: str, as_json: bool, couplings: str | None, **options: Any) -> None:
    """Print the limits and the candidates of RUN, a file or `demo`."""
    chosen = None if couplings is None else _parse_couplings(couplings)
    analysis = analysis_from(run, options)
    comparison = comparison_from(run, analysis, options)
    if as_json:
        changes = comparison.as_dict() if comparison else {}
        output = json.dumps(analysis.to_dict(chosen) | changes, allow_nan=False, indent=1)
    else:
        sections = [as_text(analysis, with_warnings=False)]
        sections += [comparison.as_text()] if comparison else []
        output = "\n\n".join(sections + ([_curves(analysis, chosen)] if chosen else []))
    click.echo(output)
    for warning in analysis.warnings:
        click.echo(f"Warning: {warning}", err=True)


def _parse_couplings(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--couplings {text!r} must be numbers between commas, as in 1,1.5,2.") from None


def _curves(analysis: Analysis, couplings: list[float]) -> str:
    rows = [["g_γ", "BPM update", "FT exclusion"]]
    curves = analysis.log10_update(couplings), analysis.exclusion(couplings)
    for coupling, update, exclusion in zip(couplings, *curves, strict=True):
        rows.append([f"{coupling:g}", format_power(update), f"{exclusion:.3%}"])
    marks = ", ".join(result_marks(analysis))
    scope = " over every bin" if analysis.quoted.name else ""
    return f"Aggregate{scope}{f' ({marks})' if marks else ''}\n{aligned(rows)}"
