"""Writes a run as halobpm's own CSV or HDF5, and reads what those hold besides the rows."""

import io
import json
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._version import __version__
from ...common.arrays import Floats
from ...common.atomic_output import atomic_output
from ...common.progress import report_progress
from ...errors import InputError
from ...rows.scans import Labels
from ...run import Run
from ..table.arrays import ArrayTable, Variable
from ..table.bounds import MOST_ROWS, MOST_SCANS
from ..table.cells import is_numeric
from ..table.columns import Table

# ── What halobpm's own files hold besides the rows: a version, the run's name and its provenance.

FORMAT_NAME = "halobpm run"
FORMAT_VERSION = 1
"""Every earlier version must stay readable. tests/core/io/stored/ keeps a file of each."""

_FORMAT_LINE = re.compile(rf"format: {FORMAT_NAME} (\w+)")


@dataclass
class StoredHeader:
    """What a run that halobpm wrote says about itself, apart from its rows."""

    name: str | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    n_rows: int = 0
    is_stored_run: bool = False


def check_version(version: str) -> None:
    """Refuses a stored run whose version of the format this halobpm cannot read."""
    if not (version.isascii() and version.isdigit() and len(version) < 10) or int(version) < 1:
        raise InputError(f"the format version {version[:20]!r} is not valid. Copy or convert the file again.")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"a newer halobpm wrote this file, in format version {version}, and this one reads up to version "
            f"{FORMAT_VERSION}. Upgrade halobpm."
        )


class StoredTable(ArrayTable):
    """The HDF5 file that `write_run` makes."""

    def __init__(self, variables: Sequence[Variable], size: int, attributes: dict[str, str]) -> None:
        found = {variable.name: variable for variable in variables}
        plain = ("frequency_hz", "excess", "sensitivity", "veto")
        for name in (*plain, "scan_index", "scan_labels"):
            if name not in found:
                raise InputError(f"the dataset {name!r} is missing from this stored run. Convert it again.")
        index, labels = found["scan_index"], found["scan_labels"]
        scan = replace(
            index, label="scan", n_bytes=index.n_bytes + labels.n_bytes, load=partial(_scan, index, labels)
        )
        super().__init__("HDF5", [*(found[name] for name in plain), scan], size)
        self.notes = []
        provenance = _parsed(attributes["provenance"], dict, "provenance", self.notes)
        self.header = StoredHeader(attributes["name"], provenance or {}, is_stored_run=True)


def stored_header(table: Table) -> StoredHeader:
    """Reads the header of a file that halobpm wrote. Refuses one from a newer version."""
    if isinstance(table, StoredTable):
        return table.header
    version = next((match[1] for text in table.comments if (match := _FORMAT_LINE.match(text))), None)
    if version is None:
        return StoredHeader()
    check_version(version)
    # A spreadsheet pads every line to the width of the table.
    lines = {key: text.rstrip(",;\t") for key, _, text in (line.partition(": ") for line in table.comments)}
    name, provenance, n_rows = (
        _parsed(lines[key], kind, key, table.notes) if key in lines else None
        for key, kind in (("name", str), ("provenance", dict), ("rows", int))
    )
    return StoredHeader(name, provenance or {}, n_rows or 0, is_stored_run=True)


def as_json(value: object) -> str:
    """A value as one line of JSON."""

    def plain(item: object) -> object:
        if isinstance(item, np.generic | np.ndarray):
            return item.tolist()
        raise TypeError(f"it holds a {type(item).__name__}")

    try:
        text = json.dumps(value, default=plain)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The run's provenance cannot be stored: {error}. Give it plain data only."
        ) from None
    # A spreadsheet would take ",=" within a string for the start of a formula, so the comma is escaped.
    return re.sub(r"[,;](?=[=+\-@])", lambda match: f"\\u{ord(match[0]):04x}", text)


def _parsed(text: str, kind: type, key: str, notes: list[str]) -> Any:
    try:
        if isinstance(value := json.loads(text), kind):
            return value
    except (ValueError, RecursionError):
        pass
    notes.append(f"The stored {key} is damaged, and was left out.")
    return None


def _scan(index: Variable, labels: Variable) -> Labels:
    codes, texts = np.asarray(index.load()), np.asarray(labels.load())
    if len(texts) > MOST_SCANS or (codes.size and not 0 <= codes.min() <= codes.max() < len(texts)):
        raise ValueError("a scan has no label")
    return Labels(
        [text.decode(errors="surrogateescape") for text in texts], codes.astype(np.int32, copy=False)
    )


# ── Writes a run as the CSV table or as HDF5. docs/storage.md describes both.

_ROWS_PER_STEP = 1 << 17


