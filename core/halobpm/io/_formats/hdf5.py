"""HDF5, and MATLAB v7.3, which is HDF5 too. Nothing that points to another file is followed."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from .._table import (
    MOST_COLUMNS,
    ArrayTable,
    Variable,
    check_columns,
    check_size,
    fields,
    meaning,
    refusing_damage,
    unusable,
)
from .matlab import CELLS, NOT_PLAIN, struct_array
from .stored import FORMAT_NAME, StoredTable, check_version

_ELSEWHERE = "is stored in another file, which is never opened. Save the run in one file."
_SOFT_LINK = "is a soft link, which is not followed. Save the values under this name."
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def hdf5_table(stream: IO[bytes], size: int, is_matlab: bool) -> ArrayTable:
    kind = "MATLAB v7.3" if is_matlab else "HDF5"
    with refusing_damage(kind), h5py.File(stream, "r") as file:
        is_stored = _attribute(file, "format") == FORMAT_NAME
        if is_stored:
            check_version(_attribute(file, "format_version"))
        variables = list(islice(_walk(stream, file, "", {file.id}), MOST_COLUMNS + 1))
        about = {key: _attribute(file, key) for key in ("name", "simulated", "provenance")}
    table = StoredTable(variables, size, about) if is_stored else ArrayTable(kind, variables, size)
    if about["simulated"]:
        table.comments.append(f"simulated: {about['simulated']}")
    return table


def _attribute(item: Any, key: str) -> str:
    value = np.ravel(item.attrs.get(key, ""))
    first = value[0] if len(value) else ""
    return first.decode(errors="surrogateescape") if isinstance(first, bytes) else str(first)


def _walk(stream: IO[bytes], group: Any, path: str, seen: set[Any]) -> Iterator[Variable]:
    for label in group:
        link = group.get(label, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            yield unusable(label, path, _ELSEWHERE)
        elif isinstance(link, h5py.SoftLink) and meaning(label).role in ("veto", "scan"):
            yield unusable(label, path, _SOFT_LINK)  # The run would read without it.
        # A soft link may lead on to an external one. What it names in this file is found in its own place.
        if not isinstance(link, h5py.HardLink) or label in ("#refs#", "#subsystem#"):
            continue
        item = group[label]
        if isinstance(item, h5py.Dataset):
            yield from _variables(stream, item, label, path)
        elif isinstance(item, h5py.Group) and item.id not in seen:
            if "MATLAB_sparse" in item.attrs:
                yield unusable(label, path, NOT_PLAIN)
            elif references := _struct_array_fields(item):
                shape = next(iter(references.values())).shape
                yield from struct_array(label, path, shape, partial(_element, stream, references))
            else:
                seen.add(item.id)
                check_columns(len(seen))
                yield from _walk(stream, item, f"{path}/{label}" if path else label, seen)


def _struct_array_fields(group: Any) -> dict[str, Any]:
    """MATLAB keeps each field of a struct array as references, which unlike a cell's have no class."""
    if _attribute(group, "MATLAB_class") != "struct":
        return {}
    items = {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}
    return {
        name: item
        for name, item in items.items()
        if isinstance(item, h5py.Dataset)
        and "MATLAB_class" not in item.attrs
        and not _is_elsewhere(item)
        and h5py.check_ref_dtype(item.dtype)
    }


def _element(stream: IO[bytes], references: dict[str, Any], index: int, path: str) -> Iterator[Variable]:
    for name, field in references.items():
        item = field.file[field[np.unravel_index(index, field.shape)]]
        if isinstance(item, h5py.Dataset):
            yield from _variables(stream, item, name, path)
        else:
            yield unusable(name, path, NOT_PLAIN)


def _is_elsewhere(dataset: Any) -> bool:
    """Asks only the creation properties: even the shape of a virtual dataset can open its sources."""
    properties = dataset.id.get_create_plist()
    return bool(properties.get_layout() == h5py.h5d.VIRTUAL or properties.get_external_count())


def _n_bytes(dataset: Any) -> int:
    return max(math.prod(dataset.shape or ()), math.prod(dataset.chunks or ())) * dataset.dtype.itemsize


def _variables(stream: IO[bytes], dataset: Any, label: str, group: str) -> Iterator[Variable]:
    matlab_class = _attribute(dataset, "MATLAB_class")
    if _is_elsewhere(dataset):
        yield unusable(label, group, _ELSEWHERE)
    elif dataset.shape is None or "MATLAB_empty" in dataset.attrs:
        yield Variable(label, (0,), 0, partial(np.empty, 0), group)
    elif matlab_class and not matlab_class.startswith((*_MATLAB_NUMBERS, "char", "cell")):
        yield unusable(label, group, NOT_PLAIN)
    elif "scale_factor" in dataset.attrs or "add_offset" in dataset.attrs:
        yield unusable(label, group, "is packed with a scale or an offset. Save the values themselves.")
    elif matlab_class and dataset.dtype.names:
        yield unusable(label, group, "is complex. Save real numbers.")
    else:
        unit = _attribute(dataset, "units") or _attribute(dataset, "unit")
        load = partial(_load, stream, dataset.ref, f"{group}/{label}", matlab_class)
        yield from fields(Variable(label, dataset.shape, _n_bytes(dataset), load, group, unit), dataset.dtype)


def _load(stream: IO[bytes], address: Any, path: str, matlab_class: str) -> NDArray[Any]:
    with h5py.File(stream, "r") as file:
        dataset = file[address]
        if dataset.size and not _is_written(dataset):
            raise InputError(f"{path.lstrip('/')!r} was not written to its end. Save the file again.")
        values = np.asarray(dataset[()])
        if matlab_class == "cell":
            texts = [_matlab_texts(_cell(file[reference], path))[0] for reference in values.T.flat]
            return np.reshape(texts, values.T.shape)
        if matlab_class == "char":
            return _matlab_texts(values)
        return values.T if matlab_class else values  # MATLAB stores its arrays column by column.


def _is_written(dataset: Any) -> bool:
    """HDF5 gives zeros for what was never written, which would pass for measurements."""
    if dataset.dtype.kind != "f" or np.isnan(dataset.fillvalue):
        return True
    if not dataset.chunks:
        return bool(dataset.id.get_storage_size())
    n_chunks = math.prod(
        -(-length // chunk) for length, chunk in zip(dataset.shape, dataset.chunks, strict=True)
    )
    return bool(dataset.id.get_num_chunks() >= n_chunks)


def _cell(item: Any, path: str) -> NDArray[Any]:
    if _attribute(item, "MATLAB_class") != "char" or _is_elsewhere(item) or "MATLAB_empty" in item.attrs:
        raise InputError(f"{path.lstrip('/')!r} {CELLS}")
    check_size(_n_bytes(item), 0)
    return np.asarray(item[()])


def _matlab_texts(characters: NDArray[Any]) -> NDArray[np.str_]:
    return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in np.atleast_2d(characters.T)])
