"""The flags that say how to process raw spectra."""

import csv
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import click

from halobpm import InputError, read_run
from halobpm.errors import LayoutError, naming_file
from halobpm.io.raw.cuts import format_rows
from halobpm.processing import Lineshape, ProcessingSettings
from halobpm.processing.lineshapes import BUILT_IN, read_lineshape
from halobpm.processing.settings import BASELINES, POWER_UNITS
from halobpm.units import HZ_PER_UNIT, LAMBDA_MEV, parse_frequency

from .injection import parse_axion
from .options import was_given
from .reading import Command, columns_from

_DEFAULTS = ProcessingSettings()
# The sizes of one baseline mean nothing for another.
_SIZES_THAT_GO: dict[str, dict[str, Any]] = {
    "baseline": {"degree": None, "window_hz": None, "terms": None},
    "terms": {"baseline": "auto", "degree": None, "window_hz": None},
    "degree": {"terms": None},
    "window_hz": {"terms": None},
}
_OPTIONS: list[Callable[[Any], Any]] = [
    click.option(
        "--baseline",
        type=click.Choice(BASELINES),
        default=_DEFAULTS.baseline,
        help="auto fits one model to all the spectra. The others are the paper's Savitzky-Golay filter, the "
        "fit of a resonance only a few lines wide, and a spline.",
    ),
    click.option(
        "--terms",
        metavar="TERMS",
        help="The sizes of that model, as a run's summary gives them.  [default: what the spectra ask for]",
    ),
    click.option("--degree", type=int, metavar="N", help="Of the baseline.  [default: 4; for cavity, 2]"),
    click.option(
        "--window-hz",
        metavar="W",
        help="The baseline's full width, in Hz or as in 100kHz.  [default: 100kHz; for cavity, 3 linewidths]",
    ),
    click.option(
        "--lineshape",
        default=_DEFAULTS.lineshape,
        metavar="lab|rest|n-body|FILE",
        help="The axion's line. A file is a table of relative_offset and density, or a run made with one.",
    ),
    click.option("--rebin", default=1, metavar="N", help="Merge so many bins before matching the line."),
    click.option(
        "--oversample",
        type=int,
        metavar="N",
        help="Put so many grand frequencies in each bin.  [default: as many as the line needs]",
    ),
    click.option(
        "--folded/--no-folded", default=False, help="Each bin holds both sidebands of the oscillator, lo_hz."
    ),
    click.option(
        "--mask",
        multiple=True,
        metavar="LOW:HIGH",
        help="Ignore the raw bins at these frequencies. Repeatable.",
    ),
    click.option(
        "--mask-offset",
        multiple=True,
        metavar="LOW:HIGH",
        help="Ignore the bins at these offsets from the oscillator, as in -2kHz:2kHz. Repeatable.",
    ),
    click.option(
        "--find-spurs/--no-find-spurs",
        default=True,
        help="Mask narrow features that follow the local oscillator.",
    ),
    click.option(
        "--common-gain/--no-common-gain",
        default=True,
        help="Let the spectra share a gain that their own baselines cannot follow.",
    ),
    click.option("--density", default=_DEFAULTS.density, help="ρ, the density of dark matter in GeV/cm³."),
    click.option(
        "--power-unit",
        type=click.Choice(POWER_UNITS),
        metavar="|".join(POWER_UNITS),
        help="The scale of the spectra's power, where a file does not say. An amplitude is squared.",
    ),
    click.option(
        "--inject",
        multiple=True,
        metavar="FREQ:G",
        help="Add an axion of this g_γ to the raw spectra, as in 5.664GHz:3. Repeatable.",
    ),
    click.option(
        "--set",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Give every spectrum this value, as in effective_volume_l=0.5. Repeatable.",
    ),
    click.option(
        "--log", metavar="FILE", help="A slow-control table, whose means and extremes are joined by time."
    ),
    click.option(
        "--keep",
        multiple=True,
        metavar="CONDITION",
        help='Use only the rows of the manifest that meet this, as in "drift_hz<=1000". Repeatable.',
    ),
    click.option(
        "--auto-cuts/--no-auto-cuts", default=True, help="Leave out the spectra that stand out from the rest."
    ),
    click.option("--cut-rows", multiple=True, metavar="ROWS", help="Leave out these rows, as in 3,10-20."),
    click.option(
        "--restore-rows",
        multiple=True,
        metavar="ROWS",
        help="Use these rows in spite of any cut, and confirm them if they are held.",
    ),
    click.option(
        "--recipe",
        metavar="RUN",
        help="Start from the settings that this processed run recorded. Other flags override them.",
    ),
]
# `serve` has these already, as flags for reading and analysing a run.
_SHARED_WITH_RUNS: list[Callable[[Any], Any]] = [
    click.option(
        "--column",
        multiple=True,
        metavar="ROLE=NAME",
        help="The column that holds a spectrum's frequency, power or sensitivity, or a quantity of the "
        "manifest such as loaded_q. NAME [UNIT] adds a unit. block=N picks one of several tables in a "
        "file. Repeatable.",
    ),
    click.option(
        "--frequency-unit", metavar="|".join(HZ_PER_UNIT), help="The unit, where a file does not say."
    ),
    click.option("--lambda-mev", default=LAMBDA_MEV, help="Λ in MeV, for the signal power."),
]


