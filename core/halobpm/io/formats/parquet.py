"""Reads Parquet files."""

import json
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from ...rows.scans import Labels
from ..table.arrays import ArrayTable, Variable, as_floats, unreadable
from ..table.bounds import refusing_damage
from ..table.columns import Property, Values


def parquet_table(stream: IO[bytes], size: int) -> ArrayTable:
    """Opens a Parquet file as a table of its flat columns."""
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
            Variable(
                field.name,
                (n_rows,),
                unpacked[field.name],
                partial(_parquet_column, file, field),
                unit=_unit(field),
                is_ordered=pa.types.is_dictionary(field.type) and field.type.ordered,
            )
            for field in schema
        ]
        variables += _range_indexes(schema, n_rows)
    table = ArrayTable("Parquet", variables, size)
    metadata = {key.decode(errors="replace"): text for key, text in (schema.metadata or {}).items()}
    table.attributes = partial(_attributes, metadata)
    if (schema.metadata or {}).get(b"simulated", b"").lower() == b"true":
        table.comments.append("simulated")
    return table


def _attributes(metadata: dict[str, bytes]) -> list[Property]:
    """The file's own metadata, and the `attrs` of the DataFrame that it was saved from."""
    own = {key: text.decode(errors="replace") for key, text in metadata.items() if len(text) < 100}
    own |= json.loads(metadata.get("PANDAS_ATTRS", "{}"))
    return [Property(key, str(value)) for key, value in own.items() if key != "PANDAS_ATTRS"]


def _unit(field: Any) -> str:
    metadata = field.metadata or {}
    metadata = {key.lower(): value for key, value in metadata.items()} | metadata
    return bytes(metadata.get(b"units") or metadata.get(b"unit", b"")).decode(errors="replace")


def _range_indexes(schema: Any, n_rows: int) -> Iterator[Variable]:
    """Rebuilds each evenly spaced pandas index, of which only the ends and the step are stored."""
    for index in (schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict) and index.get("name") is not None and index["name"] not in schema.names:
            label, values = str(index["name"]), range(index["start"], index["stop"], index["step"])
            if len(values) == n_rows:
                load = partial(np.arange, values.start, values.stop, values.step)
                yield Variable(label, (n_rows,), 8 * n_rows, load)
            else:  # Another program changed the rows and kept the description.
                yield unreadable(label, "", "is an index that does not fit the rows. Save it as a column.")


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
