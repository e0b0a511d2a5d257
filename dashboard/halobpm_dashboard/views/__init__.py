"""The plots. Each draws what a `ViewState` holds or what it is given, and changes nothing."""

from . import axes, layers
from .aggregate import AGGREGATE_INPUTS, Aggregate
from .aggregate_scene import CURVE_STYLES, plottable
from .data_quality import QualityPlots
from .heatmap import MAP_INPUTS, HeatMap
from .inspector import InspectorPlots
from .layers import Label, Line, Plot, Point
from .map_scene import MapScene
from .notebook import prepare_notebook
from .plots import as_analysis, plot_aggregate, plot_candidates, plot_map
from .processing_stages import KEY, StagePlots
from .shares import Shares

__all__ = [
    "AGGREGATE_INPUTS",
    "CURVE_STYLES",
    "KEY",
    "MAP_INPUTS",
    "Aggregate",
    "HeatMap",
    "InspectorPlots",
    "Label",
    "Line",
    "MapScene",
    "Plot",
    "Point",
    "QualityPlots",
    "Shares",
    "StagePlots",
    "as_analysis",
    "axes",
    "layers",
    "plot_aggregate",
    "plot_candidates",
    "plot_map",
    "plottable",
    "prepare_notebook",
]
