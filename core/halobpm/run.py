"""A run: the rows of one or more grand spectra."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._binning import bin_rows
from ._scans import identity, index_scans
from ._text import count, format_band
from ._types import Flags, Floats
from .errors import InputError, RowError

__all__ = ["Run"]

# Larger values are fill values or corruption, and would overflow g⁴B.
_LARGEST = 1e30


class Run:
    """Validated, immutable measurements, one row for each frequency in each scan.

    `excess` is the normalized power excess x. `sensitivity` is η, the SNR that an axion with g_γ = 1 would
    have. A row with NaN in either, or with η = 0, measured nothing. `scan` holds labels, and `veto` flags
    rows whose bins are to have U = 1. One value of `sensitivity`, `scan` or `veto` stands for every row.

    >>> Run([5.6e9, 5.6001e9, 5.6001e9], excess=[0, 4, 1], sensitivity=1, scan=[1, 1, 2])
    <Run 'run': 2 bins, 5.6 GHz to 5.6001 GHz, 2 scans>
    """

    def __init__(
        self,
        frequency_hz: ArrayLike,
        excess: ArrayLike,
        sensitivity: ArrayLike,
        scan: ArrayLike = 1,
        veto: ArrayLike = False,
        *,
        name: str = "run",
        simulated: bool = False,
        provenance: Mapping[str, Any] | None = None,
    ) -> None:
        self._name, self._simulated = name, simulated
        self._provenance = copy.deepcopy(dict(provenance or {}))
        self._frequency = _numbers("frequency_hz", frequency_hz)
        if self._frequency.ndim != 1 or not len(self._frequency):
            raise InputError("frequency_hz must be a one-dimensional array with at least one value.")
        self._excess = self._per_row("excess", _numbers("excess", excess), scalar_allowed=False)
        self._sensitivity = self._per_row("sensitivity", _numbers("sensitivity", sensitivity))
        self._veto = self._per_row("veto", _flags(veto))
        self._check_values()
        self._scans, self._scan_index = index_scans(self._per_row("scan", np.asarray(scan)))
        self._frequency.flags.writeable = False
        self._bins = bin_rows(self._frequency, self._excess, self._sensitivity, self._scan_index, self._veto)

    @property
    def name(self) -> str:
        return self._name

    @property
    def simulated(self) -> bool:
        return self._simulated

    @property
    def provenance(self) -> dict[str, Any]:
        """Where the run came from, as plain data. One read from a file has `file` and `sha256`."""
        return copy.deepcopy(self._provenance)

    @property
    def frequency_hz(self) -> Floats:
        return self._frequency

    @property
    def excess(self) -> Floats:
        return self._excess

    @property
    def sensitivity(self) -> Floats:
        return self._sensitivity

    @property
    def veto(self) -> Flags:
        return self._veto

    @property
    def scan(self) -> NDArray[np.str_]:
        """Each row's scan label."""
        return np.array(self._scans)[self._scan_index]

    @property
    def scans(self) -> tuple[str, ...]:
        """The distinct scan labels, in scan order."""
        return self._scans

    @property
    def n_bins(self) -> int:
        return len(self._bins)

    def __repr__(self) -> str:
        band = format_band((self._bins.frequency[0], self._bins.frequency[-1]))
        facts = f"{count(self.n_bins, 'bin')}, {band}, {count(len(self.scans), 'scan')}"
        return f"<Run {self.name!r}{' (simulated)' * self.simulated}: {facts}>"

    def _without_scans(self, labels: Iterable[str]) -> Run:
        known = {identity(label): index for index, label in enumerate(self.scans)}
        keep = np.ones(len(self._frequency), bool)
        for label in labels:
            if identity(label) not in known:
                raise InputError(
                    f"{self.name} has no scan {label!r} to drop. Its scans are: {', '.join(self.scans)}."
                )
            keep &= self._scan_index != known[identity(label)]
        if not keep.any():
            raise InputError(f"Dropping every scan of {self.name} leaves nothing. Keep at least one.")
        columns = (self._frequency, self._excess, self._sensitivity, self.scan, self._veto)
        return Run(*(column[keep] for column in columns), name=self.name, simulated=self.simulated)

    def _per_row(self, role: str, values: NDArray[Any], scalar_allowed: bool = True) -> NDArray[Any]:
        if values.shape != self._frequency.shape and not (scalar_allowed and values.ndim == 0):
            raise InputError(
                f"{role} has shape {values.shape} but frequency_hz has {self._frequency.shape}. "
                "Give one value for each row."
            )
        return np.broadcast_to(values, self._frequency.shape)  # This view is read-only.

    def _check_values(self) -> None:
        frequency, excess, sensitivity = self._frequency, self._excess, self._sensitivity
        if_unmeasured = "Correct it, or leave it empty (NaN) if nothing was measured."
        for role, values, faulty, problem in (
            ("frequency", frequency, np.isnan(frequency), "is missing. Every row needs one."),
            ("frequency", frequency, frequency <= 0, "is not above 0. Give absolute frequencies."),
            ("frequency", frequency, frequency > _LARGEST, "is infinite or far too large. Correct it."),
            ("excess", excess, np.abs(excess) > _LARGEST, f"is infinite or far too large. {if_unmeasured}"),
            ("sensitivity", sensitivity, sensitivity < 0, f"is negative, and it is an SNR. {if_unmeasured}"),
            (
                "sensitivity",
                sensitivity,
                sensitivity > _LARGEST,
                f"is infinite or far too large. {if_unmeasured}",
            ),
        ):
            if faulty.any():
                row = int(faulty.argmax())
                value = "" if np.isnan(values[row]) else f" {values[row]:g}"
                raise RowError(f"the {role}{value} {problem}", row)


def _numbers(role: str, values: ArrayLike) -> Floats:
    if np.iscomplexobj(values):
        raise InputError(f"{role} is complex. Pass real numbers.")
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.array(np.ma.filled(values.astype(float), np.nan))
        return np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{role} must hold numbers only ({error}).") from None


def _flags(veto: ArrayLike) -> Flags:
    values = _numbers("veto", veto)
    faulty = np.ravel((values != 0) & (values != 1) & ~np.isnan(values))
    if faulty.any():
        row = int(faulty.argmax())
        raise RowError(f"the veto is {values.flat[row]:g}. Use 1 to veto the bin and 0 to keep it.", row)
    return np.asarray(values == 1)
