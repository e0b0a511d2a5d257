"""Which column holds what, and in which unit."""

import math
import re
from collections.abc import Mapping, Sequence

from ..errors import InputError
from ..units import DFSZ, HZ_PER_UNIT, KSVZ, unit_named

STANDARD_NAMES = {
    "frequency": "frequency_hz",
    "excess": "excess",
    "sensitivity": "sensitivity",
    "scan": "scan",
    "veto": "veto",
}
_OPTIONAL = ("scan", "veto")


def find_columns(names: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
    """The position of each role's column."""
    for role in chosen:
        if role not in STANDARD_NAMES:
            raise InputError(f"{role!r} is not a column role. The roles are: {', '.join(STANDARD_NAMES)}.")
    positions: dict[str, int] = {}
    for role, standard in STANDARD_NAMES.items():
        wanted = chosen.get(role, standard).strip()
        found = [index for index, name in enumerate(names) if name == wanted]
        found = found or [index for index, name in enumerate(names) if name.lower() == wanted.lower()]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {wanted!r}. Rename or remove all but one.")
        if found:
            if found[0] in positions.values():
                raise InputError(f"the column {wanted!r} is given two roles. Give each role its own column.")
            positions[role] = found[0]
        elif role in chosen or role not in _OPTIONAL:
            listed = ", ".join(repr(name[:40]) for name in names[:12])
            raise InputError(
                f"the column {wanted!r} is missing from the header ({listed}). Add it, or name the "
                f"column that holds the {role} with --column {role}=NAME."
            )
    return positions


def hz_per_unit(column: str, stated: str | None) -> float:
    """The factor that takes a frequency column to Hz. Its unit is never guessed."""
    words = re.findall(r"[^\W_]+", column)
    in_header = unit_named(words[-1]) if words else None
    unit = in_header if stated is None else unit_named(stated)
    if unit is None:
        problem = f"the unit of {column!r} is not known" if stated is None else f"{stated!r} is not a unit"
        raise InputError(f"{problem}. Pass --frequency-unit with one of {', '.join(HZ_PER_UNIT)}.")
    if in_header not in (None, unit):
        raise InputError(
            f"the column {column!r} says {in_header}, but --frequency-unit says {unit}. Rename the column "
            "or leave the flag out."
        )
    return HZ_PER_UNIT[unit]


def reference_coupling(stated: float | str) -> float:
    """The g_γ at which the sensitivity column is the SNR."""
    try:
        coupling = {"KSVZ": KSVZ, "DFSZ": DFSZ}.get(str(stated).upper()) or float(stated)
    except ValueError:
        coupling = math.nan
    if not 1e-6 <= coupling <= 1e12:
        raise InputError(
            f"sensitivity-at is {stated!r}, but it must be KSVZ, DFSZ or a value of g_γ such as 1."
        )
    return coupling
