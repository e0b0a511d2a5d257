"""The weighted mean of a framework's values over any span of bins, with resets, in logarithms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._support import Flags, Floats, Ints, Span
from .blocks import BlockTotals, LogSums, log_sum


def weight_totals(weights: Floats, chosen: Flags) -> BlockTotals:
    """Sums of the chosen bins' weights. Where all weigh 1 the flags serve, in an eighth of the memory."""
    return BlockTotals(chosen if weights.min() == 1 == weights.max() else weights * chosen)


def window_starts(frequency: Floats, windows: int) -> Ints:
    """Where each window starts, and the last one stops. A bin's window is ⌊K(ν − ν₀)/span⌋, at most K − 1."""
    first, width = frequency[0], frequency[-1] - frequency[0]
    if width == 0:
        return np.array([0] + [1] * windows)
    # Bisection on the definition itself, so that rounding cannot move a bin that lies on an edge.
    wanted = np.arange(windows)
    low, high = np.zeros(windows, np.intp), np.full(windows, len(frequency) - 1)
    while np.any(low < high):
        middle = (low + high) // 2
        reached = windows * (frequency[middle] - first) / width >= wanted
        low, high = np.where(reached, low, middle + 1), np.where(reached, middle, high)
    return np.append(low, len(frequency))


def merged_spans(spans: Iterable[Span]) -> list[Span]:
    """The union of spans, in order, without overlaps or empty ones."""
    union: list[Span] = []
    for start, stop in sorted(spans):
        if union and start <= union[-1][1]:
            union[-1] = (union[-1][0], max(stop, union[-1][1]))
        elif start < stop:
            union.append((start, stop))
    return union


@dataclass(frozen=True, eq=False)
class FrameworkSums:
    """What one framework needs in order to average over any span of a run."""

    n_bins: int
    weight: BlockTotals
    pinned_weight: BlockTotals
    """The weights of bins whose value is 1 at every coupling."""
    sums: LogSums
    """ln Σ w·value over all the other bins."""
    ceiling: LogSums
    """The same, with each bin at the largest value that it takes from that coupling on."""


class WeightedMean:
    """A framework's weighted mean over a span of bins, in which the reset bins count as 1."""

    def __init__(self, framework: FrameworkSums, span: Span, resets: Sequence[Span]) -> None:
        self.framework = framework
        start, stop = span
        inside = [(max(low, start), min(high, stop)) for low, high in resets if low < stop and high > start]
        edges = [start, *(edge for reset in inside for edge in reset), stop]
        self.spans = [(low, high) for low, high in zip(edges[::2], edges[1::2], strict=True) if low < high]
        """What the resets leave."""
        self.weight = framework.weight.over(start, stop)
        pinned = sum(framework.weight.over(*reset) for reset in inside)
        pinned += sum(framework.pinned_weight.over(*kept) for kept in self.spans)
        self.floor = pinned / self.weight
        """The share of the weight that stays at 1, below which the mean cannot fall."""
        self._worth_tabulating = stop - start > framework.n_bins // 4

    def log(self, couplings: Floats) -> Floats:
        """ln of the mean at each coupling."""
        varying = self.log_varying(couplings)
        return np.logaddexp(varying, np.log(self.floor)) if self.floor else varying

    def log_varying(self, couplings: Floats) -> Floats:
        """ln of the part of the mean above its floor."""
        return self._log_share(self.framework.sums, couplings)

    def log_ceiling(self, couplings: Floats) -> Floats:
        """A bound that `log_varying` never passes from each coupling on."""
        return self._log_share(self.framework.ceiling, couplings)

    def _log_share(self, sums: LogSums, couplings: Floats) -> Floats:
        if self._worth_tabulating:
            sums.tabulate(couplings)
        parts = np.array([sums.over(*span, couplings) for span in self.spans])
        return log_sum(parts.reshape(len(self.spans), len(couplings))) - np.log(self.weight)
