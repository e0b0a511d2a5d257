"""Gathers the rows of all scans into frequency bins, and finds the gaps between the bins."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ..aggregate import bin_widths, is_list, keeps_spacing
from ..common.arrays import Band, Flags, Floats, Ints, Span, stretches
from ..common.caching import cached_property
from ..common.progress import report_progress
from ..errors import RowError
from ..units import LINEWIDTH

# ── The bins of a run, each with its measurements.

_STEP = 1 << 17  # Bins at a time, so that no intermediate result is as large as the run.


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
    copied: Flags | None = None
    """The measurements that repeat a coarse row in the other bins of its cell. None if there are none."""
    offset_hz: tuple[float, ...] = ()
    """The bins of which a row leaves more than an axion's line uncovered."""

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

    def first_sensitivity(self, chosen: slice = slice(None)) -> Floats:
        """The η of each bin's first measurement, and 0 if it has none."""
        start, stop = self.offsets[:-1][chosen], self.offsets[1:][chosen]
        first = np.zeros(len(start))
        first[stop > start] = self.sensitivity[start[stop > start]]
        return first

    def sensitive(self, least_share: float, among: Flags) -> Flags:
        """The measured bins whose first η reaches this share of its upper quartile among the given bins."""
        first = self.first_sensitivity()
        counted = first[among & (first > 0)]
        return first >= least_share * np.quantile(counted, 0.75) if len(counted) else first > 0

    def steps(self) -> Iterator[slice]:
        return (slice(start, start + _STEP) for start in range(0, len(self), _STEP))

    def span(self, band: Band) -> Span:
        """The bins within a closed range of frequencies."""
        return int(self.frequency.searchsorted(band[0])), int(self.frequency.searchsorted(band[1], "right"))

    def only(self, keep: Flags) -> Bins:
        """Returns the flagged bins alone."""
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
            None if self.copied is None else self.copied[kept],
            self.offset_hz,
        )

    def rescaled(self, mean: Floats, width: Floats) -> Bins:
        """The bins with (x − mean)/width and η/width, given a mean and a width for each scan."""
        excess = (self.excess - mean[self.scan]) / width[self.scan]
        return replace(self, excess=excess, sensitivity=self.sensitivity / width[self.scan])


# ── Gathers the rows of all scans into frequency bins.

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
    """Gathers the rows of a run into bins.

    The first scan makes the bins, unless a later one resolves bins that are wider than an axion's line.
    """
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
    """Bins the scans in the given order.

    The first scan is nearly the whole run, so it is copied only as far as sorting and rescans demand.
    """
    is_measured = (sensitivity >= _LEAST_SENSITIVITY) & ~np.isnan(excess)
    (_, first), *later = rows_of_scan.items()
    grid, crowded_rows, offset_hz = Grid(frequency[first], excess[first]), 0, list[float]()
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
        offset_hz += grid.offset_bins(own, match)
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
    bins = Bins(centres, vetoed, offsets, *columns, scans, crowded_rows, copied, tuple(offset_hz))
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
    """Finds the first scan's measurements, as flags or as indices.

    Flags take less memory, but are slow to index with unless they come in long stretches.
    """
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
    """Sorts one scan's rows by frequency, and refuses a frequency that comes twice."""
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
        raise RowError(
            f"duplicate frequency {frequency[first]:.15g} Hz within one scan. Remove one of the two, or give "
            "a rescan its own label in the scan column (--column scan=NAME). If bins have collapsed, as in "
            "float32 or with too few digits, save the frequencies as float64 (double) or with all 17 digits.",
            first,
            second,
        )
    return rows


# ── Decides which bins the rows of a later scan measure.

# Scattered rows keep their spacing for this long about once in 100,000 rows.
_FEWEST_IN_A_STRETCH = 6
# Rounding leaves a sliver between neighbouring bins, in which no new bin should start.
_SLIVER = 1.01
_HIGH_EXCESS = 2
_MOST_MISSED = 0.1


class Match(NamedTuple):
    """A scan against the bins so far. Rows are given by their position in the scan, which is ascending."""

    rows: Ints
    target: Floats
    """The frequency of the bin that each of `rows` measures, ascending. A coarse row has several."""
    own_bin: Floats
    """For every row, the frequency of the bin that it joins or makes."""
    joins: Flags
    crowded: Ints
    """The rows that count nowhere, as another lies nearer to their bin."""


