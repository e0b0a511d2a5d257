"""Reads the list of frequency ranges that --veto-file names."""

import hashlib
import os
import re
from pathlib import Path

import numpy as np

from ..._support import Flags, Floats, count, note_input
from ...errors import InputError
from ...settings import parse_range
from ...units import ROUNDING_OF_UNITS
from .._formats import OpenFile
from .._table import Column, ColumnRequest, Table, naming_file, words_without_unit
from .._text import plain_text
from .layout import unit_of, unused_note
from .rows import in_hz

_ENDS = ("low|lo|lower|start|min|from|begin|first", "high|hi|upper|stop|max|to|end|last")
_OTHER_WORDS = "(?:f|freq|frequency|nu|mass|veto|in)*"
_RANGE_LINE = re.compile(r"[\d.]\S*\s*[^\W\d]*\s*:\s*[\d.]\S*\s*[^\W\d]*")
_LONGEST_LIST = 10_000_000


def read_vetoes(frequency: Floats, path: str | os.PathLike[str]) -> tuple[Flags, str, str]:
    """Returns which rows lie in a range of the file, a sentence that says so, and the file's SHA-256."""
    notes: list[str] = []
    with naming_file(path):
        low, high, has_unit, sha256 = _listed_ranges(Path(path)) or _tabulated_ranges(path, notes)
        order = np.argsort(low)
        # A frequency is vetoed if, of the ranges that start at or below it, any reaches it.
        reach = np.concatenate([[-np.inf], np.maximum.accumulate(high[order])])
        flags = frequency <= reach[low[order].searchsorted(frequency, "right")]
        hits = np.sort(frequency[flags])
        n_empty = int(np.sum(hits.searchsorted(low) == hits.searchsorted(high, "right")))
        if len(low) and not len(hits) and not has_unit:
            raise InputError(
                "no range holds a bin of the run, and numbers without a unit are in Hz. Give the unit in a "
                "header such as low_GHz,high_GHz, or write each range as in 5.66GHz:5.67GHz."
            )
    note = f"{Path(path).name} vetoes {count(len(hits), 'row')} in {count(len(low), 'range')}"
    note += f"; {n_empty:,} of the ranges hold no bin." if n_empty else "."
    return flags, " ".join([note, *notes]), sha256


def _listed_ranges(path: Path) -> tuple[Floats, Floats, bool, str] | None:
    """Reads lines of LOW:HIGH, as the flags take them. Returns None for a file of another kind."""
    note_input(path)
    with path.open("rb") as file:
        content = file.read(_LONGEST_LIST) if path.is_file() else b"\0"
    if (text := plain_text(content)) is None:
        return None
    lines = [(number, line.partition("#")[0].strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line]
    if len(content) == _LONGEST_LIST or (lines and not _RANGE_LINE.fullmatch(lines[0][1])):
        return None
    bands = []
    for number, line in lines:
        try:
            band = parse_range(line)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        if not isinstance(band, tuple):
            raise InputError(f"line {number}: {line!r} is one frequency. Write LOW:HIGH.")
        bands.append(band)
    low, high = np.reshape(bands, (-1, 2)).T
    return low, high, all(line[-1].isalpha() for _, line in lines), hashlib.sha256(content).hexdigest()


def _tabulated_ranges(path: str | os.PathLike[str], notes: list[str]) -> tuple[Floats, Floats, bool, str]:
    file = OpenFile(path, in_memory=True)
    table, columns = file.table, _end_columns(file.table)
    notes += unused_note(table, [column for column in table.columns if column.group != columns[0].group])
    ends = [
        np.asarray(values).ravel()
        for values in table.load([ColumnRequest(column, "frequency") for column in columns])
    ]
    units = [unit_of(column) for column in columns]
    if len(ends[0]) != len(ends[1]) or any(
        values.dtype.itemsize < 8 and values.dtype.kind == "f" for values in ends
    ):
        raise InputError("the two ends must be vectors of one length, and not float32. Save them again.")
    if any(units) != all(units):
        raise InputError("only one end of the ranges has a unit. Put one on both, as in low_GHz,high_GHz.")
    low, high = (in_hz(values.astype(float), unit or "Hz") for values, unit in zip(ends, units, strict=True))
    faulty = ~((low >= 0) & (low <= high) & np.isfinite(high))
    if faulty.any():
        place = table.place(int(faulty.argmax()))
        raise InputError(f"{place}: this is not a range. Give two frequencies, the lower one first.")
    return low * (1 - ROUNDING_OF_UNITS), high * (1 + ROUNDING_OF_UNITS), all(units), file.sha256()


def _end_columns(table: Table) -> list[Column]:
    if len(table.columns) == 2 and not any(column.label for column in table.columns):
        return table.columns
    stems = {column: "".join(words_without_unit(column.label[:100])) for column in table.columns}
    found = [
        [c for c, stem in stems.items() if re.fullmatch(f"{_OTHER_WORDS}(?:{end}){_OTHER_WORDS}", stem)]
        for end in _ENDS
    ]
    if any(len(options) != 1 for options in found):
        raise InputError(
            f"the ends of the vetoed ranges are not clear among {table.listed()}. Name two columns as in "
            "low_hz,high_hz, or write a line such as 5.66GHz:5.67GHz for each range."
        )
    return [options[0] for options in found]
