"""Parses plain rows of text with Arrow, which is quick and rounds every number correctly."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from ..._bins import Labels
from .._table import MISSING, ColumnRequest, Values, as_floats, as_numpy
from .dialect import Dialect

_SMALL_INTEGER = pa.uint8()
_LABEL = pa.dictionary(pa.int32(), pa.string())
_MISSING = sorted({spelling for text in MISSING for spelling in (text, text.upper())} | {"NaN"})


def arrow_columns(piece: bytes, dialect: Dialect, wanted: Sequence[ColumnRequest]) -> list[Values] | None:
    """Returns the wanted columns, or None if any line is not a plain row."""
    if b"#" in piece or b"\0" in piece:
        return None
    if dialect.delimiter == " ":
        if b'"' in piece or b"\t" in piece:
            return None
        piece = _singly_spaced(piece)
    if b'"' in piece and not _quotes_whole_cells(piece, dialect.delimiter):
        return None
    types = {str(entry.column.index): _type_of(entry, dialect, piece) for entry in wanted}
    table = _read(piece, dialect, types)
    if table is None and _SMALL_INTEGER in types.values():
        table = _read(
            piece, dialect, {key: _LABEL if kind == _SMALL_INTEGER else kind for key, kind in types.items()}
        )
    # Only quotation marks can make one row of several lines.
    if table is None or (b'"' in piece and table.num_rows != piece.count(b"\n") + (piece[-1:] != b"\n")):
        return None
    values: list[Values] = []
    for entry in wanted:
        column = table[str(entry.column.index)]
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        values.append(as_floats(column) if entry.kind == "number" else _labels(column))
    return values


def _quotes_whole_cells(piece: bytes, delimiter: str) -> bool:
    """Whether quotation marks enclose whole cells only. Arrow would misread "1"2 as 12."""
    codes = np.frombuffer(b"\n" + piece + b"\n", np.uint8)
    marks = np.flatnonzero(codes == ord('"'))
    outside = np.r_[codes[marks[::2] - 1], codes[marks[1::2] + 1]]
    return len(marks) % 2 == 0 and bool(np.isin(outside, list(f'{delimiter}"\r\n'.encode())).all())


def _type_of(entry: ColumnRequest, dialect: Dialect, piece: bytes) -> Any:
    if entry.kind == "number":
        return pa.float64()
    # Scans and vetoes are mostly small whole numbers, which are quicker to parse than to look up.
    cells = [row[entry.column.index] for row in dialect.first_rows if entry.column.index < len(row)]
    may_be_hexadecimal = b"x" in piece or b"X" in piece
    return _SMALL_INTEGER if set(cells) <= set("0123456789") and not may_be_hexadecimal else _LABEL


def _read(piece: bytes, dialect: Dialect, types: dict[str, Any]) -> Any:
    # Arrow gets its own copy, because its threads may free it while Python is shutting down.
    buffer = pa.allocate_buffer(len(piece))
    memoryview(buffer).cast("B")[:] = piece
    try:
        table = csv.read_csv(
            pa.BufferReader(buffer),
            csv.ReadOptions(
                column_names=[str(index) for index in range(len(dialect.labels))],
                use_threads=False,
                block_size=min(len(piece) + 1, 1 << 30),
            ),
            csv.ParseOptions(
                delimiter=dialect.delimiter,
                quote_char='"' if b'"' in piece else False,
                ignore_empty_lines=False,
            ),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_MISSING,
                decimal_point=dialect.mark,
            ),
        )
    except pa.ArrowException:
        return None
    return (
        None
        if any(column.type == _SMALL_INTEGER and column.null_count for column in table.columns)
        else table
    )


def _labels(column: Any) -> Labels:
    if column.type != _SMALL_INTEGER:
        return Labels(
            [text.strip() for text in column.dictionary.to_pylist()], as_numpy(column.indices, np.int32)
        )
    numbers = as_numpy(column, np.uint8)
    return Labels([str(number) for number in range(int(numbers.max()) + 1)], numbers.astype(np.int32))


def _singly_spaced(piece: bytes) -> bytes:
    """Removes the spaces that pad columns, which Arrow would take for empty cells."""
    codes = np.frombuffer(piece, np.uint8)
    is_space, is_gap = codes == ord(" "), codes <= ord(" ")
    before_gap = is_space & np.r_[is_gap[1:], True]
    if before_gap.any():
        codes, is_space = codes[~before_gap], is_space[~before_gap]
    leading = is_space & np.r_[True, codes[:-1] == ord("\n")]
    return (codes[~leading] if leading.any() else codes).tobytes()
