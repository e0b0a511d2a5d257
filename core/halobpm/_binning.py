"""Gathers the rows of all scans into frequency bins."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ._types import Band, Flags, Floats, Ints, Span
from .errors import DuplicateError

# Below this, η² leaves the range of a double. Such a row says nothing about any physical coupling.
_LEAST_SENSITIVITY = 1e-100


@dataclass(frozen=True, eq=False)
class Bins:
    """Bins in order of frequency. The measurements of bin i are offsets[i]:offsets[i + 1], in scan order."""

    frequency: Floats
    vetoed: Flags
    offsets: Ints
    excess: Floats
    sensitivity: Floats
    scan: NDArray[np.int32]
    crowded_rows: int
    """Rows that do not count, because another row of their scan lay nearer to the same bin."""

    def __len__(self) -> int:
        return len(self.frequency)

    @property
    def counts(self) -> Ints:
        return np.diff(self.offsets)

    @cached_property
    def live(self) -> Flags:
        """Bins that are measured and not vetoed. The others are off."""
        return (self.counts > 0) & ~self.vetoed

    @cached_property
    def a(self) -> Floats:
        """A = Σηx, and 0 where the bin is off."""
        return self._total(self.sensitivity * self.excess)

    @cached_property
    def b(self) -> Floats:
        """B = Ση², and 0 where the bin is off."""
        return self._total(self.sensitivity**2)

    def _total(self, per_measurement: Floats) -> Floats:
        totals = np.zeros(len(self))
        measured = self.counts > 0
        totals[measured] = np.add.reduceat(per_measurement, self.offsets[:-1][measured])
        totals[self.vetoed] = 0
        return totals

    def span(self, band: Band) -> Span:
        """The bins within a closed range of frequencies."""
        return int(self.frequency.searchsorted(band[0])), int(self.frequency.searchsorted(band[1], "right"))

    def only(self, keep: Flags) -> Bins:
        counts = self.counts
        kept = np.repeat(keep, counts)
        return Bins(
            self.frequency[keep],
            self.vetoed[keep],
            _offsets(counts[keep]),
            self.excess[kept],
            self.sensitivity[kept],
            self.scan[kept],
            self.crowded_rows,
        )


def bin_rows(
    frequency: Floats, excess: Floats, sensitivity: Floats, scan: NDArray[np.int32], veto: Flags
) -> Bins:
    centres = np.empty(0)
    reach = 0.0
    counted: list[tuple[Ints, Floats]] = []
    vetoed_centres = []
    scans = np.split(np.argsort(scan, kind="stable"), np.cumsum(np.bincount(scan))[:-1])
    for number, rows in enumerate(scans, 1):
        rows = _by_frequency(rows, frequency)
        own = frequency[rows]
        target = _targets(own, centres, reach) if len(centres) else own
        vetoed_centres.append(target[veto[rows]])
        fresh = own[centres[_nearest(own, centres)] != target] if len(centres) else own
        if len(fresh):
            centres = np.insert(centres, centres.searchsorted(fresh), fresh) if len(centres) else fresh
            if len(centres) > 1 and number < len(scans):
                reach = float(np.median(np.diff(centres))) / 2
        nearest = _nearest_of_each_target(own, target)
        counted.append((rows[nearest], target[nearest]))

    rows = np.concatenate([rows for rows, _ in counted])
    crowded_rows = len(frequency) - len(rows)
    bin_of_row = centres.searchsorted(np.concatenate([target for _, target in counted]))
    measured = ((sensitivity >= _LEAST_SENSITIVITY) & ~np.isnan(excess))[rows]
    rows, bin_of_row = rows[measured], bin_of_row[measured]
    rows = rows[np.argsort(bin_of_row, kind="stable")]
    vetoed = np.zeros(len(centres), bool)
    vetoed[centres.searchsorted(np.concatenate(vetoed_centres))] = True
    offsets = _offsets(np.bincount(bin_of_row, minlength=len(centres)))
    return Bins(centres, vetoed, offsets, excess[rows], sensitivity[rows], scan[rows], crowded_rows)


def _offsets(counts: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)])


def _by_frequency(rows: Ints, frequency: Floats) -> Ints:
    rows = rows[np.argsort(frequency[rows], kind="stable")]
    repeats = np.flatnonzero(np.diff(frequency[rows]) == 0)
    if len(repeats):
        first, second = int(rows[repeats[0]]), int(rows[repeats[0] + 1])
        raise DuplicateError(
            f"duplicate frequency {frequency[first]:.15g} Hz within one scan. Remove one of the two, give a "
            "rescan its own label in the scan column, or save the frequencies with more digits.",
            first,
            second,
        )
    return rows


def _nearest(frequency: Floats, centres: Floats) -> Ints:
    above = np.minimum(centres.searchsorted(frequency), len(centres) - 1)
    below = np.maximum(above - 1, 0)
    return np.where(frequency - centres[below] <= centres[above] - frequency, below, above)


def _targets(frequency: Floats, centres: Floats, reach: float) -> Floats:
    """The frequency of the bin that each row joins, which is its own if no bin is within reach."""
    nearest = centres[_nearest(frequency, centres)]
    return np.where(np.abs(frequency - nearest) <= reach, nearest, frequency)


def _nearest_of_each_target(frequency: Floats, target: Floats) -> Ints | slice:
    if np.all(np.diff(target) > 0):
        return slice(None)
    order = np.lexsort((np.abs(frequency - target), target))
    return order[np.r_[True, np.diff(target[order]) > 0]]
