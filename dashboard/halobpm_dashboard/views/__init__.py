"""The parts of the page. Each shows the state, and changes nothing but the state."""

from .aggregate import Aggregate
from .candidates import add_candidates
from .expectation import add_expectation
from .headline import add_headline
from .heatmap import HeatMap
from .inspector import Inspector
from .navigation import Navigation
from .options import add_options
from .reset_list import add_reset_list
from .runs import Runs
from .scan_time import add_scan_time
from .share import add_share
from .shares import Shares
from .tab_bar import TabBar, tab_modules

__all__ = [
    "Aggregate",
    "HeatMap",
    "Inspector",
    "Navigation",
    "Runs",
    "Shares",
    "TabBar",
    "add_candidates",
    "add_expectation",
    "add_headline",
    "add_options",
    "add_reset_list",
    "add_scan_time",
    "add_share",
    "tab_modules",
]
