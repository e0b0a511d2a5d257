"""Prior updates of one bin, after Palken et al. (arXiv:2003.08510), section III and appendix A.

Every function returns a natural logarithm and broadcasts over arrays. `mu` is g²η, the mean excess that
the axion would cause.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from ._support import Floats
from .exclusion import PLANNED_SCANS, THRESHOLD, log_total_false_negative

__all__ = ["best_fit", "log_bpm", "log_bpm_total", "log_bt1", "log_bt2_negative", "log_bt2_positive"]


def log_bpm(excess: ArrayLike, mu: ArrayLike) -> Floats:
    """ln u = μx − μ²/2, for one measurement.

    >>> print(log_bpm(excess=4, mu=2))
    6.0
    """
    mu = np.asarray(mu, float)
    return mu * (np.asarray(excess, float) - mu / 2)


def log_bpm_total(a: ArrayLike, b: ArrayLike, coupling: ArrayLike) -> Floats:
    """ln U = g²A − g⁴B/2, where A = Σηx and B = Ση² over all of a bin's measurements."""
    g2 = np.square(np.asarray(coupling, float))
    return g2 * (np.asarray(a, float) - g2 * np.asarray(b, float) / 2)


def best_fit(a: ArrayLike, b: ArrayLike) -> tuple[Floats, Floats]:
    """The coupling g_ML = √(A/B) at which U peaks, and ln U = A²/2B there. Both are 0 if A ≤ 0.

    >>> coupling, log_update = best_fit(a=0.23 * 3.94, b=0.23**2)
    >>> print(f"{coupling:.4f} {np.exp(log_update):.1f}")
    4.1389 2349.1
    """
    a = np.maximum(np.asarray(a, float), 0)
    g2 = a / np.where(a > 0, b, 1)
    return np.sqrt(g2), g2 * a / 2


def log_bt1(click: ArrayLike, mu: ArrayLike, threshold: float = THRESHOLD) -> Floats:
    """ln u of one measurement in BT1: (1 − f_n)/f_p for a click, otherwise f_n/(1 − f_p)."""
    side = np.where(click, -1, 1)
    return log_ndtr(side * (threshold - np.asarray(mu, float))) - log_ndtr(side * threshold)


def log_bt2_negative(
    mu: ArrayLike, threshold: float = THRESHOLD, planned_scans: int = PLANNED_SCANS
) -> Floats:
    """ln U = ln[F_n/(1 − F_p)] of a bin in which some planned scan did not click."""
    without_axion = log_total_false_negative(0, threshold, planned_scans)
    return log_total_false_negative(mu, threshold, planned_scans) - without_axion


def log_bt2_positive(
    mu: ArrayLike, threshold: float = THRESHOLD, planned_scans: int = PLANNED_SCANS
) -> Floats:
    """ln U = ln[(1 − F_n)/F_p] of a bin in which every planned scan clicked."""
    return planned_scans * log_bt1(True, mu, threshold)
