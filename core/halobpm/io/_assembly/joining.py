"""Joins the rows of several files or groups into one run."""

import bisect
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ..._bins import Labels, index_scans, scan_key
from ...errors import DuplicateError, InputError, RowError
from ...run import Rows, Run
from .._table import MOST_SCANS, check_rows, joined_labels, naming_file
from .parts import Part
from .repeats import refuse_repeats
from .suspicions import with_rounding_cause


def join_parts(parts: Sequence[Part], notes: list[str]) -> Rows:
    """Each part keeps its scan labels. One without labels, or with only a used 1, gets the next number."""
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


def as_run(rows: Rows, parts: Sequence[Part]) -> Run:
    """Builds the run. The error for a faulty row names its file and its place there."""
    first = parts[0]
    name = first.name if first.header.name is None else first.header.name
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
