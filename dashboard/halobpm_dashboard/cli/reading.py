"""The flags that say how to read a run."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from halobpm import InputError, Run, demo_run, read_run
from halobpm.common.atomic_output import note_input
from halobpm.units import HZ_PER_UNIT

Command = TypeVar("Command", bound=Callable[..., Any])

READING_FLAGS = ("column", "frequency_unit", "sensitivity_at", "rescan", "veto_file")
_OPTIONS: list[Callable[[Any], Any]] = [
    click.option(
        "--column",
        multiple=True,
        metavar="ROLE=NAME",
        help="The column that holds the frequency, excess, sensitivity, scan or veto. Repeatable.",
    ),
    click.option(
        "--frequency-unit", metavar="|".join(HZ_PER_UNIT), help="The unit, where the header does not say."
    ),
    click.option(
        "--sensitivity-at",
        metavar="G|KSVZ|DFSZ",
        help="The coupling at which the sensitivity column is the SNR.  [default: as its name says, or 1]",
    ),
    click.option(
        "--rescan", multiple=True, metavar="FILE", help="A file that holds the run's next scan. Repeatable."
    ),
    click.option("--veto-file", metavar="FILE", help="A list of frequency ranges to veto."),
]


def reading_options(command: Command) -> Command:
    """Adds the flags that describe a file's layout to a command."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def columns_from(entries: Iterable[str]) -> dict[str, str]:
    """The name that --column gives each role."""
    columns: dict[str, str] = {}
    for entry in entries:
        role, _, name = entry.partition("=")
        if not name or columns.setdefault(role.strip().lower(), name) != name:
            raise InputError(f"--column {entry!r} must be ROLE=NAME, once for each role, as in excess=x.")
    return columns


def reading_from(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `read_run` that the flags stand for."""
    return {
        "columns": columns_from(options["column"]),
        "frequency_unit": options["frequency_unit"],
        "sensitivity_at": options["sensitivity_at"],
        "rescan": options["rescan"],
        "veto_file": options["veto_file"],
    }


def refuse_if_set(options: dict[str, Any], names: Iterable[str], why: str) -> None:
    """Refuses a flag that would have no effect."""
    if name := next(filter(options.get, names), None):
        raise InputError(f"--{name.replace('_', '-')} {why}. Leave it out.")


def is_demo(path: str) -> bool:
    """Whether a RUN stands for the simulated demo."""
    return path == "demo" and not Path(path).exists()


def run_from(path: str, options: dict[str, Any]) -> Run:
    """Reads a run, and says how on standard error unless it is the plain run table."""
    if settings_path := options.get("settings_path"):
        note_input(settings_path)
    if is_demo(path):
        refuse_if_set(options, READING_FLAGS, "is for reading a file, and the demo has none")
        return demo_run()
    run = read_run(path, **reading_from(options))
    if sentences := run.provenance["reading"]:
        click.echo("\n  ".join([f"Read {path}:", *sentences]), err=True)
    return run
