"""Bayesian power measured (BPM) analysis of axion haloscope runs.

The public API is what `__all__` lists, here and in the modules that it names. All else may change.
"""

from . import exclusion, planning, priors, processing, scan_time, simulation, units, updates
from ._version import __version__
from .analysis import Analysis, analyze
from .candidates import Candidate, Measurement
from .combining import combine
from .errors import InputError, LayoutError
from .io.formats.stored import write_run
from .io.runs.reader import read_run
from .limits import BinLimits, Limits, LimitWithError, MapArrays, TunedLimits, Weakening, Window
from .results.band import BandLimits
from .run import Run
from .settings import Settings
from .simulation.demo import demo_run

__all__ = [
    "Analysis",
    "BandLimits",
    "BinLimits",
    "Candidate",
    "InputError",
    "LayoutError",
    "LimitWithError",
    "Limits",
    "MapArrays",
    "Measurement",
    "Run",
    "Settings",
    "TunedLimits",
    "Weakening",
    "Window",
    "__version__",
    "analyze",
    "combine",
    "demo_run",
    "exclusion",
    "planning",
    "priors",
    "processing",
    "read_run",
    "scan_time",
    "simulation",
    "units",
    "updates",
    "write_run",
]
