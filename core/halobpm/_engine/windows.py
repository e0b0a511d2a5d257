"""Cuts bins into windows that are even in ν or in ln ν."""

import numpy as np

from ..common.arrays import Floats, Ints


def windows_of(frequency: Floats, windows: int, logarithmic: bool) -> tuple[Floats, Ints]:
    """The edges of the windows in Hz, and the bin at which each window starts and the last one stops.

    A bin's window is ⌊K(ν − ν₀)/span⌋, at most K − 1, with ln ν for ν if `logarithmic`.
    """
    scaled = np.log if logarithmic else np.positive
    edges = (np.geomspace if logarithmic else np.linspace)(frequency[0], frequency[-1], windows + 1)
    first = scaled(frequency[0])
    width = scaled(frequency[-1]) - first
    if width == 0:
        return edges, np.array([0] + [len(frequency)] * windows)
    # Bisection on the definition itself, so that rounding cannot move a bin that lies on an edge.
    wanted = np.arange(windows)
    low, high = np.zeros(windows, np.intp), np.full(windows, len(frequency) - 1)
    while np.any(low < high):
        middle = (low + high) // 2
        reached = windows * (scaled(frequency[middle]) - first) / width >= wanted
        low, high = np.where(reached, low, middle + 1), np.where(reached, middle, high)
    return edges, np.append(low, len(frequency))
