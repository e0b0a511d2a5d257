"""Sums over a block that need no term for every bin at every coupling.

Every term is about a standard deviation wide in μ = g²η, so over a few μ it is a polynomial to rounding
error. A Chebyshev series' last coefficients show whether that holds, and no value is used where it does not.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ..common.arrays import Floats

_N_NODES = 33
_NODES = chebyshev.chebpts1(_N_NODES)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _N_NODES - 1))
_FEWEST_SAVED = 12
_TOLERANCE = 5e-11
_ROUNDING = 5e-16
_STEPS_PER_DOUBLING = 96


def from_few_couplings(log_sum_at: Callable[[Floats], Floats], couplings: Floats, most_g2: float) -> Floats:
    """`log_sum_at(couplings)`, interpolated where g² is below `most_g2`."""
    if len(couplings) < _N_NODES + _FEWEST_SAVED:
        return log_sum_at(couplings)
    near = couplings * couplings < most_g2
    small = couplings[near]
    if len(small) < _N_NODES + _FEWEST_SAVED or not small.any():
        return log_sum_at(couplings)
    nodes, from_nodes = _interpolation(small.tobytes())
    logs = log_sum_at(np.concatenate([nodes, couplings[~near]]))
    result = np.empty(len(couplings))
    result[~near] = logs[_N_NODES:]
    peak = logs[:_N_NODES].max()
    values = from_nodes @ np.exp(logs[:_N_NODES] - peak)
    least_trusted = max(abs(values[-1]), abs(values[-2]), _ROUNDING) / _TOLERANCE
    result[near] = peak + np.log(np.maximum(values[:-2], least_trusted))
    if values[:-2].min() < least_trusted:
        doubtful = np.flatnonzero(near)[values[:-2] < least_trusted]
        result[doubtful] = log_sum_at(couplings[doubtful])
    return result


@lru_cache(maxsize=128)
def _interpolation(couplings: bytes) -> tuple[Floats, Floats]:
    """The nodes, and the matrix from the values there to those at the couplings and two last coefficients."""
    g2 = np.frombuffer(couplings) ** 2
    to_values = chebyshev.chebvander(2 * g2 / g2.max() - 1, _N_NODES - 1) @ _TO_COEFFICIENTS
    return np.sqrt(g2.max() * (_NODES + 1) / 2), np.vstack([to_values, _TO_COEFFICIENTS[-2:]])


def from_few_sensitivities(
    log_value: Callable[[Floats], Floats], sensitivity: Floats, weights: Floats, couplings: Floats
) -> Floats:
    """ln Σ w exp(log_value(g²η)) from the moments of η, and NaN where the series has not converged."""
    # Rounding the range outwards lets the many blocks with much the same η share one series.
    first = math.floor(_STEPS_PER_DOUBLING * math.log2(sensitivity.min()))
    steps = _STEPS_PER_DOUBLING * math.log2(sensitivity.max()) - first
    last = first + 2 ** math.ceil(math.log2(max(steps, 2)))
    low, high = 2 ** (first / _STEPS_PER_DOUBLING), 2 ** (last / _STEPS_PER_DOUBLING)
    peak, coefficients, least_trusted = _series(log_value, low, high, couplings.tobytes())
    moments = _chebyshev_rows((sensitivity - (low + high) / 2) / ((high - low) / 2)) @ weights
    sums = coefficients @ moments
    return peak + np.log(np.where(sums > least_trusted * moments[0], sums, np.nan))


@lru_cache(maxsize=256)
def _series(
    log_value: Callable[[Floats], Floats], low: float, high: float, couplings: bytes
) -> tuple[Floats, Floats, Floats]:
    sensitivity = np.append(low + (high - low) * (_NODES + 1) / 2, low)
    logs = log_value(np.frombuffer(couplings)[:, None] ** 2 * sensitivity)
    peak = logs.max(axis=1)
    values = np.exp(logs - peak[:, None])
    coefficients = values[:, :-1] @ _TO_COEFFICIENTS.T
    # A function that has all but vanished by the first node would pass for converged, so test the end too.
    error_at_low = np.abs(coefficients @ (-1.0) ** np.arange(_N_NODES) - values[:, -1]) / _N_NODES
    error = np.maximum(np.abs(coefficients[:, -2:]).max(axis=1), error_at_low)
    return peak, coefficients, np.maximum(error, _ROUNDING) / _TOLERANCE


def _chebyshev_rows(x: Floats) -> Floats:
    """T_0(x) to T_32(x). T_(n+k) = 2 T_n T_k − T_(n−k) doubles the rows in a step, where NumPy adds one."""
    rows = np.empty((_N_NODES, len(x)))
    rows[0], rows[1] = 1, x
    for n in (1, 2, 4, 8, 16):
        new = np.multiply(rows[1 : n + 1], 2 * rows[n], out=rows[n + 1 : 2 * n + 1])
        new -= rows[n - 1 :: -1]
    return rows
