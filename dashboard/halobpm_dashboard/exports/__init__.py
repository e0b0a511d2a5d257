"""Results as files to publish or pass on. Matplotlib and YAML load only for the formats that use them."""

from .formats import (
    DOWNLOADS,
    FORMATS,
    check_request,
    write_examination_figure,
    write_export,
    write_processing_report,
)
from .limit_curve import Overlay, is_on_mixing

__all__ = [
    "DOWNLOADS",
    "FORMATS",
    "Overlay",
    "check_request",
    "is_on_mixing",
    "write_examination_figure",
    "write_export",
    "write_processing_report",
]
