"""Turns arrays of scans × bins into rows. They hold NaN where a bin was not rescanned."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support import count
from ...errors import InputError
from .._table import MOST_SCANS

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
