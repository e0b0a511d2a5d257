"""The text and the controls of the main view. Each shows the state, and changes nothing else."""

from .aggregate_legend import add_aggregate_legend
from .candidates import add_candidates
from .examination import add_examination
from .expectation import add_expectation
from .export_drawer import add_export_drawer
from .headline import add_headline
from .inspector import add_inspector
from .navigation import Navigation
from .notice_bar import add_notice_bar
from .options import add_options
from .runs import Runs
from .scan_time import add_scan_time
from .tab_bar import TabBar, tab_modules

__all__ = [
    "Navigation",
    "Runs",
    "TabBar",
    "add_aggregate_legend",
    "add_candidates",
    "add_examination",
    "add_expectation",
    "add_export_drawer",
    "add_headline",
    "add_inspector",
    "add_notice_bar",
    "add_options",
    "add_scan_time",
    "tab_modules",
]
