"""The sums of `aggregate.py`, made fast enough to toggle. Tests hold the two equal."""

from . import lattice
from .averaged_limits import marginal_limit
from .bin_limits import bin_limits
from .blocks import BlockTotals, log_sum
from .cache import RunCache
from .highest_update import dominant_bin, highest_update
from .kernels import bpm_log_sum_of_many, rough_bpm_sum
from .mean import WeightedMean, merged_spans
from .protocol import Status
from .scales import DarkPhoton, Density
from .sums import AnalysisSums
from .windows import windows_of

__all__ = [
    "AnalysisSums",
    "BlockTotals",
    "DarkPhoton",
    "Density",
    "RunCache",
    "Status",
    "WeightedMean",
    "bin_limits",
    "bpm_log_sum_of_many",
    "dominant_bin",
    "highest_update",
    "lattice",
    "log_sum",
    "marginal_limit",
    "merged_spans",
    "rough_bpm_sum",
    "windows_of",
]
