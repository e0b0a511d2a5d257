"""The bins of a run, each with its measurements."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._support import Band, Flags, Floats, Ints, Span, cached_property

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
    offset_rows: int = 0
    """Rows that leave more than an axion's line of their bin uncovered."""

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
            self.offset_rows,
        )

    def rescaled(self, mean: Floats, width: Floats) -> Bins:
        """The bins with (x − mean)/width and η/width, given a mean and a width for each scan."""
        excess = (self.excess - mean[self.scan]) / width[self.scan]
        return replace(self, excess=excess, sensitivity=self.sensitivity / width[self.scan])
