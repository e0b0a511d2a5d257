"""Reads HDF5, which includes MATLAB v7.3. Links to other files are never followed."""

import importlib
import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..table.arrays import UNCLEAR_ATTRIBUTE, ArrayTable, Variable, record_fields, unreadable
from ..table.bounds import MOST_COLUMNS, check_columns, check_size, refusing_damage
from ..table.columns import Property
from ..table.roles import role_of
from .matlab import IS_CELL_ARRAY, IS_NOT_PLAIN, struct_array
from .stored import FORMAT_NAME, StoredTable, check_version

_IN_OTHER_FILE = "is stored in another file, which is never opened. Save the run in one file."
_SOFT_LINK = "is a soft link, which is not followed. Save the values under this name."
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_PANDAS_BLOCKS = {"block0_values", "values_block_0"}
_OF_THE_FORMAT = re.compile(r"_.*|MATLAB_.*|DIMENSION_.*|REFERENCE_LIST|CLASS|NAME|(.*_)?[uU]nits?")
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def hdf5_table(stream: IO[bytes], size: int, is_matlab: bool) -> ArrayTable:
    """Opens an HDF5 file of `size` bytes as a table of its datasets."""
    kind = "MATLAB v7.3" if is_matlab else "HDF5"
    with refusing_damage(kind), h5py.File(stream, "r") as file:
        is_stored = _text_attribute(file, "format") == FORMAT_NAME
        if is_stored:
            check_version(_text_attribute(file, "format_version"))
        variables = list(islice(_walk(stream, file, "", {file.id}), MOST_COLUMNS + 1))
        header = {key: _text_attribute(file, key) for key in ("name", "simulated", "provenance")}
    labels = {variable.label for variable in variables}
    if labels & _PANDAS_BLOCKS and not any(map(role_of, labels)):
        raise InputError(
            "pandas' to_hdf wrote this file, in blocks that hide the columns' names. Save the table as "
            "Parquet or CSV instead."
        )
    table = StoredTable(variables, size, header) if is_stored else ArrayTable(kind, variables, size)
    table.attributes = partial(_attributes, stream)
    if header["simulated"]:
        table.comments.append(f"simulated: {header['simulated']}")
    return table


def _attributes(stream: IO[bytes]) -> list[Property]:
    """The attributes of the file, its groups and its datasets that are single values."""
    with h5py.File(stream, "r") as file:
        items = {"": file}
        file.visititems(items.__setitem__)
        return [
            Property(key, _text_attribute(item, key), _text_attribute(item, f"{key}_units"), path)
            for path, item in items.items()
            for key in item.attrs
            if not _OF_THE_FORMAT.fullmatch(key) and item.attrs.get_id(key).shape in ((), (1,), (1, 1))
        ]


