"""Reads columns by name from a file of any format, for tables other than runs."""

import os

import numpy as np

from ..common.arrays import Floats
from ..errors import InputError, naming_file
from ..rows.scans import Labels, scan_key
from .formats.opening import OpenFile
from .formats.stored import says_simulated
from .table.columns import Column, ColumnRequest, Table, Values


class NamedColumns:
    """A table's columns, found by name in any case and spacing. Every error names the file."""

    def __init__(self, path: str | os.PathLike[str], table: Table, sha256: str) -> None:
        self.path, self.table, self.sha256 = path, table, sha256
        self._shape: tuple[int, ...] | None = None

    @property
    def simulated(self) -> bool:
        return says_simulated(self.table.comments)

    def __contains__(self, name: str) -> bool:
        return bool(self.table.named(name))

    def numbers(self, *names: str) -> list[Floats]:
        """Loads an array for each name, in one pass over the file. An empty cell gives NaN."""
        with naming_file(self.path):
            loaded = self._load([ColumnRequest(self._column(name), name) for name in names])
        return [np.asarray(values, float).ravel() for values in loaded]

    def texts(self, name: str) -> list[str]:
        with naming_file(self.path):
            (values,) = self._load([ColumnRequest(self._column(name), name, "label")])
        if isinstance(values, Labels):
            return [values.texts[code] for code in values.codes.ravel().tolist()]
        return [scan_key(value) if value == value else "" for value in values.ravel().tolist()]

    def _column(self, name: str) -> Column:
        found = self.table.named(name)
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename or remove all but one.")
        if not found:
            raise InputError(
                f"the column {name!r} is missing from the header ({self.table.listed()}). Add it."
            )
        return found[0]

    def _load(self, wanted: list[ColumnRequest]) -> list[Values]:
        loaded = self.table.load(wanted)
        for entry, values in zip(wanted, loaded, strict=True):
            array = values.codes if isinstance(values, Labels) else values
            self._shape = self._shape or (array.size,)
            if not array.size or np.atleast_1d(array.squeeze()).shape != self._shape:
                raise InputError(
                    f"{entry.column.name!r} has the shape {array.shape}. Save every column as a vector, "
                    "and all of one length."
                )
        return loaded


def read_table(path: str | os.PathLike[str]) -> NamedColumns:
    """Opens a table in any format that `read_run` takes. The file is closed again on return."""
    with naming_file(path):
        file = OpenFile(path, in_memory=True)
    return NamedColumns(path, file.table, file.sha256())
