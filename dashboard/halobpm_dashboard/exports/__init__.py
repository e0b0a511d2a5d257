"""Results as files to publish or pass on. Matplotlib and YAML load only for the formats that use them."""

from .formats import (
    DOWNLOADS,
    FORMATS,
    check_request,
    examination_image,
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
    "examination_image",
    "is_on_mixing",
    "write_examination_figure",
    "write_export",
    "write_processing_report",
]
