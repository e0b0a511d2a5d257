"""What has nothing to do with physics: atomic output, progress, workers, argument checks and text."""

from .atomic import NO_ROOM, atomic_output, reserve_output
from .checks import as_entries, checked_couplings, require, require_number, require_seed, require_whole
from .inputs import OverwriteError, note_input, sparing_inputs
from .progress import listening, report_progress
from .recent import RecentValues, cached_property
from .records import REPEAT_WARNING, RecordedSpectra, at, processing_records, recorded_values
from .shell import shell_line
from .signals import stop_signals
from .text import aligned, count, escaped, one_line, quoted_list, significant
from .types import Band, Flags, Floats, Ints, Span
from .workers import Workers

__all__ = [
    "NO_ROOM",
    "REPEAT_WARNING",
    "Band",
    "Flags",
    "Floats",
    "Ints",
    "OverwriteError",
    "RecentValues",
    "RecordedSpectra",
    "Span",
    "Workers",
    "aligned",
    "as_entries",
    "at",
    "atomic_output",
    "cached_property",
    "checked_couplings",
    "count",
    "escaped",
    "listening",
    "note_input",
    "one_line",
    "processing_records",
    "quoted_list",
    "recorded_values",
    "report_progress",
    "require",
    "require_number",
    "require_seed",
    "require_whole",
    "reserve_output",
    "shell_line",
    "significant",
    "sparing_inputs",
    "stop_signals",
]
