"""The flags that say how to process raw spectra."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from halobpm import InputError
from halobpm.processing import ProcessingSettings
from halobpm.processing._line import BUILT_IN, read_lineshape
from halobpm.processing._settings import BASELINES, POWER_UNITS
from halobpm.units import HZ_PER_UNIT, LAMBDA_MEV, parse_frequency

from .injection import parse_axion
from .reading import Command, columns_from

_DEFAULTS = ProcessingSettings()
_OPTIONS: list[Callable[[Any], Any]] = [
    click.option(
        "--baseline",
        type=click.Choice(BASELINES),
        default=_DEFAULTS.baseline,
        help="A Savitzky-Golay filter, the fit of a resonance only a few lines wide, or a penalized spline. "
        "auto is savgol wherever that suits the spectra.",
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
        help="The axion's line. A file is a table of relative_offset and density.",
    ),
    click.option("--rebin", default=1, metavar="N", help="Merge so many bins before matching the line."),
    click.option("--oversample", default=1, metavar="N", help="Put so many grand frequencies in each bin."),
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
        help="Ignore the bins at these offsets from each spectrum's middle, as in -2kHz:2kHz. Repeatable.",
    ),
    click.option(
        "--find-spurs/--no-find-spurs",
        default=True,
        help="Mask narrow features that follow the local oscillator.",
    ),
    click.option(
        "--common-gain/--no-common-gain",
        default=True,
        help="Divide by a gain shape that all spectra share, if the baseline cannot follow it.",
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
]
# `serve` has these already, as flags for reading and analysing a run.
_SHARED_WITH_RUNS: list[Callable[[Any], Any]] = [
    click.option(
        "--column",
        multiple=True,
        metavar="ROLE=NAME",
        help="The column that holds a spectrum's frequency, power or sensitivity, or a quantity of the "
        "manifest such as loaded_q. Repeatable.",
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


def processing_from(options: dict[str, Any]) -> ProcessingSettings:
    """Turns those flags into settings."""
    chosen = {field.name: options.get(field.name) for field in fields(ProcessingSettings)}
    chosen["columns"] = columns_from(options["column"])
    chosen["inject"] = [parse_axion(text) for text in options["inject"]]
    if (window := chosen["window_hz"]) is not None:
        try:
            chosen["window_hz"] = parse_frequency(window)
        except InputError as error:
            raise InputError(f"--window-hz: {error}") from None
    if (line := options["lineshape"]) not in BUILT_IN:
        chosen["lineshape"] = read_lineshape(line)
    return ProcessingSettings(**{name: value for name, value in chosen.items() if value is not None})
