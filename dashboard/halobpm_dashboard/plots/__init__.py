"""What the plots are built from: layers, axes and colours."""

from . import axes, colours, layers
from .colours import BEST_CANDIDATE, BPM, CANDIDATE, FT, LOG10_UPDATE_RANGE, SCANS, UPDATE_PALETTE
from .layers import Label, Layer, Line, Plot, Point

__all__ = [
    "BEST_CANDIDATE",
    "BPM",
    "CANDIDATE",
    "FT",
    "LOG10_UPDATE_RANGE",
    "SCANS",
    "UPDATE_PALETTE",
    "Label",
    "Layer",
    "Line",
    "Plot",
    "Point",
    "axes",
    "colours",
    "layers",
]
