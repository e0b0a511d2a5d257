"""The peak of the aggregate update over all couplings, and the bin that makes it."""

import numpy as np

from ..common.arrays import Span
from ..updates import log_bpm_total
from . import lattice
from .blocks import BLOCK
from .cache import RunCache
from .mean import WeightedMean


def highest_update(cache: RunCache, mean: WeightedMean, least: float) -> tuple[float, float]:
    """The coupling at which ln 𝒰 is highest, and that value. A peak below `least` may be passed over.

    It looks only at the lattice, which misses the top of a peak near 20 by under 1%.
    """
    low, high = cache.usual_steps
    couplings = lattice.couplings(min(low, cache.least_peak_step), high)
    logs = mean.log(couplings)
    while mean.log_ceiling(couplings[-1:])[0] > max(logs.max(), np.log(least)):
        more = lattice.couplings(high + 1, high := high + lattice.STEPS_PER_DOUBLING)
        couplings, logs = np.append(couplings, more), np.append(logs, mean.log(more))
    return float(couplings[logs.argmax()]), float(logs.max())


def dominant_bin(cache: RunCache, spans: list[Span], coupling: float) -> int:
    """A bin with a large w·U at this coupling: the largest, where one line outweighs all other bins.

    It halves the spans along the stored sums, and so needs no pass over the bins.
    """
    while True:
        start, stop = max(
            spans, key=lambda span: cache.bpm.sums.over(span[0], span[1], np.array([coupling]))[0]
        )
        if stop - start <= BLOCK:
            break
        middle = max((start + stop) // 2 // BLOCK, start // BLOCK + 1) * BLOCK
        spans = [(start, middle), (middle, stop)]
    part = slice(start, stop)
    logs = log_bpm_total(cache.bins.a[part], cache.bins.b[part], coupling) + np.log(cache.weights[part])
    return start + int(logs.argmax())
