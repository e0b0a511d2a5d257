"""From files, or a DataFrame, to a `Run`.

Reading a file opens no other. For one that is still being written, or that comes from a stranger, call
`read_run` within `halobpm.io._bounds.strictly`: `whole_lines=True` refuses text whose last line has no line
end, and `most_bytes` lowers the limits on size. A binary file that is cut short is always refused.
"""

from __future__ import annotations

import bisect
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._scans import Labels, identity, index_scans
from ..errors import DuplicateError, InputError, RowError
from ..run import Rows, Run
from . import _cells, _stored, _suspicions
from ._bounds import MOST_SCANS, check_rows
from ._columns import Table
from ._formats import blaming, opened
from ._layout import Stated, find_layout, stated_layout
from ._rows import Loaded, load_rows
from ._vetoes import vetoed

if TYPE_CHECKING:
    from pandas import DataFrame

    Source = str | os.PathLike[str] | DataFrame

_OF_ONE_READING = ("file", "sha256", "reading", "other_files", "converted_from")


@dataclass
class _Part:
    """What one file or DataFrame gives."""

    source: str
    identity: dict[str, str]
    loaded: Loaded
    about: _stored.About
    simulated: bool
    notes: list[str]

    @property
    def name(self) -> str:
        return self.identity.get("file", self.source)


def read_run(
    path: Source | Sequence[Source],
    *,
    columns: Mapping[str, str] | None = None,
    frequency_unit: str | None = None,
    sensitivity_at: float | str | None = None,
    rescan: Source | Sequence[Source] = (),
    veto_file: str | os.PathLike[str] | None = None,
) -> Run:
    """Reads a run from a file, from a list of files with one for each scan, or from a pandas DataFrame.

    The formats are delimited text, xlsx, npz, Parquet, HDF5, MATLAB and ROOT. The usual names of the columns
    are recognized, and `run.provenance["reading"]` says how the file was read, unless it is the plain run
    table. Where a file leaves something open, a `LayoutError` says which keyword settles it.

    `columns` maps a role (frequency, excess, sensitivity, scan, veto) to the name of its column.
    `frequency_unit` is Hz, kHz, MHz, GHz, eV or ueV, for a column whose name does not give its unit.
    `sensitivity_at` is the g_γ, or "KSVZ" or "DFSZ", at which the sensitivity column is the SNR: by default
    what its name says, or else 1.
    `rescan` gives the files of later scans, and `veto_file` a list of frequency ranges to veto.
    """
    stated = stated_layout(columns or {}, frequency_unit, sensitivity_at)
    parts = [_read_part(source, stated) for source in (*_listed(path), *_listed(rescan))]
    if not parts:
        raise InputError("The list of files is empty. Give at least one.")
    first = parts[0]
    notes = [f"{part.name}: {note}" if len(parts) > 1 else note for part in parts for note in part.notes]
    with blaming(first.source):
        rows = first.loaded.rows if len(parts) == 1 else _joined(parts, notes)
    other_files: list[dict[str, Any]] = [
        {"role": "rescan", **part.identity}
        | ({"stored": part.about.provenance} if part.about.provenance else {})
        for part in parts[1:]
    ]
    if veto_file is not None:
        flags, note, sha256 = vetoed(rows.frequency, veto_file)
        rows = rows._replace(veto=rows.veto | flags)
        notes.append(note)
        other_files.append({"role": "veto_file", "file": Path(veto_file).name, "sha256": sha256})

    run = _as_run(rows, parts)
    with blaming(next((part for part in parts if part.loaded.single_precision_hz), first).source):
        notes += _suspicions.precision_notes(run, max(part.loaded.single_precision_hz for part in parts))
    notes += _suspicions.excess_notes(run)

    # What the stored provenance says of an earlier file makes way for the file just read.
    provenance = {key: value for key, value in first.about.provenance.items() if key not in _OF_ONE_READING}
    earlier = {key: value for key, value in first.about.provenance.items() if key in _OF_ONE_READING}
    provenance |= {**first.identity, "reading": notes}
    provenance |= {
        key: value for key, value in (("other_files", other_files), ("converted_from", earlier)) if value
    }
    run._provenance = provenance
    return run


def _is_frame(source: object) -> bool:
    return "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)


