"""Gathers the rows of all scans into frequency bins."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support import Band, Flags, Floats, Ints, Span, report_progress
from ..errors import DuplicateError

# Below this, η² leaves the range of a double. Such a row says nothing about any physical coupling.
_LEAST_SENSITIVITY = 1e-100
_STEP = 1 << 17  # Bins at a time, so that no intermediate result is as large as the run.
_LONG_TASK = 2_000_000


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
        return (self.offsets[1:] > self.offsets[:-1]) & ~self.vetoed

    @cached_property
    def a(self) -> Floats:
        """A = Σηx, and 0 where the bin is off."""
        return self._total(self.excess)

    @cached_property
    def b(self) -> Floats:
        """B = Ση², and 0 where the bin is off."""
        return self._total(self.sensitivity)

    def _total(self, factor: Floats) -> Floats:
        """Σ η·factor over each bin's measurements."""
        totals = np.zeros(len(self))
        for part in self.steps():
            offsets = self.offsets[part.start : part.stop + 1]
            rows = slice(offsets[0], offsets[-1])
            terms, measured = self.sensitivity[rows] * factor[rows], offsets[1:] > offsets[:-1]
            is_one_each = len(terms) == np.count_nonzero(measured)
            totals[part][measured] = (
                terms if is_one_each else np.add.reduceat(terms, offsets[:-1][measured] - offsets[0])
            )
        totals[self.vetoed] = 0
        return totals

    def steps(self) -> Iterator[slice]:
        return (slice(start, start + _STEP) for start in range(0, len(self), _STEP))

    def span(self, band: Band) -> Span:
        """The bins within a closed range of frequencies."""
        return int(self.frequency.searchsorted(band[0])), int(self.frequency.searchsorted(band[1], "right"))

    def only(self, keep: Flags) -> Bins:
        counts = self.counts
        kept = np.repeat(keep, counts)
        return Bins(
            self.frequency[keep],
            self.vetoed[keep],
            np.concatenate([[0], np.cumsum(counts[keep])]),
            self.excess[kept],
            self.sensitivity[kept],
            self.scan[kept],
            self.crowded_rows,
        )


class _Rescan(NamedTuple):
    """The measurements that count, and the frequencies of their bins."""

    rows: Ints
    target: Floats


def bin_rows(
    frequency: Floats, excess: Floats, sensitivity: Floats, scan: NDArray[np.int32], veto: Flags
) -> Bins:
    """The first scan is nearly the whole run. It is copied only as far as sorting and rescans demand."""
    is_measured = (sensitivity >= _LEAST_SENSITIVITY) & ~np.isnan(excess)
    first, *later = _rows_of_each_scan(scan)
    first = _by_frequency(first, frequency)
    centres, reach, crowded_rows = frequency[first], None, 0
    rescans: list[_Rescan] = []
    fresh_centres, vetoed_centres = [np.empty(0)], [centres[veto[first]]]
    for done, rows in enumerate(later, 1):
        if len(frequency) > _LONG_TASK:
            report_progress("Binning the scans", done - 1, len(later))
        rows = _indices(_by_frequency(rows, frequency))
        own = frequency[rows]
        nearest = own if _same_stretch(own, centres) else centres[nearest_bins(own, centres)]
        if reach is None and len(centres) > 1 and np.any(own != nearest):  # Rescans mostly share the grid.
            reach = float(np.median(np.diff(centres), overwrite_input=True)) / 2
        joins = np.abs(own - nearest) <= (reach or 0)
        target = np.where(joins, nearest, own)
        if not joins.all():
            fresh_centres.append(fresh := own[~joins])
            centres, reach = np.insert(centres, centres.searchsorted(fresh), fresh), None
        vetoed_centres.append(target[veto[rows]])
        counted = nearest_of_each_target(own, target)
        rows, target = rows[counted], target[counted]
        crowded_rows += len(own) - len(rows)
        rescans.append(_Rescan(rows[is_measured[rows]], target[is_measured[rows]]))

    vetoed = np.zeros(len(centres), bool)
    vetoed[centres.searchsorted(np.concatenate(vetoed_centres))] = True
    in_first = np.ones(len(centres), bool)
    in_first[centres.searchsorted(np.concatenate(fresh_centres))] = False
    if not is_measured[first].all():
        in_first[in_first.copy()] = is_measured[first]
    offsets, slots = _slots(centres, in_first, rescans)
    scans = np.zeros(offsets[-1], np.int32)
    for number, taken in enumerate(slots, 1):
        scans[taken] = number

    def in_bin_order(column: Floats) -> Floats:
        own = column[first] if is_measured[first].all() else column[first][is_measured[first]]
        if not rescans:
            return own
        ordered = np.empty(offsets[-1])
        for rescan, taken in zip(rescans, slots, strict=True):
            ordered[taken] = column[rescan.rows]
        ordered[_first_slots(scans)] = own
        return ordered

    bins = Bins(
        centres, vetoed, offsets, in_bin_order(excess), in_bin_order(sensitivity), scans, crowded_rows
    )
    if len(frequency) > _LONG_TASK:
        report_progress("Binning the scans", 1, 1)
    return bins


