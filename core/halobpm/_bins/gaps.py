"""The frequencies between bins that were never scanned, and the range that each bin stands for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from .._support import Flags, Floats, Ints
from ..units import LINEWIDTH

_MISSING_BIN = 1.9  # One absent bin doubles the spacing.
_STRAY = 5


@dataclass(frozen=True, eq=False)
class Gaps:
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
    """A spacing is a gap if it is about twice the median of the five around it, or more.

    A few stray bins within a gap make that median a gap too. The median of many more then stands in for it.
    A list has no usual spacing, so each of its bins stands for a linewidth at most.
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
