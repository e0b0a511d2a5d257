"""The aggregate update and its limit, after Palken et al. (arXiv:2003.08510), section III and appendix C.

These are the definitions, in plain NumPy. `Analysis` gets the same numbers from `_engine`, which is much
faster on a large run, and tests hold the two equal. Use `Analysis`: nothing here is released.

`excess` (x) and `sensitivity` (η) have a row for each measurement and a column for each bin. Where a bin has
no such measurement, or is vetoed or reset, both are 0. That makes μ = 0, and so u = 1.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import brentq
from scipy.special import logsumexp

from .common.arrays import Flags, Floats
from .exclusion import PlannedScan, log_total_false_negative
from .updates import best_fit, log_bpm, log_bpm_total

_STEP = 1.001  # A bump in 𝒰 from a 10σ excess is some 5% wide in g, so this misses none.


def bin_widths(frequency_hz: Floats) -> Floats:
    """The distance in Hz from each bin to its nearer neighbour, which leaves gaps out.

    A lone bin in a gap is far from both. So a distance over twice the median of five gives way to it.
    """
    if len(frequency_hz) == 1:
        return np.zeros(1)
    spacing, widths = np.diff(frequency_hz), np.empty(len(frequency_hz))
    widths[[0, -1]] = spacing[[0, -1]]
    np.minimum(spacing[:-1], spacing[1:], out=widths[1:-1])
    if widths.max() > 2 * widths.min():
        fives = sliding_window_view(np.pad(widths, 2, "reflect"), 5)
        lone = sum((2 * other < widths).astype(np.int8) for other in fives.T) >= 3
        widths[lone] = np.median(fives[lone], axis=1)
    return widths


def keeps_spacing(frequency_hz: Floats) -> Flags:
    """Whether each spacing after the first is within 10% of the one before."""
    spacing = np.diff(frequency_hz)
    return (spacing[1:] >= 0.9 * spacing[:-1]) & (spacing[1:] <= 1.1 * spacing[:-1])


def is_list(frequency_hz: Floats) -> bool:
    """Whether the frequencies are scattered, as those of a list of candidates are, and form no grid."""
    kept = keeps_spacing(frequency_hz)
    return 2 * int(np.count_nonzero(kept)) < len(kept)


def prior_weights(frequency_hz: Floats, prior: str) -> Floats:
    """Each bin's relative prior, the largest being 1.

    It is the bin's width for "uniform", width/ν for "log" (appendix F, eq. F4), and 1 for "per-bin". The
    paper's bins are even, so its uniform prior is "per-bin".
    """
    if prior == "per-bin" or len(frequency_hz) == 1:
        return np.ones(len(frequency_hz))
    weights = bin_widths(frequency_hz)
    if prior == "log":
        weights /= frequency_hz
    elif weights.max() <= 1.01 * weights.min() or is_list(frequency_hz):
        weights[:] = 1
    weights /= weights.max()
    return weights


def log_mean(log_values: Floats, weights: Floats) -> float:
    """ln(Σ w·v / Σ w) from ln v: the mean over bins of section III, eq. 11."""
    return float(logsumexp(log_values, b=weights / weights.sum()))


def log_bpm_aggregate(coupling: float, excess: Floats, sensitivity: Floats, weights: Floats) -> float:
    """ln 𝒰 at the coupling g_γ: the mean (section III, eq. 11) of each bin's U = Π u (eq. 10).

    >>> x, eta = np.array([[0.0, 2.0]]), np.ones((1, 2))
    >>> print(f"{math.exp(log_bpm_aggregate(1, x, eta, np.ones(2))):.4f}")  # (e^−0.5 + e^1.5)/2
    2.5441
    """
    mu = coupling**2 * sensitivity  # Section II, eq. 2.
    return log_mean(log_bpm(excess, mu).sum(axis=0), weights)


def log_ft_aggregate(
    coupling: float, sensitivity: Floats, negative: Flags, weights: Floats, scans: Sequence[PlannedScan]
) -> float:
    """ln(1 − 𝓔) at the coupling g_γ: the mean (appendix C, eq. C1) of the statistic t (section II, eq. 4).

    t is F_n in the `negative` bins, at the η of their first measurement, and 1 in all others.
    """
    log_false_negative = log_total_false_negative(coupling**2 * sensitivity[0], scans)
    return log_mean(np.where(negative, log_false_negative, 0), weights)


def bpm_limit(excess: Floats, sensitivity: Floats, weights: Floats, level: float) -> float | None:
    """The g_γ beyond which 𝒰 stays at or below the level. None if the bins with U = 1 hold it above."""
    a, b = (sensitivity * excess).sum(axis=0), (sensitivity**2).sum(axis=0)
    if weights[b == 0].sum() >= level * weights.sum():
        return None
    # Each U falls once it is past its own best fit, so 𝒰 can only fall beyond the last of those.
    last_peak = float(best_fit(a, b)[0].max())
    return last_crossing(lambda g: log_mean(log_bpm_total(a, b, g), weights), level, last_peak)


def ft_limit(
    sensitivity: Floats, negative: Flags, weights: Floats, level: float, scans: Sequence[PlannedScan]
) -> float | None:
    """The g_γ at which 𝓔 = 1 − level, in a run without a positive bin. None if 𝓔 never gets there."""
    if weights[~negative].sum() >= level * weights.sum():
        return None
    return last_crossing(lambda g: log_ft_aggregate(g, sensitivity, negative, weights, scans), level, 0)


def last_crossing(log_curve: Callable[[float], float], level: float, falls_from: float) -> float:
    """The smallest coupling beyond which a curve stays at or below the level.

    The curve must start above the level, and fall steadily to below it from the coupling `falls_from` on.
    """

    def height(coupling: float) -> float:
        return log_curve(coupling) - math.log(level)

    high = falls_from or 1.0
    while height(high) > 0:
        high *= 2
    low = high
    while height(low) <= 0:
        # Only a stretch that may hold a bump needs small steps.
        low, high = max(low / 2, min(falls_from, low / _STEP)), low
    return float(brentq(height, low, high, xtol=1e-14 * low))
