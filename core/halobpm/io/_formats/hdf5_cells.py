"""What an HDF5 or netCDF dataset says about its cells: which are missing, and how the others are packed.

The attributes are those of the CF conventions.
"""

import importlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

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
    missing: tuple[Any, ...]
    low: Any
    high: Any
    scale: Any
    offset: Any
    is_unsigned: bool

    def decoded(self, values: NDArray[Any]) -> NDArray[Any]:
        """Returns the true values, with NaN for the missing ones."""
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
    meanings = text_attribute(dataset, "flag_meanings").split()
    numbers = _numbers(_attribute(dataset, "flag_values", ()), None).tolist()
    return dict(zip(numbers, meanings, strict=True)) if len(numbers) == len(meanings) else {}


def fill_value(dataset: Any) -> Any:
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
