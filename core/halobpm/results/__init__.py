"""What the front ends draw and say about an analysis. It serves them alone, and may change."""

from .._bins import scan_key
from .._support import (
    Band,
    Floats,
    RecentValues,
    aligned,
    atomic_output,
    count,
    escaped,
    listening,
    one_line,
    report_progress,
    significant,
)
from .bins import bin_frequencies, bins_key, n_bins_in, scanned_bandwidth_hz
from .coverage import scanned_windows
from .curves import Curves
from .grid import plotted_couplings
from .inspection import Inspection, ScanNearby, strongest_bin_hz
from .markup import Templates
from .notices import warnings_for
from .numbers import format_limit, format_percent, format_power, format_share, power_of_ten
from .provenance import array_checksum, recorded_setting
from .quality import EDGES, ScanNoise, most_telling, noise_of, profile_of, quality_rows
from .summary import as_dict, as_html, as_text, candidate_rows, extent, result_rows
from .update_map import UpdateMap

__all__ = [
    "EDGES",
    "Band",
    "Curves",
    "Floats",
    "Inspection",
    "RecentValues",
    "ScanNearby",
    "ScanNoise",
    "Templates",
    "UpdateMap",
    "aligned",
    "array_checksum",
    "as_dict",
    "as_html",
    "as_text",
    "atomic_output",
    "bin_frequencies",
    "bins_key",
    "candidate_rows",
    "count",
    "escaped",
    "extent",
    "format_limit",
    "format_percent",
    "format_power",
    "format_share",
    "listening",
    "most_telling",
    "n_bins_in",
    "noise_of",
    "one_line",
    "plotted_couplings",
    "power_of_ten",
    "profile_of",
    "quality_rows",
    "recorded_setting",
    "report_progress",
    "result_rows",
    "scan_key",
    "scanned_bandwidth_hz",
    "scanned_windows",
    "significant",
    "strongest_bin_hz",
    "warnings_for",
]
