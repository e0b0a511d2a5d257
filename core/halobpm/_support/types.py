"""Aliases for the array and range types used throughout."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

Band = tuple[float, float]
"""A closed range of frequencies in Hz."""

Span = tuple[int, int]
"""A half-open range of indices."""
