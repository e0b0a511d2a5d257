"""The frequencies between bins that were never scanned."""

import numpy as np

from ._types import Floats, Span

_MISSING_BIN = 1.9  # One absent bin doubles the spacing.


class Gaps:
    """A spacing is a gap if it is about twice the median of the five around it, or more."""

    def __init__(self, frequency: Floats) -> None:
        spacing = np.diff(frequency)
        padded = np.pad(spacing, 2, "reflect") if len(spacing) else spacing
        suspects = np.flatnonzero(spacing > _MISSING_BIN * np.minimum(padded[1:-3], padded[3:-1]))
        usual = np.median(padded[suspects[:, None] + np.arange(5)], axis=1) if len(suspects) else spacing[:0]
        wide = spacing[suspects] > _MISSING_BIN * usual
        self.after = suspects[wide]
        """The bin below each gap."""
        half_bin = usual[wide] / 2
        self.bands_hz = np.column_stack(
            [frequency[self.after] + half_bin, frequency[self.after + 1] - half_bin]
        )

    def extents(self, frequency: Floats, span: Span) -> tuple[Floats, Floats]:
        """The range that each bin of a span stands for: up to a gap, or halfway to its neighbour."""
        bins = np.arange(*span)
        own = frequency[bins]
        low = (frequency[np.maximum(bins - 1, 0)] + own) / 2
        high = (frequency[np.minimum(bins + 1, len(frequency) - 1)] + own) / 2
        for ends, below, side in ((low, bins - 1, 1), (high, bins, 0)):
            at_gap = np.isin(below, self.after)
            ends[at_gap] = self.bands_hz[self.after.searchsorted(below[at_gap]), side]
        # The first and last bins reach as far out as in, and a lone bin is given an axion's linewidth.
        half = np.maximum(own - low, high - own) if len(frequency) > 1 else own * 5e-7
        return np.where(low == own, own - half, low), np.where(high == own, own + half, high)
