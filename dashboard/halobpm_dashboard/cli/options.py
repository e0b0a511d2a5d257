"""The flags that commands share: how to analyze a run."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from halobpm import Settings
from halobpm.settings import PRIORS

from .reading import Command, reading_options

_DEFAULTS = Settings()


def _setting(name: str, help: str, **details: Any) -> Callable[[Command], Command]:
    default = getattr(_DEFAULTS, name)
    multiple = isinstance(default, tuple)
    return click.option(
        f"--{name.replace('_', '-')}", default=default, multiple=multiple, help=help, **details
    )


_OPTIONS: list[Callable[[Any], Any]] = [
    _setting("level", "The update, or 1 − exclusion, at which limits are quoted."),
    _setting("threshold", "The excess x_T at which a measurement clicks."),
    _setting("planned_scans", "How many scans must all click for a bin to be positive."),
    _setting("prior", "Weigh bins equally, or evenly in ln ν.", type=click.Choice(PRIORS)),
    _setting("windows", "How many windows to subaggregate in."),
    _setting("top", "How many candidates to list."),
    _setting("cluster", "The half-width of a candidate's cluster, relative to its frequency."),
    _setting(
        "reset",
        "Set U = 1 in this closed range, or around one frequency. In Hz, or as in 5.664GHz. Repeatable.",
        metavar="LOW:HIGH",
    ),
    _setting("reset_top", "Reset the K best candidates.", metavar="K"),
    _setting("omit", "Remove the bins of this range from the run. Repeatable.", metavar="LOW:HIGH"),
    _setting("drop_scan", "Ignore this scan. Repeatable.", metavar="LABEL"),
    _setting("lambda_mev", "Λ in MeV, for couplings in GeV⁻¹."),
]


def run_options(command: Command) -> Command:
    command = reading_options(command)
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def settings_from(options: dict[str, Any]) -> Settings:
    return Settings(**{field.name: options[field.name] for field in fields(Settings)})
