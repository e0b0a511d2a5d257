"""The frequentist threshold (FT) framework, after Palken et al. (arXiv:2003.08510), section II."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri

from .common.arrays import Floats
from .errors import InputError

__all__ = [
    "aggregate_exclusion",
    "average_excluded_coupling",
    "false_negative",
    "false_positive",
    "total_false_negative",
    "total_false_negative_unequal",
    "total_false_positive",
]

THRESHOLD = 3.455
PLANNED_SCANS = 2
DEEP_ENOUGH = 0.9
"""A measurement fills a planned scan if it reaches this share of the planned η."""


class PlannedScan(NamedTuple):
    """One scan of a threshold protocol."""

    threshold: float
    depth: float = 1.0
    """Its planned η, over that of the bin's first measurement."""


def false_negative(mu: ArrayLike, threshold: ArrayLike = THRESHOLD) -> Floats:
    """f_n = Φ(x_T − μ): the chance that one scan of an axion does not click (section II, eq. 5).

    Args:
        mu: The mean excess g²η that the axion would cause, in standard deviations.
        threshold: x_T, the excess at which a measurement clicks, in standard deviations.

    >>> print(f"{false_negative(5.1):.6f}")
    0.049985
    """
    return ndtr(np.subtract(threshold, mu))


def false_positive(threshold: ArrayLike = THRESHOLD) -> Floats:
    """f_p = 1 − Φ(x_T): the chance that one scan of noise clicks (appendix A, as in eq. A2).

    Args:
        threshold: x_T, the excess at which a measurement clicks, in standard deviations.
    """
    return ndtr(np.negative(threshold))


def total_false_positive(threshold: float = THRESHOLD, planned_scans: int = PLANNED_SCANS) -> Floats:
    """F_p = f_p^M: the chance that noise clicks in all M scans (appendix A, eq. A7).

    Args:
        threshold: x_T, the excess at which a measurement clicks, in standard deviations.
        planned_scans: M, how many scans must all click for a bin to be positive.
    """
    return false_positive(threshold) ** planned_scans


def total_false_negative(
    mu: ArrayLike, threshold: float = THRESHOLD, planned_scans: int = PLANNED_SCANS
) -> Floats:
    """F_n = 1 − (1 − f_n)^M: the chance that an axion misses one of M equal scans (section II, eq. 7).

    Args:
        mu: The mean excess g²η that the axion would cause, in standard deviations.
        threshold: x_T, the excess at which a measurement clicks, in standard deviations.
        planned_scans: M, how many scans must all click for a bin to be positive.
    """
    return -np.expm1(planned_scans * log_ndtr(np.subtract(mu, threshold)))


def log_total_false_negative(mu: ArrayLike, scans: Sequence[PlannedScan]) -> Floats:
    """ln F_n (section II, eq. 6), also where F_n itself underflows. `mu` is that of the first scan."""
    mu = np.asarray(mu, float)
    shortfalls = [(scan.threshold - scan.depth * mu, repeats) for scan, repeats in Counter(scans).items()]
    # Where every f_n is below 1e-23, F_n is their sum to the last digit.
    far = np.logical_and.reduce([shortfall < -10 for shortfall, _ in shortfalls])
    result = np.empty_like(mu)
    result[far] = np.logaddexp.reduce([math.log(n) + log_ndtr(shortfall[far]) for shortfall, n in shortfalls])
    result[~far] = np.log(-np.expm1(sum(n * log_ndtr(-shortfall[~far]) for shortfall, n in shortfalls)))
    return result


def total_false_negative_unequal(mu: ArrayLike, threshold: ArrayLike = THRESHOLD) -> Floats:
    """F_n = Σ_j f_n⁽ʲ⁾ Π_{k<j} (1 − f_n⁽ᵏ⁾) = 1 − Π_j (1 − f_n⁽ʲ⁾), for unequal scans (section II, eq. 6).

    Args:
        mu: Each scan's g²η, in standard deviations, with the scans along the last axis.
        threshold: One x_T for all scans, or one for each, in standard deviations.

    >>> print(f"{total_false_negative_unequal([5.1, 5.1]):.6f}")
    0.097471
    """
    return -np.expm1(log_ndtr(np.subtract(mu, threshold)).sum(axis=-1))


def aggregate_exclusion(false_negatives: ArrayLike, false_positive_rate: float = 0.0) -> float:
    """𝓔 = 1 − (1 − F_p)^N ⟨F_n⟩: the exclusion of a run of N negative bins (appendix C, eq. C1).

    Args:
        false_negatives: Each bin's F_n.
        false_positive_rate: F_p. With 0 the factor is left out, as it is in `Analysis`.
    """
    rates = np.asarray(false_negatives, float)
    return float(1 - np.exp(rates.size * np.log1p(-false_positive_rate)) * rates.mean())


def average_excluded_coupling(
    sensitivity: ArrayLike,
    level: float = 0.1,
    threshold: float = THRESHOLD,
    planned_scans: int = PLANNED_SCANS,
) -> float:
    """The mean over bins of the g_γ at which each has F_n = `level`, as older papers quote it.

    It is no confidence limit on the band as a whole, for which `Analysis.limit` is the figure.

    Args:
        sensitivity: Each bin's η, the SNR of an axion with g_γ = 1.
        level: 1 minus the exclusion, as a fraction.
        threshold: x_T, the excess at which a measurement clicks, in standard deviations.
        planned_scans: M, how many scans must all click for a bin to be positive.
    """
    eta = np.asarray(sensitivity, float)
    if not np.all(eta > 0):
        raise InputError("Every sensitivity must be above 0. Leave out the bins that were not measured.")
    mu = threshold - ndtri(-math.expm1(math.log1p(-level) / planned_scans))
    return float(np.sqrt(max(mu, 0) / eta).mean())
