"""The table of a file that stores named arrays."""

import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ...common.progress import report_progress
from ...common.wording import quoted_list
from ...errors import InputError
from ...rows.scans import Labels
from .bounds import check_columns, check_rows, check_size, refusing_damage
from .cells import is_numeric, parse_labels, parse_numbers
from .columns import PREVIEW_ROWS, UNKNOWN_FLAG, Column, ColumnRequest, Property, Table, Values
from .names import loose_spelling
from .roles import NEEDED_IN_RUN, role_of

UNCLEAR_ATTRIBUTE = (
    "has the attribute {!r}, and it is not clear how that applies. Save the values themselves, without it."
)
_WIDEST_MATRIX = 12
_PREVIEW_BYTES = 100_000_000
_LONG_TASK_BYTES = 50_000_000


@dataclass(frozen=True)
class Variable:
    """One named array in a file. Its values are loaded only when they are needed."""

    label: str
    shape: tuple[int, ...]
    n_bytes: int
    """The memory that loading it takes."""
    load: Callable[[], Values]
    group: str = ""
    unit: str = ""
    refusal: str = ""
    """Why it cannot be read, if it cannot."""
    names: Mapping[int, str] | None = None
    """What its numbers stand for, as in an enum."""
    is_ordered: bool = False
    """Whether it loads as labels whose order the file states."""
    unapplied: Mapping[str, bool] | None = None
    """The attributes that seem to scale or shift it, and whether each may be an instrument's setting."""
    is_ragged: bool = False
    """Whether each of its values may be an array."""
    has_fill_value: bool = False
    """Whether NaN in it stands for a value that the file calls missing or invalid, and that is not 0."""

    @property
    def name(self) -> str:
        return f"{self.group}/{self.label}" if self.group else self.label


def unreadable(label: str, group: str, reason: str) -> Variable:
    """Lists a variable that cannot be read, so that a user who asks for it is told why."""

    def refuse() -> NoReturn:
        raise InputError(refusal)

    variable = Variable(label, (), 0, refuse, group)
    refusal = f"{variable.name!r} {reason}"
    return replace(variable, refusal=refusal)


def record_fields(variable: Variable, dtype: np.dtype[Any]) -> Iterator[Variable]:
    """Yields each field of an array of records, or else the variable itself."""
    if not dtype.names:
        yield replace(variable, names=variable.names or _enum_names(dtype))
    for name in dtype.names or ():
        shape = variable.shape + dtype[name].shape
        load, names = partial(_load_slice, variable, name), _enum_names(dtype[name].base)
        yield Variable(name, shape, variable.n_bytes, load, variable.name, names=names)


def _enum_names(dtype: np.dtype[Any]) -> dict[int, str]:
    numbers = dtype.metadata.get("enum", {}) if dtype.metadata else {}
    return {int(number): str(name) for name, number in numbers.items()}


