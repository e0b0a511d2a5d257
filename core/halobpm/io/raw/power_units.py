"""Finds the scale on which a file gives its power, and converts it to a linear one.

The scale matters: read as linear, a spectrum at 40 dB shows a tenth of an axion's signal, and an amplitude
shows half. So a scale that is in doubt is asked for.
"""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...common.arrays import Floats
from ...errors import InputError
from ..table.cells import is_numeric
from ..table.questions import Question
from ..table.unit_kinds import DECIBELS, PER_ROOT_HZ, power_scale_in

_POWER_WORD = re.compile(r"pow|pwr|psd", re.I)
_NO_POWER_WORD = re.compile(r"(?<![a-z])(?:amp|mag|asd|volt|log|ln(?![a-z]))", re.I)
_UNIT_SETTING = re.compile(
    r"\W*(?:(?:y|amplitude|power|level|vertical|trace|data)[\W_]*(?:axis)?)?[\W_]*units?(?:[\W_]label)?[\s:=,;\"]+(\S.*)",
    re.I,
)
_ONE_UNIT = re.compile(r"dB[^\s\d_]*|[mµμunp]?[WV]|[Ww]atts?|[Vv]olts?")
_OF_ANOTHER_QUANTITY = re.compile(r"ref|marker|att|gain|offset|scale|div|trig|limit|thresh|range|loss", re.I)
_PEAK_SETTING = re.compile(r"\W*(?:\w+ )?(?:det(?:ector)?|trace|mode)\b.*(?:peak|(?:max|min)\W*hold)", re.I)
_ANY_SCALE = "dB|linear|amplitude"
_DB_PER_NEPER = 10 / math.log(10)


def stated_unit(
    label: str, unit: str, lines_above: Sequence[str], flag: str | None, values: Floats
) -> str | None:
    """The scale of the power: dB, linear or amplitude, or None if neither the file nor the user says.

    A dB anywhere above the rows either is the scale or is asked about.

    Args:
        label: The name of the power's column.
        unit: The unit that the file gives that column apart from its name.
        lines_above: The lines above the rows, where an instrument may write "Y Axis Unit,dBm".
        flag: What --power-unit says.
        values: The power as it is saved. If it is negative, a question suggests dB.
    """
    settings = [match[1] for line in lines_above if (match := _UNIT_SETTING.fullmatch(line[:200]))]
    texts = [unit, label] if power_scale_in(unit) or power_scale_in(label) else settings
    units = {found: text.strip(" ,;") for text in texts if (found := power_scale_in(text))}
    in_file, text = next(iter(units.items()), (None, label))
    in_decibels = list(filter(DECIBELS.search, lines_above))

    doubt = ""
    # A detector diode gives a power in volts, but never per root hertz.
    is_diode = in_file == "amplitude" and _POWER_WORD.search(label) and not PER_ROOT_HZ.search(text)
    if in_file is None and {unit for line in lines_above for unit in _lone_units(line)} == {"dB"}:
        return flag or "dB"
    if len(units) > 1 or is_diode or (in_file is None and _NO_POWER_WORD.search(label)):
        doubt = f"it is not clear on what scale {(label or text)[:40]!r} gives the power."
    elif in_decibels and in_file != "dB":
        doubt = f"{in_decibels[-1][:60]!r} speaks of dB, so it is not clear on what scale the power is."
    if doubt and flag is None:
        raise Question(doubt, power_unit="dB" if _is_negative(values) else _ANY_SCALE)
    if flag and not doubt and in_file not in (None, flag) and (in_file, flag) != ("amplitude", "linear"):
        raise InputError(f"the file says {text[:40]!r}, but --power-unit says {flag}. Leave the flag out.")
    return flag or in_file


def _lone_units(line: str) -> list[str]:
    """The scales of the units that fill a cell, as in "Sweep A,,dBm", and that belong to no number."""
    if _OF_ANOTHER_QUANTITY.search(line):
        return []
    cells = [cell.strip(' "()[]') for cell in re.split(r"[,;\t|]", line[:200])]
    # A bare dB is a ratio, as of an attenuator.
    lone = [cell for before, cell in pairwise(cells) if _ONE_UNIT.fullmatch(cell) and not is_numeric(before)]
    return [unit for cell in lone if cell != "dB" and (unit := power_scale_in(cell))]


def peak_setting(lines_above: Sequence[str]) -> str:
    """The line that says that the trace holds peaks and no mean power, or "" if none does."""
    return next((line[:40].strip(" ,;") for line in lines_above if _PEAK_SETTING.match(line[:200])), "")


def _is_negative(values: Floats) -> bool:
    return bool(np.count_nonzero(values < 0) > len(values) / 10)


def as_linear(values: Floats, unit: str | None) -> Floats:
    """The power on a linear scale. Every kind of dB is ten times the logarithm of a power, dBV too."""
    if unit == "dB":
        with np.errstate(over="ignore"):
            return 10 ** (values / 10)
    if _is_negative(values):
        if unit is None:
            raise Question("its power is negative, as in dB, but nothing says so.", power_unit="dB")
        raise InputError(f"its values are negative, which no {unit} power is. Give the raw spectrum.")
    return values * np.abs(values) if unit == "amplitude" else values


def refuse_hidden_decibels(power: Floats, noise_ratio: float) -> None:
    """Asks for the unit if the scatter is wrong for a linear power, and about right for one in dB."""
    if not noise_ratio > 0 or 1 / 1.3 < noise_ratio < 1.3:
        return
    ratio_in_db = noise_ratio * float(np.nanmedian(power)) / _DB_PER_NEPER
    # Too little scatter hides an axion, so that case is asked about on less evidence.
    tolerance = min(1 / noise_ratio, 4) if noise_ratio < 1 else 1.15
    if 1 / tolerance < ratio_in_db < tolerance:
        raise Question(
            f"its power looks like dB, but nothing says so: its scatter is {noise_ratio:.2g} times the "
            f"radiometer equation's, and would be {ratio_in_db:.2g} times in dB.",
            power_unit="dB|linear",
        )
