"""Asks of one candidate whether it behaves like an axion."""

from .answers import MAGNET_OFF, answers, cautions, conclusion, examination_title, summed_residuals
from .examination import Examination, ExaminedSpectrum, checked_frequency, examine_jobs

__all__ = [
    "MAGNET_OFF",
    "Examination",
    "ExaminedSpectrum",
    "answers",
    "cautions",
    "checked_frequency",
    "conclusion",
    "examination_title",
    "examine_jobs",
    "summed_residuals",
]
