"""The penalized-spline baseline, which cuts off more sharply than a Savitzky-Golay filter of its degree."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._support import Flags, Floats
from .savgol import pieces

# Few knots keep the equations well conditioned. A high degree makes the fit independent of their places.
_KNOTS_PER_WINDOW = 4
HIGHEST_DEGREE = 7


class PenalizedSpline:
    """Least squares on B-splines, with a penalty that spares polynomials up to `degree`.

    Of a ripple it follows about 1/(1 + (window/period)^(2·degree + 2)). Masked bins are ignored.
    """

    def __init__(self, masked: Flags, window: int, degree: int) -> None:
        self.reach = 3 * window
        self.usable = np.zeros_like(masked)
        self._fits = []
        for start, stop in pieces(masked, widest_gap=window / 2, fewest=2 * degree + 4):
            self.usable[start:stop] = ~masked[start:stop]
            basis, penalty = _design(stop - start, min(window, 2 * (stop - start)), degree + 1)
            projector = (basis.T * self.usable[start:stop]).tocsr()
            normal = projector @ basis + penalty
            bands = [np.pad(normal.diagonal(k), (0, k)) for k in range(HIGHEST_DEGREE + 2)]
            self._fits.append(
                (slice(start, stop), basis, projector, linalg.cholesky_banded(bands, lower=True))
            )

    def smooth(self, values: Floats) -> Floats:
        values = np.where(self.usable, values, 0)
        for piece, basis, projector, factor in self._fits:
            coefficients = linalg.cho_solve_banded((factor, True), projector @ values[..., piece].T)
            values[..., piece] = (basis @ coefficients).T
        return values

    def transposed(self, weights: Floats) -> Floats:
        """Sᵀ·weights, which is S·weights because the smoother is symmetric among the usable bins."""
        return self.smooth(weights) * self.usable


@lru_cache(8)
def _design(size: int, window: int, order: int) -> tuple[Any, Any]:
    """The B-splines at each bin, and the penalty on the differences of their coefficients."""
    from scipy.interpolate import BSpline

    intervals = math.ceil(size / window * _KNOTS_PER_WINDOW)
    spacing = size / intervals
    knots = np.arange(-HIGHEST_DEGREE, intervals + HIGHEST_DEGREE + 1) * spacing
    basis = BSpline.design_matrix(np.arange(size) + 0.5, knots, HIGHEST_DEGREE)
    differences = sparse.eye_array(basis.shape[1], format="csr")
    for _ in range(order):
        differences = differences[1:] - differences[:-1]
    # At a period of one window, the penalty weighs as much as the data.
    cycles = spacing / window
    data = spacing * np.sinc(cycles) ** (2 * HIGHEST_DEGREE + 2)
    return basis, data / (2 * math.sin(math.pi * cycles)) ** (2 * order) * (differences.T @ differences)
