"""Finds the scale on which a file gives its power, and converts it to a linear one.

The scale matters: read as linear, a spectrum at 40 dB shows a tenth of an axion's signal, and an amplitude
shows half. So a scale that is in doubt is asked for.
"""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ...errors import InputError

_DECIBELS = re.compile(r"dB|(?i:(?<![a-z])db(?!l)|dbm?$|decibel)")
_LINEAR = re.compile(
    r"(?<![^\W_])(?:[kmuμnpfaz]?w|(?:milli)?watts?|lin(?:ear)?|m?k|[muμn]?v(?:olts?)?_?(?:rms)?[\s^*{]*2)"
    r"(?![^\W_])",
    re.I,
)
_VOLTS = re.compile(r"(?<![^\W_])[muμn]?v(?:olts?)?(?:rms|pk|pp)?(?![^\W_])|√|sqrt|rthz", re.I)
_POWER_WORD = re.compile(r"pow|pwr|psd", re.I)
_NO_POWER_WORD = re.compile(r"(?<![a-z])(?:amp|mag|asd|volt|log|ln(?![a-z]))", re.I)
_UNIT_SETTING = re.compile(
    r"\W*(?:(?:y|amplitude|power|level|vertical|trace|data)[\W_]*(?:axis)?)?[\W_]*units?[\s:=,;\"]+(\S.*)",
    re.I,
)
_IN_DOUBT = "in doubt"
_ASK = "Pass --power-unit with dB, linear or amplitude"
_DB_PER_NEPER = 10 / math.log(10)


def names_a_power_unit(text: str) -> bool:
    return _unit_in(text) is not None


def stated_unit(label: str, unit: str, settings_lines: Sequence[str], flag: str | None) -> str | None:
    """dB, linear or amplitude, or None if neither the file nor the user says.

    Args:
        label: The name of the power's column.
        unit: The unit that the file gives that column apart from its name.
        settings_lines: The lines above the rows, where an instrument may write "Y Axis Unit,dBm".
        flag: What --power-unit says.
    """
    settings = [match[1] for line in settings_lines if (match := _UNIT_SETTING.fullmatch(line[:200]))]
    texts = [unit, label] if _unit_in(unit) or _unit_in(label) else settings
    units = {found: text.strip(" ,;") for text in texts if (found := _unit_in(text))}
    in_file, text = next(iter(units.items()), (None, label))
    # A detector diode gives a power in volts.
    if len(units) > 1 or (in_file == "amplitude" and _POWER_WORD.search(label)):
        in_file = _IN_DOUBT
    if in_file is None and _NO_POWER_WORD.search(label):
        in_file = _IN_DOUBT
    if in_file == _IN_DOUBT:
        if flag is None:
            raise InputError(
                f"it is not clear on what scale {(label or text)[:40]!r} gives the power. {_ASK}."
            )
        return flag
    if flag and in_file not in (None, flag) and (in_file, flag) != ("amplitude", "linear"):
        raise InputError(f"the file says {text[:40]!r}, but --power-unit says {flag}. Leave the flag out.")
    return flag or in_file


def _unit_in(text: str) -> str | None:
    text = unicodedata.normalize("NFKC", text[:200])
    kinds = (("dB", _DECIBELS), ("linear", _LINEAR), ("amplitude", _VOLTS))
    return next((kind for kind, pattern in kinds if pattern.search(text)), None)


def as_linear(values: Floats, unit: str | None) -> Floats:
    """The power on a linear scale. Every kind of dB is ten times the logarithm of a power, dBV too."""
    if unit == "dB":
        with np.errstate(over="ignore"):
            return 10 ** (values / 10)
    if np.count_nonzero(values < 0) > len(values) / 10:
        if unit is None:
            raise InputError(
                "its power is negative, as in dB, but nothing says so. Pass --power-unit dB if it is."
            )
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
        raise InputError(
            f"its power looks like dB, but nothing says so: its scatter is {noise_ratio:.2g} times the "
            f"radiometer equation's, and would be {ratio_in_db:.2g} times in dB. Pass --power-unit dB or "
            "--power-unit linear."
        )
