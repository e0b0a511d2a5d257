"""Refuses a scan that is given twice."""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice, product
from typing import NamedTuple

import numpy as np

from ..._bins import split_scans
from ..._noise import shared_rows
from ..._support import Floats, RecordedSpectra
from ...errors import InputError
from .parts import Part

_ROUNDING = 1e-4  # The error of a number that was saved with five digits.
_LARGEST = 1e300
_HIGHEST_NOISE = 3
_FEWEST_SHARED = 10  # A few rounded excesses can be equal by chance.
_SAMPLE = 20_000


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


def refuse_shared_data(by_file: Sequence[Sequence[Part]]) -> None:
    """Refuses files that hold the same spectra processed anew, in which noise would confirm itself."""
    if len(by_file) == 1:
        return
    spectra = [(parts[0], RecordedSpectra(parts[0].header.provenance)) for parts in by_file]
    for (earlier, own), (later, others) in combinations(spectra, 2):
        if n_shared := own.count_shared(others):
            raise InputError(
                f"{earlier.source} and {later.source} share {n_shared:,} of their raw spectra, and the same "
                "data would count twice. Keep one of the files, or list each spectrum in only one of their "
                "manifests."
            )
        # A rescan may have used other columns of the same files. Under the same settings the same
        # spectra give the same noise, so the excesses decide.
        if any(first is None or first != second for first, second in own.settings_for_same_files(others)):
            raise InputError(
                f"{earlier.source} and {later.source} were processed from the same files of spectra, and the "
                "same data would count twice. Keep one of them. If they are different spectra in those "
                "files, process them with one manifest that has a scan column."
            )
    scans = [[entry for part in parts for entry in _noise_of(part)] for parts in by_file]
    for files in combinations(scans, 2):
        for (name, scan), (other_name, other) in product(*files):
            (frequency, excess), longer = sorted((scan, other), key=lambda each: len(each[0]))
            stride = len(frequency) // _SAMPLE + 1
            if shared_rows((frequency[::stride], excess[::stride]), longer) >= _FEWEST_SHARED:
                raise InputError(
                    f"{name} and {other_name} hold the same noise where they meet, so the same data would "
                    "count twice. Keep one of them, or remove the shared rows from one."
                )


def _noise_of(part: Part) -> Iterator[tuple[str, tuple[Floats, Floats]]]:
    """Each scan's rows of noise. A true rescan repeats a strong line, and a forecast repeats its zeros."""
    frequency, excess, sensitivity, scan, veto = part.loaded.rows
    is_noise = (sensitivity > 0) & ~veto & (excess != 0) & (abs(excess) < _HIGHEST_NOISE)
    for label, rows in split_scans(frequency, excess, scan, is_noise).items():
        if len(rows[0]) >= _FEWEST_SHARED and np.ptp(rows[1]):
            yield part.where + (f" (scan {label})" if len(scan.texts) > 1 else ""), rows
