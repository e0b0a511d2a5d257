"""The couplings at which sums are stored, and the curve between two of them.

The lattice is the same for every run and every plot, so no limit depends on what is plotted.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from ..common.arrays import Floats, Span
from .blocks import BLOCK, LogSums, log_sum

STEPS_PER_DOUBLING = 48
_FIRST_DOUBLING = 2 ** (np.arange(STEPS_PER_DOUBLING) / STEPS_PER_DOUBLING)

_BELOW, _ABOVE = 6, 7
_HALF_STENCIL = (_BELOW + _ABOVE) / 2
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(np.linspace(-1, 1, 14), 13))
# Interpolating through 12 points errs in the middle step by at most this much times the 12th difference.
_ERROR_PER_DIFFERENCE = 6e-5
_LOG_TOLERANCE = math.log(1e-9)
_NEGLIGIBLE = -35.0


def couplings(first: int, last: int) -> Floats:
    """g = 2^(step/48) for a closed range of steps. A step always gives the same double."""
    doublings, rest = np.divmod(np.arange(first, last + 1), STEPS_PER_DOUBLING)
    return np.ldexp(_FIRST_DOUBLING[rest], doublings)


def coupling_at(step: float | Floats) -> Floats:
    return np.exp2(np.divide(step, STEPS_PER_DOUBLING))


def steps_around(low: float, high: float) -> Span:
    return math.floor(STEPS_PER_DOUBLING * math.log2(low)), math.ceil(STEPS_PER_DOUBLING * math.log2(high))


def stencil(step: int) -> Floats:
    """The couplings from which the curve between `step` and the next is interpolated."""
    return couplings(step - _BELOW, step + _ABOVE)


class CurveBetweenSteps:
    """A log-sum over some spans within one lattice step, without a pass over their bins.

    Spans whose sums are smooth are interpolated. Others are halved until the bins to blame, such as a
    spike, are confined to single blocks, which are evaluated exactly. Errors are judged against `log_scale`.
    """

    def __init__(self, sums: LogSums, spans: list[Span], step: int, log_scale: float) -> None:
        self._sums, self._step = sums, step
        self._exact: list[slice] = []
        nodes = stencil(step)
        smooth = []
        pending = list(spans)
        while pending:
            start, stop = pending.pop()
            values = sums.over(start, stop, nodes)
            height = values[_BELOW : _BELOW + 2].max() - log_scale
            if height < _NEGLIGIBLE:
                continue
            error = _ERROR_PER_DIFFERENCE * np.abs(np.diff(values, 12)).max() + 1e-15 * np.abs(values).max()
            if error < 0.01 and math.log(error + 1e-300) + min(height, 0) < _LOG_TOLERANCE:
                smooth.append(values)
            elif stop - start <= BLOCK:
                self._exact.append(slice(start, stop))
            else:
                middle = max((start + stop) // 2 // BLOCK, start // BLOCK + 1) * BLOCK
                pending += [(start, middle), (middle, stop)]
        self._coefficients = _TO_COEFFICIENTS @ np.reshape(smooth, (-1, len(nodes))).T

    def __call__(self, fractions: Floats) -> Floats:
        """The log-sum at these fractions of the step."""
        angles = np.arccos((fractions - 0.5) / _HALF_STENCIL)
        interpolated = np.cos(np.outer(angles, np.arange(len(self._coefficients)))) @ self._coefficients
        exact = [self._sums.kernel(bins, coupling_at(self._step + fractions)) for bins in self._exact]
        return log_sum(np.vstack([interpolated.T, *exact]))
