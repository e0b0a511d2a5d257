"""Reads delimited text, such as CSV, as a table."""

from .decoding import FORMATS, plain_text
from .delimited import TextTable

__all__ = ["FORMATS", "TextTable", "plain_text"]
