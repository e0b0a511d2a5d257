"""ln Σ w·U over one block of bins, at many couplings at once."""

import threading
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from ..common.arrays import Floats
from .blocks import BLOCK, log_sum
from .chebyshev import from_few_couplings, from_few_sensitivities

# The SNR μ up to which a sum over ordinary bins follows from a few couplings.
_BPM_REACH = 6.0

_ROWS = 100  # With BLOCK columns, this many couplings stay in a core's cache.
_UNDERFLOW = -700.0
_scratch = threading.local()

_DEGREE = 13
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_TOLERANCE = 2e-12


def bpm_log_sum(a: Floats, b: Floats, weights: Floats, couplings: Floats) -> Floats:
    """ln Σ w exp(g²A − g⁴B/2)."""
    if not len(a):
        return np.full(len(couplings), -np.inf)
    direct = partial(_bpm_log_sum, a, b, weights)
    return from_few_couplings(direct, couplings, _BPM_REACH / np.sqrt(b.max()))


def bpm_log_sum_of_many(a: Floats, b: Floats, weights: Floats, couplings: Floats) -> Floats:
    """The same for any number of bins, term by term. Simulations sum their trials with this."""
    blocks = [slice(start, start + BLOCK) for start in range(0, len(a), BLOCK)]
    sums = [_bpm_log_sum(a[block], b[block], weights[block], couplings) for block in blocks]
    return log_sum(np.reshape(sums, (len(blocks), len(couplings))))


def rough_bpm_sum(a: Floats, b: Floats, weights: Floats, couplings: Floats) -> Floats:
    """Σ w·U itself, in half the time of the above. It serves only to find where a simulated curve crosses.

    Its terms have single precision, and are clipped at e^±60, far from any level.
    """
    powers = np.column_stack([couplings**2, -(couplings**4) / 2, np.ones(len(couplings))])
    terms = np.array([a, b, np.log(weights)])
    total = np.zeros(len(couplings))
    for start in range(0, len(a), BLOCK):
        logs = powers @ terms[:, start : start + BLOCK]
        total += np.exp(np.clip(logs, -60, 60, out=logs), dtype=np.float32).sum(axis=1)
    return total


def _bpm_log_sum(a: Floats, b: Floats, weights: Floats, couplings: Floats) -> Floats:
    g2 = couplings * couplings
    half_g4 = g2 * g2 / 2
    # The weakest bin is the largest term at high couplings and seldom far from it at low ones. Measuring
    # from it saves the two passes that finding and subtracting each maximum would take.
    weakest = b.argmin()
    basis = np.empty((2, len(a)))
    np.subtract(a, a[weakest], out=basis[0])
    np.subtract(b[weakest], b, out=basis[1])
    least = basis.min(axis=1)
    coefficients = np.column_stack([g2, half_g4])
    with np.errstate(over="ignore"):
        sums = _log_sum_of_products(coefficients, basis, weights, coefficients @ least)
    overflowed = sums == np.inf
    if overflowed.any():
        sums[overflowed] = log_sum(coefficients[overflowed] @ basis + np.log(weights), axis=1)
    return sums + (g2 * a[weakest] - half_g4 * b[weakest])


def falling_log_sum(
    log_value: Callable[[Floats], Floats], sensitivity: Floats, weights: Floats, couplings: Floats
) -> Floats:
    """ln Σ w exp(log_value(g²η)), for a smooth `log_value` that falls as its argument grows."""
    if not len(sensitivity):
        return np.full(len(couplings), -np.inf)
    sums = from_few_sensitivities(log_value, sensitivity, weights, couplings)
    doubtful = np.isnan(sums)
    if doubtful.any():
        sums[doubtful] = _falling_log_sum(log_value, sensitivity, weights, couplings[doubtful])
    return sums


def _falling_log_sum(
    log_value: Callable[[Floats], Floats], sensitivity: Floats, weights: Floats, couplings: Floats
) -> Floats:
    """A normal tail costs thirty times an exponential, so `log_value` is interpolated between a few η.
    Where its series has not converged to rounding error, the bins are split by η and tried again.
    """
    g2 = couplings[:, None] ** 2
    if len(sensitivity) <= 2 * _DEGREE:
        return log_sum(log_value(g2 * sensitivity) + np.log(weights), axis=1)
    low, high = sensitivity.min(), sensitivity.max()
    if low == high:
        return log_value(g2[:, 0] * low) + np.log(weights.sum())
    middle, half_width = (low + high) / 2, (high - low) / 2
    if high < 1.6 * low:
        values = log_value(g2 * np.append(middle + half_width * _NODES, low))
        peak, least = values[:, -1], values.min(axis=1)
        coefficients = (values[:, :-1] - peak[:, None]) @ _TO_COEFFICIENTS
        if np.all(np.abs(coefficients[:, -2:]).max(axis=1) <= _TOLERANCE * np.maximum(1, -least)):
            if least.min() > -1e12:  # Beyond this, rounding error alone could overflow the exponential.
                basis = chebyshev.chebvander((sensitivity - middle) / half_width, _DEGREE).T
                return peak + _log_sum_of_products(coefficients, basis, weights, least - peak)
            return log_sum(log_value(g2 * sensitivity) + np.log(weights), axis=1)
    weak = sensitivity < max(np.sqrt(low * high), np.nextafter(low, high))
    halves = [
        _falling_log_sum(log_value, sensitivity[part], weights[part], couplings) for part in (weak, ~weak)
    ]
    return np.logaddexp(*halves)


def _log_sum_of_products(coefficients: Floats, basis: Floats, weights: Floats, least: Floats) -> Floats:
    """ln Σ w exp(coefficients @ basis), where each row has a term near 0 and none far below `least`."""
    if not hasattr(_scratch, "buffer"):
        _scratch.buffer = np.empty(_ROWS * BLOCK)
    sums = np.empty(len(coefficients))
    for start in range(0, len(coefficients), _ROWS):
        rows = slice(start, start + _ROWS)
        chunk = coefficients[rows]
        terms = _scratch.buffer[: len(chunk) * len(weights)].reshape(len(chunk), len(weights))
        np.matmul(chunk, basis, out=terms)
        deep = least[rows] < _UNDERFLOW
        if deep.any():  # An exponential that underflows is several times slower.
            tail = terms[deep.argmax() :]
            np.maximum(tail, _UNDERFLOW, out=tail)
        np.exp(terms, out=terms)
        np.matmul(terms, weights, out=sums[rows])
    return np.log(sums)
