"""Makes a run from tables: finds which column is which and in what unit, and joins several files."""

from .layout import unit_of
from .named_columns import NamedColumns, read_table
from .reader import read_run

__all__ = ["NamedColumns", "read_run", "read_table", "unit_of"]
