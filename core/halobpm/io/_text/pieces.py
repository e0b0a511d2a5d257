"""Cuts text into pieces of about 2 MB, each of whole rows."""

from collections.abc import Iterator
from itertools import islice
from typing import IO, NamedTuple

import numpy as np

from ..._support import Ints
from .dialect import is_comment
from .lines import MOST_LINES_IN_CELL

PIECE = 2_000_000


class PieceLines(NamedTuple):
    """Which lines of a piece are rows and which are comments, counted from 0."""

    rows: Ints | range
    comments: list[tuple[int, str]]
    total: int


def _occurrences(piece: bytes, character: str) -> int:
    """Counts a character. This is quicker than `bytes.count`, and lets other threads run."""
    return int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord(character)))


def pieces(stream: IO[bytes], start: int, size: int) -> Iterator[bytes]:
    while start < size:
        stop = stream.seek(start + PIECE) + len(stream.readline())
        stream.seek(start)
        piece = stream.read(stop - start)
        if b'"' in piece and _occurrences(piece, '"') % 2:
            for line in islice(stream, MOST_LINES_IN_CELL):
                piece += line
                if line.count(b'"') % 2:
                    break
        start = max(stop, stream.tell())
        yield piece


def without_comments(piece: bytes) -> tuple[bytes, PieceLines] | None:
    """Removes empty lines and comments. Returns None if there are none, or if nothing else is left."""
    codes = np.frombuffer(piece, np.uint8)
    edges = np.r_[0, np.flatnonzero(codes[:-1] == ord("\n")) + 1, len(codes)]
    first, last = codes[edges[:-1]], codes[edges[1:] - 1]
    is_empty = (last == ord("\n")) & (np.diff(edges) == 1 + (first == ord("\r")))
    is_row, comments = ~is_empty, []
    for line in np.flatnonzero(first == ord("#")).tolist():
        text = piece[edges[line] : edges[line + 1]].decode(errors="replace")
        text = text.removesuffix("\n").removesuffix("\r")
        # A quotation mark may end a cell that began above, and a carriage return may end the comment.
        if is_comment(text) and not {'"', "\r", "\0"} & set(text):
            is_row[line] = False
            comments.append((line, text))
    if is_row.all() or not is_row.any():
        return None
    ends = edges[np.flatnonzero(np.diff(is_row, prepend=False, append=False))].reshape(-1, 2)
    rows = b"".join(piece[start:stop] for start, stop in ends.tolist())
    return rows, PieceLines(np.flatnonzero(is_row), comments, len(is_row))
