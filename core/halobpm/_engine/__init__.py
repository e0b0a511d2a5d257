"""The sums of `aggregate.py`, made fast enough to toggle. Tests hold the two equal."""

from . import lattice
from .blocks import log_sum
from .cache import RunCache, run_cache
from .kernels import bpm_log_sum_of_many, rough_bpm_sum
from .mean import WeightedMean, window_starts
from .sums import AnalysisSums

__all__ = [
    "AnalysisSums",
    "RunCache",
    "WeightedMean",
    "bpm_log_sum_of_many",
    "lattice",
    "log_sum",
    "rough_bpm_sum",
    "run_cache",
    "window_starts",
]
