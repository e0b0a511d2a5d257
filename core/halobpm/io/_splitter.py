"""Calls _splitter.cpp, if it was compiled on installing. It is over twice as quick as Arrow's reader."""

import ctypes
import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .._scans import Labels
from ._bounds import MOST_SCANS
from ._cells import is_numeric
from ._columns import Values, Wanted
from ._dialect import Dialect
from ._pieces import occurrences

_SOURCE = Path(__file__).with_suffix(".cpp")


class _Column(ctypes.Structure):
    _fields_ = (
        ("numbers", ctypes.c_void_p),
        ("codes", ctypes.c_void_p),
        ("spans", ctypes.c_void_p),
        ("n_labels", ctypes.c_int64),
    )


@cache
def compiled() -> Any:
    """The function, or None. Its library is named after its source, so that an outdated one is not loaded."""
    try:
        version = hashlib.sha256(_SOURCE.read_bytes()).hexdigest()[:12]
        split = ctypes.CDLL(str(_SOURCE.with_name(f"_splitter.{version}.so"))).halobpm_split
    except OSError:
        return None
    size, character = ctypes.c_int64, ctypes.c_char
    split.argtypes = [
        ctypes.c_char_p,
        size,
        character,
        character,
        ctypes.c_bool,
        ctypes.c_void_p,
        *[size] * 3,
    ]
    split.restype = ctypes.c_bool
    return split


def split_columns(piece: bytes, dialect: Dialect, wanted: Sequence[Wanted]) -> list[Values] | None:
    """Numbers or labels for each entry, or None unless every line is a plain row."""
    if not (split := compiled()) or len({entry.column.index for entry in wanted}) < len(wanted):
        return None
    piece = piece if piece.endswith(b"\n") else piece + b"\n"
    n_rows = occurrences(piece, "\n")
    columns = (_Column * len(dialect.labels))()
    arrays = [np.empty(n_rows, float if entry.kind == "number" else np.int32) for entry in wanted]
    spans = np.empty((len(wanted), MOST_SCANS, 2), np.int64)
    for entry, array, own_spans in zip(wanted, arrays, spans, strict=True):
        column = columns[entry.column.index]
        if entry.kind == "number":
            column.numbers = array.ctypes.data
        else:
            column.codes, column.spans = array.ctypes.data, own_spans.ctypes.data
    spelling = dialect.delimiter.encode(), dialect.mark.encode(), _needs_respelling(dialect)
    if not split(piece, len(piece), *spelling, columns, len(columns), n_rows, MOST_SCANS):
        return None
    values: list[Values] = []
    for entry, array, own_spans in zip(wanted, arrays, spans, strict=True):
        places = own_spans[: columns[entry.column.index].n_labels].tolist()
        try:
            texts = [piece[start : start + length].decode().strip() for start, length in places]
        except UnicodeDecodeError:
            return None
        values.append(array if entry.kind == "number" else Labels(texts, array))
    return values


def _needs_respelling(dialect: Dialect) -> bool:
    """For decimal commas and Fortran's exponents."""
    cells = (cell for row in dialect.first_rows[:3] for cell in row)
    return dialect.mark != "." or any("d" in cell.lower() and is_numeric(cell) for cell in cells)
