"""How the rows of several files or groups make one run."""

import bisect
from collections.abc import Iterator, Sequence
from itertools import accumulate, combinations

import numpy as np

from .._scans import Labels, identity, index_scans
from .._types import Floats
from ..errors import DuplicateError, InputError, RowError
from ..run import Rows, Run
from . import _cells, _suspicions
from ._bounds import MOST_SCANS, check_rows
from ._formats import blaming
from ._parts import Part


def joined(parts: Sequence[Part], notes: list[str]) -> Rows:
    """A file keeps its scan labels. One that has none, or only a 1 that is taken, gets the next number."""
    _refuse_repeats(parts)
    scans: list[Labels] = []
    used: set[str] = set()
    for part in parts:
        texts, codes = part.loaded.rows.scan
        if tuple(texts) == ("1",) and (not part.loaded.has_labels or "1" in used):
            texts = [str(max([len(used), *(int(label) for label in used if label.isdecimal())]) + 1)]
        if shared := used & set(map(identity, texts)):
            raise InputError(
                f"{part.source}{part.within} has a scan {min(shared)!r}, and so has a "
                f"{'table' if part.group else 'file'} before it. Give each scan once, with a label of its "
                "own."
            )
        used |= set(map(identity, texts))
        scans.append(Labels(texts, codes))
        notes.append(f"{part.name}{part.within} holds scan{'s' * (len(texts) > 1)} {', '.join(texts)}.")
    tables = [part.loaded.rows for part in parts]
    with blaming(parts[-1].source):
        check_rows(sum(len(rows.frequency) for rows in tables))
        return Rows(
            np.concatenate([rows.frequency for rows in tables]),
            np.concatenate([rows.excess for rows in tables]),
            np.concatenate([rows.sensitivity for rows in tables]),
            index_scans(_cells.joined(scans), MOST_SCANS),
            np.concatenate([rows.veto for rows in tables]),
        )


def _refuse_repeats(parts: Sequence[Part]) -> None:
    """The same data twice would pass for a confirmation."""
    alike: dict[tuple[int, bytes], list[tuple[Part, int]]] = {}
    for part in parts:
        rows = part.loaded.rows
        for code, first, size in zip(
            *np.unique(rows.scan.codes, return_index=True, return_counts=True), strict=True
        ):
            alike.setdefault((int(size), rows.excess[first].tobytes()), []).append((part, int(code)))
    for earlier, later in (pair for group in alike.values() for pair in combinations(group, 2)):
        columns = zip(_scan_columns(*earlier), _scan_columns(*later), strict=True)
        if earlier[0] is not later[0] and all(
            np.allclose(*pair, 1e-12, 0, equal_nan=True) for pair in columns
        ):
            raise InputError(
                f"{later[0].source}{later[0].within} holds the same rows as "
                f"{earlier[0].source}{earlier[0].within}. Give each scan once."
            )


def _scan_columns(part: Part, code: int) -> Iterator[Floats]:
    rows = part.loaded.rows
    return (column[rows.scan.codes == code] for column in rows[:3])


def as_run(rows: Rows, parts: Sequence[Part]) -> Run:
    """Restates a faulty row with its file and its place there."""
    first = parts[0]
    name = first.name if first.about.name is None else first.about.name
    try:
        return Run._from_rows(rows, name, any(part.simulated for part in parts), {})
    except MemoryError:
        with blaming(first.source):
            raise
    except RowError as error:
        starts = [0, *accumulate(len(part.loaded.rows.frequency) for part in parts)]
        index = bisect.bisect_right(starts, error.rows[0]) - 1
        part = parts[index]
        if isinstance(error, DuplicateError):
            error = _suspicions.explained(error, rows, part.loaded.single_precision_hz)
        located = error.located(lambda row: part.loaded.place(row - starts[index]))
        raise InputError(f"{part.source}{part.within}, {located}") from None
