"""Reads runs from files, and writes them."""

from ._assembly.reader import read_run
from ._formats.stored import write_run

# isort: split
# For the front ends and the other packages. These are not released, and may change.
from .._atomic_output import NO_ROOM as NO_ROOM
from .._atomic_output import note_input as note_input
from .._atomic_output import reserve_output as reserve_output
from .._atomic_output import sparing_inputs as sparing_inputs
from .._progress import stop_signals as stop_signals
from .._wording import shell_line as shell_line
from ._assembly.layout import unit_of as unit_of
from ._assembly.named_columns import NamedColumns as NamedColumns
from ._assembly.named_columns import read_table as read_table
from ._formats.opening import SUFFIXES as SUFFIXES
from ._formats.stored import stored_suffix as stored_suffix
from ._published import PublishedLimit as PublishedLimit
from ._published import PublishedMixing as PublishedMixing
from ._published import read_limit as read_limit
from ._published import read_published as read_published
from ._table.bounds import strictly as strictly
from ._table.columns import Column as Column
from ._table.columns import ColumnRequest as ColumnRequest
from ._table.columns import legible as legible
from ._table.columns import naming_file as naming_file
from ._table.names import HZ_PER_NAMED_UNIT as HZ_PER_NAMED_UNIT
from ._table.names import loose_spelling as loose_spelling
from ._table.names import meaning as meaning
from ._table.names import unit_spelled as unit_spelled

__all__ = ["read_run", "write_run"]
