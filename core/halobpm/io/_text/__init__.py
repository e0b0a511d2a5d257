"""Reads delimited text, such as CSV, as a table."""

from .decoding import FORMATS, decoded, line_stream, with_plain_line_ends
from .delimited import TextTable

__all__ = ["FORMATS", "TextTable", "decoded", "line_stream", "with_plain_line_ends"]
