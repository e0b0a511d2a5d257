"""Finds the manifest's columns by their usual names, and the factor from each one's unit to ours."""

import re
import shlex
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from ...errors import InputError
from ...io import HZ_PER_NAMED_UNIT, Column, NamedColumns, loose_spelling, unit_spelled


class Quantity(NamedTuple):
    names: str
    """A pattern for its usual names, in lower case and without punctuation or unit."""
    units: Mapping[str, float]
    """The factor of each unit. The first is the one in its standard name, or "" for a pure number."""
    largest: float = 0
    """A value above this is in the wrong unit, or is a fill value."""


_PURE = dict.fromkeys(("", "1", "none", "dimensionless"), 1.0)
_LITRES = dict.fromkeys(("l", "litre", "litres", "liter", "liters", "dm3"), 1.0)
_VOLUMES = _LITRES | {"ml": 1e-3, "cm3": 1e-3, "cc": 1e-3, "mm3": 1e-6, "m3": 1e3}
_SECONDS = dict.fromkeys(("s", "sec", "seconds"), 1.0)
_TIMES = _SECONDS | {"ms": 1e-3, "min": 60, "minutes": 60, "h": 3600, "hr": 3600, "hours": 3600}
QUANTITIES = {
    "file": Quantity("(spectrum|data)?file(name|path)?|path", _PURE),
    "cavity_frequency_hz": Quantity(
        "(cavity|resonance|resonant|mode)(resonance)?freq(uency)?|(f|freq|nu|ν)(c|cav|cavity|res)",
        {"Hz": 1.0} | HZ_PER_NAMED_UNIT,
        1e16,
    ),
    "loaded_q": Quantity("loadedq(factor|ualityfactor)?|ql(oaded)?", _PURE, 1e13),
    "beta": Quantity("(antenna|coupling)?(beta|β)|antennacoupling", _PURE, 1e6),
    "system_temperature_k": Quantity(
        "tsys|system(noise)?temp(erature)?", {"k": 1, "kelvin": 1, "mk": 1e-3}, 1e9
    ),
    "integration_time_s": Quantity("(integration|averaging|int)time|integration|tint", _TIMES, 1e10),
    "field_t": Quantity("b0?|(b|magnetic)?field", {"t": 1, "tesla": 1, "mt": 1e-3}, 1000),
    "effective_volume_l": Quantity("effectivevolume|veff", _VOLUMES, 1e12),
    "volume_l": Quantity("(cavity)?volume|v", _VOLUMES, 1e12),
    "form_factor": Quantity("formfactor|c(010)?", _PURE, 1),
}
_NAME_AND_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]|(.*[^\s_/])[\s_/]+([^\s_/]+)")


class ManifestColumn(NamedTuple):
    column: Column
    factor: float
    """What its values are multiplied by, to be in the unit of the standard name."""


def usual_columns(table: NamedColumns, name: str) -> list[Column]:
    """The columns that have this standard name, or else those that have a usual name for it."""
    pattern = QUANTITIES[name].names
    return table.table.named(name) or [
        column
        for column in table.table.columns
        if re.fullmatch(pattern, loose_spelling(_split(column.label, name)[0]))
    ]


def find_column(
    table: NamedColumns, name: str, chosen: str | None, frequency_unit: str | None
) -> ManifestColumn | None:
    """The column of a quantity, if there is one. `chosen` is the name that --column gives it."""
    found = usual_columns(table, name) if chosen is None else table.table.named(chosen)
    if chosen is not None and not found:
        raise InputError(
            f"the column {chosen!r} is missing from the file, which has {table.table.listed()}. Pass "
            f"--column {name}=NAME."
        )
    if len(found) > 1:
        raise InputError(
            f"{len(found)} columns could hold the {name}: {table.table.listed(found)}. Choose one, as in "
            f"--column {shlex.quote(f'{name}={found[0].name}')}."
        )
    if not found:
        return None
    column, units = found[0], QUANTITIES[name].units
    stated = {text for text in (_split(column.label, name)[1], column.unit.strip(" []()-")) if text}
    factors = {_factor(text, name) for text in stated}
    ours = next(iter(units))
    if column in table.table.named(name):
        factors.add(1)
    if name == "file" or (not factors and (chosen is not None or not ours)):
        return ManifestColumn(column, 1)
    if not factors and name == "cavity_frequency_hz" and frequency_unit:
        return ManifestColumn(column, units[frequency_unit])
    if not factors:
        raise InputError(
            f"the unit of {column.name!r} is not known. Put it in the name, or pass --column "
            f"{shlex.quote(f'{name}={column.name}')} if it is the unit in that name."
        )
    factor = factors.pop()
    if factors or factor is None:
        unit = column.unit.strip(" []()-") or stated.pop()
        problem = "against its name" if factors else "a unit that is not known for it"
        raise InputError(
            f"{column.name!r} is said to be in {unit[:40]!r}, {problem}. Give the values in the unit of the "
            f"name {name}."
        )
    return ManifestColumn(column, factor)


def _split(label: str, name: str) -> tuple[str, str]:
    """A label's name and its unit, which stands in brackets or is a known one at the end."""
    match = _NAME_AND_UNIT.fullmatch(label[:200].strip())
    if match and match[2] is not None:
        return match[1], match[2].strip(" -")
    is_unit = match and next(iter(QUANTITIES[name].units)) and _factor(match[4], name)
    return (match[3], match[4]) if match and is_unit else (label[:200], "")


def _factor(unit: str, name: str) -> float | None:
    if name == "cavity_frequency_hz":
        return HZ_PER_NAMED_UNIT.get(unit_spelled(unit) or "")
    return QUANTITIES[name].units.get(re.sub(r"[\s^*]", "", unicodedata.normalize("NFKC", unit)).lower())
