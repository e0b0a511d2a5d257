"""`halobpm convert`."""

from typing import Any

import click

from halobpm import write_run
from halobpm.common.atomic_output import reserve_output
from halobpm.common.wording import count
from halobpm.io.formats.stored import stored_suffix

from ..outputs import writes
from ..reading import reading_options, run_from


@click.command()
@click.argument("run")
@click.option("-o", "--output", required=True, metavar="PATH", help="The file to write: .csv or .h5.")
@reading_options
@writes(output="converted run")
def convert(run: str, output: str, **options: Any) -> None:
    """Save RUN as the standard CSV table, or as HDF5, which opens fastest."""
    stored_suffix(output)
    reserve_output(output)
    loaded = run_from(run, options)
    write_run(loaded, output)
    facts = f"{count(loaded.n_bins, 'bin')}, {count(len(loaded.scans), 'scan')}"
    click.echo(f"Wrote {output}: {facts}{', simulated' if loaded.simulated else ''}")