def _slots(centres: Floats, in_first: Flags, rescans: list[_Rescan]) -> tuple[Ints, list[Ints]]:
    """The bins' offsets, and where the measurements of each rescan go."""
    counts = np.empty(len(centres) + 1, np.intp)
    counts[0], counts[1:] = 0, in_first
    places = []
    for rescan in rescans:
        bins = _same_stretch(rescan.target, centres) or centres.searchsorted(rescan.target)
        places.append((bins, counts[1:][bins].copy()))
        counts[1:][bins] += 1
    offsets = np.cumsum(counts, out=counts)
    return offsets, [offsets[bins] + earlier for bins, earlier in places]


def _first_slots(scans: NDArray[np.int32]) -> Flags | Ints:
    """Flags take less memory, but are slow to index with unless they come in long stretches."""
    is_first = scans == 0
    return is_first if np.count_nonzero(is_first) > 0.9 * len(scans) else np.flatnonzero(is_first)


def _rows_of_each_scan(scan: NDArray[np.int32]) -> list[Ints | slice]:
    if np.any(scan[1:] < scan[:-1]):
        return list(np.split(np.argsort(scan, kind="stable"), np.cumsum(np.bincount(scan))[:-1]))
    starts = [0, *(np.flatnonzero(scan[1:] != scan[:-1]) + 1).tolist(), len(scan)]
    return [slice(*ends) for ends in pairwise(starts)]


def _indices(rows: Ints | slice) -> Ints:
    return np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows


def _by_frequency(rows: Ints | slice, frequency: Floats) -> Ints | slice:
    own = frequency[rows]
    n_rises = np.count_nonzero(own[1:] > own[:-1])
    if n_rises >= len(own) - 1:
        return rows
    # The stable sort is the quicker on long stretches that are in order, either way round.
    is_shuffled = 0.1 < n_rises / len(own) < 0.9
    rows = _indices(rows)[np.argsort(own, kind=None if is_shuffled else "stable")]
    own = frequency[rows]
    repeats = np.flatnonzero(own[1:] == own[:-1])
    if len(repeats):
        first, second = np.sort(rows[own == own[repeats[0]]])[:2].tolist()
        raise DuplicateError(
            f"duplicate frequency {frequency[first]:.15g} Hz within one scan. Remove one of the two, give a "
            "rescan its own label in the scan column (--column scan=NAME), or save the frequencies with more "
            "digits.",
            first,
            second,
        )
    return rows


def _same_stretch(frequency: Floats, centres: Floats) -> slice | None:
    """A scan that repeats a whole stretch of the grid needs no search for each row."""
    start = int(centres.searchsorted(frequency[0])) if len(frequency) else 0
    stretch = slice(start, start + len(frequency))
    return stretch if np.array_equal(centres[stretch], frequency) else None


def nearest_bins(frequency: Floats, centres: Floats) -> Ints:
    above = np.minimum(centres.searchsorted(frequency), len(centres) - 1)
    below = np.maximum(above - 1, 0)
    return np.where(frequency - centres[below] <= centres[above] - frequency, below, above)


def nearest_of_each_target(frequency: Floats, target: Floats) -> Ints | slice:
    if np.all(np.diff(target) > 0):
        return slice(None)
    order = np.lexsort((np.abs(frequency - target), target))
    return order[np.r_[True, np.diff(target[order]) > 0]]
