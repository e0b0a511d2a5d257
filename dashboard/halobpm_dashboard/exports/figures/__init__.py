"""Figures for print, drawn with Matplotlib."""

from .quality import quality_figure
from .result import result_figure

__all__ = ["quality_figure", "result_figure"]
