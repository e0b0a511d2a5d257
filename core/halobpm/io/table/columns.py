"""The interface that every format offers: it lists its columns, and loads those that are asked for."""

import math
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Floats
from ...common.wording import quoted_list
from ...errors import InputError, naming_file
from ...rows.scans import Labels, scan_key
from .names import loose_spelling

PREVIEW_ROWS = 5
UNKNOWN_FLAG = -math.inf
"""What a flag loads as where the file says that its value is missing. An empty cell is NaN, and means 0."""
_SIMULATED = re.compile(r"simulated\b(?!\s*[:=]\s*(false|no|0)\b)", re.IGNORECASE)

Values = NDArray[Any] | Labels


@dataclass(frozen=True)
class Column:
    """One column, variable or dataset of a file."""

    index: int
    """Its position among the table's columns."""
    name: str
    """The name that --column takes, which is unique in the file."""
    label: str
    """The name as the header spells it, without its group."""
    group: str = ""
    """The sheet, struct, group or tree that holds it."""
    unit: str = ""
    """The unit, if the file states one outside the name."""


class Property(NamedTuple):
    """A single value with a name: an attribute, a scalar or a line of settings."""

    name: str
    text: str
    unit: str = ""
    owner: str = ""
    """The path of the group or the array that has it."""


class ColumnRequest(NamedTuple):
    """A column to load, and what to load it as."""

    column: Column
    noun: str
    """What an error message calls one of its values, such as "excess"."""
    kind: Literal["number", "flag", "label"] = "number"
    may_be_ragged: bool = False
    """Whether rows of different lengths may load, as an array of arrays."""


class Table(ABC):
    """An open file of any format, seen as a list of columns."""

    has_cells = False
    """Whether it is text or a workbook, whose columns all have one length, and not named arrays."""
    loads_across_groups = True
    """Whether columns of different groups can be loaded together, as those of different sheets cannot."""

    source, sha256 = "DataFrame", ""
    """The path of its file, and that file's hash."""
    _n_rows = 0

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = list(columns)
        self.notes: list[str] = []
        """Sentences on how the file was read, where it is not a plain CSV table."""
        self.comments: list[str] = []
        """Comments and titles above the rows."""
        self.header_place = ""
        """Where the header stands, as in "line 3". It is empty for a format without a header."""
        self.refusals: list[str] = []
        """Why some variables cannot be read. This is shown when a column is missing."""

    @abstractmethod
    def load(self, wanted: Sequence[ColumnRequest]) -> list[Values]:
        """Returns a new array for each request. Their shapes can differ only in the array formats."""

    @abstractmethod
    def place(self, row: int) -> str:
        """Where a loaded row stands, as in "line 7"."""

    @abstractmethod
    def preview(self) -> list[list[str]]:
        """The first rows as text, with a cell for each column."""

    def check_together(self, loads: Sequence[Sequence[Column]]) -> None:  # noqa: B027
        """Refuses several loads that together pass the size limits, if the file states its sizes."""

    def release(self) -> None:  # noqa: B027
        """Frees the file's content. Only `place` works afterwards."""

    @property
    def simulated(self) -> bool:
        """Whether its comments mark its data as simulated."""
        return any(map(_SIMULATED.match, self.comments))

    def numbers(self, *names: str) -> list[Floats]:
        """Loads the columns with these names, in one pass over the file. An empty cell gives NaN."""
        return [np.asarray(values, float).ravel() for values in self._vectors(names, "number")]

    def texts(self, name: str) -> list[str]:
        """Loads the cells of the column with this name as text."""
        (values,) = self._vectors([name], "label")
        if isinstance(values, Labels):
            return [values.texts[code] for code in values.codes.ravel().tolist()]
        return [scan_key(value) if value == value else "" for value in values.ravel().tolist()]

    def _vectors(self, names: Sequence[str], kind: Literal["number", "label"]) -> list[Values]:
        """Loads columns that must all be as long as the first one that was ever loaded."""
        with naming_file(self.source):
            for name in names:
                if len(self.named(name)) != 1:
                    raise InputError(
                        f"the column {name!r} is missing or repeated among {self.listed()}. Give just one."
                    )
            loaded = self.load([ColumnRequest(self.named(name)[0], name, kind) for name in names])
            for name, values in zip(names, loaded, strict=True):
                array = values.codes if isinstance(values, Labels) else values
                self._n_rows = self._n_rows or array.size
                if not 0 < array.size == self._n_rows or array.squeeze().ndim > 1:
                    raise InputError(
                        f"{name!r} has the shape {array.shape}. Save the columns as vectors of one length."
                    )
        return loaded

    def named(self, name: str, among: Sequence[Column] | None = None) -> list[Column]:
        """Finds columns by their exact name, or else in any case and spacing, or else by number."""
        name, among = name.strip().lstrip("/"), self.columns if among is None else among
        loose = loose_spelling(name)
        for fits in (
            lambda column: column.name == name,
            lambda column: column.label == name,
            lambda column: loose and loose in (loose_spelling(column.name), loose_spelling(column.label)),
        ):
            if found := [column for column in among if fits(column)]:
                return found
        # Numbers count the columns of a lone table, or those of one sheet.
        is_one_sheet = self.has_cells and len({column.group for column in among}) == 1
        counted = self.columns if self.header_place else among if is_one_sheet else []
        return [column for number, column in enumerate(counted, 1) if name == str(number) and column in among]

    def unused(self, used: Iterable[Column]) -> list[Column]:
        """The other columns. A matrix is used if a column of it is, and so is the mask of an array."""
        names = {name for column in used for name in (column.name, column.name.partition("#")[0])}
        names |= {f"{name}.mask" for name in names if not self.has_cells}
        return [column for column in self.columns if column.name not in names]

    def unused_note(self, columns: Sequence[Column]) -> list[str]:
        """A sentence that names these columns as not used, if there are any."""
        return [f"Not used: {self.listed(columns)}."] if columns else []

    def listed(self, columns: Sequence[Column] | None = None) -> str:
        return quoted_list([column.name for column in (self.columns if columns is None else columns)])


def header_columns(
    labels: Sequence[str], units: Sequence[str] = (), group: str = "", first_index: int = 0
) -> list[Column]:
    """Makes the columns of a header. An empty or repeated name gets the column's number."""
    uses = Counter(labels)
    columns = []
    for number, label in enumerate(labels, 1):
        name = f"{label}#{number}" if label and uses[label] > 1 else label or str(number)
        unit = units[number - 1] if number <= len(units) else ""
        columns.append(
            Column(first_index + number - 1, f"{group}/{name}" if group else name, label, group, unit)
        )
    return columns
