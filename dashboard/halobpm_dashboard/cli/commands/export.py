"""`halobpm export`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from halobpm import InputError
from halobpm.common.atomic_output import reserve_output
from halobpm.settings import parse_range

from ...choices.reproduce import command_line, without_folders
from ...exports.formats import FORMATS, check_request, write_export
from ...exports.limit_curve import is_on_mixing
from ..options import analysis_from, choices_from, compare_option, comparison_from, run_options
from ..outputs import MARKS, writes
from ..overlays import overlay_option, overlays_from
from ..reading import reading_from

_FOR_ONE_FORMAT = dict.fromkeys(("overlay", "mass_range", "coupling_range"), "landscape") | {
    "with_bins": "hepdata",
    "compare": "report",
}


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
@click.option("--title", metavar="TEXT", help="What figures and titles call the run.  [default: its name]")
@compare_option
@overlay_option
@click.option("--mass-range", metavar="LOW:HIGH", help="Of the landscape, as in 10ueV:40ueV or 2GHz:9GHz.")
@click.option(
    "--coupling-range", metavar="LOW:HIGH", help="Of the landscape, in GeV⁻¹ or χ, as in 1e-15:1e-12."
)
@click.option("--with-bins", is_flag=True, help="Add the excess and the sensitivity of each bin to hepdata.")
@run_options
@writes(output=lambda options: options["format"] if options["format"] in MARKS else "figure")
def export(run: str, format: str, output: str, **options: Any) -> None:
    """Write the results of the run table RUN in a form to publish or pass on.

    For a figure, it prints a caption to paste.
    """
    check_request(format, output)
    for name, only in _FOR_ONE_FORMAT.items():
        if options[name] and format != only:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} is for --format {only} alone. Choose that, or leave it out.")
    band_hz, heights = _mass_range(options["mass_range"]), _coupling_range(options["coupling_range"])
    reserve_output(output, may_be_folder=True)
    analysis = analysis_from(run, options)
    command = command_line(Path(run).name, analysis.settings, without_folders(reading_from(options)))
    overlays = overlays_from(options["overlay"], is_on_mixing(analysis))
    chosen = choices_from(options)
    caption = write_export(
        analysis,
        format,
        output,
        reasons=chosen.reasons,
        minutes=chosen.minutes,
        command=command,
        title=options["title"] or "",
        comparison=comparison_from(run, analysis, options),
        overlays=overlays,
        mass_range_hz=band_hz,
        coupling_range=heights,
        with_bins=options["with_bins"],
    )
    click.echo(caption, nl=bool(caption))
    if band_hz and not (band_hz[0] < analysis.band_hz[1] and analysis.band_hz[0] < band_hz[1]):
        click.echo("Warning: --mass-range leaves the run out of the figure.", err=True)
    for warning in analysis.warnings:
        click.echo(f"Warning: {warning}", err=True)


def _mass_range(text: str | None) -> tuple[float, float] | None:
    """The frequencies in Hz of a range of mass or frequency. A bare number could be either."""
    if text is None:
        return None
    has_units = all(end.strip()[-1:].isalpha() for end in text.split(":"))
    if has_units and isinstance(band := parse_range(text), tuple) and 0 < band[0] < band[1]:
        return band
    raise InputError(
        f"--mass-range is {text!r}. Give two ends above 0 with their units, as in 10ueV:40ueV or 2GHz:9GHz."
    )


def _coupling_range(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    with suppress(ValueError):
        low, high = map(float, text.split(":"))
        if 1e-40 < low < high <= 1 and high > 1.001 * low:
            return low, high
    raise InputError(
        f"--coupling-range is {text!r}. Give the low and the high end in GeV⁻¹, or as χ, as in 1e-15:1e-12."
    )
