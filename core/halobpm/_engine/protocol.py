"""Applies a threshold protocol to a run: each bin's status, and the FT, BT1 and BT2 frameworks.

A measurement clicks if its excess reaches the threshold. A bin that clicks is scanned again, until it has
missed once or has clicked in every planned scan. The formulas are those of `exclusion` and `updates`.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Flags, Floats, Ints
from ..common.caching import cached_property
from ..exclusion import DEEP_ENOUGH, PlannedScan, log_total_false_negative
from ..rows.bins import Bins
from ..updates import log_bt1, log_bt2
from .blocks import BlockTotals, Kernel, LogSums, log_sum
from .kernels import falling_log_sum
from .mean import FrameworkSums, weight_totals

_AS_PLANNED = 0.97


class Status(IntEnum):
    """How the protocol judges a bin."""

    OFF = 0
    """It is vetoed, or was never measured."""
    NEGATIVE = 1
    """It missed in one of the planned scans."""
    POSITIVE = 2
    """It clicked in all of them."""
    UNFINISHED = 3
    """It has clicked every time so far, but a planned scan is still to come."""


def _clicks(bins: Bins, threshold: float) -> tuple[Ints, Ints]:
    """The rows that reach the threshold, and the bin of each."""
    rows = np.flatnonzero(bins.excess >= threshold)
    return rows, bins.offsets.searchsorted(rows, "right") - 1


def judge_bins(bins: Bins, scans: Sequence[PlannedScan]) -> tuple[NDArray[np.int8], list[PlannedScan]]:
    """Each bin's status, and the planned scans with the depths that the rescans reached.

    A rescan counts only if it is about as deep as planned. Shallower ones are passed over.
    """
    thresholds, planned_depths = np.array(scans).T
    first_row, n_rows = bins.offsets[:-1], bins.counts
    status = np.where(bins.live, np.int8(Status.NEGATIVE), np.int8(Status.OFF))
    rows, clicked = _clicks(bins, thresholds[0])
    followed = clicked[(rows == first_row[clicked]) & bins.live[clicked]]
    status[followed] = Status.UNFINISHED

    # The bins that clicked at first are followed together, through one later measurement at a time.
    n_clicks, reached = np.ones(len(followed), np.intp), [np.empty((2, 0))]
    for measurement in range(1, n_rows[followed].max(initial=0) + 1):
        status[followed[n_clicks == len(scans)]] = Status.POSITIVE
        goes_on = (status[followed] == Status.UNFINISHED) & (measurement < n_rows[followed])
        followed, n_clicks = followed[goes_on], n_clicks[goes_on]
        rows = first_row[followed] + measurement
        first = bins.sensitivity[first_row[followed]]
        is_deep_enough = bins.sensitivity[rows] >= DEEP_ENOUGH * planned_depths[n_clicks] * first
        reached.append(np.array([n_clicks, bins.sensitivity[rows] / first])[:, is_deep_enough])
        is_click = bins.excess[rows] >= thresholds[n_clicks]
        status[followed[is_deep_enough & ~is_click]] = Status.NEGATIVE
        n_clicks += is_deep_enough & is_click
    filled, depths = np.hstack(reached)
    return status, [_credited(scan, depths[filled == number]) for number, scan in enumerate(scans)]


def _credited(scan: PlannedScan, depths: Floats) -> PlannedScan:
    """A planned scan, at the median depth of the rescans that filled it if they fell short."""
    typical = float(np.median(depths)) if len(depths) else scan.depth
    return scan._replace(depth=typical) if typical < _AS_PLANNED * scan.depth else scan


class ThresholdProtocol:
    """A run's bins as a protocol judges them, and the sums of the three frameworks that follow from that.

    Each framework gives a bin a value at each coupling. Its kernel returns the logarithm of the weighted sum
    of those values over one block of bins.
    """

    def __init__(self, bins: Bins, weights: Floats, scans: Sequence[PlannedScan]) -> None:
        self._bins, self._weights = bins, weights
        self.status, self.scans = judge_bins(bins, scans)
        self.unfinished_bins = np.flatnonzero(self.status == Status.UNFINISHED)
        self.positive_bins = np.flatnonzero(self.status == Status.POSITIVE)

    @cached_property
    def undecided_bins(self) -> Ints:
        """The unfinished bins, and the negative ones that clicked in as many other scans as are planned.

        The latter arise where runs overlap, and the second saw what the first missed.
        """
        clicked, n_clicks = np.unique(_clicks(self._bins, self.scans[0].threshold)[1], return_counts=True)
        persistent = clicked[n_clicks >= len(self.scans)]
        return np.union1d(self.unfinished_bins, persistent[self.status[persistent] == Status.NEGATIVE])

    @cached_property
    def ft(self) -> FrameworkSums:
        """The test statistic t: the false negative rate F_n for a negative bin, and 1 for any other."""
        is_negative = self.status == Status.NEGATIVE
        kernel = self._kernel_by_first_scan(is_negative, partial(log_total_false_negative, scans=self.scans))
        return self._sums(kernel, held_at_one=~is_negative)

    @cached_property
    def bt2(self) -> FrameworkSums:
        """The update from the whole protocol's outcome alone: negative or positive."""
        bins, weights, scans = self._bins, self._weights, self.scans
        is_negative, is_positive = self.status == Status.NEGATIVE, self.status == Status.POSITIVE
        sum_negatives = self._kernel_by_first_scan(is_negative, lambda mu: log_bt2(False, mu, scans))

        def kernel(block: slice, couplings: Floats) -> Floats:
            positive = block.start + np.flatnonzero(is_positive[block])
            mu = couplings[:, None] ** 2 * bins.sensitivity[bins.offsets[positive]]
            log_terms = log_bt2(True, mu, scans) + np.log(weights[positive])
            return np.logaddexp(sum_negatives(block, couplings), log_sum(log_terms, axis=1))

        return self._sums(kernel, held_at_one=~(is_negative | is_positive))

    @cached_property
    def bt1(self) -> FrameworkSums:
        """The update from each measurement's click or miss, multiplied over a bin's measurements."""
        bins, weights, threshold = self._bins, self._weights, self.scans[0].threshold
        # Nearly every bin has missed in its only measurement, and those have a quicker sum.
        is_one_miss = (self.status == Status.NEGATIVE) & (bins.counts == 1)
        is_other = bins.live & ~is_one_miss
        sum_misses = self._kernel_by_first_scan(is_one_miss, lambda mu: log_bt1(False, mu, threshold))

        def kernel(block: slice, couplings: Floats) -> Floats:
            others = block.start + np.flatnonzero(is_other[block])
            first_row, n_rows = bins.offsets[others], bins.offsets[others + 1] - bins.offsets[others]
            log_terms = np.tile(np.log(weights[others]), (len(couplings), 1))
            for measurement in range(n_rows.max(initial=0)):
                has_it = n_rows > measurement
                rows = first_row[has_it] + measurement
                mu = couplings[:, None] ** 2 * bins.sensitivity[rows]
                log_terms[:, has_it] += log_bt1(bins.excess[rows] >= threshold, mu, threshold)
            return np.logaddexp(sum_misses(block, couplings), log_sum(log_terms, axis=1))

        return self._sums(kernel, held_at_one=~bins.live)

    def _kernel_by_first_scan(self, is_summed: Flags, log_value: Callable[[Floats], Floats]) -> Kernel:
        """The kernel of bins whose value only falls with μ = g²η, where η is that of their first scan."""
        bins, weights = self._bins, self._weights

        def kernel(block: slice, couplings: Floats) -> Floats:
            sensitivity = bins.sensitivity[bins.offsets[block][is_summed[block]]]
            return falling_log_sum(log_value, sensitivity, weights[block][is_summed[block]], couplings)

        return kernel

    def _sums(self, kernel: Kernel, held_at_one: Flags) -> FrameworkSums:
        """A framework's sums. The kernel leaves out the bins whose value is 1 at every coupling."""
        n_bins, weights = len(self._bins), self._weights
        sums = LogSums(kernel, n_bins)
        # FT only falls, so it is its own ceiling. BT1 and BT2 have no limits to search for.
        return FrameworkSums(n_bins, BlockTotals(weights), weight_totals(weights, held_at_one), sums, sums)