def _listed(sources: Any) -> list[Any]:
    listed = (
        [sources] if isinstance(sources, str | os.PathLike) or not isinstance(sources, Sequence) else sources
    )
    for source in listed:
        if not isinstance(source, str | os.PathLike) and not _is_frame(source):
            raise InputError(
                f"A {type(source).__name__} cannot be read as a run. Give a path or a DataFrame, or make a "
                "Run from arrays."
            )
    return list(listed)


def _read_part(source: Any, stated: Stated) -> _Part:
    if _is_frame(source):
        from ._frame import FrameTable

        with blaming("DataFrame"):
            return _as_part("DataFrame", {}, FrameTable(source), stated)
    with blaming(source), opened(source) as (table, sha256):
        return _as_part(str(source), {"file": Path(source).name, "sha256": sha256}, table, stated)


def _as_part(source: str, identity: dict[str, str], table: Table, stated: Stated) -> _Part:
    about = _stored.about(table)
    layout = find_layout(table, stated)
    loaded = load_rows(table, layout)
    if about.is_own_text:
        if len(loaded.rows.frequency) < about.n_rows or getattr(table, "ends_in_delimiter", False):
            raise InputError(
                f"it is cut short: it was written with {about.n_rows:,} whole rows. Copy it again or, if "
                "rows were removed on purpose, delete its line '# rows'."
            )
        texts, codes = loaded.rows.scan
        loaded.rows = loaded.rows._replace(scan=Labels([text.removeprefix("'") for text in texts], codes))
    notes = table.notes + layout.notes + loaded.notes
    table.release()
    return _Part(source, identity, loaded, about, _stored.says_simulated(table.comments), notes)


def _joined(parts: Sequence[_Part], notes: list[str]) -> Rows:
    """Each file keeps its own scan labels, unless it has none or they are all the default."""
    check_rows(sum(len(part.loaded.rows.frequency) for part in parts))
    tables = [part.loaded.rows for part in parts]
    for later, (part, rows) in enumerate(zip(parts, tables, strict=True)):
        for earlier, other in zip(parts[:later], tables, strict=False):
            if all(
                np.array_equal(a[:99], b[:99], equal_nan=True) and np.array_equal(a, b, equal_nan=True)
                for a, b in zip(rows[:3], other[:3], strict=True)
            ):
                raise InputError(
                    f"{part.source} holds the same rows as {earlier.source}. Give each scan once."
                )
    scans: list[Labels] = []
    used: set[str] = set()
    for part, rows in zip(parts, tables, strict=True):
        texts = list(rows.scan.texts)
        if texts == ["1"] and (not part.loaded.has_labels or "1" in used):
            texts = [str(max([len(used), *(int(label) for label in used if label.isdecimal())]) + 1)]
        if shared := used & set(map(identity, texts)):
            raise InputError(
                f"{part.source} has a scan {min(shared)!r}, and so has a file before it. Give each scan "
                "once, with a label of its own."
            )
        used |= set(map(identity, texts))
        scans.append(Labels(texts, rows.scan.codes))
        notes.append(f"{part.name} holds scan{'s' * (len(texts) > 1)} {', '.join(texts)}.")
    frequency, excess, sensitivity = (
        np.concatenate(column) for column in zip(*(rows[:3] for rows in tables), strict=True)
    )
    veto = np.concatenate([rows.veto for rows in tables])
    return Rows(frequency, excess, sensitivity, index_scans(_cells.joined(scans), MOST_SCANS), veto)


def _as_run(rows: Rows, parts: Sequence[_Part]) -> Run:
    first = parts[0]
    name = first.name if first.about.name is None else first.about.name
    starts = [0, *accumulate(len(part.loaded.rows.frequency) for part in parts)]
    try:
        return Run._from_rows(rows, name, any(part.simulated for part in parts), {})
    except MemoryError:
        with blaming(first.source):
            raise
    except RowError as error:
        index = bisect.bisect_right(starts, error.rows[0]) - 1
        part = parts[index]
        if isinstance(error, DuplicateError):
            error = _suspicions.explained(error, rows, part.loaded.single_precision_hz)
        raise InputError(
            f"{part.source}, {error.located(lambda row: part.loaded.place(row - starts[index]))}"
        ) from None
