"""The couplings at which a plot is drawn."""

import math

import numpy as np

from .._engine import lattice, windows_of
from .._support import Floats
from ..analysis import Analysis, sums_of
from ..units import DFSZ, KSVZ

_MOST_ROWS = 600
_WORTH_REACHING = 2.5


def plotted_couplings(*analyses: Analysis) -> Floats:
    """Log-spaced couplings that cover these analyses, and the benchmark models where those are near."""
    low = least = min(analysis.couplings[0] for analysis in analyses)
    high = max(max(analysis.couplings[-1], _reach_of_weak_windows(analysis)) for analysis in analyses)
    for model in (KSVZ, DFSZ):
        if least / _WORTH_REACHING < model:
            low = min(low, model / 1.1)
    first, last = (round(lattice.STEPS_PER_DOUBLING * math.log2(end)) for end in (low, high))
    stride = math.ceil((last - first + 1) / _MOST_ROWS)
    return lattice.couplings(first, last + stride - 1)[::stride]


def _reach_of_weak_windows(analysis: Analysis) -> float:
    """Where μ = 7 in the weaker windows. On a logarithmic axis a few bins may fill much of the map."""
    sums = sums_of(analysis)
    if not sums.logarithmic:
        return 0.0
    b = sums.bins.b[windows_of(sums.bins.frequency, 30, logarithmic=True)[1][:-1]]
    reach = math.sqrt(7) / np.quantile(b[b > 0], 0.05) ** 0.25 if b.any() else 0.0
    return float(min(reach, 10 * analysis.couplings[-1]))
