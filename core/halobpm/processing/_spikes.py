"""Finds the features of one spectrum that are far too narrow for an axion."""

import numpy as np
from scipy import ndimage

from .._support import Flags, Floats

_FOUND_SIGMAS, _SKIRT_SIGMAS = 7, 3
_NARROWEST_MEDIAN, _WIDEST_MEDIAN = 5, 11
_LARGEST_SHARE = 0.02


def find_spikes(power: Floats, usable: Flags, noise: float, signal_bins: float) -> tuple[Flags, Flags]:
    """The bins that stand far above the running median, and those that lie far below it.

    `signal_bins` is the width of the narrowest thing that belongs in the spectrum: the line or the resonance.
    The median is no wider, so it follows most of that. A bin counts only if it also stands out from its
    neighbours by more than they stand out from theirs, which the tip of a strong line does not.
    """
    above, below = np.zeros((2, len(power)), bool)
    width = min(2 * int((signal_bins - 1) / 2) + 1, _WIDEST_MEDIAN)
    values = power if usable.all() else power[usable]
    if width < _NARROWEST_MEDIAN or len(values) < 4 * width:
        return above, below
    steps = values[1:] / values[:-1]
    if max(steps.max() - 1, 1 - steps.min()) < _FOUND_SIGMAS * noise:
        return above, below
    median = ndimage.median_filter(values, width, mode="mirror")
    height = values / median - 1
    slope = ndimage.maximum_filter1d(median, 2 * width + 1) / ndimage.minimum_filter1d(median, 2 * width + 1)
    for flags, signed in ((above, height), (below, -height)):
        found = signed > np.maximum(_FOUND_SIGMAS * noise, slope - 1)
        flags[usable] = ndimage.binary_dilation(found, iterations=width, mask=signed > _SKIRT_SIGMAS * noise)
    if np.count_nonzero(above | below) > max(_LARGEST_SHARE * len(values), width):  # The noise is not normal.
        above[:] = below[:] = False
    return above, below
