"""The flags that say how to read a run."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from halobpm import InputError, Run, read_run
from halobpm.units import HZ_PER_UNIT

Command = TypeVar("Command", bound=Callable[..., Any])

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
        default="1",
        metavar="G|KSVZ|DFSZ",
        help="The coupling at which the sensitivity column is the SNR.",
    ),
]


def reading_options(command: Command) -> Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def reading_from(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `read_run` that the flags stand for."""
    columns: dict[str, str] = {}
    for entry in options["column"]:
        role, _, name = entry.partition("=")
        if not name or columns.setdefault(role.strip().lower(), name) != name:
            raise InputError(f"--column {entry!r} must be ROLE=NAME, once for each role, as in excess=x.")
    return {
        "columns": columns,
        "frequency_unit": options["frequency_unit"],
        "sensitivity_at": options["sensitivity_at"],
    }


def run_from(path: str, options: dict[str, Any]) -> Run:
    return read_run(path, **reading_from(options))
