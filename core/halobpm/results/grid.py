"""The couplings at which a plot is drawn."""

import math

from .._engine import lattice
from .._support import Floats
from ..analysis import Analysis
from ..units import DFSZ, KSVZ

_MOST_ROWS = 600
_WORTH_REACHING = 2.5


def plotted_couplings(*analyses: Analysis) -> Floats:
    """Log-spaced couplings that cover these analyses, and the benchmark models where those are near."""
    low = least = min(analysis.couplings[0] for analysis in analyses)
    high = max(analysis.couplings[-1] for analysis in analyses)
    for model in (KSVZ, DFSZ):
        if least / _WORTH_REACHING < model:
            low = min(low, model / 1.1)
    first, last = (round(lattice.STEPS_PER_DOUBLING * math.log2(end)) for end in (low, high))
    stride = math.ceil((last - first + 1) / _MOST_ROWS)
    return lattice.couplings(first, last + stride - 1)[::stride]
