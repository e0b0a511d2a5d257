"""Turns a table's columns, whatever their shapes and units, into the rows of a run."""

from __future__ import annotations

from collections.abc import Sequence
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
from ..table.finder import Findings
from ..table.unit_kinds import Unit
from .grids import Arrays, Place, flatten_grids

_STEP = 1 << 16
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # A double holds these exactly.


@dataclass
class LoadedRows:
    """A table's rows in halobpm's units, with a way to say where each stands in its file."""

    rows: Rows
    place: Place
    has_labels: bool
    single_precision_hz: float
    """The step between neighbouring values, where the frequencies were stored as float32. Otherwise 0."""
    notes: list[str]


def load_rows(table: Table, layout: Findings) -> LoadedRows:
    """Loads the columns that `layout` names, and converts them to the rows of a run."""
    notes: list[str] = []
    names = {role: column.name for role, column in layout.columns.items()}
    arrays, labels = _load_arrays(table, layout)
    has_labels = "scan" in arrays
    if arrays["excess"].ndim > 1:
        arrays, place = flatten_grids(arrays, names, notes)
    else:
        arrays, place = _without_blank_rows(_as_vectors(arrays, names, notes), table.place, notes)

    unit, coupling = layout.units["frequency"], layout.units["sensitivity"].size
    with np.errstate(invalid="ignore", over="ignore"):
        step_hz = _single_precision_step(arrays["frequency"]) * unit.size
        frequency = in_hz(np.asarray(arrays.pop("frequency"), float), unit)
        excess = np.asarray(arrays.pop("excess"), float)
        sensitivity = np.asarray(arrays.pop("sensitivity"), float) / coupling**2
    scans, veto = one_scan("1", len(excess)), np.zeros(len(excess), bool)
    try:
        if "scan" in arrays:
            scans = index_scans(Labels(labels, arrays["scan"]) if labels else arrays["scan"], MOST_SCANS)
        if "veto" in arrays:
            veto = veto_flags(_as_flags(_without_unknown(arrays["veto"], excess, names["veto"], notes)))
    except RowError as error:
        raise InputError(error.located(place)) from None
    return LoadedRows(Rows(frequency, excess, sensitivity, scans, veto), place, has_labels, step_hz, notes)


def _load_arrays(table: Table, layout: Findings) -> tuple[Arrays, Sequence[str]]:
    """Loads each role's values. Scans that are text come as positions among the labels, also returned."""
    wanted = [
        ColumnRequest(column, role, "label" if role == "scan" else "flag" if role == "veto" else "number")
        for role, column in layout.columns.items()
    ]
    arrays: Arrays = {}
    labels: Sequence[str] = ()
    for (column, role, *_), values in zip(wanted, table.load(wanted), strict=True):
        if isinstance(values, Labels):
            labels, values = values
            if not any(labels):
                continue  # A scan column that is empty throughout counts as absent.
        if values.size:
            arrays[role] = values.squeeze()
        elif role != "veto":
            raise InputError(f"{column.name!r} is empty. Give it a value for each frequency.")
    return arrays, labels


def _single_precision_step(values: NDArray[Any]) -> float:
    """The step from the largest value to the next, if they are in single precision. Otherwise 0."""
    is_single = values.dtype.kind == "f" and values.dtype.itemsize < 8
    return float(np.spacing(np.fmax.reduce(values))) if is_single else 0


def in_hz(values: Floats, unit: Unit) -> Floats:
    """Converts to Hz by moving the decimal point, so that 4.09975635 GHz is exactly 4099756350 Hz.

    A product would be rounded twice. So a value that was typed with up to 15 digits is first turned into
    the whole number of those digits, which a double holds exactly, and that is divided once.
    """
    if unit.size == 1:
        return values
    result = values * unit.size
    if unit.name.endswith("Hz"):
        shift = round(np.log10(unit.size))
        for start in range(0, len(values), _STEP):
            part = slice(start, start + _STEP)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                decimals = np.nan_to_num(14 - np.floor(np.log10(values[part]))).clip(shift, 22).astype(int)
                digits = np.rint(values[part] * _POWERS_OF_TEN[decimals])
            was_typed = (digits / _POWERS_OF_TEN[decimals] == values[part]) & (digits < 1e15)
            np.copyto(result[part], digits / _POWERS_OF_TEN[decimals - shift], where=was_typed)
    return result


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


def _as_vectors(arrays: Arrays, names: dict[str, str], notes: list[str]) -> Arrays:
    """Gives every role a value for each row. One value stands for all, unless it is a frequency."""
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
    return {role: np.broadcast_to(values, shape) for role, values in arrays.items()}


def _without_blank_rows(arrays: Arrays, place: Place, notes: list[str]) -> tuple[Arrays, Place]:
    """Leaves out the rows that only pad an array, or belong to a longer table beside this one."""
    blank = np.isnan(arrays["frequency"])
    if blank.any():
        blank &= np.isnan(arrays["excess"]) & np.isnan(arrays["sensitivity"])
        blank &= arrays.get("veto", 0) != 1
    if not blank.any() or blank.all():
        return arrays, place
    notes.append(f"Skipped {count(int(blank.sum()), 'row')} without a frequency, an excess or a sensitivity.")
    kept = np.flatnonzero(~blank)
    return {role: values[kept] for role, values in arrays.items()}, lambda row: place(int(kept[row]))
