"""Contours of the map. A column has one value across its width, so they run in steps."""

import contourpy
import numpy as np

from .._support import Floats
from .claims import Pieces


def contour(pieces: Pieces, couplings: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """Frequencies and couplings along every zero of `heights`, with NaN between separate lines.

    `heights` has a row for each column. Lines run only over the pieces, and end where heights are NaN.
    """
    column, low, high = pieces
    crossed = np.flatnonzero((np.diff(heights > 0, axis=1) & ~np.isnan(heights[:, 1:])).any(axis=0))
    if not len(column) or not len(crossed):
        return np.empty(0), np.empty(0)
    near = slice(crossed[0], crossed[-1] + 2)  # Most couplings have no crossing in any column.
    couplings, heights = couplings[near], heights[:, near]
    x, z = np.column_stack([low, high]).ravel(), np.repeat(heights[column], 2, axis=0)
    breaks = 2 * (1 + np.flatnonzero(low[1:] > high[:-1]))
    x, z = np.insert(x, breaks, x[breaks]), np.insert(z, breaks, np.nan, axis=0)
    generator = contourpy.contour_generator(
        x, np.log(couplings), np.ma.masked_invalid(z.T), corner_mask=False, line_type="ChunkCombinedNan"
    )
    points = np.asarray(generator.lines(0)[0][0] if np.isfinite(z).any() else None)
    if points.ndim != 2:
        return np.empty(0), np.empty(0)
    return points[:, 0], np.exp(points[:, 1])
