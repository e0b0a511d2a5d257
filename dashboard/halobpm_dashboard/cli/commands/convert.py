"""`halobpm convert`."""

from pathlib import Path
from typing import Any

import click

from halobpm import InputError, write_run
from halobpm._text import count
from halobpm.io._writer import stored_suffix

from ..reading import reading_options, run_from


@click.command()
@click.argument("run")
@click.option("-o", "--output", required=True, metavar="PATH", help="The file to write: .csv or .h5.")
@reading_options
def convert(run: str, output: str, **options: Any) -> None:
    """Save RUN as the standard CSV table, or as HDF5, which opens fastest."""
    stored_suffix(output)
    for source in filter(None, (run, *options["rescan"], options["veto_file"])):
        if Path(source).exists() and Path(output).exists() and Path(output).samefile(source):
            raise InputError(f"{output} is also an input, and would be lost. Give another path.")
    loaded = run_from(run, options)
    write_run(loaded, output)
    facts = (
        f"{count(loaded.n_bins, 'bin')}, {count(len(loaded.scans), 'scan')}{', simulated' * loaded.simulated}"
    )
    click.echo(f"Wrote {output}: {facts}")
