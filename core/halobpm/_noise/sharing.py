"""Whether two scans hold the same noise, as a copy does, or the same spectra processed again."""

import numpy as np

from .._bins import nearest_bins
from .._support import Floats
from ..units import LINEWIDTH

# Independent noise is all but never this alike over so many bins, even where a line spans ten of them.
_FEWEST_TO_CORRELATE, _MOST_CORRELATION = 100, 0.8

Scan = tuple[Floats, Floats]
"""Ascending frequencies, and their excesses."""


def shared_rows(scan: Scan, other: Scan) -> int:
    """How many rows the scans have in common. 0 if their noise is independent where they meet."""
    (frequency, excess), (other_frequency, other_excess) = scan, other
    if frequency[0] > other_frequency[-1] or frequency[-1] < other_frequency[0]:
        return 0
    nearest = nearest_bins(frequency, other_frequency)
    spacing = min(np.diff(each).min(initial=np.inf) for each in (frequency, other_frequency))
    meet = abs(other_frequency[nearest] - frequency) <= np.minimum(spacing / 2, LINEWIDTH * frequency)
    return int(meet.sum()) if meet.any() and _are_alike(excess[meet], other_excess[nearest[meet]]) else 0


def _are_alike(excess: Floats, other: Floats) -> bool:
    """Ranks are compared, as a spike or an axion is rightly in both."""
    if np.mean(np.isclose(excess, other, rtol=1e-5, atol=0)) > 0.5:
        return True
    if len(excess) < _FEWEST_TO_CORRELATE or not (np.ptp(excess) and np.ptp(other)):
        return False
    return bool(np.corrcoef(excess.argsort().argsort(), other.argsort().argsort())[0, 1] > _MOST_CORRELATION)
