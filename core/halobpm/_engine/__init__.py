"""The sums of `aggregate.py`, made fast enough to toggle. Tests hold the two equal."""

from . import lattice
from .blocks import BlockTotals, log_sum
from .cache import RunCache, run_cache
from .highest_update import dominant_bin, highest_update
from .kernels import bpm_log_sum_of_many, rough_bpm_sum
from .mean import WeightedMean, merged_spans
from .protocol import Status
from .selection import Cuts
from .sums import AnalysisSums
from .windows import windows_of

__all__ = [
    "AnalysisSums",
    "BlockTotals",
    "Cuts",
    "RunCache",
    "Status",
    "WeightedMean",
    "bpm_log_sum_of_many",
    "dominant_bin",
    "highest_update",
    "lattice",
    "log_sum",
    "merged_spans",
    "rough_bpm_sum",
    "run_cache",
    "windows_of",
]
