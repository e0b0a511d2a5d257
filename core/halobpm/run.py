"""A run: the rows of one or more grand spectra."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .common.arrays import Flags, Floats
from .common.wording import count
from .errors import InputError, RowError
from .rows.bins import bin_rows
from .rows.scans import Labels, index_scans, scan_key
from .units import format_band

# Larger values are fill values or corruption, and would overflow g⁴B.
_LARGEST = 1e30


class Rows(NamedTuple):
    """The columns of a run, all of one length, with the scans in scan order. Internal."""

    frequency: Floats
    excess: Floats
    sensitivity: Floats
    scan: Labels
    veto: Flags


class Run:
    """Validated, immutable measurements, one row for each frequency in each scan.

    A row with NaN for its excess or sensitivity, or with η = 0, measured nothing. One value of `sensitivity`,
    `scan` or `veto` stands for every row.

    Args:
        frequency_hz: Each row's axion frequency, in Hz.
        excess: The normalized power excess x, in standard deviations.
        sensitivity: η, the SNR that an axion with g_γ = 1 would have.
        scan: The label of the scan that a row belongs to.
        veto: True for a row whose bin is to have U = 1.
        name: What summaries and figures call the run.
        simulated: Whether every result is to be marked as simulated.
        provenance: Plain data on where the run came from, which is saved with it.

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
        frequency = _numbers("frequency_hz", frequency_hz)
        if frequency.ndim != 1 or not len(frequency):
            raise InputError("frequency_hz must be a one-dimensional array with at least one value.")
        rows = Rows(
            frequency,
            _per_row("excess", _numbers("excess", excess), frequency, scalar_allowed=False),
            _per_row("sensitivity", _numbers("sensitivity", sensitivity), frequency),
            index_scans(_per_row("scan", np.asarray(scan), frequency)),
            _per_row("veto", veto_flags(veto), frequency),
        )
        self._adopt(rows, name, simulated, provenance or {})

    @classmethod
    def _from_rows(cls, rows: Rows, name: str, simulated: bool, provenance: Mapping[str, Any]) -> Run:
        """A run that takes over arrays which nothing else will change, and so saves copying them."""
        run = cls.__new__(cls)
        run._adopt(rows, name, simulated, provenance)
        return run

    def _adopt(self, rows: Rows, name: str, simulated: bool, provenance: Mapping[str, Any]) -> None:
        self._name, self._simulated = name, simulated
        self._provenance = copy.deepcopy(dict(provenance))
        self._scans = tuple(rows.scan.texts)
        shape = rows.frequency.shape  # The views that broadcast_to makes are read-only.
        self._frequency = np.broadcast_to(rows.frequency, shape)
        self._excess = np.broadcast_to(rows.excess, shape)
        self._sensitivity = np.broadcast_to(rows.sensitivity, shape)
        self._scan_index = np.broadcast_to(rows.scan.codes, shape)
        self._veto = np.broadcast_to(rows.veto, shape)
        self._check_values()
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
        return f"<Run {self.name!r}{' (simulated)' if self.simulated else ''}: {facts}>"

    def _without_scans(self, labels: Iterable[str]) -> Run:
        known = {scan_key(label): index for index, label in enumerate(self.scans)}
        keep = np.ones(len(self._frequency), bool)
        for label in labels:
            if scan_key(label) not in known:
                raise InputError(
                    f"{self.name} has no scan {label!r} to drop. Its scans are: {', '.join(self.scans)}."
                )
            keep &= self._scan_index != known[scan_key(label)]
        if not keep.any():
            raise InputError(f"Dropping every scan of {self.name} leaves nothing. Keep at least one.")
        scan = index_scans(Labels(self._scans, self._scan_index[keep]))
        rows = Rows(
            self._frequency[keep], self._excess[keep], self._sensitivity[keep], scan, self._veto[keep]
        )
        return Run._from_rows(rows, self.name, self.simulated, {})

    def _check_values(self) -> None:
        frequency, excess, sensitivity = self._frequency, self._excess, self._sensitivity
        if_unmeasured = "Correct it, or leave it empty (NaN) if nothing was measured."
        too_large = "is infinite or far too large."

        def refuse(role: str, values: Floats, faulty: Flags, problem: str) -> None:
            if faulty.any():
                row = int(faulty.argmax())
                value = "" if np.isnan(values[row]) else f" {values[row]:g}"
                raise RowError(f"the {role}{value} {problem}", row)

        refuse("frequency", frequency, np.isnan(frequency), "is missing. Every row needs one.")
        refuse("frequency", frequency, frequency <= 0, "is not above 0. Give absolute frequencies.")
        refuse("frequency", frequency, frequency > _LARGEST, f"{too_large} Correct it.")
        refuse("excess", excess, (excess > _LARGEST) | (excess < -_LARGEST), f"{too_large} {if_unmeasured}")
        refuse("sensitivity", sensitivity, sensitivity < 0, f"is negative, and it is an SNR. {if_unmeasured}")
        refuse("sensitivity", sensitivity, sensitivity > _LARGEST, f"{too_large} {if_unmeasured}")


def _per_row(role: str, values: NDArray[Any], frequency: Floats, scalar_allowed: bool = True) -> NDArray[Any]:
    if values.shape != frequency.shape and not (scalar_allowed and values.ndim == 0):
        raise InputError(
            f"{role} has shape {values.shape} but frequency_hz has {frequency.shape}. "
            "Give one value for each row."
        )
    return np.broadcast_to(values, frequency.shape)


def _numbers(role: str, values: ArrayLike) -> Floats:
    if np.iscomplexobj(values):
        raise InputError(f"{role} is complex. Pass real numbers.")
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.array(np.ma.filled(values.astype(float), np.nan))
        return np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{role} must hold numbers only ({error}).") from None


def veto_flags(veto: ArrayLike) -> Flags:
    if type(veto) is np.ndarray and veto.dtype == bool:
        return veto.copy()
    values = _numbers("veto", veto)
    faulty = np.ravel((values != 0) & (values != 1) & ~np.isnan(values))
    if faulty.any():
        row = int(faulty.argmax())
        raise RowError(f"the veto is {values.flat[row]:g}. Use 1 to veto the bin and 0 to keep it.", row)
    return np.asarray(values == 1)
