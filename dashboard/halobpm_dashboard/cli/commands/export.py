"""`halobpm export`."""

from typing import Any

import click

from halobpm import InputError
from halobpm._atomic_output import reserve_output

from ...choices import command_line
from ...exports import FORMATS, check_request, is_on_mixing, write_export
from ..options import analysis_from, choices_from, run_options
from ..overlays import overlay_option, read_overlay
from ..reading import reading_from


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
@overlay_option
@run_options
def export(run: str, format: str, output: str, **options: Any) -> None:
    """Write the results of the run table RUN in a form to publish or pass on."""
    check_request(format, output)
    if options["overlay"] and format != "landscape":
        raise InputError("--overlay is drawn by --format landscape alone. Choose that, or leave it out.")
    reserve_output(output, may_be_folder=True)
    analysis = analysis_from(run, options)
    command = command_line(run, analysis.settings, reading_from(options))
    overlays = [read_overlay(path, is_on_mixing(analysis)) for path in options["overlay"]]
    reasons = choices_from(options).reasons
    write_export(analysis, format, output, reasons=reasons, command=command, overlays=overlays)
    for warning in analysis.warnings:
        click.echo(f"Warning: {warning}", err=True)