def processing_options(command: Command) -> Command:
    """Adds the flags for processing raw spectra to a command."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def manifest_options(command: Command) -> Command:
    """All the flags of a command that takes only a manifest."""
    for option in reversed(_SHARED_WITH_RUNS):
        command = option(command)
    return processing_options(command)


def processing_from(options: dict[str, Any], varied: str = "") -> ProcessingSettings:
    """Turns those flags into settings. The one that is `varied` counts as given."""
    chosen = {field.name: options.get(field.name) for field in fields(ProcessingSettings)}
    chosen["columns"] = columns_from(options["column"])
    chosen["set"] = _values_from(options["set"])
    chosen["inject"] = [parse_axion(text) for text in options["inject"]]
    if (window := chosen["window_hz"]) is not None:
        try:
            chosen["window_hz"] = parse_frequency(window)
        except InputError as error:
            raise InputError(f"--window-hz: {error}") from None
    if (line := options["lineshape"]) not in BUILT_IN:
        chosen["lineshape"] = _recorded_line(line) or read_lineshape(line)
    chosen = {name: value for name, value in chosen.items() if value is not None}
    settings = ProcessingSettings(
        **_with_recipe(options["recipe"], chosen, varied) if options["recipe"] else chosen
    )
    if "terms" in chosen and not settings.terms:
        raise InputError(
            "--terms is for the automatic model. Leave out --baseline, --degree and --window-hz."
        )
    return settings


def variations_from(options: dict[str, Any]) -> dict[str, ProcessingSettings]:
    """The settings for each value of --vary: those of the command, with that flag given once more."""
    known = {each.opts[0][2:]: each for each in click.command()(manifest_options(lambda: None)).params}
    variations = {}
    for entry in options["vary"]:
        flag, _, listed = entry.removeprefix("--").partition("=")
        values = next(csv.reader([listed], skipinitialspace=True))  # A value with a comma stands in quotes.
        if not ((option := known.get(flag.replace("_", "-"))) and values and all(values)):
            raise InputError(
                f"--vary {entry!r} must be FLAG=A,B, as in lineshape=rest,n-body. The flags are: "
                f"{', '.join(known)}."
            )
        name = str(option.name)
        for text in values:
            try:
                value = option.type.convert(text, option, None)
                if option.multiple:  # A value for a column or a role takes the place of the command's own.
                    start = f"{text.partition('=')[0]}=" if name in ("set", "column") else "\0"
                    value = [*(each for each in options[name] if not each.startswith(start)), value]
                changes = _SIZES_THAT_GO.get(name, {}) if value != options[name] else {}
                label = Path(text).name if Path(text).is_absolute() else text  # The run records it.
                variations[f"{flag}={label}"] = processing_from(options | changes | {name: value}, name)
            except (InputError, click.BadParameter) as error:
                raise InputError(f"--vary {flag}={text}: {error}") from None
    return variations


def _values_from(entries: Iterable[str]) -> dict[str, str]:
    """The value that --set gives each column."""
    values: dict[str, str] = {}
    for entry in entries:
        name, _, text = map(str.strip, entry.partition("="))
        if not text or values.setdefault(name, text) != text:
            raise InputError(f"--set {entry!r} must be COLUMN=VALUE, once for each column, as in beta=2.")
    return values


def _recorded_line(path: str) -> Lineshape | None:
    """The line of the user's own that a processed run recorded, if this file is such a run."""
    with suppress(InputError):
        line = ProcessingSettings.from_run(read_run(path)).lineshape
        return line if isinstance(line, Lineshape) else None
    return None


def _with_recipe(path: str, chosen: dict[str, Any], varied: str) -> dict[str, Any]:
    """The settings that a run recorded, overridden by the flags that were given."""
    try:
        run = read_run(path)
    except LayoutError:  # Its advice is for reading a run, and no such run has a recipe.
        raise InputError(
            f"{path} records no processing. Give --recipe a run that `halobpm process` wrote."
        ) from None
    with naming_file(path):
        recipe = ProcessingSettings.from_run(run)
    given = {name: value for name, value in chosen.items() if name in ("columns", varied) or was_given(name)}
    given["columns"] = dict(recipe.columns) | given["columns"]
    given["set"] = dict(recipe.set) | chosen["set"]
    if given.keys() & {"baseline", "terms"}:  # The recorded sizes belong to the recorded baseline.
        recipe = replace(recipe, baseline="auto", degree=None, window_hz=None, terms=None)
    return {field.name: getattr(recipe, field.name) for field in fields(recipe)} | given


def flags_for(settings: ProcessingSettings, line_file: str) -> list[str]:
    """The flags that give these settings. `line_file` holds the line, if that is the user's own."""
    flags, record = ["--lambda-mev", str(settings.lambda_mev)], vars(settings)
    for name in (field.name for field in fields(settings) if field.name != "lambda_mev"):
        value, flag = record[name], "--column" if name == "columns" else f"--{name.replace('_', '-')}"
        if value == getattr(_DEFAULTS, name):
            continue
        if isinstance(value, Lineshape):
            flags.append(f"{flag}={line_file}")
        elif isinstance(value, bool):
            flags.append(flag if value else f"--no-{flag[2:]}")
        elif name.endswith("_rows"):
            flags.append(f"{flag}={format_rows(value)}")
        else:
            entries = value if isinstance(value, tuple) else [value]
            flags += [
                f"{flag}={_typed(entry, '=' if name in ('columns', 'set') else ':')}" for entry in entries
            ]
    return flags


def _typed(value: Any, between: str) -> str:
    parts = value if isinstance(value, tuple) else [value]
    return between.join(
        str(part).removesuffix(".0") if isinstance(part, float) else str(part) for part in parts
    )
