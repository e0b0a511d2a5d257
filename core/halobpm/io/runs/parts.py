"""Reads each file of a run into parts, which are joined afterwards."""

import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...common.wording import legible
from ...errors import InputError, naming_file
from ...rows.scans import Labels
from ..formats.opening import OpenFile
from ..formats.stored import StoredHeader, says_simulated, stored_header
from ..table.columns import Table
from ..table.finder import Findings
from ..table.questions import NO_ANSWERS, Answers
from ..text import TextTable
from .layout import find_layout, layout_notes, unused_note
from .rows import LoadedRows, load_rows
from .scan_groups import ScanTable, answers_for, left_out_note, scan_tables


@dataclass
class Part:
    """The rows of one file or DataFrame, or of one scan in a file that has a group for each."""

    source: str
    file: OpenFile | None
    loaded: LoadedRows
    header: StoredHeader
    simulated: bool
    notes: list[str]
    group: str = ""

    @property
    def name(self) -> str:
        return legible(Path(self.source).name)

    @property
    def where(self) -> str:
        """The path as given and the group, for an error message."""
        return self.source + (f", {self.group!r}" if self.group else "")

    @property
    def title(self) -> str:
        """The file's name and the group. A note is stored with the run, so it names no folder."""
        return self.name + self.where.removeprefix(self.source)

    def identity(self) -> dict[str, str]:
        with naming_file(self.source):
            return {"file": self.name, "sha256": self.file.sha256()} if self.file else {}


def as_sources(sources: Any) -> list[Any]:
    """Makes a list of one or more paths or DataFrames, and refuses anything else."""
    is_one = isinstance(sources, str | bytes) or not isinstance(sources, Sequence)
    for source in (sources := [sources] if is_one else list(sources)):
        is_frame = "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)
        if not is_frame and not isinstance(source, str | os.PathLike):
            raise InputError(
                f"An object of type {type(source).__name__} cannot be read as a run. Give a path or a "
                "DataFrame, or make a Run from arrays."
            )
    return sources


def read_files(sources: Sequence[Any], answers: Answers, open_files: ExitStack) -> list[list[Part]]:
    """Reads every file. In a mixed list, the layout flags apply only to files that halobpm did not write."""
    for_stored_runs = answers if len(sources) == 1 else NO_ANSWERS
    by_file = [_read_parts(source, answers, for_stored_runs, open_files) for source in sources]
    if for_stored_runs != answers and all(parts[0].header.is_stored_run for parts in by_file):
        by_file.clear()
        by_file = [_read_parts(source, answers, answers, open_files) for source in sources]
    return by_file


def _read_parts(source: Any, answers: Answers, for_stored_runs: Answers, open_files: ExitStack) -> list[Part]:
    if not isinstance(source, str | os.PathLike):
        from ..formats.frame import FrameTable

        with naming_file("DataFrame"):
            return [_as_part("DataFrame", None, FrameTable(source), answers, for_stored_runs)]
    with naming_file(source := os.fspath(source)):
        file = OpenFile(source)
        open_files.callback(file.close)
        if not (scans := scan_tables(file.table, answers)):
            return [_as_part(source, file, file.table, answers, for_stored_runs)]
        layouts = [find_layout(scan, answers_for(scan, scans, answers)) for scan in scans]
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


def _scan_part(source: str, file: OpenFile, scan: ScanTable, layout: Findings) -> Part:
    with naming_file(f"{source}, {scan.group!r}"):
        loaded = load_rows(scan, layout)
    scan.release()
    if scan.label and not loaded.has_labels and len(loaded.rows.scan.texts) == 1:
        loaded.rows = loaded.rows._replace(scan=Labels([scan.label], loaded.rows.scan.codes))
        loaded.has_labels = True
    is_simulated = says_simulated(scan.comments)
    shared = filter(scan.is_shared, layout.columns.values())
    notes = [f"{column.name!r} stands for every scan that has none of its own." for column in shared]
    notes = layout_notes(scan, layout) + notes + loaded.notes
    return Part(source, file, loaded, StoredHeader(), is_simulated, notes, scan.group)


def _as_part(
    source: str, file: OpenFile | None, table: Table, answers: Answers, for_stored_runs: Answers
) -> Part:
    header = stored_header(table)
    layout = find_layout(table, for_stored_runs if header.is_stored_run else answers)
    loaded = load_rows(table, layout)
    if header.is_stored_run and isinstance(table, TextTable):
        if len(loaded.rows.frequency) < header.n_rows or (header.n_rows and table.ends_in_delimiter):
            raise InputError(
                f"it is cut short: it was written with {header.n_rows:,} whole rows. Copy it again or, if "
                "rows were removed on purpose, delete its line '# rows'."
            )
        texts, codes = loaded.rows.scan
        loaded.rows = loaded.rows._replace(scan=Labels([text.removeprefix("'") for text in texts], codes))
    table.release()
    notes = (
        table.notes
        + layout_notes(table, layout)
        + left_out_note(table, layout.columns.values())
        + loaded.notes
    )
    return Part(source, file, loaded, header, says_simulated(table.comments), notes)