def write_run(run: Run, path: str | os.PathLike[str]) -> None:
    """Saves a run as a table (.csv) or as HDF5 (.h5), with its name, simulated flag and provenance.

    `read_run` gives every number back exactly. The file appears whole or not at all.

    Args:
        run: The run to save. Its frequencies are stored in Hz, and its sensitivities as the SNR at g_γ = 1.
        path: The file to write or replace. Its ending, .csv or .h5, chooses the format.
    """
    write = _write_text if stored_suffix(path) == ".csv" else _write_hdf5
    if len(run.frequency_hz) > MOST_ROWS or len(run.scans) > MOST_SCANS:
        raise InputError(
            f"{path}: a file holds at most {MOST_ROWS:,} rows and {MOST_SCANS:,} scans. Save it in parts."
        )
    with atomic_output(path) as draft:
        write(run, draft)


def stored_suffix(path: str | os.PathLike[str]) -> str:
    """The ending of a path to which a run can be written. Any other is refused."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".h5", ".hdf5"):
        raise InputError(f"{path}: the name does not say which format to write. End it in .csv or .h5.")
    return suffix


def _steps(run: Run) -> Iterator[slice]:
    n_rows = len(run.frequency_hz)
    for start in range(0, n_rows, _ROWS_PER_STEP):
        yield slice(start, start + _ROWS_PER_STEP)
        if n_rows > _ROWS_PER_STEP:
            report_progress("Writing the run", min(start + _ROWS_PER_STEP, n_rows), n_rows)


def _write_text(run: Run, path: Path) -> None:
    labels = np.array([_label_cell(label) for label in run.scans], object)
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
        file.write(
            f"# format: {FORMAT_NAME} {FORMAT_VERSION}\n"
            + ("# simulated: true\n" if run.simulated else "")
            + f"# name: {as_json(run.name)}\n"
            f"# provenance: {as_json(run.provenance)}\n"
            f"# rows: {len(run.frequency_hz)}\n"
            "frequency_hz,excess,sensitivity,scan,veto\n"
        )
        for rows in _steps(run):
            columns = [_shortest(column[rows]) for column in (run.frequency_hz, run.excess, run.sensitivity)]
            columns += [
                labels[run._scan_index[rows]].tolist(),
                np.where(run.veto[rows], "1\n", "0\n").tolist(),
            ]
            file.write("".join(map(",".join, zip(*columns, strict=True))))


def _shortest(values: Floats) -> list[str]:
    """Prints each value with the fewest digits that give the same double back."""
    return ("\n".join(map(repr, values.tolist())) + "\n").replace(".0\n", "\n").splitlines()


def _label_cell(label: str) -> str:
    if "\n" in label or "\r" in label or "\0" in label:
        raise InputError(f"The scan label {label!r} cannot stand on one line. Change it, or save as .h5.")
    if label.startswith(tuple("=+-@'")) and not is_numeric(label):
        label = f"'{label}"  # A spreadsheet then takes it for text. Reading removes the mark.
    return '"{}"'.format(label.replace('"', '""')) if re.search(r'[\s,;|"]', label) else label


class _FileForHdf5(io.FileIO):
    """Keeps a failed write from the HDF5 library, which crashes when it closes a file after one."""

    _error: OSError | None = None

    def write(self, block: Any, /) -> int:
        rest = memoryview(block).cast("B")
        size = len(rest)
        try:
            while rest and not self._error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._error = error
        return size

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return 0

    def raise_if_failed(self) -> None:
        if self._error:
            raise self._error


def _write_hdf5(run: Run, path: Path) -> None:
    import h5py

    def fixed(texts: list[str]) -> Any:
        """Makes strings of fixed length, because HDF5's checksums do not cover the other kind."""
        encoded = [text.encode(errors="surrogateescape") for text in texts]
        return np.array(encoded, h5py.string_dtype("utf-8", max(1, *map(len, encoded))))

    columns: dict[str, Any] = {
        "frequency_hz": run.frequency_hz,
        "excess": run.excess,
        "sensitivity": run.sensitivity,
        "scan_index": run._scan_index,
        "veto": run.veto.view(np.uint8),
    }
    texts = {"format": FORMAT_NAME, "halobpm_version": __version__, "name": run.name}
    with _FileForHdf5(path, "w+") as stream, h5py.File(stream, "w", libver=("v110", "v110")) as file:
        for key, text in (texts | {"provenance": as_json(run.provenance)}).items():
            file.attrs[key] = fixed([text]).reshape(())
        file.attrs["format_version"], file.attrs["simulated"] = FORMAT_VERSION, int(run.simulated)
        file.create_dataset("scan_labels", data=fixed(list(run.scans)), fletcher32=True)
        chunk = min(len(run.frequency_hz), _ROWS_PER_STEP)
        datasets = [
            file.create_dataset(name, column.shape, column.dtype, chunks=(chunk,), fletcher32=True)
            for name, column in columns.items()
        ]
        for rows in _steps(run):
            for dataset, column in zip(datasets, columns.values(), strict=True):
                stream.raise_if_failed()
                dataset[rows] = column[rows]
    stream.raise_if_failed()
