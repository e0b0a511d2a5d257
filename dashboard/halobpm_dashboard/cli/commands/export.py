"""`halobpm export`."""

from pathlib import Path
from typing import Any

import click

from halobpm import Analysis, InputError

from ...exports import FORMATS, check_request, write_export
from ...reproduce import command_line
from ..options import reasons_from, run_options, settings_from, warn_if_saved_for_another_run
from ..reading import reading_from, run_from


@click.command()
@click.argument("run")
@click.option("--format", type=click.Choice(FORMATS), required=True, help="What to write.")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="PATH",
    help="A .pdf, .svg or .png file for a figure, a folder or a .zip file for hepdata and csv, one .csv file "
    "for all the tables, and any file for the others.",
)
@run_options
def export(run: str, format: str, output: str, **options: Any) -> None:
    """Write the results of the run table RUN in a form to publish or pass on."""
    check_request(format, output)
    settings = settings_from(options)
    analysis = Analysis(run_from(run, options), settings)
    inputs = filter(None, [run, *options["rescan"], options["veto_file"]])
    if Path(output).exists() and any(map(Path(output).samefile, inputs)):
        raise InputError(f"{output} is one of the inputs, which the export would replace. Give another path.")
    warn_if_saved_for_another_run(options, analysis.run)
    command = command_line(run, settings, reading_from(options))
    write_export(analysis, format, output, reasons=reasons_from(options), command=command)
    for warning in analysis.warnings:
        click.echo(f"Warning: {warning}", err=True)
