"""Excesses that are too negative for noise, such as the lobes that a baseline filter leaves beside a tone."""

import numpy as np
from scipy.special import ndtri

from .._bins import Bins
from .._support import Ints

_FALSE_ALARM_RATE = 1e-3


def deficit_bins(bins: Bins) -> Ints:
    """The bins with an x below −Φ⁻¹(1 − 0.001/N), in a scan of N rows."""
    low = np.flatnonzero(bins.excess < ndtri(_FALSE_ALARM_RATE))
    n_rows = np.bincount(bins.scan if bins.copied is None else bins.scan[~bins.copied], minlength=1)
    n_rows = np.pad(n_rows, (0, bins.scan[low].max(initial=0) + 1))  # A scan may have left only copies.
    deep = low[bins.excess[low] < ndtri(_FALSE_ALARM_RATE / np.maximum(n_rows[bins.scan[low]], 1))]
    return np.unique(bins.offsets.searchsorted(deep, "right") - 1)
