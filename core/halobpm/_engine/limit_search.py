"""The limit: the last coupling at which a mean crosses the level.

A BPM curve is not monotonic, as one weak bin with a high excess makes a bump far to the right. So the
search first finds a coupling beyond which the mean provably stays low, and then walks down from there.
"""

import math

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ..common.arrays import Span
from . import lattice
from .mean import WeightedMean

# A bump that only just reaches the level comes from an excess below 10σ, and so peaks less than 1% above
# the lattice points on either side. Steps that come within this much of the level, in ln, are examined.
_MARGIN = 0.05
_SAMPLES = np.linspace(0, 1, 17)


def find_limit(mean: WeightedMean, level: float, usual_steps: Span) -> float | None:
    """The smallest g beyond which the mean stays at or below the level, or None if there is none.

    `usual_steps` says where on the lattice to look first. It affects only the time taken.
    """
    if mean.floor >= level:
        return None
    target = math.log(level - mean.floor)
    stride = lattice.STEPS_PER_DOUBLING
    usual_low, usual_high = usual_steps
    high = usual_high
    mean.log_varying(lattice.couplings(*usual_steps))  # FT is its own ceiling, so this spares it a pass.
    while mean.log_ceiling(lattice.couplings(high, high))[0] > target:
        high += stride
    while True:
        low = usual_low if high == usual_high else high - stride
        near = mean.log_varying(lattice.couplings(low, high)) > target - _MARGIN
        for step in low + np.flatnonzero(near[:-1] | near[1:])[::-1]:
            crossing = _crossing_within(mean, int(step), target)
            if crossing is not None:
                return crossing
        if high <= usual_high and mean.log_varying(np.zeros(1))[0] <= target + 1e-9:
            return 0.0
        high = low


def _crossing_within(mean: WeightedMean, step: int, target: float) -> float | None:
    mean.log_varying(lattice.stencil(step))  # Stores these couplings, where that pays.
    log_scale = target + math.log(mean.weight)
    curve = lattice.CurveBetweenSteps(mean.framework.sums, mean.spans, step, log_scale)

    def height(fraction: float) -> float:
        return float(curve(np.array([fraction]))[0]) - log_scale

    heights = curve(_SAMPLES) - log_scale
    above = np.flatnonzero(heights > 0)
    if len(above):
        start = float(_SAMPLES[above[-1]])
    elif heights.max() > -_MARGIN / 256:  # A peak may hide between two samples.
        best = _SAMPLES[heights.argmax()]
        bounds = max(best - _SAMPLES[1], 0), min(best + _SAMPLES[1], 1)
        start = minimize_scalar(lambda fraction: -height(fraction), bounds=bounds, method="bounded").x
        if height(start) <= 0:
            return None
    else:
        return None
    stop = min(start + _SAMPLES[1], 1)
    if not height(start) > 0 >= height(stop):  # The crossing is on a sample, to within rounding.
        return float(lattice.coupling_at(step + (stop if height(stop) > 0 else start)))
    return float(lattice.coupling_at(step + brentq(height, start, stop, xtol=1e-12)))
