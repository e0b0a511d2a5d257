"""Applies a threshold protocol to a run: each bin's status, and the FT, BT1 and BT2 frameworks."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import partial

import numpy as np

from ..common.arrays import Flags, Floats, Ints
from ..common.caching import cached_property
from ..exclusion import DEEP_ENOUGH, PlannedScan, log_total_false_negative
from ..rows.bins import Bins
from ..updates import log_bt1, log_bt2
from .blocks import BlockTotals, Kernel, LogSums, log_sum
from .kernels import falling_log_sum
from .mean import FrameworkSums, weight_totals


class Status(IntEnum):
    OFF = 0
    NEGATIVE = 1
    POSITIVE = 2
    UNFINISHED = 3


def statuses(bins: Bins, scans: Sequence[PlannedScan]) -> tuple[np.typing.NDArray[np.int8], Floats]:
    """Judges each bin on the measurements that fill its planned scans. Shallower ones are passed over.

    Also returns the η of each rescan that counted, over the planned η.
    """
    thresholds, depths = np.array(scans).T
    status = np.where(bins.live, np.int8(Status.NEGATIVE), np.int8(Status.OFF))
    clicks = np.flatnonzero(bins.excess >= thresholds[0])
    owner = bins.offsets.searchsorted(clicks, "right") - 1
    clicking = owner[(bins.offsets[owner] == clicks) & bins.live[owner]]
    status[clicking] = Status.UNFINISHED
    filled, row, reached = np.ones(len(clicking), np.intp), bins.offsets[clicking], [np.empty(0)]
    while len(clicking):
        status[clicking[filled == len(scans)]] = Status.POSITIVE
        goes_on = (status[clicking] == Status.UNFINISHED) & (row + 1 < bins.offsets[clicking + 1])
        clicking, filled, row = clicking[goes_on], filled[goes_on], row[goes_on] + 1
        planned = depths[filled] * bins.sensitivity[bins.offsets[clicking]]
        fills = bins.sensitivity[row] >= DEEP_ENOUGH * planned
        reached.append((bins.sensitivity[row] / planned)[fills])
        misses = fills & (bins.excess[row] < thresholds[filled])
        status[clicking[misses]] = Status.NEGATIVE
        filled += fills & ~misses
    return status, np.concatenate(reached)


class ThresholdProtocol:
    def __init__(self, bins: Bins, weights: Floats, scans: Sequence[PlannedScan]) -> None:
        self._bins, self._weights, self._scans = bins, weights, scans
        self.status, self.reached_depths = statuses(bins, scans)
        self.unfinished_bins = np.flatnonzero(self.status == Status.UNFINISHED)
        self.positive = BlockTotals(self.status == Status.POSITIVE)
        self.positive_bins = np.flatnonzero(self.status == Status.POSITIVE)
        self.unfinished = BlockTotals(self.status == Status.UNFINISHED)

    @cached_property
    def undecided_bins(self) -> Ints:
        """The unfinished bins, and the negative ones that clicked in as many other scans as are planned.

        The latter arise where runs overlap, and the second saw what the first missed.
        """
        bins, clicks = self._bins, np.flatnonzero(self._bins.excess >= self._scans[0].threshold)
        owners, n_clicks = np.unique(bins.offsets.searchsorted(clicks, "right") - 1, return_counts=True)
        persistent = owners[n_clicks >= len(self._scans)]
        return np.union1d(self.unfinished_bins, persistent[self.status[persistent] == Status.NEGATIVE])

    @cached_property
    def ft(self) -> FrameworkSums:
        """The test statistic t: F_n for a negative bin and 1 for any other."""
        log_t = partial(log_total_false_negative, scans=self._scans)
        negative = self.status == Status.NEGATIVE
        return self._framework(_by_first_measurement(self._bins, self._weights, negative, log_t), ~negative)

    @cached_property
    def bt2(self) -> FrameworkSums:
        bins, weights, scans = self._bins, self._weights, self._scans
        negative, positive = self.status == Status.NEGATIVE, self.status == Status.POSITIVE
        negatives = _by_first_measurement(bins, weights, negative, lambda mu: log_bt2(False, mu, scans))

        def kernel(block: slice, couplings: Floats) -> Floats:
            mu = couplings[:, None] ** 2 * bins.sensitivity[bins.offsets[block][positive[block]]]
            positives = log_bt2(True, mu, scans) + np.log(weights[block][positive[block]])
            return np.logaddexp(negatives(block, couplings), log_sum(positives, axis=1))

        return self._framework(kernel, ~(negative | positive))

    @cached_property
    def bt1(self) -> FrameworkSums:
        bins, weights, threshold = self._bins, self._weights, self._scans[0].threshold
        one_miss = (self.status == Status.NEGATIVE) & (bins.counts == 1)
        rest = bins.live & ~one_miss
        misses = _by_first_measurement(bins, weights, one_miss, lambda mu: log_bt1(False, mu, threshold))

        def kernel(block: slice, couplings: Floats) -> Floats:
            chosen = block.start + np.flatnonzero(rest[block])
            logs = np.tile(np.log(weights[chosen]), (len(couplings), 1))
            first, counts = bins.offsets[chosen], bins.offsets[chosen + 1] - bins.offsets[chosen]
            for nth in range(counts.max(initial=0)):
                rows = first[counts > nth] + nth
                mu = couplings[:, None] ** 2 * bins.sensitivity[rows]
                logs[:, counts > nth] += log_bt1(bins.excess[rows] >= threshold, mu, threshold)
            return np.logaddexp(misses(block, couplings), log_sum(logs, axis=1))

        return self._framework(kernel, ~bins.live)

    def _framework(self, kernel: Kernel, pinned: Flags) -> FrameworkSums:
        sums = LogSums(kernel, len(self._bins))
        # FT only falls, so it is its own ceiling. BT1 and BT2 have no limits to search for.
        return FrameworkSums(
            len(self._bins), BlockTotals(self._weights), weight_totals(self._weights, pinned), sums, sums
        )


def _by_first_measurement(
    bins: Bins, weights: Floats, chosen: Flags, log_value: Callable[[Floats], Floats]
) -> Kernel:
    def kernel(block: slice, couplings: Floats) -> Floats:
        sensitivity = bins.sensitivity[bins.offsets[block][chosen[block]]]
        return falling_log_sum(log_value, sensitivity, weights[block][chosen[block]], couplings)

    return kernel
