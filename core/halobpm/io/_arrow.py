"""What Arrow reads: regular text, whose numbers it rounds correctly, and Parquet."""

from collections.abc import Sequence
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from .._scans import Labels
from . import _cells
from ._arrays import ArrayTable, Variable
from ._bounds import intact
from ._columns import Values, Wanted

_LABEL = pa.dictionary(pa.int32(), pa.string())
_MISSING = sorted({spelling for text in _cells.MISSING for spelling in (text, text.upper())} | {"NaN"})


def parse_text(
    piece: memoryview, n_lines: int, width: int, delimiter: str, mark: str, wanted: Sequence[Wanted]
) -> list[Values] | None:
    """The wanted columns, or None unless every line is a plain row."""
    types = {str(entry.column.index): pa.float64() if entry.kind == "number" else _LABEL for entry in wanted}
    try:
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(piece)),
            csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=len(piece) > 2_000_000),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=_MISSING, decimal_point=mark
            ),
        )
    except pa.ArrowException:
        return None
    if table.num_rows != n_lines:
        return None
    values: list[Values] = []
    blank = np.ones(n_lines, bool)
    for entry in wanted:
        column = table[str(entry.column.index)].combine_chunks()
        if entry.kind == "number":
            values.append(numbers := _floats(column))
            blank &= np.isnan(numbers)
            continue
        texts, codes = column.dictionary.to_pylist(), _view(column.indices, np.int32)
        # Arrow keeps quotation marks that follow a space, and takes a second space for an empty cell.
        if any('"' in text or not (text or delimiter != " ") for text in texts):
            return None
        blank &= np.array([not text.strip() for text in texts])[codes]
        if entry.kind == "label":
            values.append(Labels([text.strip() for text in texts], codes))
        else:
            try:
                values.append(_cells.numbers(texts, entry, mark, str)[codes])
            except ValueError:
                return None
    if blank.any() or (delimiter == " " and _has_empty_cells(piece)):
        return None
    return values


def _has_empty_cells(piece: memoryview) -> bool:
    """Whether spaces pad the columns, so that Arrow would count them as cells."""
    spacing = np.frombuffer(piece, np.uint8) <= ord(" ")
    return bool(spacing[0] or (spacing[1:] & spacing[:-1]).any() or piece[-1] == ord(" "))


def _view(array: Any, dtype: type[np.generic]) -> NDArray[Any]:
    """Arrow's own `to_numpy` imports pandas, which takes longer than reading most files."""
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def _floats(array: Any) -> NDArray[Any]:
    values = _view(array, np.float32 if array.type == pa.float32() else np.float64)
    if not array.null_count:
        return values
    valid = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return np.where(valid[array.offset : array.offset + len(array)], values, np.nan)


def parquet_table(stream: IO[bytes], size: int) -> ArrayTable:
    from pyarrow import parquet

    with intact("Parquet"):
        schema = parquet.read_schema(stream)
        file = parquet.ParquetFile(
            stream,
            read_dictionary=[f.name for f in schema if _is_text(f.type)],
            page_checksum_verification=True,
        )
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        n_rows = max(file.metadata.num_rows, sum(group.num_rows for group in groups))
        unpacked = dict.fromkeys(schema.names, 0)
        for chunk in (group.column(index) for group in groups for index in range(group.num_columns)):
            if chunk.path_in_schema in unpacked:
                unpacked[chunk.path_in_schema] += max(chunk.total_uncompressed_size, 8 * chunk.num_values)
        variables = [
            Variable(field.name, (n_rows,), unpacked[field.name], partial(_parquet_column, file, field))
            for field in schema
        ]
    table = ArrayTable("Parquet", variables, size)
    table.comments += ["simulated"] * ((schema.metadata or {}).get(b"simulated", b"").lower() == b"true")
    return table


def _is_text(kind: Any) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_dictionary(kind))


def _parquet_column(file: Any, field: Any) -> Values:
    kind, types = field.type, pa.types
    is_number = (
        types.is_floating(kind) or types.is_integer(kind) or types.is_boolean(kind) or types.is_null(kind)
    )
    if types.is_nested(kind):
        return np.empty(0, "V1")  # Which is refused as neither numbers nor text.
    column = file.read([field.name])[field.name]
    if is_number:
        exact = pa.float32() if kind in (pa.float32(), pa.float16()) else pa.float64()
        return np.concatenate(
            [_floats(chunk) for chunk in column.cast(exact, safe=False).chunks] or [np.empty(0)]
        )
    array = (column if types.is_dictionary(column.type) else column.dictionary_encode()).combine_chunks()
    texts = [*map(str, array.dictionary.to_pylist()), ""]
    codes = _floats(array.indices.cast(pa.float64()))
    return Labels(texts, np.nan_to_num(codes, nan=len(texts) - 1).astype(np.int32))
