"""Gathers the rows of all scans into frequency bins."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support import Flags, Floats, Ints, report_progress
from ..errors import DuplicateError
from .bins import Bins
from .matching import Grid, resolves_the_bins, same_stretch

# Below this, η² leaves the range of a double. Such a row says nothing about any physical coupling.
_LEAST_SENSITIVITY = 1e-100
_LONG_TASK = 2_000_000


class _Rescan(NamedTuple):
    """The measurements that count, and the frequencies of their bins."""

    rows: Ints
    target: Floats


class _FinerScan(Exception):
    """A later scan resolves the bins, so that it must make them."""

    def __init__(self, number: int) -> None:
        self.number = number


def bin_rows(
    frequency: Floats, excess: Floats, sensitivity: Floats, scan: NDArray[np.int32], veto: Flags
) -> Bins:
    """The first scan makes the bins, unless a later one resolves bins that are wider than an axion's line."""
    order = list(range(int(scan.max()) + 1))
    rows_of_scan = [_by_frequency(rows, frequency) for rows in _rows_of_each_scan(scan)]
    may_lead = set(order[1:])
    while True:
        try:
            rows = {number: rows_of_scan[number] for number in order}
            bins = _bin_in_order(frequency, excess, sensitivity, veto, rows, may_lead)
        except _FinerScan as finer:
            may_lead.remove(finer.number)
            order.insert(0, order.pop(order.index(finer.number)))
        else:
            return bins if order == sorted(order) else _in_scan_order(bins, order)


def _in_scan_order(bins: Bins, order: list[int]) -> Bins:
    scan = np.array(order, np.int32)[bins.scan]
    by_scan = np.lexsort((scan, np.repeat(np.arange(len(bins)), bins.counts)))
    return replace(
        bins,
        excess=bins.excess[by_scan],
        sensitivity=bins.sensitivity[by_scan],
        scan=scan[by_scan],
        copied=None if bins.copied is None else bins.copied[by_scan],
    )


def _bin_in_order(
    frequency: Floats,
    excess: Floats,
    sensitivity: Floats,
    veto: Flags,
    rows_of_scan: dict[int, Ints | slice],
    may_lead: set[int],
) -> Bins:
    """The first scan is nearly the whole run. It is copied only as far as sorting and rescans demand."""
    is_measured = (sensitivity >= _LEAST_SENSITIVITY) & ~np.isnan(excess)
    (_, first), *later = rows_of_scan.items()
    grid, crowded_rows, offset_rows = Grid(frequency[first], excess[first]), 0, 0
    rescans: list[_Rescan] = []
    fresh_centres, vetoed_centres = [np.empty(0)], [grid.centres[veto[first]]]
    for done, (number, rows) in enumerate(later):
        if len(frequency) > _LONG_TASK:
            report_progress("Binning the scans", done, len(later))
        rows = _indices(rows)
        own = frequency[rows]
        match = grid.match(own)
        if number in may_lead and resolves_the_bins(own, match):
            raise _FinerScan(number)
        offset_rows += grid.count_offset(own, match)
        fresh_centres.append(own[~match.joins])
        grid.add(fresh_centres[-1])
        counted = rows[match.rows]
        vetoed_centres += [match.own_bin[veto[rows]], match.target[veto[counted]]]
        crowded_rows += len(match.crowded)
        measured = is_measured[counted]
        rescans.append(_Rescan(counted[measured], match.target[measured]))

    centres = grid.centres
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

    columns = in_bin_order(excess), in_bin_order(sensitivity)
    copied = _copies(rescans, slots, len(scans))
    bins = Bins(centres, vetoed, offsets, *columns, scans, crowded_rows, copied, offset_rows)
    if len(frequency) > _LONG_TASK:
        report_progress("Binning the scans", 1, 1)
    return bins


def _copies(rescans: list[_Rescan], slots: list[Ints], n_measurements: int) -> Flags | None:
    repeats = [
        taken[1:][rescan.rows[1:] == rescan.rows[:-1]] for rescan, taken in zip(rescans, slots, strict=True)
    ]
    if not any(map(len, repeats)):
        return None
    copied = np.zeros(n_measurements, bool)
    copied[np.concatenate(repeats)] = True
    return copied


def _slots(centres: Floats, in_first: Flags, rescans: list[_Rescan]) -> tuple[Ints, list[Ints]]:
    """The bins' offsets, and where the measurements of each rescan go."""
    counts = np.empty(len(centres) + 1, np.intp)
    counts[0], counts[1:] = 0, in_first
    places = []
    for rescan in rescans:
        bins = same_stretch(rescan.target, centres) or centres.searchsorted(rescan.target)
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
