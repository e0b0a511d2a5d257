"""The three ways to find the smooth baseline of a raw spectrum."""

from .cavity import FitError, fit_cavity
from .savgol import SavitzkyGolay, stretches
from .spline import HIGHEST_DEGREE, PenalizedSpline

__all__ = ["HIGHEST_DEGREE", "FitError", "PenalizedSpline", "SavitzkyGolay", "fit_cavity", "stretches"]
