"""The three ways to find the smooth baseline of a raw spectrum."""

from .cavity import FitError, fit_cavity
from .keeping_out import KeepingOut, Smoother
from .savgol import SavitzkyGolay, stretches
from .spline import HIGHEST_DEGREE, PenalizedSpline

__all__ = [
    "HIGHEST_DEGREE",
    "FitError",
    "KeepingOut",
    "PenalizedSpline",
    "SavitzkyGolay",
    "Smoother",
    "fit_cavity",
    "stretches",
]
