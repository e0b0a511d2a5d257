"""Joins the rows of several files or groups into one run."""

import bisect
from collections.abc import Iterator, Sequence
from itertools import accumulate, combinations, product
from typing import Any

import numpy as np

from ...common.arrays import Floats
from ...errors import InputError, RowError, naming_file
from ...rows.noise import shared_rows
from ...rows.provenance import refuse_shared_spectra
from ...rows.scans import Labels, index_scans, scan_key, split_scans
from ...run import Rows, Run
from ..table.bounds import MOST_SCANS, check_rows
from ..table.cells import joined_labels
from .parts import Part, RunFile


def join_parts(parts: Sequence[Part], notes: list[str]) -> Rows:
    """Joins the parts' rows. A part without scan labels, or with only a used 1, gets the next number."""
    _refuse_repeats(parts)
    scans: list[Labels] = []
    used: set[str] = set()
    for part in parts:
        texts, codes = part.rows.scan
        is_default, is_taken = tuple(texts) == ("1",), bool(used & set(texts))
        if (is_default and is_taken) or (not part.has_labels and (is_default or is_taken)):
            last = max([len(used), *(int(label) for label in used if label.isdecimal())])
            texts = [str(last + int(number)) for number in texts]
        if shared := used & set(map(scan_key, texts)):
            raise InputError(
                f"{part.where} has a scan {min(shared)!r}, and so has a file or a table before it. Give each "
                "scan once, with a label of its own."
            )
        used |= set(map(scan_key, texts))
        scans.append(Labels(texts, codes))
        notes.append(f"{part.title} holds scan{'s' if len(texts) > 1 else ''} {', '.join(texts)}.")
    frequency, excess, sensitivity, _, veto = zip(*(part.rows for part in parts), strict=True)
    with naming_file(parts[-1].where):
        check_rows(sum(map(len, frequency)))
        labels = index_scans(joined_labels(scans), MOST_SCANS)
        rows = Rows(np.hstack(frequency), np.hstack(excess), np.hstack(sensitivity), labels, np.hstack(veto))
    if [scan_key(text) for scan in scans for text in scan.texts] != list(map(scan_key, rows.scan.texts)):
        notes.append(f"By their labels, the scans count in the order {', '.join(rows.scan.texts)}.")
    return rows


def _is_default_name(name: str, provenance: Any) -> bool:
    """Whether a stored name is only that of a file which the run came from, or that of a simulation."""
    return isinstance(provenance, dict) and (
        provenance.get("file") == name
        or ("simulation" in provenance and name.startswith("Simulation, seed "))
        or _is_default_name(name, provenance.get("converted_from"))
    )


def as_run(rows: Rows, files: Sequence[RunFile]) -> Run:
    """Builds the run. The error for a faulty row names its file and its place there."""
    first, parts = files[0], [part for file in files for part in file.parts]
    name = first.header.name
    if name is None or name == "run" or _is_default_name(name, first.header.provenance):
        name = first.name
    try:
        return Run._from_rows(rows, name, any(file.simulated for file in files), {})
    except MemoryError:
        with naming_file(first.source):
            raise
    except RowError as error:
        starts = [0, *accumulate(len(part.rows.frequency) for part in parts)]
        index = bisect.bisect_right(starts, error.rows[0]) - 1
        located = error.located(lambda row: parts[index].place(row - starts[index]))
        raise InputError(f"{parts[index].where}, {located}") from None


# ── Refuses a scan that is given twice.

_ROUNDING = 1e-4  # The error of a number that was saved with five digits.
_HIGHEST_NOISE = 3
_FEWEST_SHARED = 10  # A few rounded excesses can be equal by chance.
_SAMPLE = 20_000


def _refuse_repeats(parts: Sequence[Part]) -> None:
    """Refuses a copy of a scan, even a sorted or rounded one, which would count as a confirmation."""
    scans = [(part, code) for part in parts for code in range(len(part.rows.scan.texts))]
    size, highest = np.hstack([_sizes_and_peaks(part.rows) for part in parts])
    for index, (part, code) in enumerate(scans):
        rounding = _ROUNDING if size[index] > 2 else 1e-12  # One or two rows can be that close by chance.
        # Only the scans of earlier parts that agree in their size and their peak are compared row by row.
        is_rival = (size == size[index]) & np.isclose(highest, highest[index], rounding, rounding)
        tolerances = (min(rounding, 1e-9), 0), (rounding, rounding), (rounding, 0)
        for earlier, its_code in (scans[rival] for rival in np.flatnonzero(is_rival[: index - code])):
            pairs = zip(
                _sorted_scan(earlier.rows, its_code), _sorted_scan(part.rows, code), tolerances, strict=True
            )
            if all(np.allclose(one, other, *within, equal_nan=True) for one, other, within in pairs):
                raise InputError(f"{part.where} holds the same rows as {earlier.where}. Give each scan once.")


def _sizes_and_peaks(rows: Rows) -> Floats:
    """The number of rows of each scan, and below it the highest excess."""
    highest = np.full(len(rows.scan.texts), -np.inf)
    np.fmax.at(highest, rows.scan.codes, rows.excess)
    return np.array([np.bincount(rows.scan.codes), highest])


def _sorted_scan(rows: Rows, code: int) -> Iterator[Floats]:
    own = np.flatnonzero(rows.scan.codes == code)
    own = own[np.argsort(rows.frequency[own], kind="stable")]
    return (column[own] for column in rows[:3])


def refuse_shared_data(files: Sequence[RunFile]) -> None:
    """Refuses files that hold the same spectra processed anew, in which noise would confirm itself."""
    if len(files) == 1:
        return
    refuse_shared_spectra([(file.source, file.header.provenance) for file in files])
    scans = [[entry for part in file.parts for entry in _noise_of(part)] for file in files]
    for pair in combinations(scans, 2):
        for (name, scan), (other_name, other) in product(*pair):
            (frequency, excess), longer = sorted((scan, other), key=lambda each: len(each[0]))
            stride = len(frequency) // _SAMPLE + 1
            if shared_rows((frequency[::stride], excess[::stride]), longer) >= _FEWEST_SHARED:
                raise InputError(
                    f"{name} and {other_name} hold the same noise where they meet, so the same data would "
                    "count twice. Keep one of them, or remove the shared rows from one."
                )


def _noise_of(part: Part) -> Iterator[tuple[str, tuple[Floats, Floats]]]:
    """Each scan's rows of noise. A true rescan repeats a strong line, and a forecast repeats its zeros."""
    frequency, excess, sensitivity, scan, veto = part.rows
    is_noise = (sensitivity > 0) & ~veto & (excess != 0) & (abs(excess) < _HIGHEST_NOISE)
    for label, rows in split_scans(frequency, excess, scan, is_noise).items():
        if len(rows[0]) >= _FEWEST_SHARED and np.ptp(rows[1]):
            yield part.where + (f" (scan {label})" if len(scan.texts) > 1 else ""), rows
