"""`halobpm process`."""

import json
import os
from pathlib import Path
from typing import Any

import click

from halobpm import InputError, processing, write_run
from halobpm.common.atomic_output import atomic_output
from halobpm.io.formats.stored import stored_suffix
from halobpm.io.raw.manifest import Manifest, read_manifest
from halobpm.processing import Processed

from ..outputs import writes
from ..processing_options import manifest_options, processing_from, variations_from
from ..workers import worker_options


@click.command()
@click.argument("manifest")
@click.option("-o", "--output", required=True, metavar="PATH", help="The run to write: .csv or .h5.")
@click.option("--report", metavar="PATH", help="Also write an HTML page that shows each stage.")
@click.option(
    "--table",
    metavar="PATH",
    help="Also write a CSV table with a row for each spectrum. It serves as a manifest.",
)
@click.option(
    "--vary",
    multiple=True,
    metavar="FLAG=A,B",
    help="Also process with each of these values of one flag, and compare the results. Repeatable.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@manifest_options
@worker_options
@writes(output="processed run", report="processing report", table="table of spectra")
def process(manifest: str, output: str, report: str | None, table: str | None, **options: Any) -> None:
    """Turn raw spectra into a run. MANIFEST is a table that lists them, or their folder."""
    settings = processing_from(options)
    vary = variations_from(options)
    stored_suffix(output)
    listed = read_manifest(manifest, settings.reading)
    _check_outputs(listed, [path for path in (output, report, table) if path is not None])
    processed = processing.process(
        listed, settings, workers=options["workers"], scheduler=options["scheduler"], vary=vary
    )
    write_run(processed.run, output)
    click.echo(
        json.dumps(processed.to_dict(), allow_nan=False, indent=1) if options["as_json"] else processed
    )
    for warning in processed.warnings:
        click.echo(f"Warning: {warning}", err=True)
    try:
        if table is not None:
            _write_table(processed, table)
        if report is not None:
            processed.write_report(report)
    except InputError as error:
        raise InputError(f"{error} The run itself is saved, in {output}.") from None


def _write_table(processed: Processed, path: str) -> None:
    from ...exports.spreadsheets import spectra_csv

    with atomic_output(path) as draft:
        draft.write_text(spectra_csv(processed, Path(path).parent), encoding="utf-8", newline="")


def _check_outputs(listed: Manifest, outputs: list[str]) -> None:
    """Finds a bad path before the long work, and spares the raw data."""
    taken = {path.resolve() for path in listed.files}
    for output in outputs:
        target = Path(output).resolve()
        if target in taken:
            raise InputError(f"{output} is an input or the other output. Give another path.")
        if os.path.isdir(target) or not (os.path.isdir(target.parent) and os.access(target.parent, os.W_OK)):  # noqa: PTH112
            raise InputError(f"{output}: cannot be written. Name a file in a folder that you may write to.")
        taken.add(target)
