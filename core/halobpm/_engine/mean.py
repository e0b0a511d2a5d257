"""The weighted mean of a framework's values over any span of bins, with resets, in logarithms."""

import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Flags, Floats, Span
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


def spans_without(spans: Sequence[Span], holes: Sequence[Span]) -> list[Span]:
    """What is left of some spans outside the holes. Both are in order and free of overlaps."""
    left = []
    for start, stop in spans:
        for low, high in holes[bisect.bisect_right(holes, start, key=lambda hole: hole[1]) :]:
            if low >= stop:
                break
            left.append((start, low))
            start = high
        left.append((start, stop))
    return [(start, stop) for start, stop in left if start < stop]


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

    With `outside_resets` they leave the mean instead. So do the bins of `holes`.
    """

    def __init__(
        self,
        framework: FrameworkSums,
        span: Span,
        resets: Sequence[Span],
        outside_resets: bool = False,
        holes: Sequence[Span] = (),
    ) -> None:
        self.framework = framework
        start, stop = span
        parts = spans_without([span], holes)
        self.spans = spans_without(parts, resets)
        """What the resets leave."""
        counted, held_at_one = (
            (self.spans, []) if outside_resets else (parts, spans_without(parts, self.spans))
        )
        self.weight = sum(framework.weight.over(*part) for part in counted)
        pinned = sum(framework.weight.over(*reset) for reset in held_at_one)
        pinned += sum(framework.pinned_weight.over(*kept) for kept in self.spans)
        self.floor = pinned / self.weight if self.weight else 1.0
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
