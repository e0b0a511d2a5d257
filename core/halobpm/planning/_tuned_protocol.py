"""The quickest threshold protocol of three scans that errs as often as the paper's does."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr

from .._support import Floats
from ..exclusion import THRESHOLD, total_false_positive
from ..simulation import LEVEL, mu_for_threshold

FT_MU = mu_for_threshold(LEVEL, THRESHOLD)
"""The μ at which the paper's two equal scans miss one axion in ten."""


def protocol_time(thresholds: Floats, mu: Floats, bins: int, rescan_time: float, dead_time: float) -> float:
    """The mean time without an axion, in units of the initial scan of the paper's protocol.

    `rescan_time` is what a rescan at that protocol's μ takes. Each click costs one rescan and one retune.
    """
    lengths = (mu / FT_MU) ** 2
    clicks = bins * np.cumprod(ndtr(-thresholds))[:-1]
    return float(lengths[0] + clicks @ (rescan_time * lengths[1:] + dead_time))


def tuned_protocol(bins: int, rescan_time: float, dead_time: float) -> tuple[Floats, Floats]:
    """The thresholds and the μ of the three scans."""

    def log_time(values: Floats) -> float:
        return math.log(protocol_time(values[:3], values[3:], bins, rescan_time, dead_time))

    def error_rates(values: Floats) -> list[float]:
        """How far the false alarms and the misses are from those of the paper's protocol, in logarithms."""
        thresholds, mu = values[:3], values[3:]
        return [
            log_ndtr(-thresholds).sum() - math.log(total_false_positive()),
            log_ndtr(mu - thresholds).sum() - math.log1p(-LEVEL),
        ]

    results = [
        minimize(
            log_time,
            [first, 2, 3, first + 1.5, 4.5, 6],
            method="SLSQP",
            bounds=[(-4, 8)] * 3 + [(0, 14)] * 3,
            constraints={"type": "eq", "fun": error_rates},
            options={"ftol": 1e-12, "maxiter": 500},
        )
        for first in (2.5, 3.5, 5)
    ]
    best = min((result for result in results if result.success), key=lambda result: result.fun).x
    return best[:3], best[3:]
