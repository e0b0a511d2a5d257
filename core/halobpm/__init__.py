"""Bayesian power measured (BPM) analysis of axion haloscope runs.

The public API is what `__all__` lists, here and in the modules that it names. All else may change.
"""

from . import exclusion, priors, scan_time, simulation, units, updates
from ._version import __version__
from .analysis import Analysis, Limits, MapArrays, Window, analyze
from .candidates import Candidate, Measurement
from .errors import InputError, LayoutError
from .io import read_run, write_run
from .run import Run
from .settings import Settings
from .simulation import demo_run

__all__ = [
    "Analysis",
    "Candidate",
    "InputError",
    "LayoutError",
    "Limits",
    "MapArrays",
    "Measurement",
    "Run",
    "Settings",
    "Window",
    "__version__",
    "analyze",
    "demo_run",
    "exclusion",
    "priors",
    "read_run",
    "scan_time",
    "simulation",
    "units",
    "updates",
    "write_run",
]
