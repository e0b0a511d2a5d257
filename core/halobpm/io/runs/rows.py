"""Turns a table's columns, whatever their shapes and units, into the rows of a run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Floats
from ...common.wording import count
from ...errors import InputError, RowError
from ...rows.scans import Labels, index_scans, one_scan
from ...run import Rows, veto_flags
from ..table.bounds import MOST_SCANS
from ..table.columns import UNKNOWN_FLAG, ColumnRequest, Table
from ..table.names import HZ_PER_NAMED_UNIT, REQUIRED
from .layout import Layout

_STEP = 1 << 16
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # A double holds these exactly.


@dataclass
class LoadedRows:
    """A table's rows in halobpm's units, with a way to say where each stands in its file."""

    rows: Rows
    place: Callable[[int], str]
    has_labels: bool
    single_precision_hz: float
    """The step between neighbouring values, where the frequencies were stored as float32. Otherwise 0."""
    notes: list[str]


def load_rows(table: Table, layout: Layout) -> LoadedRows:
    """Loads the columns that `layout` names, and converts them to the rows of a run."""
    wanted = [
        ColumnRequest(column, role, "label" if role == "scan" else "flag" if role == "veto" else "number")
        for role, column in layout.columns.items()
    ]
    loaded = dict(zip(layout.columns, table.load(wanted), strict=True))
    texts = scan.texts if isinstance(scan := loaded.get("scan"), Labels) else None
    arrays = {role: (v.codes if isinstance(v, Labels) else v).squeeze() for role, v in loaded.items()}
    del loaded, scan
    names = {role: column.name for role, column in layout.columns.items()}
    if texts is not None and not any(texts):
        del arrays["scan"]
    if "veto" in arrays and not arrays["veto"].size:
        del arrays["veto"]
    for role, values in arrays.items():
        if not values.size:
            raise InputError(f"{names[role]!r} is empty. Give it a value for each frequency.")

    notes: list[str] = []
    has_labels = "scan" in arrays
    if arrays["excess"].ndim > 1:
        arrays, place = flatten_grids(arrays, names, notes)
    else:
        arrays, place = _as_vectors(arrays, names, table, notes)

    frequency, n_rows = arrays["frequency"], len(arrays["frequency"])
    is_single = frequency.dtype.kind == "f" and frequency.dtype.itemsize < 8
    with np.errstate(invalid="ignore", over="ignore"):
        step = (
            float(np.spacing(np.fmax.reduce(frequency))) * HZ_PER_NAMED_UNIT[layout.unit] if is_single else 0
        )
        frequency, excess, sensitivity = (np.asarray(arrays.pop(role), float) for role in REQUIRED)
        frequency = in_hz(frequency, layout.unit)
        sensitivity = sensitivity if layout.coupling == 1 else sensitivity / layout.coupling**2
    try:
        if "scan" in arrays:
            scans = index_scans(
                arrays["scan"] if texts is None else Labels(texts, arrays["scan"]), MOST_SCANS
            )
        else:
            scans = one_scan("1", n_rows)
        if "veto" in arrays:
            arrays["veto"] = _without_unknown(arrays["veto"], excess, names["veto"], notes)
        veto = veto_flags(_as_flags(arrays["veto"])) if "veto" in arrays else np.zeros(n_rows, bool)
    except RowError as error:
        raise InputError(error.located(place)) from None
    return LoadedRows(Rows(frequency, excess, sensitivity, scans, veto), place, has_labels, step, notes)


def in_hz(values: Floats, unit: str) -> Floats:
    """Converts to Hz by moving the decimal point, so that 4.09975635 GHz is exactly 4099756350 Hz."""
    factor = HZ_PER_NAMED_UNIT[unit]
    if factor == 1:
        return values
    result = values * factor
    if unit.endswith("Hz"):
        shift = round(np.log10(factor))
        for start in range(0, len(values), _STEP):
            part = values[start : start + _STEP]
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                decimals = _decimals_of_15_digits(part).clip(shift, 22).astype(int)
                digits = np.rint(part * _POWERS_OF_TEN[decimals])
            is_decimal = (digits / _POWERS_OF_TEN[decimals] == part) & (digits < 1e15)
            np.copyto(
                result[start : start + _STEP], digits / _POWERS_OF_TEN[decimals - shift], where=is_decimal
            )
    return result


def _decimals_of_15_digits(values: Floats) -> Floats:
    """Returns the decimals that give each value 15 digits: one number if all lie in one decade."""
    least, most = np.floor(np.log10([values.min(), values.max()]))
    return np.nan_to_num(14 - (np.array([least]) if least == most else np.floor(np.log10(values))))


def _without_unknown(veto: NDArray[Any], excess: Floats, name: str, notes: list[str]) -> NDArray[Any]:
    """Vetoes each measured row whose flag is missing, since nothing says that a limit may rest on it."""
    if veto.dtype.kind != "f" or not (is_unknown := veto == UNKNOWN_FLAG).any():
        return veto
    is_vetoed = is_unknown & ~np.isnan(excess)
    if n_rows := int(is_vetoed.sum()):
        notes.append(
            f"{name!r} has its fill value, or another that it calls invalid, in {count(n_rows, 'row')}. "
            "Those count as vetoed. Save 0 where a bin is to be kept."
        )
    return np.where(is_unknown, is_vetoed, veto)


def _as_flags(veto: NDArray[Any]) -> NDArray[Any]:
    """Turns integers that are all 0 or 1 into booleans, which is quicker than checking them as doubles."""
    return veto.astype(bool) if veto.dtype.kind in "iu" and 0 <= veto.min() <= veto.max() <= 1 else veto


def _as_vectors(
    arrays: Arrays, names: dict[str, str], table: Table, notes: list[str]
) -> tuple[Arrays, Callable[[int], str]]:
    shape = np.atleast_1d(arrays["excess"]).shape
    for role, values in arrays.items():
        may_be_single = role != "frequency" or shape == (1,)
        if values.shape != shape and not (values.ndim == 0 and may_be_single):
            remedy = "Give a flag for each row, or ranges with --veto-file." if role == "veto" else ""
            raise InputError(
                f"{names[role]!r} has {' × '.join(map(str, values.shape or [1]))} values, but "
                f"{names['excess']!r} has {shape[0]}. {remedy or 'Give one for each row.'}"
            )
        if role == "sensitivity" and values.ndim == 0 and shape != (1,):
            notes.append(f"The one value of {names[role]!r} stands for all {count(shape[0], 'row')}.")
    arrays = {role: np.broadcast_to(values, shape) for role, values in arrays.items()}

    # Such rows pad an array, or belong to a longer table beside this one.
    blank = np.isnan(arrays["frequency"])
    if blank.any():
        blank &= np.isnan(arrays["excess"]) & np.isnan(arrays["sensitivity"])
        blank &= arrays.get("veto", 0) != 1
    if not blank.any() or blank.all():
        return arrays, table.place
    notes.append(f"Skipped {count(int(blank.sum()), 'row')} without a frequency, an excess or a sensitivity.")
    kept = np.flatnonzero(~blank)
    return {role: values[kept] for role, values in arrays.items()}, lambda row: table.place(int(kept[row]))


# ── Turns arrays of scans × bins into rows. They hold NaN where a bin was not rescanned.

Arrays = dict[str, NDArray[Any]]


def flatten_grids(
    arrays: Arrays, names: dict[str, str], notes: list[str]
) -> tuple[Arrays, Callable[[int], str]]:
    """Returns a row for each bin of the first scan and each later measurement, and the rows' places."""
    shape = arrays["excess"].shape
    axis = _scan_axis(arrays, names)
    n_scans, n_bins = shape[axis], shape[1 - axis]
    if n_scans > MOST_SCANS:
        raise InputError(
            f"{names['excess']!r} has {n_scans:,} scans, and the limit is {MOST_SCANS:,}. Check its shape."
        )
    notes.append(f"{names['excess']!r} holds {count(n_scans, 'scan')} of {count(n_bins, 'bin')}.")

    grids: Arrays = {}
    for role, values in ({"scan": np.arange(1, n_scans + 1)} | arrays).items():
        if values.shape == shape:
            values = values.T if axis else values
        elif values.shape == (n_scans,) and role in ("scan", "sensitivity"):
            values = values[:, None]
        elif role == "scan" or (values.shape != (n_bins,) and (values.ndim or role == "frequency")):
            raise _mismatch(role, arrays, names)
        elif role == "sensitivity":
            notes.append(f"{names[role]!r} stands for every scan alike.")
        grids[role] = np.broadcast_to(values, (n_scans, n_bins))

    frequency, excess, sensitivity = grids["frequency"], grids["excess"], grids["sensitivity"]
    keep = ~np.isnan(excess) & (sensitivity != 0)
    zeros = np.count_nonzero(keep & (excess == 0) & (sensitivity > 0), axis=1)
    if zeros[1:].max() > max(n_bins / 2, 10):
        raise InputError(
            f"most of scan number {zeros[1:].argmax() + 2} in {names['excess']!r} is exactly 0, which would "
            "count as measured. Put NaN where a bin was not rescanned."
        )
    has_frequency = ~np.isnan(frequency)
    keep[0] |= has_frequency[0]
    keep |= has_frequency & (frequency != frequency[0])
    if "veto" in grids:
        keep |= (grids["veto"] != 0) & ~np.isnan(grids["veto"]) & (arrays["veto"].ndim == 2)
    if not keep.any():
        raise InputError(f"{names['frequency']!r} holds only NaN. Give each bin its frequency.")

    def place(row: int) -> str:
        scan, bin_ = divmod(int(np.flatnonzero(keep)[row]), n_bins)
        return f"element {bin_ + 1} of scan number {scan + 1}"

    return {role: values[keep] for role, values in grids.items()}, place


