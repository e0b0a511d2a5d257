"""The flags that say how to analyze a run."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from halobpm import Analysis, InputError, Run, Settings
from halobpm.common.wording import shell_line
from halobpm.io.runs.reader import is_stored_run
from halobpm.results.changes import Comparison, compare_runs, settings_to_compare
from halobpm.rows.provenance import recorded_setting
from halobpm.settings import OPTIONAL, PER_SCAN, changed

from ..catalog.reprocessing import Processing, was_processed_with
from ..choices.options import DEFAULTS, OPTIONS
from ..choices.settings_file import SavedSettings, load_settings
from .reading import Command, is_demo, reading_options, run_from

_RANGE = {"metavar": "LOW:HIGH"}
_DETAILS: dict[str, dict[str, Any]] = {
    **{name: {"type": click.Choice(option.choices)} for name, option in OPTIONS.items() if option.choices},
    "threshold": {"type": str, "metavar": "X[,X...]"},
    "rescan_depth": {"type": str, "metavar": "D[,D...]"},
    "min_sensitivity": {"metavar": "F"},
    "reset": _RANGE,
    "omit": _RANGE,
    "band": _RANGE,
    "reset_top": {"metavar": "K"},
    "drop_scan": {"metavar": "LABEL"},
    "target_snr": {"metavar": "R"},
    "sensitivity_error": {"metavar": "[NAME=]S"},
    "polarization": {"metavar": "random|fixed|F"},
    "field_t": {"metavar": "B"},
    "run_density": {"metavar": "RHO"},
    "quote_density": {"metavar": "RHO"},
}


def run_options(command: Command) -> Command:
    """Adds the flags for reading and analysing a run to a command."""
    command = click.option(
        "--settings",
        "settings_path",
        metavar="FILE",
        help="Settings and resets that the page saved. Other flags override them, or add to their lists.",
    )(reading_options(command))
    for option in reversed(OPTIONS.values()):
        details = _DETAILS.get(option.name, {})
        hints = (" In Hz, or as in 5.664GHz." if details is _RANGE else "") + (
            " Repeatable." if option.repeatable else ""
        )
        command = click.option(
            f"--{option.flag}/--no-{option.flag}" if option.is_switch else f"--{option.flag}",
            default=getattr(DEFAULTS, option.name),
            multiple=option.repeatable,
            help=option.help + hints,
            **details,
        )(command)
    return command


def choices_from(options: dict[str, Any]) -> SavedSettings:
    """The settings file, if there is one, overridden by the flags that were given."""
    path = options["settings_path"]
    saved = SavedSettings(DEFAULTS, {}, None) if path is None else _read_saved(path)
    changes = {
        name: getattr(saved.settings, name) + options[name] if option.repeatable else options[name]
        for name, option in OPTIONS.items()
        if was_given(name)
    }
    changes |= {name: OPTIONS[name].parse(changes[name]) for name in PER_SCAN | OPTIONAL if name in changes}
    return dataclasses.replace(saved, settings=changed(saved.settings, **changes))


def suited_to(run: Run, chosen: SavedSettings, options: dict[str, Any]) -> Settings:
    """Takes Λ from a run that records it, unless one was chosen. Warns of resets saved for another run."""
    if warning := chosen.mismatch(run):
        click.echo(f"Warning: {warning}", err=True)
    if chosen.processing and not was_processed_with(run, chosen.processing):
        flags = shell_line(Processing().changed(chosen.processing).flags)
        raise InputError(
            f"{options['settings_path']} is for spectra that were processed with {flags}, and {run.name} was "
            "not. Give those flags to `halobpm process`, and use the run that it writes."
        )
    recorded = recorded_setting(run, "lambda_mev")
    if not recorded or was_given("lambda_mev") or options["settings_path"]:
        return chosen.settings
    return dataclasses.replace(chosen.settings, lambda_mev=recorded[0])


def analysis_from(path: str, options: dict[str, Any]) -> Analysis:
    """Reads a run, and analyses it as the flags say."""
    chosen = choices_from(options)  # First, as a bad flag should not cost the time of reading.
    if was_given("target_snr") and chosen.settings.convention != "target-snr":
        raise InputError("--target-snr is for --convention target-snr. Give that too, or leave it out.")
    run = run_from(path, options)
    return Analysis(run, suited_to(run, chosen, options))


compare_option = click.option(
    "--compare", metavar="EARLIER", help="An earlier run of the same search. Says what has changed since."
)


def comparison_from(path: str, later: Analysis, options: dict[str, Any]) -> Comparison | None:
    """Sets the analysis of the run at `path` against the run that --compare names, if it names one.

    That run is read with the same flags, but for --rescan. If only it was written by halobpm, the flags on
    the layout are not meant for it either.
    """
    if (earlier := options["compare"]) is None:
        return None
    options = options | {"rescan": ()}
    layout = {"column": (), "frequency_unit": None, "sensitivity_at": None}
    has_layout = any(options[name] for name in layout) and not (is_demo(earlier) or is_demo(path))
    if has_layout and is_stored_run(earlier) and not is_stored_run(path):
        options |= layout
    run = run_from(earlier, {} if is_demo(earlier) else options)
    return compare_runs(later, Analysis(run, settings_to_compare(run, later)))


def was_given(name: str) -> bool:
    """Whether the user gave this flag, so that it does not merely have its default."""
    return click.get_current_context().get_parameter_source(name) != click.core.ParameterSource.DEFAULT


def _read_saved(path: str) -> SavedSettings:
    try:
        return load_settings(Path(path).read_bytes(), path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Give the path of a settings file."
        ) from None
