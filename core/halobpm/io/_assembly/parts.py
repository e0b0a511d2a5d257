"""The rows of each file of a run."""

import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._bins import Labels
from ...errors import InputError
from .._formats import OpenFile, StoredHeader, says_simulated, stored_header
from .._table import Table, naming_file
from .._text import TextTable
from .layout import NOTHING_STATED, Layout, StatedLayout, find_layout, unused_note
from .rows import LoadedRows, load_rows
from .scan_groups import ScanTable, left_out_note, scan_tables, stated_for


@dataclass
class Part:
    """What one file or DataFrame gives, or one scan of a file that keeps them apart."""

    source: str
    file: OpenFile | None
    loaded: LoadedRows
    about: StoredHeader
    simulated: bool
    notes: list[str]
    group: str = ""

    @property
    def name(self) -> str:
        return Path(self.source).name

    @property
    def where(self) -> str:
        """For a message: the path as given, and the group."""
        return self.source + (f", {self.group!r}" if self.group else "")

    @property
    def title(self) -> str:
        """For a note, which is stored and so names no folder."""
        return self.name + self.where.removeprefix(self.source)

    def identity(self) -> dict[str, str]:
        with naming_file(self.source):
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


def read_files(sources: Sequence[Any], stated: StatedLayout, open_files: ExitStack) -> list[list[Part]]:
    """Beside other files, halobpm's own leave nothing open, and the flags are meant for the others."""
    for_own = stated if len(sources) == 1 else NOTHING_STATED
    by_file = [_read_parts(source, stated, for_own, open_files) for source in sources]
    if for_own != stated and all(parts[0].about.is_own for parts in by_file):
        by_file.clear()
        by_file = [_read_parts(source, stated, stated, open_files) for source in sources]
    return by_file


def _read_parts(
    source: Any, stated: StatedLayout, for_own: StatedLayout, open_files: ExitStack
) -> list[Part]:
    if not isinstance(source, str | os.PathLike):
        from .._formats import FrameTable

        with naming_file("DataFrame"):
            return [_as_part("DataFrame", None, FrameTable(source), stated, for_own)]
    with naming_file(source := os.fspath(source)):
        file = OpenFile(source)
        open_files.callback(file.close)
        if not (scans := scan_tables(file.table, stated)):
            return [_as_part(source, file, file.table, stated, for_own)]
        layouts = [find_layout(scan, stated_for(scan, scans, stated)) for scan in scans]
        file.table.check_together([list(layout.columns.values()) for layout in layouts])
    parts = [_scan_part(source, file, scan, layout) for scan, layout in zip(scans, layouts, strict=True)]
    file.table.release()
    # What is true of every scan is said once, of the file.
    common = [note for note in parts[0].notes if all(note in part.notes for part in parts)]
    own = [f"In {part.group!r}: {note}" for part in parts for note in part.notes if note not in common]
    seen = {column.index for scan in scans for column in scan.columns}
    others = [column for column in file.table.columns if column.index not in seen]
    for part in parts:
        part.notes = []
    parts[0].notes = file.table.notes + common + own + unused_note(file.table, others)
    return parts


def _scan_part(source: str, file: OpenFile, scan: ScanTable, layout: Layout) -> Part:
    with naming_file(f"{source}, {scan.group!r}"):
        loaded = load_rows(scan, layout)
    scan.release()
    if scan.label and not loaded.has_labels and len(loaded.rows.scan.texts) == 1:
        loaded.rows = loaded.rows._replace(scan=Labels([scan.label], loaded.rows.scan.codes))
        loaded.has_labels = True
    is_simulated = says_simulated(scan.comments)
    shared = filter(scan.is_shared, layout.columns.values())
    notes = [f"{column.name!r} stands for every scan that has none of its own." for column in shared]
    notes = layout.notes + notes + loaded.notes
    return Part(source, file, loaded, StoredHeader(), is_simulated, notes, scan.group)


def _as_part(
    source: str, file: OpenFile | None, table: Table, stated: StatedLayout, for_own: StatedLayout
) -> Part:
    about = stored_header(table)
    layout = find_layout(table, for_own if about.is_own else stated)
    loaded = load_rows(table, layout)
    if about.is_own and isinstance(table, TextTable):
        if len(loaded.rows.frequency) < about.n_rows or (about.n_rows and table.ends_in_delimiter):
            raise InputError(
                f"it is cut short: it was written with {about.n_rows:,} whole rows. Copy it again or, if "
                "rows were removed on purpose, delete its line '# rows'."
            )
        texts, codes = loaded.rows.scan
        loaded.rows = loaded.rows._replace(scan=Labels([text.removeprefix("'") for text in texts], codes))
    table.release()
    notes = table.notes + layout.notes + left_out_note(table, layout.columns.values()) + loaded.notes
    return Part(source, file, loaded, about, says_simulated(table.comments), notes)
