"""Reads HDF5, which includes MATLAB v7.3. Links to other files are never followed."""

import math
from collections.abc import Iterator
from dataclasses import replace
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
    meaning,
    record_fields,
    refusing_damage,
    unreadable,
)
from .hdf5_cells import (
    Coding,
    coding_of,
    fill_value,
    flag_names,
    missing_filter,
    other_packing,
    text_attribute,
    unclear_packing,
)
from .matlab import IS_CELL_ARRAY, IS_NOT_PLAIN, struct_array
from .stored import FORMAT_NAME, StoredTable, check_version

_IN_OTHER_FILE = "is stored in another file, which is never opened. Save the run in one file."
_SOFT_LINK = "is a soft link, which is not followed. Save the values under this name."
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def hdf5_table(stream: IO[bytes], size: int, is_matlab: bool) -> ArrayTable:
    kind = "MATLAB v7.3" if is_matlab else "HDF5"
    with refusing_damage(kind), h5py.File(stream, "r") as file:
        is_stored = text_attribute(file, "format") == FORMAT_NAME
        if is_stored:
            check_version(text_attribute(file, "format_version"))
        variables = list(islice(_walk(stream, file, "", {file.id}), MOST_COLUMNS + 1))
        header = {key: text_attribute(file, key) for key in ("name", "simulated", "provenance")}
    table = StoredTable(variables, size, header) if is_stored else ArrayTable(kind, variables, size)
    if header["simulated"]:
        table.comments.append(f"simulated: {header['simulated']}")
    return table


