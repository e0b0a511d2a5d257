"""Opens a file of any format as a table, and writes halobpm's own formats."""

from .frame import FrameTable
from .opening import SUFFIXES, OpenFile, table_in
from .stored import StoredHeader, says_simulated, stored_header
from .writer import stored_suffix, write_run

__all__ = [
    "SUFFIXES",
    "FrameTable",
    "OpenFile",
    "StoredHeader",
    "says_simulated",
    "stored_header",
    "stored_suffix",
    "table_in",
    "write_run",
]
