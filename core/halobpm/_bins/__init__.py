"""Turns the rows of a run into frequency bins, and knows the scans and the gaps between bins."""

from .binning import Bins, bin_rows, nearest_bins, nearest_of_each_target
from .gaps import Gaps
from .scans import Labels, index_scans, one_scan, scan_key

__all__ = [
    "Bins",
    "Gaps",
    "Labels",
    "bin_rows",
    "index_scans",
    "nearest_bins",
    "nearest_of_each_target",
    "one_scan",
    "scan_key",
]
