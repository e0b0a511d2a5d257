"""Figures for print, drawn with Matplotlib."""

from halobpm_dashboard.exports.figures.quality import quality_figure
from halobpm_dashboard.exports.figures.result import result_figure

__all__ = ["quality_figure", "result_figure"]
