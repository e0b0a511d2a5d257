"""Reads runs from files, and writes them."""

from ._reader import read_run
from ._writer import write_run

__all__ = ["read_run", "write_run"]
