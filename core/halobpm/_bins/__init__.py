"""Turns the rows of a run into frequency bins, and knows the scans and the gaps between bins."""

from .binning import bin_rows
from .bins import Bins
from .gaps import Gaps, gaps_of
from .matching import Grid, nearest_bins, stretches
from .scans import Labels, index_scans, one_scan, scan_key, split_scans

__all__ = [
    "Bins",
    "Gaps",
    "Grid",
    "Labels",
    "bin_rows",
    "gaps_of",
    "index_scans",
    "nearest_bins",
    "one_scan",
    "scan_key",
    "split_scans",
    "stretches",
]
