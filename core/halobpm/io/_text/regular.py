"""The fast path for text: it parses a whole piece at once, and gives up on anything unusual."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._bins import Labels
from ...errors import InputError
from .._table import ColumnRequest, Values, parse_numbers
from .dialect import Dialect
from .pieces import PieceLines, without_comments

Parsed = tuple[list[Values], PieceLines]


def parse_regular(piece: bytes, dialect: Dialect, wanted: Sequence[ColumnRequest]) -> Parsed | None:
    """Returns the wanted columns, or None unless every line is a plain row, a comment or empty."""
    from .arrow import arrow_columns  # Arrow is slow to import, and a short text does without it.

    rows, lines = without_comments(piece) or (piece, None)
    columns = arrow_columns(rows, dialect, wanted)
    if not columns or _has_blank_row(columns):
        return None
    n_rows = len(columns[0].codes if isinstance(columns[0], Labels) else columns[0])
    if lines and len(lines.rows) != n_rows:
        return None
    for index, (column, entry) in enumerate(zip(columns, wanted, strict=True)):
        if isinstance(column, Labels) and entry.kind == "flag":
            try:
                columns[index] = _flags(column, entry, dialect.mark)
            except InputError:
                return None
    return columns, lines or PieceLines(range(n_rows), [], n_rows)


def _flags(labels: Labels, entry: ColumnRequest, mark: str) -> NDArray[Any]:
    numbers = parse_numbers(labels.texts, entry, mark, str)
    return (numbers == 1 if set(numbers.tolist()) <= {0, 1} else numbers).take(labels.codes)


def _has_blank_row(columns: list[Values]) -> bool:
    is_blank = None
    for column in columns:
        if isinstance(column, Labels):
            is_empty = np.array([not text for text in column.texts])[column.codes]
        else:
            is_empty = np.isnan(column)
        is_blank = is_empty if is_blank is None else is_blank & is_empty
        if not is_blank.any():
            return False
    return True
