"""Reads runs from files, and writes them."""

from ._assembly.reader import read_run
from ._formats.stored import write_run

__all__ = ["read_run", "write_run"]
