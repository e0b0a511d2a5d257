"""The rows of each file of a run, and how those of several make one run."""

import bisect
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import accumulate, combinations
from pathlib import Path
from typing import Any

import numpy as np

from .._scans import Labels, identity, index_scans
from .._types import Floats
from ..errors import DuplicateError, InputError, RowError
from ..run import Rows, Run
from . import _cells, _stored, _suspicions
from ._bounds import MOST_SCANS, check_rows
from ._columns import Table
from ._delimited import TextTable
from ._formats import OpenFile, blaming
from ._layout import Stated, find_layout
from ._rows import Loaded, load_rows


@dataclass
class Part:
    """What one file or DataFrame gives."""

    source: str
    file: OpenFile | None
    loaded: Loaded
    about: _stored.About
    simulated: bool
    notes: list[str]

    @property
    def name(self) -> str:
        return Path(self.source).name

    def identity(self) -> dict[str, str]:
        with blaming(self.source):
            return {"file": self.name, "sha256": self.file.sha256()} if self.file else {}


def listed(sources: Any) -> list[Any]:
    is_one = isinstance(sources, str | bytes) or not isinstance(sources, Sequence)
    for source in (sources := [sources] if is_one else list(sources)):
        is_frame = "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)
        if not is_frame and not isinstance(source, str | os.PathLike):
            raise InputError(
                f"An object of type {type(source).__name__} cannot be read as a run. Give a path or a "
                "DataFrame, or make a Run from arrays."
            )
    return sources


def read_part(source: Any, stated: Stated, open_files: ExitStack) -> Part:
    if not isinstance(source, str | os.PathLike):
        from ._frame import FrameTable

        with blaming("DataFrame"):
            return _as_part("DataFrame", None, FrameTable(source), stated)
    with blaming(source := os.fspath(source)):
        file = OpenFile(source)
        open_files.callback(file.close)
        return _as_part(source, file, file.table, stated)


def _as_part(source: str, file: OpenFile | None, table: Table, stated: Stated) -> Part:
    about = _stored.about(table)
    layout = find_layout(table, stated)
    loaded = load_rows(table, layout)
    if about.is_own_text and isinstance(table, TextTable):
        if len(loaded.rows.frequency) < about.n_rows or (about.n_rows and table.ends_in_delimiter):
            raise InputError(
                f"it is cut short: it was written with {about.n_rows:,} whole rows. Copy it again or, if "
                "rows were removed on purpose, delete its line '# rows'."
            )
        texts, codes = loaded.rows.scan
        loaded.rows = loaded.rows._replace(scan=Labels([text.removeprefix("'") for text in texts], codes))
    table.release()
    notes = table.notes + layout.notes + loaded.notes
    return Part(source, file, loaded, about, _stored.says_simulated(table.comments), notes)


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
                f"{part.source} has a scan {min(shared)!r}, and so has a file before it. Give each scan "
                "once, with a label of its own."
            )
        used |= set(map(identity, texts))
        scans.append(Labels(texts, codes))
        notes.append(f"{part.name} holds scan{'s' * (len(texts) > 1)} {', '.join(texts)}.")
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
                f"{later[0].source} holds the same rows as {earlier[0].source}. Give each scan once."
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
        raise InputError(f"{part.source}, {located}") from None
