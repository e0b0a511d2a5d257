"""Figures for print, drawn with Matplotlib."""

from .examination import examination_figure
from .landscape import landscape_figure
from .processing import grand_figure, noise_figure, spectrum_figure
from .quality import quality_figure
from .result import result_figure, slide_figure

__all__ = [
    "examination_figure",
    "grand_figure",
    "landscape_figure",
    "noise_figure",
    "quality_figure",
    "result_figure",
    "slide_figure",
    "spectrum_figure",
]
