"""What the front ends draw and say about an analysis. It serves them alone, and may change."""

from .._arrays import Band, Floats
from .._atomic_output import atomic_output
from .._caching import RecentValues, cached_property
from .._engine.scales import DarkPhoton
from .._noise import ScanNoise
from .._progress import listening, report_progress
from .._provenance import array_checksum, combined_runs, marked_name, marks_of, recorded_setting
from .._scans import scan_key
from .._wording import aligned, count, escaped, one_line, significant
from .arrays import bin_frame, checked_band, map_arrays, table_frame
from .bins import (
    Inspection,
    ScanNearby,
    bin_frequencies,
    bins_key,
    first_threshold,
    is_logarithmic,
    n_bins_in,
    n_reset_in,
    scanned_bandwidth_hz,
    strongest_bin_hz,
)
from .candidate_sums import FRAMEWORKS, SUBSTEPS, Part
from .candidate_sums import CandidateSums as Switchable
from .claims import Claim, Claims, Unclaimed
from .formatting import (
    Templates,
    format_limit,
    format_mixing,
    format_percent,
    format_power,
    format_share,
    power_of_ten,
)
from .limit_steps import MOST_BIN_ROWS, Steps, bin_steps, window_steps
from .notices import notices_for
from .quality import EDGES, Profile, most_telling, noise_of, profile_of, quality_rows
from .quoting import (
    NO_LOOK_ELSEWHERE,
    Way,
    chosen_ways,
    convention_meaning,
    dark_photon,
    dark_photon_text,
    density_text,
    error_factor,
    wants_dark_photon,
    ways_of_quoting,
)
from .summary import (
    as_dict,
    as_html,
    as_text,
    candidate_rows,
    extent,
    outside_resets,
    result_marks,
    result_rows,
    selection_rows,
    unclaimed_counts,
)
from .tables import Cell, Column, Table, map_table, tables_of
from .update_map import Curves, UpdateMap, plotted_couplings
from .verdict import EXCESS_UPDATE, SEVERITIES, Notice, Verdict, is_list, verdict_of

__all__ = [
    "EDGES",
    "EXCESS_UPDATE",
    "FRAMEWORKS",
    "MOST_BIN_ROWS",
    "NO_LOOK_ELSEWHERE",
    "SEVERITIES",
    "SUBSTEPS",
    "Band",
    "Cell",
    "Claim",
    "Claims",
    "Column",
    "Curves",
    "DarkPhoton",
    "Floats",
    "Inspection",
    "Notice",
    "Part",
    "Profile",
    "RecentValues",
    "ScanNearby",
    "ScanNoise",
    "Steps",
    "Switchable",
    "Table",
    "Templates",
    "Unclaimed",
    "UpdateMap",
    "Verdict",
    "Way",
    "aligned",
    "array_checksum",
    "as_dict",
    "as_html",
    "as_text",
    "atomic_output",
    "bin_frame",
    "bin_frequencies",
    "bin_steps",
    "bins_key",
    "cached_property",
    "candidate_rows",
    "checked_band",
    "chosen_ways",
    "combined_runs",
    "convention_meaning",
    "count",
    "dark_photon",
    "dark_photon_text",
    "density_text",
    "error_factor",
    "escaped",
    "extent",
    "first_threshold",
    "format_limit",
    "format_mixing",
    "format_percent",
    "format_power",
    "format_share",
    "is_list",
    "is_logarithmic",
    "listening",
    "map_arrays",
    "map_table",
    "marked_name",
    "marks_of",
    "most_telling",
    "n_bins_in",
    "n_reset_in",
    "noise_of",
    "notices_for",
    "one_line",
    "outside_resets",
    "plotted_couplings",
    "power_of_ten",
    "profile_of",
    "quality_rows",
    "recorded_setting",
    "report_progress",
    "result_marks",
    "result_rows",
    "scan_key",
    "scanned_bandwidth_hz",
    "selection_rows",
    "significant",
    "strongest_bin_hz",
    "table_frame",
    "tables_of",
    "unclaimed_counts",
    "verdict_of",
    "wants_dark_photon",
    "ways_of_quoting",
    "window_steps",
]