class Grid:
    """The bins so far, with the excesses that tell a rescan of clicks from a coarser scan."""

    def __init__(self, centres: Floats, excess: Floats) -> None:
        self.centres = self._first_centres = centres
        self._first_excess = excess

    def add(self, fresh: Floats) -> None:
        if len(fresh):
            self.centres = np.insert(self.centres, self.centres.searchsorted(fresh), fresh)

    def match(self, own: Floats) -> Match:
        """Matches one scan's frequencies, which must be ascending."""
        rows, centres = np.arange(len(own)), self.centres
        if same_stretch(own, centres):
            return Match(rows, own, own, np.ones(len(own), bool), rows[:0])
        nearest = nearest_bins(own, centres)
        joins = own == centres[nearest]
        if not joins.all():  # Rescans mostly share the grid, and then need no widths.
            joins = self._within_half_a_width(own, nearest)
        own_bin = np.where(joins, centres[nearest], own)
        coarse_rows, covered = self._cells(own)
        rows, target = np.concatenate([rows, coarse_rows]), np.concatenate([own_bin, covered])
        counted = _nearest_of_each_target(own[rows], target)
        is_crowded = np.ones(len(own), bool)
        is_crowded[rows[counted]] = False
        return Match(rows[counted], target[counted], own_bin, joins, np.flatnonzero(is_crowded))

    def offset_bins(self, own: Floats, match: Match) -> list[float]:
        """The bins of which a row that measures them misses a tenth, and more than an axion's line."""
        distance = abs(own[match.rows] - match.target)
        far = np.flatnonzero(distance > LINEWIDTH * match.target)
        if not len(far):
            return []
        rows, target = match.rows[far], match.target[far]
        width = bin_widths(self.centres)[self.centres.searchsorted(target)]
        even, low, high = self._even_rows(own)
        cell = np.zeros(len(own))
        cell[even] = high - low
        missed = np.minimum(distance[far] + (width - np.maximum(cell[rows], width)) / 2, width)
        return target[missed > np.maximum(_MOST_MISSED * width, LINEWIDTH * target)].tolist()

    def _within_half_a_width(self, own: Floats, nearest: Ints) -> Flags:
        centres = self.centres
        start = max(int(nearest[0]) - 4, 0)  # A width depends on the three bins to either side.
        width = bin_widths(centres[start : nearest[-1] + 5])[nearest - start]
        beyond = np.clip(nearest + np.where(own < centres[nearest], -1, 1), 0, len(centres) - 1)
        to_next = abs(centres[beyond] - centres[nearest])
        return (abs(own - centres[nearest]) <= width / 2) | ((to_next > 0) & (to_next <= _SLIVER * width))

    def _cells(self, own: Floats) -> tuple[Ints, Floats]:
        """Each row of an evenly spaced stretch, once for every bin in its cell, and those bins."""
        rows, low, high = self._even_rows(own)
        start, stop = self.centres.searchsorted(low), self.centres.searchsorted(high, "right")
        sizes = stop - start
        bins = np.arange(sizes.sum()) + np.repeat(start - (np.cumsum(sizes) - sizes), sizes)
        rows, target = np.repeat(rows, sizes), self.centres[bins]
        others = target != own[rows]
        return rows[others], target[others]

    def _even_rows(self, own: Floats) -> tuple[Ints, Floats, Floats]:
        """The rows within evenly spaced stretches, and the ends of their cells."""
        start, stop = stretches(keeps_spacing(own)).T
        long = stop + 2 - start >= _FEWEST_IN_A_STRETCH
        start, stop = start[long], stop[long] + 2
        if len(start):
            # A comb of RF spikes is evenly spaced too, but its rescan says nothing of the bins between.
            high = self._first_excess[nearest_bins(own, self._first_centres)] > _HIGH_EXCESS
            so_far = np.r_[0, np.cumsum(high)]
            ordinary = 2 * (so_far[stop] - so_far[start]) < stop - start
            start, stop = start[ordinary], stop[ordinary]
        steps = np.bincount(start, minlength=len(own)) - np.bincount(stop - 1, minlength=len(own))
        # Half of the spacing above each row and below it, and 0 where that leads out of the stretch.
        above = np.r_[np.diff(own) / 2, 0] * (np.cumsum(steps) > 0)
        below = np.r_[0, above[:-1]]
        rows = np.flatnonzero(above + below)
        above, below = np.where(above, above, below)[rows], np.where(below, below, above)[rows]
        return rows, own[rows] - below, own[rows] + above


