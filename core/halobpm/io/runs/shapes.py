"""Brings a run's arrays into one shape, with a value for each row. Scans × bins have NaN where none is."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Flags
from ...common.wording import count
from ...errors import InputError
from ..table.bounds import MOST_SCANS

Arrays = dict[str, NDArray[Any]]
"""The values of each role."""
Place = Callable[[int], str]
"""Says where a row stands in its file."""


def as_rows(arrays: Arrays, names: dict[str, str], place: Place, notes: list[str]) -> tuple[Arrays, Place]:
    """Gives every role a value for each row, and returns the rows' places too.

    `names` has the name of each role's column, and `place` locates a cell of a vector. Sentences on how the
    arrays were read are added to `notes`.
    """
    if arrays["excess"].ndim > 1:
        return _flattened(arrays, names, notes)
    shape = np.atleast_1d(arrays["excess"]).shape
    for role, values in arrays.items():
        if values.shape != shape and (values.ndim or (role == "frequency" and shape != (1,))):
            raise _mismatch(role, arrays, names)
    if not arrays["sensitivity"].ndim and shape != (1,):
        notes.append(f"The one value of {names['sensitivity']!r} stands for all {count(shape[0], 'row')}.")
    arrays = {role: np.broadcast_to(values, shape) for role, values in arrays.items()}

    # Blank rows only pad an array, or belong to a longer table beside this one.
    if (blank := np.isnan(arrays["frequency"])).any():
        blank &= np.isnan(arrays["excess"]) & np.isnan(arrays["sensitivity"]) & (arrays.get("veto", 0) != 1)
    if not blank.any() or blank.all():
        return arrays, place
    notes.append(f"Skipped {count(int(blank.sum()), 'row')} without a frequency, an excess or a sensitivity.")
    kept = np.flatnonzero(~blank)
    return {role: values[kept] for role, values in arrays.items()}, lambda row: place(int(kept[row]))


def _flattened(arrays: Arrays, names: dict[str, str], notes: list[str]) -> tuple[Arrays, Place]:
    """A row for each bin of the first scan and for each later measurement, and the rows' places."""
    grids = _as_grids(arrays, names, notes)
    is_row = _cells_that_are_rows(grids, names, has_veto_by_scan=np.ndim(arrays.get("veto", 0)) == 2)

    def place(row: int) -> str:
        scan, bin_ = divmod(int(np.flatnonzero(is_row)[row]), is_row.shape[1])
        return f"element {bin_ + 1} of scan number {scan + 1}"

    return {role: values[is_row] for role, values in grids.items()}, place


def _as_grids(arrays: Arrays, names: dict[str, str], notes: list[str]) -> Arrays:
    """Gives every role the shape scans × bins. A value for each scan, each bin or all is repeated."""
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
    return grids


def _cells_that_are_rows(grids: Arrays, names: dict[str, str], has_veto_by_scan: bool) -> Flags:
    """The cells that say something: a measurement, a bin that the first scan lacks, or a veto."""
    frequency, excess, sensitivity = grids["frequency"], grids["excess"], grids["sensitivity"]
    n_zeros = np.count_nonzero((excess == 0) & (sensitivity > 0), axis=1)[1:]
    if n_zeros.max() > max(excess.shape[1] / 2, 10):
        raise InputError(
            f"most of scan number {n_zeros.argmax() + 2} in {names['excess']!r} is exactly 0, which would "
            "count as measured. Put NaN where a bin was not rescanned."
        )
    is_measured = ~np.isnan(excess) & (sensitivity != 0)
    is_new_bin = ~np.isnan(frequency)
    is_new_bin[1:] &= frequency[1:] != frequency[0]
    is_row = is_measured | is_new_bin
    if has_veto_by_scan:
        is_row |= (grids["veto"] != 0) & ~np.isnan(grids["veto"])
    if not is_row.any():
        raise InputError(f"{names['frequency']!r} holds only NaN. Give each bin its frequency.")
    return is_row


def _scan_axis(arrays: Arrays, names: dict[str, str]) -> int:
    """The axis of the excess that counts the scans."""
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
    other = {"scan": "one label for each scan", "veto": "ranges with --veto-file"}.get(
        role, "one for each bin"
    )
    return InputError(
        f"{names[role]!r} has {own} values, but {names['excess']!r} has {wanted}. Give it that shape, "
        f"or {other}."
    )
