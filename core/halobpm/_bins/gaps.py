"""The frequencies between bins that were never scanned."""

import numpy as np
from scipy.ndimage import median_filter

from .._support import Floats, Span

_MISSING_BIN = 1.9  # One absent bin doubles the spacing.
_STRAY = 5


class Gaps:
    """A spacing is a gap if it is about twice the median of the five around it, or more.

    A few stray bins within a gap make that median a gap too. The median of many more then stands in for it.
    """

    def __init__(self, frequency: Floats) -> None:
        spacing = usual = np.diff(frequency)
        if len(spacing) and spacing.max() > _MISSING_BIN * spacing.min():
            near, far = (_running_median(spacing, reach) for reach in (2, 20))
            usual = np.where(near > _STRAY * far, far, near)
        self.after = np.flatnonzero(spacing > _MISSING_BIN * usual)
        """The bin below each gap."""
        half_bin = usual[self.after] / 2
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


def _running_median(values: Floats, reach: int) -> Floats:
    return median_filter(np.pad(values, reach, "reflect"), 2 * reach + 1)[reach:-reach]
