"""Reads runs from files, and writes them."""

from ._assembly import read_run
from ._formats import write_run

# isort: split
# For the front ends and the other packages. These are not released, and may change.
from .._support import NO_ROOM as NO_ROOM
from .._support import note_input as note_input
from .._support import reserve_output as reserve_output
from .._support import shell_line as shell_line
from .._support import sparing_inputs as sparing_inputs
from .._support import stop_signals as stop_signals
from ._assembly import NamedColumns as NamedColumns
from ._assembly import read_table as read_table
from ._assembly import unit_of as unit_of
from ._formats import SUFFIXES as SUFFIXES
from ._formats import stored_suffix as stored_suffix
from ._table import HZ_PER_NAMED_UNIT as HZ_PER_NAMED_UNIT
from ._table import Column as Column
from ._table import ColumnRequest as ColumnRequest
from ._table import loose_spelling as loose_spelling
from ._table import meaning as meaning
from ._table import naming_file as naming_file
from ._table import strictly as strictly
from ._table import unit_spelled as unit_spelled
from .published import PublishedLimit as PublishedLimit
from .published import PublishedMixing as PublishedMixing
from .published import read_limit as read_limit
from .published import read_published as read_published

__all__ = ["read_run", "write_run"]
