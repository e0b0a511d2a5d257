"""Refuses a scan that is given twice."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._support import Floats
from ...errors import InputError
from .parts import Part

_ROUNDING = 1e-4  # The error of a number that was saved with five digits.
_LARGEST = 1e300


class _Scan(NamedTuple):
    size: int
    highest: float
    """Its highest excess. Only scans that agree in this are compared row by row."""
    place: int
    code: int


def refuse_repeats(parts: Sequence[Part]) -> None:
    """Refuses a copy of a scan, even a sorted or rounded one, which would count as a confirmation."""
    scans = sorted((scan for place, part in enumerate(parts) for scan in _scans_of(part, place)))
    for index, one in enumerate(scans):
        # Scans of one or two rows can be that close by chance.
        tolerance = _ROUNDING if one.size > 2 else 1e-12
        for other in islice(scans, index + 1, None):
            if other.size > one.size or other.highest - one.highest > tolerance * (1 + abs(one.highest)):
                break
            if one.place != other.place and _are_alike(one, other, parts, tolerance):
                earlier, later = (parts[place] for place in sorted([one.place, other.place]))
                raise InputError(
                    f"{later.where} holds the same rows as {earlier.where}. Give each scan once."
                )


def _scans_of(part: Part, place: int) -> Iterator[_Scan]:
    texts, codes = part.loaded.rows.scan
    highest = np.full(len(texts), -_LARGEST)
    np.fmax.at(highest, codes, part.loaded.rows.excess)
    for code, size in enumerate(np.bincount(codes).tolist()):
        yield _Scan(size, min(float(highest[code]), _LARGEST), place, code)


def _are_alike(one: _Scan, other: _Scan, parts: Sequence[Part], tolerance: float) -> bool:
    def columns(scan: _Scan) -> Iterator[Floats]:
        rows = parts[scan.place].loaded.rows
        own = np.flatnonzero(rows.scan.codes == scan.code)
        own = own[np.argsort(rows.frequency[own], kind="stable")]
        return (column[own] for column in rows[:3])

    tolerances = (min(tolerance, 1e-9), 0), (tolerance, tolerance), (tolerance, 0)
    return all(
        np.allclose(first, second, *within, equal_nan=True)
        for first, second, within in zip(columns(one), columns(other), tolerances, strict=True)
    )
