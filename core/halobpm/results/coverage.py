"""The frequencies that a window's limit speaks for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..analysis import Analysis, Window, sums_of


def scanned_windows(analysis: Analysis) -> Iterator[Window]:
    """The windows that hold bins, cut at every gap and omitted range. Each piece keeps its window's limits.

    A published limit must not reach over frequencies that nobody scanned, however few they are.
    """
    omitted = [band for band in analysis.omitted if band[0] < band[1]]
    holes = np.vstack([sums_of(analysis).cache.gaps.bands_hz, np.reshape(omitted, (-1, 2))])
    hole_low, hole_high = holes[np.argsort(holes[:, 0])].T
    # What was scanned runs from the furthest end of the holes so far to the start of the next one.
    starts, stops = np.r_[-np.inf, np.maximum.accumulate(hole_high)], np.r_[hole_low, np.inf]
    for window in analysis.windows:
        met = slice(stops.searchsorted(window.low_hz), starts.searchsorted(window.high_hz, "right"))
        lows, highs = np.maximum(starts[met], window.low_hz), np.minimum(stops[met], window.high_hz)
        for low, high in zip(lows.tolist(), highs.tolist(), strict=True):
            if window.n_bins and (low < high or analysis.n_bins == 1):
                yield replace(window, low_hz=low, high_hz=high)
