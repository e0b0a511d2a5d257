"""Reads delimited text in pieces. Arrow parses a piece of plain rows, and Python any other."""

import bisect
import io
import os
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import IO

import numpy as np

from ..._support import Ints, report_progress
from ...errors import InputError
from .._table import (
    PREVIEW_ROWS,
    ColumnRequest,
    Table,
    Values,
    check_later_header,
    check_rows,
    filled_width,
    header_columns,
    most_rows,
    parse_labels,
    parse_numbers,
)
from .decoding import decoded, last_byte, line_stream, with_plain_line_ends
from .dialect import commented_names, find_dialect
from .growing import GrowingColumn
from .lines import rows_of
from .pieces import PieceLines, pieces
from .regular import Parsed, parse_regular

_PROGRESS_FROM_BYTES = 15_000_000
_ARROW_FROM_BYTES = 50_000
_THREADS = min(8, os.cpu_count() or 1)
_SHORTEST_ROW = 4


class TextTable(Table):
    def __init__(self, stream: IO[bytes]) -> None:
        notes: list[str] = []
        self._stream = line_stream(stream, notes)
        self._dialect = dialect = find_dialect(self._stream, notes)
        super().__init__(header_columns(dialect.labels, dialect.units))
        self.notes, self.comments = notes, dialect.comments
        self.header_place = f"line {dialect.header_line}"
        ending, self._size = last_byte(self._stream), self._stream.tell()
        self.ends_in_delimiter = ending == dialect.delimiter.encode()
        if self._size > 10_000 and ending not in b"\r\n\x1a":
            self.notes.append("The last line has no line end. Check that the file is not cut short.")
        if any(comment.startswith("Created by Octave") for comment in self.comments[:1]):
            self.refusals = ["This is Octave's own text format. Save the file with save('-v7', …)."]
        self._start = dialect.first_row.start if dialect.first_row else self._size
        self._first_rows: list[int] = []
        self._line_numbers: list[tuple[int, Ints | range]] = []
        """For each piece, its first line's number and each row's offset from that line."""

    def load(self, wanted: Sequence[ColumnRequest]) -> list[Values]:
        if self._size > _SHORTEST_ROW * most_rows():
            check_rows(sum(piece.count(b"\n") for piece in self._pieces("Counting the rows")))
        self._first_rows, self._line_numbers = [0], []
        columns, n_bytes = [GrowingColumn() for _ in wanted], 0
        line = self._dialect.first_row.number if self._dialect.first_row else 0
        for piece, parsed in self._parsed_pieces(wanted):
            values, lines = parsed or self._by_line(self._text(piece), line, wanted)
            for offset, comment in lines.comments:
                self._check_comment(line + offset, comment)
            n_bytes += len(piece)
            for column, part in zip(columns, values, strict=True):
                column.extend(part, min(n_bytes / (self._size - self._start), 1))
            self._line_numbers.append((line, lines.rows))
            self._first_rows.append(self._first_rows[-1] + len(lines.rows))
            line += lines.total
        if not self._first_rows[-1]:
            raise InputError("there is a header but no rows. Add a row for each frequency.")
        return [column.finished(self._dialect.mark) for column in columns]

    def place(self, row: int) -> str:
        piece = bisect.bisect_right(self._first_rows, row) - 1
        first_line, offsets = self._line_numbers[piece]
        return f"line {first_line + offsets[row - self._first_rows[piece]]}"

    def preview(self) -> list[list[str]]:
        rows = (
            cells for piece in self._pieces() for _, cells in rows_of(self._text(piece), 1, self._dialect)
        )
        first = []
        with suppress(InputError):  # Loading reports it, once the layout is settled.
            for cells in islice(rows, PREVIEW_ROWS):
                first.append([cell.strip() for cell in cells])
        return first

    def release(self) -> None:
        self._stream = io.BytesIO()

    def _text(self, piece: bytes) -> str:
        return with_plain_line_ends(decoded(piece, self.notes))

    def _check_comment(self, number: int, comment: str) -> None:
        labels = self._dialect.labels
        delimiter, width, text = self._dialect.delimiter, filled_width(labels), comment.strip("# \t")
        if text == "simulated: true" and text not in self.comments:  # Stored runs, joined end to end.
            self.comments.append(text)
        names = commented_names(comment, delimiter, width)
        if not names and delimiter == " ":  # The last name may have spaces in it.
            names = text[:1000].split(None, width - 1)
        if names:
            check_later_header(f"line {number}", names, labels, self.notes)

    def _pieces(self, task: str = "") -> Iterator[bytes]:
        done = self._start
        for piece in pieces(self._stream, self._start, self._size):
            yield piece
            done += len(piece)
            if task and self._size > _PROGRESS_FROM_BYTES:
                report_progress(task, min(done, self._size), self._size)

    def _parsed_pieces(self, wanted: Sequence[ColumnRequest]) -> Iterator[tuple[bytes, Parsed | None]]:
        """Yields each piece with its columns, or with None if it must be read line by line."""
        if self._size < _ARROW_FROM_BYTES:
            yield from ((piece, None) for piece in self._pieces())
            return
        pending: deque[tuple[bytes, Future[Parsed | None]]] = deque()
        with ThreadPoolExecutor(_THREADS) as pool:
            for piece in self._pieces("Reading the rows"):
                pending.append((piece, pool.submit(parse_regular, piece, self._dialect, wanted)))
                if len(pending) > 2 * _THREADS:
                    piece, future = pending.popleft()
                    yield piece, future.result()
            yield from ((piece, future.result()) for piece, future in pending)

    def _by_line(self, text: str, first_line: int, wanted: Sequence[ColumnRequest]) -> Parsed:
        numbers: list[int] = []
        columns: list[list[str]] = [[] for _ in wanted]
        targets = [(cells.append, entry.column.index) for cells, entry in zip(columns, wanted, strict=True)]
        for number, row in rows_of(text, first_line, self._dialect, self._check_comment):
            numbers.append(number)
            for append, index in targets:
                append(row[index])
        values: list[Values] = [
            parse_labels(cells)
            if entry.kind == "label"
            else parse_numbers(cells, entry, self._dialect.mark, lambda row: f"line {numbers[row]}")
            for cells, entry in zip(columns, wanted, strict=True)
        ]
        is_gapless = not numbers or numbers[-1] - first_line == len(numbers) - 1
        offsets = range(len(numbers)) if is_gapless else np.subtract(numbers, first_line)
        return values, PieceLines(offsets, [], text.count("\n"))
