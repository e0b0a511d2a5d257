"""Other ways to quote a limit: bin by bin, and with an error on the sensitivity.

None of this is in Palken et al. `Analysis` applies these to a run.

A bin with A = Σηx and B = Ση² measures the power g² as A/B ± 1/√B. Each of the four conventions returns the
g² above which that one bin excludes an axion.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri, ndtri_exp

from ..common.arrays import Floats

MOST_SIGMAS = 3
"""The error on η is cut off at this many standard deviations."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)


def bpm(a: Floats, b: Floats, level: float) -> Floats:
    """g² = (A + √(A² − 2B ln level))/B, at which the bin's own U has fallen to the level.

    >>> print(f"{bpm(0, 1, math.exp(-2)):.1f}")
    2.0
    """
    return (a + np.sqrt(a * a - 2 * b * math.log(level))) / b


def target_snr(first_sensitivity: Floats, snr: float) -> Floats:
    """g² = R/η, at which the first scan would have had the SNR R. It holds for negative bins alone."""
    return snr / first_sensitivity


def flat_prior(a: Floats, b: Floats, level: float) -> Floats:
    """g² = ĝ² + σ Φ⁻¹(1 − level·Φ(ĝ²/σ)): the credible limit under a prior that is flat in g² ≥ 0.

    >>> print(f"{flat_prior(0, 1, 0.1):.4f}")
    1.6449
    """
    x = a / np.sqrt(b)
    return (x - ndtri_exp(math.log(level) + log_ndtr(x))) / np.sqrt(b)


def power_constrained(a: Floats, b: Floats, level: float) -> Floats:
    """g² = max(ĝ², −σ) + σ Φ⁻¹(1 − level): a one-sided limit that gains nothing from a dip below −1σ.

    >>> print(f"{power_constrained(-3, 1, 0.1):.4f}")
    0.2816
    """
    return (np.maximum(a / np.sqrt(b), -1) - ndtri(level)) / np.sqrt(b)


def log_marginal_update(log_update: Callable[[Floats], Floats], couplings: Floats, error: float) -> Floats:
    """ln of the mean of 𝒰(g√k) over k, at each coupling g. `log_update` gives ln 𝒰."""
    sigmas = MOST_SIGMAS * _NODES
    weights = _WEIGHTS * np.exp(-(sigmas**2) / 2)
    shifted = np.multiply.outer(couplings, np.exp(error * sigmas / 2))
    return logsumexp(log_update(shifted), b=weights / weights.sum(), axis=-1)
