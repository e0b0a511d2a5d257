"""How much of a band is deep enough for the coupling that a search aims at."""

from typing import NamedTuple

import numpy as np

from ..analysis import Analysis
from ..common.arrays import Floats, in_spans, stretches


class Reach(NamedTuple):
    """A run against its goal."""

    share: float
    """Of the bins in the quoted band, the share that are at the goal."""
    short_hz: Floats
    """The stretches of that band that are not, as rows of the two ends."""


def reach_of(analysis: Analysis, goal: float) -> Reach:
    """A bin is at the goal if an axion with that g_γ would give the target SNR, in all its scans together.

    >>> from halobpm import Run, analyze
    >>> reach_of(analyze(Run([1e9, 2e9], excess=[0, 0], sensitivity=[1.2, 1.3])), goal=2).share
    0.5
    """
    bins, spans = analysis._sums.bins, analysis._sums.quoted_spans or [analysis._sums.all_bins]
    is_in_band = in_spans(np.arange(len(bins)), spans)
    is_short = is_in_band & (goal**2 * np.sqrt(bins.b) < analysis.settings.target_snr)
    return Reach(
        1 - int(is_short.sum()) / int(is_in_band.sum()),
        bins.frequency[stretches(is_short) - np.array([0, 1])],
    )
