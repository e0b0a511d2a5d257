"""From tables to a run: which column is which, in what unit, and how several files join."""

from .layout import unit_of
from .named_columns import NamedColumns, read_table
from .reader import read_run

__all__ = ["NamedColumns", "read_run", "read_table", "unit_of"]
