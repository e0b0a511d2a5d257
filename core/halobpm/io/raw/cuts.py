"""The spectra that a user leaves out: by a column of the manifest, by a condition, or by row."""

import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from itertools import groupby
from numbers import Integral
from typing import Any, NamedTuple

from ...common.checks import as_entries
from ...common.wording import quoted_list
from ...errors import InputError, RowError
from ...units import parse_frequency
from ..table.names import loose_spelling

_OPERATORS: dict[str, Callable[[Any, Any], bool]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_CONDITION = re.compile(rf"([^<>=!]+)({'|'.join(_OPERATORS)})([^<>=]+)")
_YES, _NO = ("1", "true", "yes", "y"), ("0", "false", "no", "n")
_MOST_ROWS = 1_000_000


class Cut(NamedTuple):
    """Why one spectrum is left out."""

    cause: str
    """What the cut flow calls this cut."""
    reason: str
    """What was wrong with this spectrum, as a clause."""


class Condition(NamedTuple):
    """A comparison of one column of the manifest with a value."""

    column: str
    sign: str
    value: str

    def __str__(self) -> str:
        return "".join(self)


def parse_condition(text: object) -> Condition:
    """Splits text such as "drift_hz<=1000" into its parts. It is never evaluated."""
    if not (isinstance(text, str) and (match := _CONDITION.fullmatch(text.strip())) and match[3].strip()):
        raise InputError(
            f"--keep {str(text)[:80]!r} is not a condition. Write a column, one of < <= == != >= >, and a "
            'value, as in "drift_hz<=1000". For several, repeat --keep.'
        )
    return Condition(match[1].strip(), match[2], match[3].strip().strip("'\""))


def parse_rows(name: str, value: object) -> tuple[int, ...]:
    """Reads rows of a manifest from numbers, or from text such as "3,10-20"."""
    rows: set[int] = set()
    for entry in as_entries(value):
        for part in str(entry).split(",") if isinstance(entry, str | Integral) else [""]:
            match = re.fullmatch(r"\s*([0-9]{1,7})\s*(?:[-:–]\s*([0-9]{1,7})\s*)?", part)
            if not (match and 1 <= int(match[1]) <= int(match[2] or match[1]) <= _MOST_ROWS):
                raise InputError(f"{name} is {entry!r}, but it must be rows counted from 1, as in 3,10-20.")
            rows.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return tuple(sorted(rows))


def format_rows(rows: Sequence[int]) -> str:
    """Writes rising rows as `parse_rows` reads them."""
    runs = ([row for _, row in run] for _, run in groupby(enumerate(rows), lambda pair: pair[1] - pair[0]))
    return ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def is_saved_table(cells: Mapping[str, Sequence[str]]) -> bool:
    """Whether a manifest is the table that processing saved, which names each cut."""
    return {"used", "cut", "reason"} <= cells.keys()


def cuts_by_flags(cells: Mapping[str, Sequence[str]]) -> dict[int, Cut]:
    """Finds the rows, counted from 1, that a column named `use` or `cut` leaves out."""
    cuts: dict[int, Cut] = {}
    if is_saved_table(cells):  # An apostrophe keeps a spreadsheet from running a name such as --keep.
        named = enumerate(cells["cut"], 1)
        return {row: Cut(cut.removeprefix("'"), "it was cut before") for row, cut in named if cut}
    for name, column in cells.items():
        if leaving := {"use": _NO, "cut": _YES}.get(loose_spelling(name)):
            for index, cell in enumerate(column):
                if cell and cell.lower().removesuffix(".0") not in (*_YES, *_NO):
                    raise RowError(
                        f"{name} is {cell[:40]!r}. Write 1 or 0 there, or rename the column.", index
                    )
                if cell.lower().removesuffix(".0") in leaving:
                    cuts.setdefault(index + 1, Cut(f"the column {name}", f"{name} is {cell}"))
    return cuts


def cuts_by_conditions(cells: Mapping[str, Sequence[str]], keep: Sequence[str]) -> dict[int, Cut]:
    """Finds the rows that fail a condition, each with the first that it fails."""
    cuts: dict[int, Cut] = {}
    for condition in map(parse_condition, keep):
        for row, reason in _failures(condition, cells):
            cuts.setdefault(row, Cut(f"--keep {condition}", reason))
    return cuts


def _failures(condition: Condition, cells: Mapping[str, Sequence[str]]) -> Iterator[tuple[int, str]]:
    """Yields each row that fails a condition, and why. A cell that cannot be compared fails it."""
    names = [name for name in cells if name == condition.column] or [
        name for name in cells if loose_spelling(name) == loose_spelling(condition.column)
    ]
    if len(names) != 1:
        raise InputError(
            f"--keep {condition}: no one column is named {condition.column!r}. The columns are "
            f"{', '.join(map(repr, cells))}."
        )
    column = cells[names[0]]
    read, value = _scale(condition, names[0], [cell for cell in column if cell])
    for row, cell in enumerate(column, 1):
        try:
            holds = (own := read(cell)) == own and _OPERATORS[condition.sign](own, value)
        except ValueError:
            holds = False
        except TypeError:
            raise InputError(
                f"--keep {condition}: only one of that time and {cell!r} has a time zone. Give both one, or "
                "neither."
            ) from None
        if not holds:
            yield row, f"{names[0]} is {cell[:80] or 'empty'}"


def _scale(condition: Condition, name: str, filled: list[str]) -> tuple[Callable[[str], Any], Any]:
    """How to read a column's cells (as numbers, dates or labels), and the condition's value read likewise."""
    if _mostly(float, filled):
        with suppress(ValueError):
            is_frequency = name.lower().endswith("_hz") and condition.value[-1:].isalpha()
            if (value := (parse_frequency if is_frequency else float)(condition.value)) == value:
                return float, value
        wanted = f"a number, such as {filled[0]}"
    elif _mostly(datetime.fromisoformat, filled):
        with suppress(ValueError):  # A date alone stands for its whole day.
            return lambda cell: datetime.fromisoformat(cell).date(), date.fromisoformat(condition.value)
        with suppress(ValueError):
            return datetime.fromisoformat, datetime.fromisoformat(condition.value)
        wanted = f"a date or a time, such as {filled[0]}"
    elif condition.value in filled and condition.sign in ("==", "!=", "="):
        return str, condition.value
    else:
        wanted = (
            f"one of its labels, by == or !=: {quoted_list(list(dict.fromkeys(filled))) or 'it has none'}"
        )
    raise InputError(f"--keep {condition}: compare {name} with {wanted}.")


def _mostly(read: Callable[[str], Any], cells: list[str]) -> bool:
    n_read = 0
    for cell in cells:
        with suppress(ValueError):
            read(cell)
            n_read += 1
    return 2 * n_read > len(cells)