def _walk(stream: IO[bytes], group: Any, path: str, seen: set[Any]) -> Iterator[Variable]:
    for label in group:
        link = group.get(label, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            yield unreadable(label, path, _IN_OTHER_FILE)
        elif isinstance(link, h5py.SoftLink) and meaning(label).role in ("veto", "scan"):
            yield unreadable(label, path, _SOFT_LINK)  # Otherwise it would be dropped unnoticed.
        # A soft link is skipped, as it may lead to another file. Its target here is listed anyway.
        if not isinstance(link, h5py.HardLink) or label in ("#refs#", "#subsystem#"):
            continue
        item = group[label]
        if isinstance(item, h5py.Dataset):
            yield from _variables(stream, item, label, path)
        elif isinstance(item, h5py.Group) and item.id not in seen:
            if "MATLAB_sparse" in item.attrs:
                yield unreadable(label, path, IS_NOT_PLAIN)
            elif references := _struct_array_fields(item):
                shape = next(iter(references.values())).shape
                yield from struct_array(label, path, shape, partial(_element, stream, references))
            else:
                seen.add(item.id)
                check_columns(len(seen))
                yield from _walk(stream, item, f"{path}/{label}" if path else label, seen)


def _struct_array_fields(group: Any) -> dict[str, Any]:
    """Returns the fields of a MATLAB struct array, which are datasets of references without a class."""
    if text_attribute(group, "MATLAB_class") != "struct":
        return {}
    items = {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}
    return {
        name: item
        for name, item in items.items()
        if isinstance(item, h5py.Dataset)
        and "MATLAB_class" not in item.attrs
        and not _is_in_other_file(item)
        and h5py.check_ref_dtype(item.dtype)
    }


def _element(stream: IO[bytes], references: dict[str, Any], index: int, path: str) -> Iterator[Variable]:
    for name, field in references.items():
        item = field.file[field[np.unravel_index(index, field.shape)]]
        if isinstance(item, h5py.Dataset):
            yield from _variables(stream, item, name, path)
        else:
            yield unreadable(name, path, IS_NOT_PLAIN)


def _is_in_other_file(dataset: Any) -> bool:
    """Whether the values lie in another file. Even asking a virtual dataset's shape would open that."""
    properties = dataset.id.get_create_plist()
    return bool(properties.get_layout() == h5py.h5d.VIRTUAL or properties.get_external_count())


def _n_bytes(dataset: Any) -> int:
    return max(math.prod(dataset.shape or ()), math.prod(dataset.chunks or ())) * dataset.dtype.itemsize


def _variables(stream: IO[bytes], dataset: Any, label: str, group: str) -> Iterator[Variable]:
    matlab_class = text_attribute(dataset, "MATLAB_class")
    if _is_in_other_file(dataset):
        yield unreadable(label, group, _IN_OTHER_FILE)
    elif dataset.shape is None or "MATLAB_empty" in dataset.attrs:
        yield Variable(label, (0,), 0, partial(np.empty, 0), group)
    elif matlab_class and not matlab_class.startswith((*_MATLAB_NUMBERS, "char", "cell")):
        yield unreadable(label, group, IS_NOT_PLAIN)
    elif text_attribute(dataset, "NAME").startswith(_BARE_DIMENSION):
        return
    elif key := unclear_packing(dataset, meaning(label).role == "frequency"):
        reason = (
            f"has the attribute {key!r}, and it is not clear how that applies. Save the values "
            "themselves, without it."
        )
        yield unreadable(label, group, reason)
    elif matlab_class and dataset.dtype.names:
        yield unreadable(label, group, "is complex. Save real numbers.")
    else:
        unit = text_attribute(dataset, "units") or text_attribute(dataset, "unit")
        load = partial(_load, stream, dataset.ref, f"{group}/{label}", matlab_class)
        whole = Variable(
            label, dataset.shape, _n_bytes(dataset), load, group, unit, names=flag_names(dataset)
        )
        unapplied = other_packing(dataset)
        for variable in record_fields(whole, dataset.dtype):
            coding = coding_of(dataset, variable.label)
            yield replace(variable, load=partial(_decoded, variable, coding), unapplied=unapplied)


def _decoded(variable: Variable, coding: Coding) -> NDArray[Any]:
    return coding.decoded(np.asarray(variable.load()))


def _load(stream: IO[bytes], address: Any, path: str, matlab_class: str) -> NDArray[Any]:
    with h5py.File(stream, "r") as file:
        dataset = file[address]
        if dataset.size and not _is_written(dataset):
            raise InputError(f"{path.lstrip('/')!r} was not written to its end. Save the file again.")
        values = _read(dataset, path)
        if matlab_class == "cell":
            texts = [_matlab_texts(_cell(file[reference], path))[0] for reference in values.T.flat]
            return np.reshape(texts, values.T.shape)
        if matlab_class == "char":
            return _matlab_texts(values)
        return values.T if matlab_class else values  # MATLAB stores its arrays column by column.


def _read(dataset: Any, path: str) -> NDArray[Any]:
    missing = missing_filter(dataset)
    try:
        return np.asarray(dataset[()])
    except OSError:
        if not missing:
            raise
    raise InputError(
        f"{path.lstrip('/')!r} is compressed with the HDF5 filter {missing}, whose plugin is not installed. "
        "Run pip install hdf5plugin, which has the common ones, or save the file with gzip compression."
    )


def _is_written(dataset: Any) -> bool:
    """Whether all of a dataset was written, or has a fill value that marks the rest. Zeros look like data."""
    if dataset.dtype.kind != "f" or fill_value(dataset) not in (0, 1):
        return True
    if not dataset.chunks:
        return bool(dataset.id.get_storage_size())
    n_chunks = math.prod(
        -(-length // chunk) for length, chunk in zip(dataset.shape, dataset.chunks, strict=True)
    )
    return bool(dataset.id.get_num_chunks() >= n_chunks)


def _cell(item: Any, path: str) -> NDArray[Any]:
    if (
        text_attribute(item, "MATLAB_class") != "char"
        or _is_in_other_file(item)
        or "MATLAB_empty" in item.attrs
    ):
        raise InputError(f"{path.lstrip('/')!r} {IS_CELL_ARRAY}")
    check_size(_n_bytes(item), 0)
    return np.asarray(item[()])


def _matlab_texts(characters: NDArray[Any]) -> NDArray[np.str_]:
    return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in np.atleast_2d(characters.T)])