class ArrayTable(Table):
    """Named arrays as a table. `kind` is the name of the format, for notes and messages."""

    def __init__(self, kind: str, variables: Sequence[Variable], file_size: int | None) -> None:
        check_columns(len(variables))
        self._kind, self._file_size = kind, file_size
        self.attributes: Callable[[], Iterable[Property]] = list
        """Reads the single values that the format keeps apart from its arrays."""
        marks = [variable for variable in variables if loose_spelling(variable.label) == "simulated"]
        self._variables = [variable for variable in variables if variable not in marks]
        if not self._variables:
            raise InputError(
                f"this {kind} file holds no arrays. Save frequency_hz, excess and sensitivity in it."
            )
        if not any(role_of(variable.label) for variable in variables):
            self._variables += [column for variable in variables for column in _matrix_columns(variable)]
        super().__init__([Column(i, v.name, v.label, v.group, v.unit) for i, v in enumerate(self._variables)])
        self.notes = [f"The format is {kind}."] if file_size is not None else []
        self.refusals = [variable.refusal for variable in self._variables if variable.refusal]
        for mark in marks:
            self._check([mark])
            self.comments += [f"simulated: {text}" for text in self._first_values(mark)[:1]]

    def load(self, wanted: Sequence[ColumnRequest]) -> list[Values]:
        variables = [self._variables[entry.column.index] for entry in wanted]
        self._check(variables)
        values = []
        for variable, entry in zip(variables, wanted, strict=True):
            if entry.noun in NEEDED_IN_RUN:
                self._check_unapplied(variable, entry.noun)
            with refusing_damage(self._kind):
                loaded = self._without_masked(variable)
            values.append(self._as_wanted(_by_names(loaded, variable, entry), entry))
            if sum(variable.n_bytes for variable in variables) > _LONG_TASK_BYTES:
                report_progress("Reading the columns", len(values), len(variables))
        return values

    def place(self, row: int) -> str:
        return f"element {row + 1}"

    def preview(self) -> list[list[str]]:
        columns, budget = [], _PREVIEW_BYTES
        for variable in self._variables:
            if affordable := variable.n_bytes <= budget:
                budget -= variable.n_bytes
            columns.append(self._first_values(variable) if affordable else ["…"])
        n_rows = max(map(len, columns))
        return [[cells[row] if row < len(cells) else "" for cells in columns] for row in range(n_rows)]

    def properties(self) -> list[Property]:
        """The file's scalars and attributes."""
        scalars = (each for each in self._variables if math.prod(each.shape) == 1 and not each.refusal)
        found = [
            Property(each.label, "".join(self._first_values(each)), each.unit, each.group) for each in scalars
        ]
        with refusing_damage(self._kind):
            return [*found, *self.attributes()]

    def n_values(self, column: Column) -> int:
        """How many values a column holds. Each row of variable length counts as many."""
        variable = self._variables[column.index]
        return math.prod(variable.shape) if not variable.is_ragged else sys.maxsize

    def check_together(self, loads: Sequence[Sequence[Column]]) -> None:
        self._check(*([self._variables[column.index] for column in columns] for columns in loads))

    def release(self) -> None:
        self._variables = []

    def _check_unapplied(self, variable: Variable, role: str) -> None:
        """Refuses or notes a run's column with an attribute that seems to scale it, but is not applied."""
        for key, may_be_setting in (variable.unapplied or {}).items():
            if role != "frequency" and not may_be_setting:
                raise InputError(f"{variable.name!r} {UNCLEAR_ATTRIBUTE.format(key)}")
            self.notes.append(
                f"{variable.name!r} has the attribute {key!r}, which is not applied. If it should be, save "
                "the values themselves, without it."
            )

    def _without_masked(self, variable: Variable) -> Values:
        """Loads a variable. Astropy saves which of its cells are missing in another, as in "excess.mask"."""
        values = variable.load()
        mask = next((other for other in self._variables if other.name == f"{variable.name}.mask"), None)
        if mask and mask.shape == variable.shape and not isinstance(values, Labels):
            self._check([mask])
            if values.dtype.kind in "biuf" and (is_masked := np.asarray(mask.load()) == 1).any():
                return np.where(is_masked, np.nan, values)
        return values

    def _check(self, *loads: Sequence[Variable]) -> None:
        """Refuses loads that together would take too much memory."""
        n_rows = sum(max(math.prod(variable.shape) for variable in variables) for variables in loads)
        check_rows(n_rows, self._file_size, len(loads[0]))
        check_size(sum(variable.n_bytes for variables in loads for variable in variables), self._file_size)

    def _first_values(self, variable: Variable) -> list[str]:
        try:
            self._check([variable])
            with refusing_damage(self._kind):
                values = variable.load()
        except InputError:
            return []
        if isinstance(values, Labels):
            return [values.texts[code] for code in values.codes.flat[:PREVIEW_ROWS].tolist()]
        return [_text(value)[:60] for value in values.flat[:PREVIEW_ROWS]]

    def _as_wanted(self, values: Values, wanted: ColumnRequest) -> Values:
        if not isinstance(values, Labels):
            if values.dtype.kind in "biuf":
                return values
            if values.dtype.kind == "O" and values.size and isinstance(values.flat[0], np.ndarray):
                if wanted.may_be_ragged:
                    return values
                raise InputError(
                    f"{wanted.column.name!r} has rows of variable length. Save the {wanted.noun} as a plain "
                    "array, with NaN where nothing was measured."
                )
            if values.dtype.kind not in "OSUT" and not (values.dtype.kind == "M" and wanted.kind == "label"):
                problem = "is complex" if values.dtype.kind == "c" else "holds neither plain numbers nor text"
                raise InputError(f"{wanted.column.name!r} {problem}. Save the {wanted.noun} as real numbers.")
            texts, flat = parse_labels(map(_text, values.flat))
            values = Labels(texts, flat.reshape(values.shape))
        if wanted.kind == "label":
            return values
        codes = values.codes
        numbers = parse_numbers(
            values.texts, wanted, ".", lambda code: self.place(int(np.argmax(codes == code)))
        )
        return np.asarray(numbers[codes])


