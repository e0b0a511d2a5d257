"""The plots. Each draws what a `ViewState` holds or what it is given, and changes nothing."""

from . import axes, layers
from .aggregate import AGGREGATE_INPUTS, Aggregate, aggregated, plottable
from .data_quality import QualityPlots
from .heatmap import HeatMap
from .inspector import InspectorPlots
from .layers import Label, Line, Plot, Point
from .processing_stages import KEY, StagePlots
from .shares import Shares

__all__ = [
    "AGGREGATE_INPUTS",
    "KEY",
    "Aggregate",
    "HeatMap",
    "InspectorPlots",
    "Label",
    "Line",
    "Plot",
    "Point",
    "QualityPlots",
    "Shares",
    "StagePlots",
    "aggregated",
    "axes",
    "layers",
    "plottable",
]