def resolves_the_bins(own: Floats, match: Match) -> bool:
    """Whether the scan is a finer grid, in bins so wide that its nearest row could miss an axion's line."""
    distance = abs(own[match.crowded] - match.own_bin[match.crowded])
    is_far = distance > LINEWIDTH * own[match.crowded]
    return bool(is_far.any()) and len(own) >= _FEWEST_IN_A_STRETCH and not is_list(own)


def same_stretch(frequency: Floats, centres: Floats) -> slice | None:
    """Finds the stretch of the grid that a scan repeats exactly, if any. That saves a search for each row."""
    start = int(centres.searchsorted(frequency[0])) if len(frequency) else 0
    stretch = slice(start, start + len(frequency))
    return stretch if np.array_equal(centres[stretch], frequency) else None


def nearest_bins(frequency: Floats, centres: Floats) -> Ints:
    """Finds the bin nearest to each frequency. The lower one wins a tie."""
    above = np.minimum(centres.searchsorted(frequency), len(centres) - 1)
    below = np.maximum(above - 1, 0)
    return np.where(frequency - centres[below] <= centres[above] - frequency, below, above)


def _nearest_of_each_target(frequency: Floats, target: Floats) -> Ints | slice:
    if np.all(np.diff(target) > 0):
        return slice(None)
    order = np.lexsort((frequency, np.abs(frequency - target), target))
    return order[np.r_[True, np.diff(target[order]) > 0]]


# ── The frequencies between bins that were never scanned, and the range that each bin stands for.

_MISSING_BIN = 1.9  # One absent bin doubles the spacing.
_STRAY = 5


@dataclass(frozen=True, eq=False)
class Gaps:
    """The ranges between a run's bins that were never scanned."""

    frequency: Floats
    """The frequencies of the bins."""
    after: Ints
    """The bin below each gap."""
    bands_hz: Floats
    """The low and the high end of each gap."""

    def extents(self, bins: Ints) -> tuple[Floats, Floats]:
        """The range that each of these bins stands for: up to a gap, or halfway to its neighbour."""
        frequency = self.frequency
        own = frequency[bins]
        low = (frequency[np.maximum(bins - 1, 0)] + own) / 2
        high = (frequency[np.minimum(bins + 1, len(frequency) - 1)] + own) / 2
        for ends, below, side in ((low, bins - 1, 1), (high, bins, 0)):
            gap = self.after.searchsorted(below)
            at_gap = self.after.searchsorted(below, "right") > gap
            ends[at_gap] = self.bands_hz[gap[at_gap], side]
        # The first and last bins reach as far out as in, and a lone bin is given an axion's linewidth.
        half = np.maximum(own - low, high - own) if len(frequency) > 1 else own * LINEWIDTH / 2
        return np.where(low == own, own - half, low), np.where(high == own, own + half, high)

    def bands_of(self, spans: Ints) -> Floats:
        """The range that each span of bins stands for. Both have a row for each span, and none is empty."""
        return np.column_stack([self.extents(spans[:, 0])[0], self.extents(spans[:, 1] - 1)[1]])

    def only(self, keep: Flags) -> Gaps:
        """The gaps once the other bins have left. The spacing of those that stay may no longer show them."""
        kept = np.flatnonzero(keep)
        after = np.flatnonzero((np.diff(kept) > 1) | np.isin(kept[:-1], self.after))
        bands = np.column_stack([self.extents(kept[after])[1], self.extents(kept[after + 1])[0]])
        return Gaps(self.frequency[keep], after, bands)


def gaps_of(frequency: Floats, is_list: bool = False) -> Gaps:
    """Finds the gaps: the spacings that are about twice the median of the five around them, or more.

    A few stray bins within a gap make that median a gap too. The median of many more then stands in for it. A
    list has no usual spacing, so each of its bins stands for a linewidth at most.
    """
    spacing = usual = np.diff(frequency)
    if is_list:
        usual = np.minimum(spacing.min(), LINEWIDTH * frequency[1:])
    elif len(spacing) and spacing.max() > _MISSING_BIN * spacing.min():
        near, far = (_running_median(spacing, reach) for reach in (2, 20))
        usual = np.where(near > _STRAY * far, far, near)
    after = np.flatnonzero(spacing > _MISSING_BIN * usual)
    half_bin = usual[after] / 2
    return Gaps(
        frequency, after, np.column_stack([frequency[after] + half_bin, frequency[after + 1] - half_bin])
    )


def _running_median(values: Floats, reach: int) -> Floats:
    return median_filter(np.pad(values, reach, "reflect"), 2 * reach + 1)[reach:-reach]