def _walk(stream: IO[bytes], group: Any, path: str, seen: set[Any]) -> Iterator[Variable]:
    for label in group:
        link = group.get(label, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            yield unreadable(label, path, _IN_OTHER_FILE)
        elif isinstance(link, h5py.SoftLink) and role_of(label) in ("veto", "scan"):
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
    if _text_attribute(group, "MATLAB_class") != "struct":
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
    matlab_class = _text_attribute(dataset, "MATLAB_class")
    if _is_in_other_file(dataset):
        yield unreadable(label, group, _IN_OTHER_FILE)
    elif dataset.shape is None or "MATLAB_empty" in dataset.attrs:
        yield Variable(label, (0,), 0, partial(np.empty, 0), group)
    elif matlab_class and not matlab_class.startswith((*_MATLAB_NUMBERS, "char", "cell")):
        yield unreadable(label, group, IS_NOT_PLAIN)
    elif _text_attribute(dataset, "NAME").startswith(_BARE_DIMENSION):
        return
    elif key := _unclear_packing(dataset, role_of(label) == "frequency"):
        yield unreadable(label, group, UNCLEAR_ATTRIBUTE.format(key))
    elif matlab_class and dataset.dtype.names:
        yield unreadable(label, group, "is complex. Save real numbers.")
    elif dataset.dtype == "S1" and dataset.ndim == 2:  # netCDF's classic way to store a list of texts.
        load = partial(_load, stream, dataset.ref, f"{group}/{label}", "")
        yield Variable(label, dataset.shape[:1], _n_bytes(dataset), partial(_joined_characters, load), group)
    else:
        unit = _text_attribute(dataset, "units") or _text_attribute(dataset, "unit")
        load = partial(_load, stream, dataset.ref, f"{group}/{label}", matlab_class)
        meanings = _text_attribute(dataset, "flag_meanings").split()
        flags = _numbers(_attribute(dataset, "flag_values", ())).tolist()
        whole = Variable(
            label,
            dataset.shape,
            _n_bytes(dataset),
            load,
            group,
            unit,
            names=dict(zip(flags, meanings, strict=True)) if len(flags) == len(meanings) else None,
            is_ragged=h5py.check_vlen_dtype(dataset.dtype) not in (None, str, bytes),
        )
        yield from (_with_attributes_applied(each, dataset) for each in record_fields(whole, dataset.dtype))


def _joined_characters(load: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    characters = np.ascontiguousarray(load())
    return characters.view(f"S{characters.shape[1]}").ravel()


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
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(index) for index in range(properties.get_nfilters())]
    if not all(h5py.h5z.filter_avail(number) for number, *_ in filters):
        with suppress(ImportError):
            importlib.import_module("hdf5plugin")  # This registers its filters.
    try:
        return np.asarray(dataset[()])
    except OSError:
        if not (missing := [number for number, *_ in filters if not h5py.h5z.filter_avail(number)]):
            raise
    raise InputError(
        f"{path.lstrip('/')!r} needs the HDF5 filter {missing[0]}, whose plugin is not installed. "
        "Run pip install hdf5plugin, which has the common ones, or save the file with gzip compression."
    )


def _is_written(dataset: Any) -> bool:
    """Whether all of a dataset was written, or has a fill value that marks the rest. Zeros look like data."""
    if dataset.dtype.kind != "f" or _fill_value(dataset) not in (0, 1):
        return True
    if not dataset.chunks:
        return bool(dataset.id.get_storage_size())
    n_chunks = np.ceil(np.divide(dataset.shape, dataset.chunks)).prod()
    return bool(dataset.id.get_num_chunks() >= n_chunks)


def _cell(item: Any, path: str) -> NDArray[Any]:
    if (
        _text_attribute(item, "MATLAB_class") != "char"
        or _is_in_other_file(item)
        or "MATLAB_empty" in item.attrs
    ):
        raise InputError(f"{path.lstrip('/')!r} {IS_CELL_ARRAY}")
    check_size(_n_bytes(item), 0)
    return np.asarray(item[()])


def _matlab_texts(characters: NDArray[Any]) -> NDArray[np.str_]:
    return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in np.atleast_2d(characters.T)])


# ── What an HDF5 or netCDF dataset says about its cells: which are missing, and how the others are packed.
# The attributes are those of the CF conventions.

# Other conventions differ in the order of the two steps, or on whether they have been applied already.
_OTHER_SCALES = ("scale", "scaling_factor", "scalefactor", "gain", "slope", "bscale", "multiplier")
_OTHER_OFFSETS = ("offset", "intercept", "bzero")
# Beside values in floating point, these are often an instrument's setting.
_SETTINGS = ("gain", "slope", "offset", "intercept")
_MISSING_MARKS = ("_fillvalue", "fillvalue", "fill_value", "missing_value", "missingvalue", "nodata")
_APPLIED = ("scale_factor", "add_offset", "valid_min", "valid_max", "valid_range", *_MISSING_MARKS)


