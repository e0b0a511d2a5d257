"""Reads each file of a run into parts: its rows in halobpm's units, or those of each of its scans."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Flags, Floats
from ...common.wording import count, legible
from ...errors import InputError, RowError, naming_file
from ...rows.scans import Labels, index_scans, one_scan
from ...run import Rows, veto_flags
from ..formats.frame import FrameTable
from ..formats.opening import OpenFile
from ..formats.stored import StoredHeader, stored_header
from ..table.bounds import MOST_SCANS
from ..table.columns import UNKNOWN_FLAG, ColumnRequest, Table
from ..table.finder import Findings
from ..table.questions import Answers
from ..table.unit_kinds import Unit
from ..text import TextTable
from .layout import find_layout, layout_notes
from .scan_groups import ScanTable, left_out_note, scan_tables
from .shapes import Arrays, Place, as_rows

_STEP = 1 << 16
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # A double holds these exactly.


@dataclass
class Part:
    """The rows of one file or DataFrame, or of one scan in a file that has a group for each."""

    where: str
    """The path as given and the group, for an error message."""
    title: str
    """The file's name and the group. A note is stored with the run, so it names no folder."""
    rows: Rows
    place: Place
    has_labels: bool
    single_precision_hz: float
    """The step between neighbouring values, where the frequencies were stored as float32. Otherwise 0."""
    notes: list[str]


@dataclass
class RunFile:
    """One file or DataFrame of a run."""

    source: str
    opened: OpenFile | None
    header: StoredHeader
    simulated: bool
    parts: list[Part]
    notes: list[str]

    @property
    def name(self) -> str:
        return legible(Path(self.source).name)

    def identity(self) -> dict[str, str]:
        with naming_file(self.source):
            return {"file": self.name, "sha256": self.opened.sha256()} if self.opened else {}


def read_file(given: Any, answers: Answers, for_stored_run: Answers, open_files: ExitStack) -> RunFile:
    """Reads a path or a DataFrame. A file that halobpm wrote takes the flags `for_stored_run`."""
    is_path = isinstance(given, str | os.PathLike)
    with naming_file(source := os.fspath(given) if is_path else "DataFrame"):
        opened = open_files.enter_context(closing(OpenFile(source))) if is_path else None
        whole = opened.table if opened else FrameTable(given)
        header = stored_header(whole)
        scans = scan_tables(whole, for_stored_run if header.is_stored_run else answers)
        layouts = [find_layout(scan.table, scan.answers) for scan in scans]
        whole.check_together([list(layout.columns.values()) for layout in layouts])
        parts = [_load(source, whole, scan, layout) for scan, layout in zip(scans, layouts, strict=True)]
        if header.is_stored_run and isinstance(whole, TextTable):
            parts[0].rows = _as_written(parts[0].rows, whole, header.n_rows)
    whole.release()

    # What is true of every scan is said once, of the file.
    notes = [note for note in parts[0].notes if all(note in part.notes for part in parts)]
    own = [
        f"In {s.group!r}: {n}"
        for s, part in zip(scans, parts, strict=True)
        for n in part.notes
        if n not in notes
    ]
    seen = {column.index for scan in scans for column in scan.table.columns}
    own += whole.unused_note([column for column in whole.columns if column.index not in seen])
    simulated = any(scan.table.simulated for scan in scans)
    return RunFile(source, opened, header, simulated, parts, [*dict.fromkeys(whole.notes), *notes, *own])


def _as_written(rows: Rows, table: TextTable, n_written: int) -> Rows:
    """The rows of halobpm's own CSV, without the marks that keep a spreadsheet from running a label."""
    if len(rows.frequency) < n_written or (n_written and table.ends_in_delimiter):
        raise InputError(
            f"it is cut short: it was written with {n_written:,} whole rows. Copy it again or, if rows were "
            "removed on purpose, delete its line '# rows'."
        )
    return rows._replace(scan=Labels([text.removeprefix("'") for text in rows.scan.texts], rows.scan.codes))


