"""Reads HDF5, which includes MATLAB v7.3. Links to other files are never followed."""

from __future__ import annotations

import importlib
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..table.arrays import ArrayTable, Variable, record_fields, unreadable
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
        is_stored = text_attribute(file, "format") == FORMAT_NAME
        if is_stored:
            check_version(text_attribute(file, "format_version"))
        variables = list(islice(_walk(stream, file, "", {file.id}), MOST_COLUMNS + 1))
        header = {key: text_attribute(file, key) for key in ("name", "simulated", "provenance")}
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
            Property(key, text_attribute(item, key), text_attribute(item, f"{key}_units"), path)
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
    elif key := unclear_packing(dataset, role_of(label) == "frequency"):
        reason = (
            f"has the attribute {key!r}, and it is not clear how that applies. Save the values "
            "themselves, without it."
        )
        yield unreadable(label, group, reason)
    elif matlab_class and dataset.dtype.names:
        yield unreadable(label, group, "is complex. Save real numbers.")
    elif dataset.dtype == "S1" and dataset.ndim == 2:  # netCDF's classic way to store a list of texts.
        load = partial(_load, stream, dataset.ref, f"{group}/{label}", "")
        yield Variable(label, dataset.shape[:1], _n_bytes(dataset), partial(_joined_characters, load), group)
    else:
        unit = text_attribute(dataset, "units") or text_attribute(dataset, "unit")
        load = partial(_load, stream, dataset.ref, f"{group}/{label}", matlab_class)
        whole = Variable(
            label,
            dataset.shape,
            _n_bytes(dataset),
            load,
            group,
            unit,
            names=flag_names(dataset),
            is_ragged=h5py.check_vlen_dtype(dataset.dtype) not in (None, str, bytes),
        )
        unapplied = other_packing(dataset)
        for variable in record_fields(whole, dataset.dtype):
            coding = coding_of(dataset, variable.label)
            load = partial(_decoded, variable, coding)
            yield replace(variable, load=load, unapplied=unapplied, has_fill_value=coding.hides_values)


