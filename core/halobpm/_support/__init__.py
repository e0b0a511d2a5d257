"""What has nothing to do with physics: atomic output, progress, workers, argument checks and text."""

from .atomic import atomic_output
from .checks import as_entries, checked_couplings, require, require_number, require_seed, require_whole
from .progress import listening, report_progress
from .recent import RecentValues
from .text import aligned, count, escaped, one_line, quoted_list, significant
from .types import Band, Flags, Floats, Ints, Span
from .workers import Workers

__all__ = [
    "Band",
    "Flags",
    "Floats",
    "Ints",
    "RecentValues",
    "Span",
    "Workers",
    "aligned",
    "as_entries",
    "atomic_output",
    "checked_couplings",
    "count",
    "escaped",
    "listening",
    "one_line",
    "quoted_list",
    "report_progress",
    "require",
    "require_number",
    "require_seed",
    "require_whole",
    "significant",
]
