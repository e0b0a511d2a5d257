"""Decides which bins the rows of a later scan measure."""

from typing import NamedTuple

import numpy as np

from .._support import Flags, Floats, Ints
from ..aggregate import bin_widths, is_list, keeps_spacing
from ..units import LINEWIDTH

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

    def count_offset(self, own: Floats, match: Match) -> int:
        """How many rows miss a tenth of a bin that they measure, and more of it than an axion's line."""
        distance = abs(own[match.rows] - match.target)
        far = np.flatnonzero(distance > LINEWIDTH * match.target)
        if not len(far):
            return 0
        rows, target = match.rows[far], match.target[far]
        width = bin_widths(self.centres)[self.centres.searchsorted(target)]
        even, low, high = self._even_rows(own)
        cell = np.zeros(len(own))
        cell[even] = high - low
        missed = np.minimum(distance[far] + (width - np.maximum(cell[rows], width)) / 2, width)
        return len(np.unique(rows[missed > np.maximum(_MOST_MISSED * width, LINEWIDTH * target)]))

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


def stretches(flags: Flags) -> Ints:
    """The start and the stop of each unbroken stretch of set flags, a row for each."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def same_stretch(frequency: Floats, centres: Floats) -> slice | None:
    """A scan that repeats a whole stretch of the grid needs no search for each row."""
    start = int(centres.searchsorted(frequency[0])) if len(frequency) else 0
    stretch = slice(start, start + len(frequency))
    return stretch if np.array_equal(centres[stretch], frequency) else None


def nearest_bins(frequency: Floats, centres: Floats) -> Ints:
    above = np.minimum(centres.searchsorted(frequency), len(centres) - 1)
    below = np.maximum(above - 1, 0)
    return np.where(frequency - centres[below] <= centres[above] - frequency, below, above)


def _nearest_of_each_target(frequency: Floats, target: Floats) -> Ints | slice:
    if np.all(np.diff(target) > 0):
        return slice(None)
    order = np.lexsort((frequency, np.abs(frequency - target), target))
    return order[np.r_[True, np.diff(target[order]) > 0]]