def _joined_characters(load: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    characters = np.ascontiguousarray(load())
    return characters.view(f"S{characters.shape[1]}").ravel()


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


# ── What an HDF5 or netCDF dataset says about its cells: which are missing, and how the others are packed.
# The attributes are those of the CF conventions.

# Other conventions differ in the order of the two steps, or on whether they have been applied already.
_OTHER_SCALES = ("scale", "scaling_factor", "scalefactor", "gain", "slope", "bscale", "multiplier")
_OTHER_OFFSETS = ("offset", "intercept", "bzero")
# Beside values in floating point, these are often an instrument's setting.
_SETTINGS = ("gain", "slope", "offset", "intercept")
_MISSING_MARKS = ("_fillvalue", "fillvalue", "fill_value", "missing_value", "missingvalue", "nodata")
_FILTERS = {
    307: "bzip2",
    32001: "Blosc",
    32004: "LZ4",
    32008: "Bitshuffle",
    32013: "ZFP",
    32015: "Zstandard",
    32026: "Blosc2",
}


@dataclass(frozen=True)
class Coding:
    """How a dataset stores its values: its marks for missing ones, their valid range and their packing."""

    missing: tuple[Any, ...]
    low: Any
    high: Any
    scale: Any
    offset: Any
    is_unsigned: bool

    @property
    def hides_values(self) -> bool:
        """Whether a cell that decodes as missing may have held something other than 0."""
        return self.low is not None or self.high is not None or any(mark != 0 for mark in self.missing)

    def decoded(self, values: NDArray[Any]) -> NDArray[Any]:
        """The values unpacked, with NaN for those that are missing or invalid."""
        if values.dtype.kind not in "iuf":
            return values
        is_missing = np.zeros(values.shape, bool)
        for mark in self.missing:
            is_missing |= values == _as_stored(mark, values)
        bounds = [None if bound is None else _as_stored(bound, values) for bound in (self.low, self.high)]
        if self.is_unsigned and values.dtype.kind == "i":
            bounds = [b if b is None or b >= 0 else int(b) + 256**values.itemsize for b in bounds]
            values = values.view(values.dtype.str.replace("i", "u"))
        for bound, is_beyond in zip(bounds, (np.less, np.greater), strict=True):
            if bound is not None:
                is_missing |= is_beyond(values, bound)
        if packing := [number for number in (self.scale, self.offset) if number is not None]:
            # Single precision is kept, so that it is noticed in a frequency.
            is_single = any(number.dtype == np.float32 for number in (*packing, values))
            scale = 1 if self.scale is None else float(self.scale)
            unpacked = values.astype(float) * scale + float(self.offset or 0)
            values = np.asarray(unpacked, np.float32 if is_single else float)
        return np.where(is_missing, np.nan, values) if is_missing.any() else values


def coding_of(dataset: Any, field: str | None = None) -> Coding:
    """Reads the attributes of a dataset, or what they say of one field of its records."""
    numbers = _numeric_attributes(dataset, field)
    marks = [mark for key in _MISSING_MARKS for mark in numbers.get(key, ())]
    # HDF5's own fill value marks what was never written, unless it is an ordinary default.
    marks += [mark for mark in _numbers(fill_value(dataset), field) if mark not in (0, 1)]
    first = {key: values[0] for key, values in numbers.items()}
    low, high = first.get("valid_min"), first.get("valid_max")
    if len(numbers.get("valid_range", ())) == 2:
        low, high = numbers["valid_range"]
    scale, offset = first.get("scale_factor"), first.get("add_offset")
    is_unsigned = text_attribute(dataset, "_Unsigned").lower() == "true"
    return Coding(tuple(marks), low, high, None if scale == 1 else scale, offset or None, is_unsigned)


def unclear_packing(dataset: Any, is_frequency: bool) -> str | None:
    """Returns an attribute that seems to scale or shift the values, in a way that is not certain."""
    numbers = _numeric_attributes(dataset, None)
    is_hdf4 = _attribute(dataset, "calibrated_nt") is not None  # It subtracts the offset before it scales.
    for key in dataset.attrs:
        if key.lower() in ("scale_factor", "add_offset") and (
            len(numbers.get(key.lower(), ())) != 1 or dataset.dtype.names or is_hdf4
        ):
            return str(key)
    return next(iter(other_packing(dataset)), None) if is_frequency or dataset.dtype.kind in "iu" else None


def other_packing(dataset: Any) -> dict[str, bool]:
    """The attributes of other conventions that would change the values, and whether each may be a setting."""
    numbers = _numeric_attributes(dataset, None)
    return {
        str(key): name in _SETTINGS
        for key in dataset.attrs
        if (name := key.lower()) in _OTHER_SCALES + _OTHER_OFFSETS
        and np.any(numbers.get(name, np.empty(0)) != (name in _OTHER_SCALES))
    }


def flag_names(dataset: Any) -> Mapping[int, str]:
    """The name of each value of a dataset of flags, from `flag_values` and `flag_meanings`."""
    meanings = text_attribute(dataset, "flag_meanings").split()
    numbers = _numbers(_attribute(dataset, "flag_values", ()), None).tolist()
    return dict(zip(numbers, meanings, strict=True)) if len(numbers) == len(meanings) else {}


def fill_value(dataset: Any) -> Any:
    """The value of cells that were never written, or 0 if the dataset sets none."""
    is_set = dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
    return dataset.fillvalue if is_set and not dataset.dtype.hasobject else 0


def missing_filter(dataset: Any) -> str | None:
    """Names a filter that the dataset needs and HDF5 lacks, even with hdf5plugin if that is installed."""
    properties = dataset.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        number, _, _, own_name = properties.get_filter(index)
        if not h5py.h5z.filter_avail(number):
            with suppress(ImportError):
                importlib.import_module("hdf5plugin")  # This registers its filters.
        if not h5py.h5z.filter_avail(number):
            name = _FILTERS.get(number) or own_name.decode(errors="replace")[:40]
            return f"{name!r} (number {number})" if name else f"number {number}"
    return None


def text_attribute(item: Any, key: str) -> str:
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


def _numeric_attributes(dataset: Any, field: str | None) -> dict[str, NDArray[Any]]:
    keys = {*_MISSING_MARKS, *_OTHER_SCALES, *_OTHER_OFFSETS, "scale_factor", "add_offset"}
    keys |= {"valid_min", "valid_max", "valid_range"}
    found = {key.lower(): _numbers(dataset.attrs[key], field) for key in dataset.attrs if key.lower() in keys}
    return {key: values for key, values in found.items() if len(values)}


def _numbers(attribute: Any, field: str | None) -> NDArray[Any]:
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