def _scan_axis(arrays: Arrays, names: dict[str, str]) -> int:
    shape, frequency = arrays["excess"].shape, arrays["frequency"]
    if len(shape) > 2:
        raise InputError(f"{names['excess']!r} has {len(shape)} dimensions. Save a vector, or scans × bins.")
    if frequency.shape != shape and frequency.shape not in ((shape[0],), (shape[1],)):
        raise _mismatch("frequency", arrays, names)
    if frequency.ndim == 1:
        axes = [axis for axis in (0, 1) if shape[1 - axis] == len(frequency)]
    else:
        # The scan axis is the one along which frequencies repeat, or else the labelled or the shorter one.
        axes = [axis for axis in (0, 1) if not np.any(np.abs(np.diff(frequency, axis=axis)) > 0)]
        labelled = [axis for axis in (0, 1) if "scan" in arrays and arrays["scan"].shape == (shape[axis],)]
        axes = axes or labelled or [axis for axis in (0, 1) if shape[axis] == min(shape)]
    if len(axes) != 1 or (shape[0] == shape[1] and arrays["sensitivity"].ndim == 1):
        raise InputError(
            f"{names['excess']!r} is {shape[0]} × {shape[1]}, so scans cannot be told from bins. Save the "
            "frequency and the sensitivity in that shape too, or one long table with a scan column."
        )
    return axes[0]


def _mismatch(role: str, arrays: Arrays, names: dict[str, str]) -> InputError:
    own, wanted = (" × ".join(map(str, arrays[key].shape or [1])) for key in (role, "excess"))
    return InputError(
        f"{names[role]!r} has {own} values, but {names['excess']!r} has {wanted}. Give it that shape, or "
        f"one value for each {'scan' if role == 'scan' else 'bin'}."
    )
