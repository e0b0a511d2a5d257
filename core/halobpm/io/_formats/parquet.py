"""Reads Parquet files."""

from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from ..._bins import Labels
from .._table import ArrayTable, Values, Variable, as_floats, refusing_damage


def parquet_table(stream: IO[bytes], size: int) -> ArrayTable:
    with refusing_damage("Parquet"):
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
    if (schema.metadata or {}).get(b"simulated", b"").lower() == b"true":
        table.comments.append("simulated")
    return table


def _is_text(kind: Any) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_dictionary(kind))


def _parquet_column(file: Any, field: Any) -> Values:
    kind, types = field.type, pa.types
    is_number = (
        types.is_floating(kind) or types.is_integer(kind) or types.is_boolean(kind) or types.is_null(kind)
    )
    if types.is_nested(kind):
        return np.empty(0, "V1")  # The table refuses this type as neither numbers nor text.
    column = file.read([field.name])[field.name]
    if is_number:
        exact = pa.float32() if kind in (pa.float32(), pa.float16()) else pa.float64()
        return np.concatenate(
            [as_floats(chunk) for chunk in column.cast(exact, safe=False).chunks] or [np.empty(0)]
        )
    array = (column if types.is_dictionary(column.type) else column.dictionary_encode()).combine_chunks()
    texts = [*map(str, array.dictionary.to_pylist()), ""]
    codes = as_floats(array.indices.cast(pa.float64()))
    return Labels(texts, np.nan_to_num(codes, nan=len(texts) - 1).astype(np.int32))
