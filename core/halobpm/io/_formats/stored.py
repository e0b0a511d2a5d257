"""What halobpm's own files hold besides the rows: a version, the run's name and its provenance."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..._bins import Labels
from ...errors import InputError
from .._table import MOST_SCANS, ArrayTable, Table, Variable

FORMAT_NAME = "halobpm run"
FORMAT_VERSION = 1

_SIMULATED = re.compile(r"simulated\b(?!\s*[:=]\s*(false|no|0)\b)", re.IGNORECASE)
_FORMAT_LINE = re.compile(rf"format: {FORMAT_NAME} (\w+)")


@dataclass
class StoredHeader:
    name: str | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    n_rows: int = 0
    is_stored_run: bool = False


def says_simulated(comments: Sequence[str]) -> bool:
    return any(_SIMULATED.match(comment) for comment in comments)


def check_version(version: str) -> None:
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
