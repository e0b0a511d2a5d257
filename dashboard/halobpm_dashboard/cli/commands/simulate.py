"""`halobpm simulate`."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from halobpm import InputError, write_run
from halobpm.common.wording import count
from halobpm.exclusion import PLANNED_SCANS, THRESHOLD
from halobpm.io.formats.stored import stored_suffix
from halobpm.simulation import simulate_run
from halobpm.simulation.runs import PROFILES, RESCANS
from halobpm.units import format_frequency, parse_frequency

from ..injection import parse_axion
from ..outputs import writes
from ..reading import Command


def _frequency(*names: str, default: str, help: str) -> Callable[[Command], Command]:
    return click.option(
        *names, default=default, metavar="HZ", callback=lambda _, __, text: parse_frequency(text), help=help
    )


@click.command()
@click.option(
    "-o", "--output", required=True, metavar="PATH", help="A .csv or .h5 file, or a folder for --raw."
)
@click.option("--bins", type=int, help="How many bins.  [default: 200000, or 4096 in each raw spectrum]")
@click.option("--seed", default=0, help="The same seed gives the same run.")
@click.option("--inject", metavar="FREQ:G", help="Put in an axion of this g_γ, as in 5.664GHz:3.")
@click.option(
    "--raw", is_flag=True, help="Write raw spectra and a manifest. Of the flags below, they take two."
)
@click.option("--spectra", default=24, help="With --raw: how many spectra.")
@click.option("--bad", default=0, help="With --raw: how many of them are rippled, mistyped or otherwise bad.")
@_frequency("--first", "first_hz", default="5.6GHz", help="The frequency of the first bin.")
@_frequency("--spacing", "spacing_hz", default="1kHz", help="The distance between bins.")
@click.option("--sensitivity", default=0.8, help="The typical η.")
@click.option(
    "--profile",
    type=click.Choice(PROFILES),
    default="uneven",
    help="An uneven η wanders by 8% and falls at both ends.",
)
@click.option("--line-bins", default=5, help="The axion line's width in bins. 1 makes the bins independent.")
@click.option(
    "--rescans",
    type=click.Choice(RESCANS),
    default="cavity",
    help="After a click, measure all within the cavity's width, the bin that clicked, or nothing.",
)
@_frequency("--bandwidth", "bandwidth_hz", default="570kHz", help="The cavity's full width.")
@click.option("--threshold", default=THRESHOLD, help="The excess x_T at which a measurement clicks.")
@click.option("--planned-scans", default=PLANNED_SCANS, help="The most scans that a clicking bin gets.")
@writes(output="simulated run")
def simulate(output: str, bins: int | None, seed: int, inject: str | None, raw: bool, **options: Any) -> None:
    """Write a seeded, simulated run, with or without an axion."""
    axion = None if inject is None else parse_axion(inject)
    of_spectra = {name: options.pop(name) for name in ("spectra", "bad")}
    if raw:
        from halobpm.processing import simulate_spectra

        _refuse_if_given(options, "shapes a run table, not raw spectra. Leave it or --raw out.")
        simulate_spectra(output, bins=bins, seed=seed, inject=axion, **of_spectra)
        click.echo(
            f"Wrote simulated spectra. Process {output}, or their manifest {Path(output) / 'manifest.csv'}"
        )
        return
    _refuse_if_given(of_spectra, "is for raw spectra. Add --raw, or leave it out.")
    stored_suffix(output)
    run = simulate_run(200_000 if bins is None else bins, seed=seed, inject=axion, **options)
    write_run(run, output)
    placed = run.provenance["simulation"]["inject"]
    holds = f"an axion of g_γ = {placed[1]:g} at {format_frequency(placed[0])}" if placed else "no axion"
    click.echo(
        f"Wrote {output}: {count(run.n_bins, 'bin')}, {count(len(run.scans), 'scan')}, simulated, {holds}"
    )


def _refuse_if_given(names: Iterable[str], problem: str) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        if option.name in names and context.get_parameter_source(option.name) != ParameterSource.DEFAULT:
            raise InputError(f"{option.opts[0]} {problem}")