def _with_attributes_applied(variable: Variable, dataset: Any) -> Variable:
    """The dataset, or one field of its records, as it loads unpacked and with NaN for its missing values."""
    stated = {key.lower(): dataset.attrs[key] for key in dataset.attrs if key.lower() in _APPLIED}
    numbers = {key: _numbers(attribute, variable.label) for key, attribute in stated.items()}
    marks = [mark for key in _MISSING_MARKS for mark in numbers.get(key, ())]
    # HDF5's own fill value marks what was never written, unless it is an ordinary default.
    marks += [mark for mark in _numbers(_fill_value(dataset), variable.label) if mark not in (0, 1)]
    first = {key: values[0] for key, values in numbers.items() if len(values)}
    if len(numbers.get("valid_range", ())) == 2:
        first["valid_min"], first["valid_max"] = numbers["valid_range"]
    tests = {"valid_min": np.less, "valid_max": np.greater}
    limits = {is_beyond: first[key] for key, is_beyond in tests.items() if key in first}
    scale, offset = first.get("scale_factor", 1), first.get("add_offset", 0)
    is_unsigned = _text_attribute(dataset, "_Unsigned").lower() == "true"

    def load() -> NDArray[Any]:
        stored = np.asarray(variable.load())
        if stored.dtype.kind not in "iuf":
            return stored
        wrap = 256**stored.itemsize if is_unsigned and stored.dtype.kind == "i" else 0
        values = stored.view(stored.dtype.str.replace("i", "u")) if wrap else stored
        is_missing = np.zeros(stored.shape, bool)
        for mark in marks:
            is_missing |= stored == _as_stored(mark, stored)
        for is_beyond, limit in limits.items():
            is_missing |= is_beyond(
                values, int(limit) + wrap if wrap and limit < 0 else _as_stored(limit, stored)
            )
        if packing := [number for number, neutral in ((scale, 1), (offset, 0)) if number != neutral]:
            # Single precision is kept, so that it is noticed in a frequency.
            is_single = any(each.dtype == np.float32 for each in (*packing, stored))
            unpacked = values.astype(float) * float(scale) + float(offset)
            values = np.asarray(unpacked, np.float32 if is_single else float)
        return np.where(is_missing, np.nan, values) if is_missing.any() else values

    return replace(
        variable, load=load, unapplied=_other_packing(dataset), has_fill_value=bool(limits or any(marks))
    )


def _unclear_packing(dataset: Any, is_frequency: bool) -> str | None:
    """An attribute that seems to scale or shift the values, in a way that is not certain."""
    is_hdf4 = _attribute(dataset, "calibrated_nt") is not None  # It subtracts the offset before it scales.
    for key in dataset.attrs:
        is_packing = key.lower() in ("scale_factor", "add_offset")
        if is_packing and (len(_numbers(dataset.attrs[key])) != 1 or dataset.dtype.names or is_hdf4):
            return str(key)
    return next(iter(_other_packing(dataset)), None) if is_frequency or dataset.dtype.kind in "iu" else None


def _other_packing(dataset: Any) -> dict[str, bool]:
    """The attributes of other conventions that would change the values, and whether each may be a setting."""
    return {
        str(key): name in _SETTINGS
        for key in dataset.attrs
        if (name := key.lower()) in _OTHER_SCALES + _OTHER_OFFSETS
        and np.any(_numbers(dataset.attrs[key]) != (1 if name in _OTHER_SCALES else 0))
    }


def _fill_value(dataset: Any) -> Any:
    """The value of cells that were never written, or 0 if the dataset sets none."""
    is_set = dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
    return dataset.fillvalue if is_set and not dataset.dtype.hasobject else 0


def _text_attribute(item: Any, key: str) -> str:
    """An attribute as text, which is empty if it is absent."""
    value = np.ravel(_attribute(item, key, ""))
    first = value[0] if len(value) else ""
    return first.decode(errors="surrogateescape") if isinstance(first, bytes) else str(first)


def _attribute(item: Any, key: str, default: Any = None) -> Any:
    """Finds an attribute by its exact name, or else in any case."""
    attributes = item.attrs
    if key not in attributes:
        key = next((other for other in attributes if other.lower() == key.lower()), key)
    return attributes.get(key, default)


def _numbers(attribute: Any, field: str = "") -> NDArray[Any]:
    """The numbers in an attribute, or in one field of it. There are none if it holds anything else."""
    values = np.ravel(attribute)[:100]
    if field in (values.dtype.names or ()):
        values = np.ravel(values[field])
    if values.dtype.kind in "SUO":  # Some programs write numbers as text.
        with suppress(ValueError, TypeError):
            values = values.astype(float)
    return values if values.dtype.kind in "iuf" else np.empty(0)


def _as_stored(number: Any, values: NDArray[Any]) -> Any:
    """Rounds a number as the cells were rounded, since -999.9 is another number in single precision."""
    with np.errstate(over="ignore"):
        return values.dtype.type(number) if values.dtype.kind == "f" else number
