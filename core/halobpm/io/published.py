"""Reads a published limit in the AxionLimits text format.

Each row is a mass in eV and g_aγγ in GeV⁻¹. A row with a large coupling is not a limit: it only closes
the excluded region from above, at the end of a band.
"""

import codecs
import io
import math
from dataclasses import dataclass

import numpy as np

from .._support import Flags, Floats
from ..errors import InputError

__all__: list[str] = []

_FORMAT = "Each row must hold a mass in eV and a coupling in GeV⁻¹, as in 2.3e-5 2.5e-14."
_NEVER_A_LIMIT = 0.1
# How far above its neighbours a row must stand to be a closing row on that ground alone. A file that
# closes with 1 has said where its bands end, so its sharp peaks are taken at their word for longer.
_LEAP, _LEAP_BESIDE_ONES = 100, 1e6


@dataclass(frozen=True, eq=False)
class PublishedLimit:
    """A curve without its closing rows. Both arrays hold NaN between separate bands."""

    name: str
    mass_ev: Floats
    g_agg_per_gev: Floats


def read_limit(content: bytes, name: str) -> PublishedLimit:
    """The limit in a file's content. `name` labels it, and stands for the file in messages.

    >>> read_limit(b"1e-5 1\\n1e-5 3e-14\\n2e-5 4e-14\\n2e-5 1\\n", "example").g_agg_per_gev
    array([3.e-14, 4.e-14])
    """
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if utf16 else "utf-8-sig", "replace")  # Comments come in any code page.
    if "\0" in text:
        raise InputError(f"{name}: this is not a text file. {_FORMAT}")
    lines = (line.partition("#")[0].strip() for line in io.StringIO(text, newline=None))
    rows = [_row(line, f"{name}, line {number}") for number, line in enumerate(lines, 1) if line]
    if not rows:
        raise InputError(f"{name}: there are no rows. {_FORMAT}")
    mass, coupling = np.array(rows).T
    kept = np.flatnonzero(~_closing(mass, coupling))
    if not len(kept):
        raise InputError(
            f"{name}: no coupling is below {_NEVER_A_LIMIT} GeV⁻¹, so every row only closes a band. {_FORMAT}"
        )
    breaks = 1 + np.flatnonzero(np.diff(kept) > 1)
    mass, coupling = (np.insert(values[kept], breaks, np.nan) for values in (mass, coupling))
    return PublishedLimit(name, mass, coupling)


def _row(line: str, place: str) -> tuple[float, float]:
    cells = line.replace(",", " ").split()
    try:
        mass, coupling = (float(cell.replace("_", "?")) for cell in cells)  # Python reads 1_5 as fifteen.
    except ValueError:
        raise InputError(f"{place}: {line[:60]!r} is not two numbers. {_FORMAT}") from None
    # A curve may start at no mass at all, and an infinite or missing coupling closes a band.
    if not 0 <= mass < math.inf or coupling <= 0:
        raise InputError(f"{place}: {line[:60]!r} is out of range. {_FORMAT}")
    return mass, math.inf if math.isnan(coupling) else coupling


def _closing(mass: Floats, coupling: Floats) -> Flags:
    closing = coupling >= _NEVER_A_LIMIT
    if len(mass) < 3:
        return closing
    leap = _LEAP_BESIDE_ONES if closing.any() else _LEAP
    if not closing.any():
        # A wall at an end of the file that rises to its largest value shows which value closes it.
        top = coupling == coupling.max()
        walls = [
            top[end] and mass[end] == mass[inner] and not top[inner] for end, inner in ((0, 1), (-1, -2))
        ]
        if all(walls):
            closing |= top
    # Beyond the file's ends there is nothing, so that one leap marks a row there.
    padded = np.pad(np.minimum(coupling, 1), 1)
    for width in (1, 2):
        inner = np.minimum(padded[1:-width], padded[width:-1])
        outer = np.maximum(padded[: -width - 1], padded[width + 1 :])
        for first in np.flatnonzero(inner >= leap * outer).tolist():
            if _is_wall(mass, first - 1) and _is_wall(mass, first + width - 1):
                closing[first : first + width] = True
    return closing


def _is_wall(mass: Floats, row: int) -> bool:
    """Whether the curve is nearly upright after this row, as a limit that rises over decades is not."""
    return not 0 <= row < len(mass) - 1 or math.isclose(mass[row], mass[row + 1], rel_tol=0.1)
