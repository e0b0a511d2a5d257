"""`halobpm examine`."""

import json
from typing import Any

import click

from halobpm import InputError, processing
from halobpm.processing.examination import cautions
from halobpm.units import parse_frequency

from ..outputs import writes
from ..processing_options import manifest_options, processing_from
from ..workers import worker_options


@click.command()
@click.argument("manifest")
@click.option("--at", required=True, metavar="FREQ", help="The candidate's frequency, as in 5.664GHz.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--figure", metavar="PATH", help="Also draw the plots: .pdf, .png or .svg.")
@manifest_options
@worker_options
@writes(figure="figure")
def examine(manifest: str, at: str, as_json: bool, figure: str | None, **options: Any) -> None:
    """Ask whether the excess at one frequency of MANIFEST's raw spectra behaves like an axion.

    MANIFEST is a table that lists them, or their folder.
    """
    try:
        frequency_hz = parse_frequency(at)
    except InputError as error:
        raise InputError(f"--at: {error}") from None
    examination = processing.examine(
        manifest,
        frequency_hz,
        processing_from(options),
        workers=options["workers"],
        scheduler=options["scheduler"],
    )
    if figure is not None:
        from ...exports.figures.diagnostics import examination_figure
        from ...exports.formats import figure_kind, write_file

        write_file(examination_figure(examination, figure_kind(figure)), figure)
    click.echo(json.dumps(examination.to_dict(), indent=1, allow_nan=False) if as_json else examination)
    for warning in cautions(examination):
        click.echo(f"Warning: {warning}", err=True)
