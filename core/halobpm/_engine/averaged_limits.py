"""Limits of 𝒰 averaged over an unknown factor on the coupling: an error on η, or a dark photon's direction.

Both interpolate ln 𝒰 between the stored sums, so neither needs a pass over the bins after a reset.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import Akima1DInterpolator
from scipy.optimize import brentq

from ..common.arrays import Floats
from ..limits import band_factor
from . import lattice
from .cache import RunCache
from .conventions import MOST_SIGMAS, log_marginal_update
from .mean import WeightedMean

_DOUBLING = lattice.STEPS_PER_DOUBLING
_HIGHEST_LOG = 300  # More would overflow, and this much already means that there is no limit.
_DEPTH = 60  # ln 𝒰 is cut this far below the level, which keeps a steep fall from bending the interpolant.


def marginal_limit(cache: RunCache, mean: WeightedMean, level: float, limit: float, error: float) -> float:
    """The last crossing of the mean of 𝒰(g√k) over k. `limit` is that of 𝒰 itself."""
    reach = band_factor(error) ** MOST_SIGMAS  # Beyond limit × reach, every term is below the level.
    first, last = _first_step(cache), lattice.steps_around(limit, limit * reach**2)[1] + 2
    log_update = _interpolated(mean, level, first, max(last, first + _DOUBLING))

    def height(couplings: Floats) -> Floats:
        return log_marginal_update(log_update, couplings, error) - math.log(level)

    top = lattice.steps_around(limit, limit * reach)[1] + 1
    for high in range(top, first - _DOUBLING, -_DOUBLING):
        # A limit that a narrow bump sets may be far above the marginal one, so the search walks down.
        couplings = lattice.coupling_at(np.linspace(high - _DOUBLING, high, 2 * _DOUBLING + 1))
        if len(above := np.flatnonzero(height(couplings[:-1]) > 0)):
            return float(brentq(height, *couplings[above[-1] : above[-1] + 2], xtol=1e-12 * limit))
    return limit * reach


def fixed_direction_limit(cache: RunCache, mean: WeightedMean, level: float, limit: float) -> float:
    """The last crossing of ∫₀¹ 𝒰(gc) dc, which is the mean of 𝒰 over the couplings from 0 to g."""
    first = _first_step(cache)
    last = max(cache.usual_steps[1], lattice.steps_around(limit, limit)[1] + 2)
    while True:
        g = lattice.coupling_at(np.linspace(first, last, 8 * (last - first) + 1))
        logs = _interpolated(mean, level, first, last)(g) + np.log(g)
        steps = np.logaddexp(logs[:-1], logs[1:]) + np.log(np.diff(np.log(g)) / 2)  # Trapezoids in ln g.
        height = np.logaddexp.accumulate(np.r_[logs[0], steps]) - np.log(g * level)
        if height[-1] <= 0:
            around = np.flatnonzero(height > 0).max(initial=0) + np.array([1, 0])
            return float(np.interp(0, height[around], g[around]))
        # From here on the integral grows by at most `most` for each unit of g, and soon by just that.
        rest = math.exp(min(mean.log_ceiling(lattice.couplings(last, last))[0], 0))
        most = mean.floor + rest
        if most < level and (rest < 1e-6 * (level - mean.floor) or g[-1] > 100 * limit):
            integral = level * math.exp(min(height[-1], _HIGHEST_LOG))
            return float(g[-1] * (integral - most) / (level - most))
        last += _DOUBLING


def _first_step(cache: RunCache) -> int:
    """A step below which μ < 0.01 in every bin, so that 𝒰 stays what it is there."""
    return min(cache.usual_steps[0], cache.least_peak_step) - 4 * _DOUBLING


def _interpolated(mean: WeightedMean, level: float, first: int, last: int) -> Callable[[Floats], Floats]:
    """ln 𝒰 as a function of the coupling. Akima's cubics do not overshoot beside a spike."""
    nodes = lattice.couplings(first, last)
    curve = Akima1DInterpolator(np.log(nodes), np.maximum(mean.log(nodes), math.log(level) - _DEPTH))
    return lambda couplings: curve(np.clip(np.log(couplings), curve.x[0], curve.x[-1]))
