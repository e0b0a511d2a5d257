"""Reads MATLAB files of versions 5 to 7, which share one format."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from ..table.arrays import ArrayTable, Variable, unreadable
from ..table.bounds import MOST_SCANS, check_columns, check_size, refusing_damage

IS_NOT_PLAIN = (
    "is not a plain MATLAB array. Save vectors or matrices of doubles; for a table T, "
    "S = table2struct(T, 'ToScalar', true); save('run.mat', '-struct', 'S')."
)
IS_CELL_ARRAY = (
    "is not a plain MATLAB array. For cells with a scan each, save "
    "scans = struct('frequency_hz', f, 'x', x, 'eta', eta); otherwise save vectors or matrices of doubles."
)
_STRUCT_ARRAY = (
    "is a MATLAB struct array. If each element is a scan, name it scans. Otherwise save the one element "
    "that is wanted."
)

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _LAST_NUMERIC = 1, 2, 4, 15
_COMPLEX = 0x800
_EMPTY_CELL = (6, 8, _CELL, 0, 5, 8, 1, 1, 1, 0, _MATRIX, 0)  # Its flags, its shape, no name, and [].


def matlab_table(stream: IO[bytes], size: int) -> ArrayTable:
    """Opens a MATLAB file of version 5 to 7 as a table of its variables."""
    from scipy.io import loadmat

    variables: list[Variable] = []
    with refusing_damage("MATLAB"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        header = stream.read(_HEADER)
        order = {b"IM": "<", b"MI": ">"}[header[126:]]
        for element in _top_elements(stream, order, size):
            body = memoryview(element)[8:]
            if (plain := _without_objects(body, order)) is not None:
                for name, value in loadmat(io.BytesIO(header + _tagged(plain, order))).items():
                    if not name.startswith("__"):
                        variables += _variables(name, "", value)
            else:
                variables.append(unreadable(_name(body, order), "", IS_NOT_PLAIN))
            check_columns(len(variables))
    return ArrayTable("MATLAB", variables, size)


def _top_elements(stream: IO[bytes], order: str, size: int) -> Iterator[bytes]:
    """Yields each variable, unpacked and with its tag. Their total size is checked first."""
    places, total, end = [], 0, stream.seek(0, io.SEEK_END)  # Within gzip, that is beyond the file's `size`.
    stream.seek(_HEADER)
    while stream.tell() < end:
        start = stream.tell()
        kind, length = struct.unpack(f"{order}II", stream.read(8))
        if start + 8 + length > end or kind not in (_MATRIX, _COMPRESSED):
            raise ValueError("a variable is incomplete")
        unpacked = length
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(stream.read(min(length, 4096)), 8)
            _, unpacked = struct.unpack(f"{order}II", tag)
        total += unpacked
        check_size(total, size)
        places.append((kind, start, length, unpacked))
        check_columns(len(places))
        stream.seek(start + 8 + length)
    for kind, start, length, unpacked in places:
        stream.seek(start)
        element = stream.read(8 + length)
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            element = inflater.decompress(memoryview(element)[8:], unpacked + 16)
            if not inflater.eof:
                raise ValueError("a variable does not end where it should")
        yield element


def _subelements(body: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(body):
        kind, length = struct.unpack_from(f"{order}II", body, at)
        start = at + 8
        if kind >> 16:  # Up to four bytes share the tag's eight.
            kind, length, start = kind & 0xFFFF, kind >> 16, at + 4
        if start + length > len(body) or kind not in _DATA_TYPES | {_MATRIX}:
            raise ValueError("a variable is malformed")
        yield kind, body[start : start + length]
        at = -(-(start + length) // 8) * 8


def _tagged(body: bytes | memoryview, order: str, kind: int = _MATRIX) -> bytes:
    return b"".join([struct.pack(f"{order}II", kind, len(body)), body, bytes(-len(body) % 8)])


def _without_objects(body: memoryview, order: str) -> bytes | memoryview | None:
    """Returns a variable with its MATLAB objects replaced, or None if it is an object itself.

    Raises ValueError for a malformed variable. SciPy trusts the types and sizes that a file states, and a
    wrong one can crash Python.
    """
    if not len(body):
        return body
    parts = list(_subelements(body, order))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    kind = flags & 0xFF
    if kind not in (_CELL, _STRUCT, _CHAR, *range(6, _LAST_NUMERIC + 1)):
        return None
    dimensions = np.frombuffer(parts[1][1], f"{order}i4").tolist()
    n_values = math.prod(dimensions)
    n_plain = {_CELL: 3, _STRUCT: 5}.get(kind, 5 if flags & _COMPLEX and kind != _CHAR else 4)
    is_nested = [part_kind == _MATRIX for part_kind, _ in parts]
    if len(parts[0][1]) != 8 or is_nested != [False] * n_plain + [True] * (len(parts) - n_plain):
        raise ValueError("a variable is malformed")
    if len(dimensions) < 2 or min(dimensions) < 0 or n_values > len(body):
        raise ValueError("a variable is smaller than its shape")
    members = [_without_objects(part, order) for _, part in parts[n_plain:]]
    if all(member is part for member, (_, part) in zip(members, parts[n_plain:], strict=True)):
        return body
    # An object in a struct, such as a date, becomes an empty cell, so the other fields can still be read.
    stand_in = struct.pack(f"{order}12I", *_EMPTY_CELL)
    own = [_tagged(part, order, part_kind) for part_kind, part in parts[:n_plain]]
    return b"".join(own + [_tagged(stand_in if member is None else member, order) for member in members])


def _name(body: memoryview, order: str) -> str:
    text = next((part for kind, part in _subelements(body, order) if kind == 1), b"")
    return bytes(text).decode(errors="replace") or "object"


def struct_array(
    label: str, group: str, shape: Sequence[int], element: Callable[[int, str], Iterator[Variable]]
) -> Iterator[Variable]:
    """Reads a struct array of scans as a group for each, and one of single values as a row for each.

    `element(index, group)` gives the variables of one element.
    """
    size, path = math.prod(shape), f"{group}/{label}".lstrip("/")
    if not 0 < size == max(shape) <= MOST_SCANS:
        yield unreadable(label, group, _STRUCT_ARRAY)
    elif label.lower().removeprefix("re") in ("scan", "scans"):
        for index in range(size):
            yield from element(index, f"{path}({index + 1})")
    else:
        fields: dict[str, list[Variable]] = {}
        for variable in (each for index in range(size) for each in element(index, path)):
            fields.setdefault(variable.name, []).append(variable)
        columns = [
            cells
            for cells in fields.values()
            if len(cells) == size and not any(math.prod(each.shape) > 1 or each.refusal for each in cells)
        ]
        for cells in columns:
            yield replace(cells[0], shape=(size,), n_bytes=8 * size, load=partial(_joined, cells))
        if len(columns) < len(fields):
            yield unreadable(label, group, _STRUCT_ARRAY)


def _joined(cells: Sequence[Variable]) -> Any:
    """The single values of a field, with NaN where an element has none."""
    values = [np.ravel(np.asarray(cell.load())) for cell in cells]
    return np.array([each[0] if len(each) else math.nan for each in values])


def _variables(label: str, group: str, value: Any) -> Iterator[Variable]:
    def element(index: int, path: str) -> Iterator[Variable]:
        for field in value.dtype.names:
            yield from _variables(field, path, value.flat[index][field])

    if value.dtype.names:
        if value.size == 1:
            yield from element(0, f"{group}/{label}" if group else label)
        else:
            yield from struct_array(label, group, value.shape, element)
        return
    if value.dtype == object and all(getattr(cell, "shape", None) == (1,) for cell in value.flat):
        value = np.reshape([cell[0] for cell in value.flat], value.shape)  # A cell array of texts.
    if value.dtype.hasobject:
        yield unreadable(label, group, IS_CELL_ARRAY if value.size > 1 else IS_NOT_PLAIN)
    else:
        yield Variable(label, value.shape, value.nbytes, partial(np.asarray, value), group)