def _load(source: str, whole: Table, scan: ScanTable, layout: Findings) -> Part:
    """Loads the columns that `layout` names, and converts them to the rows of a run."""
    table, columns, group = scan.table, layout.columns, f", {scan.group!r}" if scan.group else ""
    notes = layout_notes(table, layout)
    if scan.group:
        shared = (c for c in columns.values() if not whole.columns[c.index].name.startswith(f"{scan.group}/"))
        notes += [f"{column.name!r} stands for every scan that has none of its own." for column in shared]
    else:
        notes += left_out_note(table, columns.values())
    with naming_file(source + group):
        arrays, labels = _load_arrays(table, layout)
        table.release()
        has_labels = "scan" in arrays
        arrays, place = as_rows(arrays, {role: c.name for role, c in columns.items()}, table.place, notes)
        unit, coupling = layout.units["frequency"], layout.units["sensitivity"].size
        with np.errstate(invalid="ignore", over="ignore"):
            is_single = arrays["frequency"].dtype.kind == "f" and arrays["frequency"].itemsize < 8
            step_hz = float(np.spacing(np.fmax.reduce(arrays["frequency"]))) * unit.size if is_single else 0
            frequency = in_hz(np.asarray(arrays.pop("frequency"), float), unit)
            excess = np.asarray(arrays.pop("excess"), float)
            sensitivity = np.asarray(arrays.pop("sensitivity"), float) / coupling**2
        scans, veto = one_scan(scan.label or "1", len(excess)), np.zeros(len(excess), bool)
        try:
            if "scan" in arrays:
                scans = index_scans(Labels(labels, arrays["scan"]) if labels else arrays["scan"], MOST_SCANS)
            if "veto" in arrays:
                veto = _vetoes(arrays["veto"], excess, columns["veto"].name, notes)
        except RowError as error:
            raise InputError(error.located(place)) from None
    rows, title = Rows(frequency, excess, sensitivity, scans, veto), legible(Path(source).name) + group
    has_labels |= bool(scan.label) and "scan" not in arrays
    return Part(source + group, title, rows, place, has_labels, step_hz, notes)


def _load_arrays(table: Table, layout: Findings) -> tuple[Arrays, Sequence[str]]:
    """Loads each role's values. Scans that are text come as positions among the labels, also returned."""
    wanted = [
        ColumnRequest(column, role, "label" if role == "scan" else "flag" if role == "veto" else "number")
        for role, column in layout.columns.items()
    ]
    arrays: Arrays = {}
    labels: Sequence[str] = ()
    for (column, role, *_), values in zip(wanted, table.load(wanted), strict=True):
        if isinstance(values, Labels):
            labels, values = values
            if not any(labels):
                continue  # A scan column that is empty throughout counts as absent.
        if values.size:
            arrays[role] = values.squeeze()
        elif role != "veto":
            raise InputError(f"{column.name!r} is empty. Give it a value for each frequency.")
    return arrays, labels


def _vetoes(veto: NDArray[Any], excess: Floats, name: str, notes: list[str]) -> Flags:
    """The flags. A measured row whose flag is missing is vetoed: nothing says that a limit may rest on it."""
    if veto.dtype.kind in "iu" and 0 <= veto.min() <= veto.max() <= 1:
        veto = veto.astype(bool)  # That is quicker than checking them as doubles.
    elif veto.dtype.kind == "f" and (is_unknown := veto == UNKNOWN_FLAG).any():
        veto = np.where(is_unknown, ~np.isnan(excess), veto)
        if n_rows := int(veto[is_unknown].sum()):
            notes.append(
                f"{name!r} has its fill value, or another that it calls invalid, in {count(n_rows, 'row')}. "
                "Those count as vetoed. Save 0 where a bin is to be kept."
            )
    return veto_flags(veto)


def in_hz(values: Floats, unit: Unit) -> Floats:
    """Converts to Hz by moving the decimal point, so that 4.09975635 GHz is exactly 4099756350 Hz.

    A product would be rounded twice. So a value that was typed with up to 15 digits is first turned into
    the whole number of those digits, which a double holds exactly, and that is divided once.
    """
    if unit.size == 1:
        return values
    result = values * unit.size
    if unit.name.endswith("Hz"):
        shift = round(np.log10(unit.size))
        for start in range(0, len(values), _STEP):
            part = slice(start, start + _STEP)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                decimals = np.nan_to_num(14 - np.floor(np.log10(values[part]))).clip(shift, 22).astype(int)
                digits = np.rint(values[part] * _POWERS_OF_TEN[decimals])
            was_typed = (digits / _POWERS_OF_TEN[decimals] == values[part]) & (digits < 1e15)
            np.copyto(result[part], digits / _POWERS_OF_TEN[decimals - shift], where=was_typed)
    return result