def table_of(arrays: Mapping[str, Any]) -> ArrayTable:
    """Arrays or lists that are in memory already, as a table."""
    variables = [Variable(name, np.shape(each), 0, partial(np.array, each)) for name, each in arrays.items()]
    return ArrayTable("DataFrame", variables, None)


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else "" if value is None else str(value)


def _load_slice(variable: Variable, key: Any) -> NDArray[Any]:
    values = variable.load()
    if isinstance(values, Labels):
        raise InputError(f"{variable.name!r} holds text. Save it as numbers.")
    return values[key].copy()


def _matrix_columns(variable: Variable) -> Iterator[Variable]:
    """Yields the columns of a narrow matrix, for a file that keeps the whole table in one array."""
    if len(variable.shape) == 2 and 1 < min(variable.shape) <= _WIDEST_MATRIX:
        is_tall = variable.shape[0] >= variable.shape[1]
        for index in range(min(variable.shape)):
            load = partial(_load_slice, variable, np.s_[:, index] if is_tall else index)
            yield replace(
                variable, label=f"{variable.label}#{index + 1}", shape=(max(variable.shape),), load=load
            )


# ── Reads whole numbers that stand for names, as in an HDF5 enum. The names say what is meant.

_VETOED = {"1", "true", "yes", "veto", "vetoed", "bad", "masked", "flagged", "reject", "rejected"}
_KEPT = {"0", "false", "no", "none", "keep", "kept", "good", "ok", "clean", "valid", "accept", "accepted"}


def _by_names(values: Values, variable: Variable, wanted: ColumnRequest) -> Values:
    """Turns named numbers into flags for a veto, and otherwise into their names, in the numbers' order."""
    names = variable.names or {}
    if wanted.kind == "flag" and not isinstance(values, Labels):
        flags = _named_flags(values, names, wanted.column.name) if names else values
        is_unknown = variable.has_fill_value and values != values
        return np.where(is_unknown, UNKNOWN_FLAG, flags) if np.any(is_unknown) else flags
    if names and not isinstance(values, Labels):
        numbers, codes = np.unique(values, return_inverse=True)
        texts = [names.get(n, f"{n:g}" if n == n else "") for n in numbers.tolist()]
        values = Labels(texts, codes.reshape(values.shape).astype(np.int32))
    if (names or variable.is_ordered) and wanted.noun == "scan" and isinstance(values, Labels):
        _check_scan_order(values, variable.name)
    return values


def _named_flags(values: NDArray[Any], names: Mapping[int, str], column: str) -> NDArray[Any]:
    known = {number: flag for number, name in names.items() if (flag := _flag(name)) is not None}
    if known and all(number == flag for number, flag in known.items()):
        return values
    if unclear := [names.get(n, f"{n:g}") for n in np.unique(values).tolist() if n == n and n not in known]:
        raise InputError(
            f"{column!r} has values named {quoted_list(unclear)}, which do not say whether the bin is "
            "vetoed. Save plain numbers: 1 to veto the bin and 0 to keep it."
        )
    return np.isin(values, [number for number, flag in known.items() if flag])


def _flag(name: str) -> bool | None:
    match = re.fullmatch(r"(not?|un)?[ _-]?(.+?)(?:[ _-](?:data|bin))?", name.strip().lower())
    if name.lower() in _KEPT:
        return False
    if not match or match[2] not in _VETOED | _KEPT:
        return None
    return (match[2] in _VETOED) != bool(match[1])


def _check_scan_order(labels: Labels, name: str) -> None:
    """Refuses named scans whose stated order is not that of their first rows, which is the one used."""
    used, first_rows = np.unique(labels.codes, return_index=True)
    named = {
        row: labels.texts[code] for code, row in zip(used, first_rows, strict=True) if labels.texts[code]
    }
    if list(named) != sorted(named) and not all(map(is_numeric, named.values())):
        raise InputError(
            f"{name!r} orders the scans as {quoted_list([*named.values()])}, but their rows come "
            "in another order. Sort the rows by scan, or number the scans."
        )


# ── NumPy views of Arrow's arrays, for text and for Parquet. Nothing here imports Arrow.


def as_numpy(array: Any, dtype: type[np.generic]) -> NDArray[Any]:
    """An Arrow array as a NumPy view of its buffer. Arrow's own `to_numpy` imports pandas, which is slow."""
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def as_floats(array: Any) -> NDArray[Any]:
    """An Arrow array as floats, with NaN for its nulls."""
    values = as_numpy(array, np.float32 if array.type.bit_width == 32 else np.float64)
    if not array.null_count:
        return values
    valid = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return np.where(valid[array.offset : array.offset + len(array)], values, np.nan)
