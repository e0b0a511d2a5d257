"""Reads runs from files."""

from ._reader import read_run

__all__ = ["read_run"]
