"""Outcome distributions in closed form: no axion, independent bins, and one rescan after each click.

After Palken et al. (arXiv:2003.08510), appendix B.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc, gammaln, ndtr, ndtri, xlogy

from ..common.arrays import Floats
from ..exclusion import THRESHOLD, false_positive
from ..updates import log_bt1, log_bt2_negative, log_bt2_positive


def total_density(log_update: ArrayLike, mu: float, threshold: float = THRESHOLD) -> Floats:
    """The density of L = ln U in one bin under BPM (appendix B, eq. B11), with L_T = μx_T − μ²/2:

        exp(−μ²/4 − (L/2μ)² − L/2)/(4μ√π) erfc((2L_T − L)/2μ) + [L < L_T] exp(−μ²/8 − L²/2μ² − L/2)/(μ√2π)

    The paper prints (ln[U/2μ])² in place of (L/2μ)², with which ⟨U⟩ is not 1.

    Args:
        log_update: L, the natural logarithm of the total update.
        mu: The mean excess g²η that the axion would cause, in standard deviations.
        threshold: x_T, the excess at which a measurement clicks, in standard deviations.

    >>> print(f"{total_density(-13.005, mu=5.1):.5f}")
    0.07824
    """
    log_update = np.asarray(log_update, float)
    rescanned = np.exp(-(((log_update + mu**2) / (2 * mu)) ** 2)) / (4 * mu * math.sqrt(math.pi))
    rescanned *= erfc((2 * _log_update_at(threshold, mu) - log_update) / (2 * mu))
    once = np.exp(-((log_update / mu + mu / 2) ** 2) / 2) / (mu * math.sqrt(2 * math.pi))
    return rescanned + once * (log_update < _log_update_at(threshold, mu))


def total_cell_probabilities(log_edges: Floats, mu: float, threshold: float) -> Floats:
    """The integral of `total_density` over each cell, with its step at L_T taken exactly."""
    once = np.diff(ndtr(np.minimum(log_edges / mu + mu / 2, threshold)))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(log_edges)[:, None] / 2
    points = log_edges[:-1, None] + half * (1 + nodes)
    smooth = total_density(points, mu, threshold) - total_density(points, mu, math.inf) * (
        points < _log_update_at(threshold, mu)
    )
    return once + (np.maximum(smooth, 0) * half) @ weights


def click_probabilities(threshold: float) -> Floats:
    """The chances that noise clicks never, once and twice."""
    rate = float(false_positive(threshold))
    return np.array([1 - rate, rate * (1 - rate), rate**2])


def threshold_aggregates(bins: int, mu: float, threshold: float) -> tuple[dict[str, Floats], Floats]:
    """The values that 𝒰 takes under BT1 (appendix B, eq. B5) and BT2 (eq. B2), and their chances.

    Chances below about 1e-12 are left out.
    """
    chances = click_probabilities(threshold)
    reach = 8 * np.sqrt(bins * chances) + 12
    once, twice = (
        np.arange(max(int(bins * chances[n] - reach[n]), 0), int(bins * chances[n] + reach[n]))
        for n in (1, 2)
    )
    counts = np.stack(np.broadcast_arrays(bins - once[:, None] - twice, once[:, None], twice), -1)
    counts = counts[counts[..., 0] >= 0]
    log_chance = gammaln(bins + 1) + (xlogy(counts, chances) - gammaln(counts + 1)).sum(axis=1)
    levels = log_threshold_updates(mu, threshold)
    return {name: counts @ np.exp(logs) / bins for name, logs in levels.items()}, np.exp(log_chance)


def mu_for_threshold(level: float, threshold: float) -> float:
    """The μ at which F_n of two scans is `level`."""
    return threshold - float(ndtri(1 - math.sqrt(1 - level)))


def _log_update_at(excess: float, mu: float) -> float:
    return mu * (excess - mu / 2)


def log_threshold_updates(mu: float, threshold: float) -> dict[str, Floats]:
    """ln U under BT1 and BT2 of a bin that clicked never, once and twice."""
    miss, click = log_bt1([False, True], mu, threshold)
    negative, positive = log_bt2_negative(mu, threshold, 2), log_bt2_positive(mu, threshold, 2)
    return {"bt1": np.array([miss, click + miss, 2 * click]), "bt2": np.array([negative, negative, positive])}
