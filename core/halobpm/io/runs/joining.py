"""Joins the rows of several files or groups into one run."""

import bisect
from collections.abc import Iterator, Sequence
from itertools import accumulate, combinations, islice, product
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Floats
from ...errors import DuplicateError, InputError, RowError, naming_file
from ...rows.noise import shared_rows
from ...rows.provenance import RecordedSpectra
from ...rows.scans import Labels, index_scans, scan_key, split_scans
from ...run import Rows, Run
from ..table.bounds import MOST_SCANS, check_rows
from ..table.cells import joined_labels
from .parts import Part
from .suspicions import with_rounding_cause


def join_parts(parts: Sequence[Part], notes: list[str]) -> Rows:
    """Joins the parts' rows. A part without scan labels, or with only a used 1, gets the next number."""
    refuse_repeats(parts)
    scans: list[Labels] = []
    used: set[str] = set()
    for part in parts:
        texts, codes = part.loaded.rows.scan
        is_default, is_taken = tuple(texts) == ("1",), bool(used & set(texts))
        if (is_default and is_taken) or (not part.loaded.has_labels and (is_default or is_taken)):
            texts = _numbered_after(used, texts)
        if shared := used & set(map(scan_key, texts)):
            raise InputError(
                f"{part.where} has a scan {min(shared)!r}, and so has a "
                f"{'table' if part.group else 'file'} before it. Give each scan once, with a label of its "
                "own."
            )
        used |= set(map(scan_key, texts))
        scans.append(Labels(texts, codes))
        notes.append(f"{part.title} holds scan{'s' if len(texts) > 1 else ''} {', '.join(texts)}.")
    tables = [part.loaded.rows for part in parts]
    with naming_file(parts[-1].source):
        check_rows(sum(len(rows.frequency) for rows in tables))
        rows = Rows(
            np.concatenate([rows.frequency for rows in tables]),
            np.concatenate([rows.excess for rows in tables]),
            np.concatenate([rows.sensitivity for rows in tables]),
            index_scans(joined_labels(scans), MOST_SCANS),
            np.concatenate([rows.veto for rows in tables]),
        )
    if [scan_key(text) for scan in scans for text in scan.texts] != list(map(scan_key, rows.scan.texts)):
        notes.append(f"By their labels, the scans count in the order {', '.join(rows.scan.texts)}.")
    return rows


def _numbered_after(used: set[str], numbers: Sequence[str]) -> list[str]:
    last = max([len(used), *(int(label) for label in used if label.isdecimal())])
    return [str(last + int(number)) for number in numbers]


def _is_default_name(name: str, provenance: Any) -> bool:
    """Whether a stored name is only that of a file which the run came from, or that of a simulation."""
    return isinstance(provenance, dict) and (
        provenance.get("file") == name
        or ("simulation" in provenance and name.startswith("Simulation, seed "))
        or _is_default_name(name, provenance.get("converted_from"))
    )


def as_run(rows: Rows, parts: Sequence[Part]) -> Run:
    """Builds the run. The error for a faulty row names its file and its place there."""
    first = parts[0]
    is_chosen = first.header.name not in (None, "run") and not _is_default_name(
        first.header.name, first.header.provenance
    )
    name = str(first.header.name) if is_chosen else first.name
    try:
        return Run._from_rows(rows, name, any(part.simulated for part in parts), {})
    except MemoryError:
        with naming_file(first.source):
            raise
    except RowError as error:
        starts = [0, *accumulate(len(part.loaded.rows.frequency) for part in parts)]
        index = bisect.bisect_right(starts, error.rows[0]) - 1
        part = parts[index]
        if isinstance(error, DuplicateError):
            error = with_rounding_cause(error, rows, part.loaded.single_precision_hz)
        located = error.located(lambda row: part.loaded.place(row - starts[index]))
        raise InputError(f"{part.where}, {located}") from None


# ── Refuses a scan that is given twice.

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
