"""The flags that say how to analyze a run."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from halobpm import InputError, Run, Settings
from halobpm._types import Band
from halobpm.settings import PRIORS

from ..options import DEFAULTS, OPTIONS
from ..settings_file import SavedSettings, load_settings
from .reading import Command, reading_options

_RANGE = {"metavar": "LOW:HIGH"}
_DETAILS: dict[str, dict[str, Any]] = {
    "prior": {"type": click.Choice(PRIORS)},
    "reset": _RANGE,
    "omit": _RANGE,
    "reset_top": {"metavar": "K"},
    "drop_scan": {"metavar": "LABEL"},
}


def run_options(command: Command) -> Command:
    command = click.option(
        "--settings",
        "saved_settings",
        metavar="FILE",
        callback=lambda _context, _flag, path: None if path is None else _read_saved(path),
        help="Settings and resets that the page saved. Other flags override them, or add to their lists.",
    )(reading_options(command))
    for option in reversed(OPTIONS.values()):
        details = _DETAILS.get(option.name, {})
        hints = " In Hz, or as in 5.664GHz." * (details is _RANGE) + " Repeatable." * option.repeatable
        command = click.option(
            f"--{option.flag}",
            default=getattr(DEFAULTS, option.name),
            multiple=option.repeatable,
            help=option.help + hints,
            **details,
        )(command)
    return command


def settings_from(options: dict[str, Any]) -> Settings:
    saved: SavedSettings | None = options["saved_settings"]
    if saved is None:
        return Settings(**{name: options[name] for name in OPTIONS})
    changes = {}
    for name, option in OPTIONS.items():
        if click.get_current_context().get_parameter_source(name) != click.core.ParameterSource.DEFAULT:
            changes[name] = (
                getattr(saved.settings, name) + options[name] if option.repeatable else options[name]
            )
    return dataclasses.replace(saved.settings, **changes)


def reasons_from(options: dict[str, Any]) -> dict[Band, str]:
    return options["saved_settings"].reasons if options["saved_settings"] else {}


def warn_if_saved_for_another_run(options: dict[str, Any], run: Run) -> None:
    if options["saved_settings"] and (warning := options["saved_settings"].mismatch(run)):
        click.echo(f"Warning: {warning}", err=True)


def _read_saved(path: str) -> SavedSettings:
    try:
        return load_settings(Path(path).read_bytes(), path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Give the path of a settings file."
        ) from None
