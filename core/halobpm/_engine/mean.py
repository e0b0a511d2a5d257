"""The weighted mean of a framework's values over any span of bins, with resets, in logarithms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Flags, Floats, Span
from .blocks import BlockTotals, LogSums, log_sum


def weight_totals(weights: Floats, chosen: Flags) -> BlockTotals:
    """Sums of the chosen bins' weights. Where all weigh 1 the flags serve, in an eighth of the memory."""
    return BlockTotals(chosen if weights.min() == 1 == weights.max() else weights * chosen)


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
    """A framework's weighted mean over a span of bins, in which the reset bins count as 1.

    With `outside_resets` they leave the mean instead, and some bin must remain.
    """

    def __init__(
        self, framework: FrameworkSums, span: Span, resets: Sequence[Span], outside_resets: bool = False
    ) -> None:
        self.framework = framework
        start, stop = span
        inside = [(max(low, start), min(high, stop)) for low, high in resets if low < stop and high > start]
        edges = [start, *(edge for reset in inside for edge in reset), stop]
        self.spans = [(low, high) for low, high in zip(edges[::2], edges[1::2], strict=True) if low < high]
        """What the resets leave."""
        counted, held_at_one = (self.spans, []) if outside_resets else ([span], inside)
        self.weight = sum(framework.weight.over(*part) for part in counted)
        pinned = sum(framework.weight.over(*reset) for reset in held_at_one)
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
