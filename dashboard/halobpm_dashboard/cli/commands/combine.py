"""`halobpm combine`."""

from pathlib import Path
from typing import Any

import click

import halobpm
from halobpm import InputError
from halobpm.common.atomic_output import reserve_output
from halobpm.common.wording import count
from halobpm.io.formats.stored import stored_suffix
from halobpm.rows.provenance import combined_runs, marks_of, recorded_setting

from ..outputs import writes
from ..reading import reading_options, run_from

_EACH = "of the runs that record none: one value for all, or one for each run."


@click.command()
@click.argument("runs", nargs=-1, required=True, metavar="RUN RUN...")
@click.option("-o", "--output", required=True, metavar="PATH", help="The file to write: .csv or .h5.")
@click.option(
    "--density",
    type=float,
    metavar="RHO",
    help="The density to convert to, in GeV/cm³.  [default: the first run's]",
)
@click.option("--lambda-mev", type=float, help="The Λ to convert to.  [default: the first run's]")
@click.option("--run-density", metavar="RHO[,RHO...]", help=f"The density {_EACH}")
@click.option("--run-lambda-mev", metavar="MEV[,MEV...]", help=f"The Λ {_EACH}")
@reading_options
@writes(output="combined run")
def combine(runs: tuple[str, ...], output: str, **options: Any) -> None:
    """Join runs, adjacent or overlapping, into one.

    BPM uses every row. Where runs overlap, the threshold method judges a bin by the first run that measured
    it, so name the deepest run first.
    """
    if options["rescan"]:
        raise InputError("--rescan would add that file to every run. Join it to its own with convert first.")
    stored_suffix(output)
    reserve_output(output)
    stated = {name: _numbers(name, options[name]) for name in ("run_density", "run_lambda_mev")}
    combined = halobpm.combine(
        [run_from(path, options) for path in runs],
        density=options["density"],
        lambda_mev=options["lambda_mev"],
        name=Path(output).stem,
        run_density=stated["run_density"],
        run_lambda_mev=stated["run_lambda_mev"],
    )
    halobpm.write_run(combined, output)
    facts = [count(combined.n_bins, "bin"), count(len(combined.scans), "scan"), *marks_of(combined)]
    facts += [f"Λ = {value:g} MeV" for value in recorded_setting(combined, "lambda_mev")]
    facts += [f"ρ = {value:g} GeV/cm³" for value in recorded_setting(combined, "density")] or ["ρ not given"]
    click.echo("\n  from ".join([f"Wrote {output}: {', '.join(facts)}", *combined_runs(combined)]))


def _numbers(name: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        flag = name.replace("_", "-")
        raise InputError(
            f"--{flag} is {text!r}, but it must be a number, or several between commas."
        ) from None
