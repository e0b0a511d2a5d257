"""Prior updates of one bin, after Palken et al. (arXiv:2003.08510), section III and appendix A.

Updates are returned as natural logarithms, since a spike's would overflow. Arguments broadcast over arrays.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from .common.arrays import Floats
from .exclusion import PLANNED_SCANS, THRESHOLD, PlannedScan, log_total_false_negative

__all__ = ["best_fit", "log_bpm", "log_bpm_total", "log_bt1", "log_bt2_negative", "log_bt2_positive"]


def log_bpm(excess: ArrayLike, mu: ArrayLike) -> Floats:
    """ln u = μx − μ²/2: the BPM update from one measurement (section III, eq. 9).

    Args:
        excess: The measured excess x, in standard deviations.
        mu: The mean excess g²η that the axion would cause, in standard deviations.

    >>> print(log_bpm(excess=4, mu=2))
    6.0
    """
    mu = np.asarray(mu, float)
    return mu * (np.asarray(excess, float) - mu / 2)


def log_bpm_total(a: ArrayLike, b: ArrayLike, coupling: ArrayLike) -> Floats:
    """ln U = g²A − g⁴B/2: the product of a bin's updates (section III, eq. 10), with μ = g²η (eq. 2).

    Args:
        a: A = Σηx, summed over the measurements of the bin.
        b: B = Ση², summed over the same measurements.
        coupling: The dimensionless coupling g_γ.
    """
    g2 = np.square(np.asarray(coupling, float))
    return g2 * (np.asarray(a, float) - g2 * np.asarray(b, float) / 2)


def best_fit(a: ArrayLike, b: ArrayLike) -> tuple[Floats, Floats]:
    """The coupling g_ML = √(A/B) at which U peaks, and ln U = A²/2B there. Both are 0 if A ≤ 0.

    Args:
        a: A = Σηx, summed over the measurements of the bin.
        b: B = Ση², summed over the same measurements.

    >>> coupling, log_update = best_fit(a=0.23 * 3.94, b=0.23**2)
    >>> print(f"{coupling:.4f} {np.exp(log_update):.1f}")
    4.1389 2349.1
    """
    a = np.maximum(np.asarray(a, float), 0)
    g2 = a / np.where(a > 0, b, 1)
    return np.sqrt(g2), g2 * a / 2


def log_bt1(click: ArrayLike, mu: ArrayLike, threshold: float = THRESHOLD) -> Floats:
    """ln u in BT1 (appendix A): (1 − f_n)/f_p for a click (eq. A2), else f_n/(1 − f_p) (eq. A3).

    Args:
        click: Whether the excess reached the threshold.
        mu: The mean excess g²η that the axion would cause, in standard deviations.
        threshold: x_T, the excess at which a measurement clicks, in standard deviations.
    """
    side = np.where(click, -1, 1)
    return log_ndtr(side * (threshold - np.asarray(mu, float))) - log_ndtr(side * threshold)


def log_bt2_negative(
    mu: ArrayLike, threshold: float = THRESHOLD, planned_scans: int = PLANNED_SCANS
) -> Floats:
    """ln U = ln[F_n/(1 − F_p)] in BT2, if some planned scan did not click (appendix A, eq. A8).

    Args:
        mu: The mean excess g²η that the axion would cause, in standard deviations.
        threshold: x_T, the excess at which a measurement clicks, in standard deviations.
        planned_scans: M, how many scans must all click for a bin to be positive.
    """
    return log_bt2(False, mu, [PlannedScan(threshold)] * planned_scans)


def log_bt2_positive(
    mu: ArrayLike, threshold: float = THRESHOLD, planned_scans: int = PLANNED_SCANS
) -> Floats:
    """ln U = ln[(1 − F_n)/F_p] in BT2, if every planned scan clicked (appendix A, eq. A6).

    Args:
        mu: The mean excess g²η that the axion would cause, in standard deviations.
        threshold: x_T, the excess at which a measurement clicks, in standard deviations.
        planned_scans: M, how many scans must all click for a bin to be positive.
    """
    return log_bt2(True, mu, [PlannedScan(threshold)] * planned_scans)


def log_bt2(positive: bool, mu: ArrayLike, scans: Sequence[PlannedScan]) -> Floats:
    """The two functions above for any planned scans. `mu` is that of the first scan."""
    if not positive:
        return log_total_false_negative(mu, scans) - log_total_false_negative(0, scans)
    clicks = [
        n * log_bt1(True, np.multiply(mu, scan.depth), scan.threshold) for scan, n in Counter(scans).items()
    ]
    return np.sum(clicks, axis=0)
