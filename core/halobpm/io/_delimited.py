"""Delimited text. It is read in pieces: by Arrow where a piece is regular, and otherwise line by line."""

import bisect
import io
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import IO

import numpy as np

from .._progress import report
from .._scans import Labels
from ..errors import InputError
from . import _cells
from ._bounds import check_rows, most_rows
from ._columns import PREVIEW_ROWS, Table, Values, Wanted, header_columns
from ._decoding import decoded, last_byte, line_stream, with_plain_line_ends
from ._dialect import find_dialect
from ._lines import LONGEST_NOTE, rows_of

_PIECE = 3_000_000
_WORTH_ARROW = 50_000
_THREADS = min(8, os.cpu_count() or 1)
_SHORTEST_ROW = 4

Parser = Callable[[bytes], list[Values] | None]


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
        self._first_rows: list[int] = []
        self._line_numbers: list[Sequence[int]] = []

    def load(self, wanted: Sequence[Wanted]) -> list[Values]:
        if self._size > _SHORTEST_ROW * most_rows():
            check_rows(sum(piece.count(b"\n") for piece in self._pieces("Counting the rows")))
        self._first_rows, self._line_numbers = [0], []
        parts = []
        line = self._dialect.first_row.number if self._dialect.first_row else 0
        for piece, values in self._parsed_pieces(wanted):
            if values is None:
                text = self._text(piece)
                numbers, values = self._by_line(text, line, wanted)
                line += text.count("\n")
            else:
                n_rows = len(values[0].codes if isinstance(values[0], Labels) else values[0])
                numbers, line = range(line, line + n_rows), line + n_rows
            parts.append(values)
            self._line_numbers.append(numbers)
            self._first_rows.append(self._first_rows[-1] + len(numbers))
        if not self._first_rows[-1]:
            raise InputError("there is a header but no rows. Add a row for each frequency.")
        return [_joined(column, self._dialect.mark) for column in zip(*parts, strict=True)]

    def place(self, row: int) -> str:
        piece = bisect.bisect_right(self._first_rows, row) - 1
        return f"line {self._line_numbers[piece][row - self._first_rows[piece]]}"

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

    def _pieces(self, task: str = "") -> Iterator[bytes]:
        """Stretches of whole rows."""
        start = self._dialect.first_row.start if self._dialect.first_row else self._size
        while start < self._size:
            stop = self._stream.seek(start + _PIECE) + len(self._stream.readline())
            self._stream.seek(start)
            piece = self._stream.read(stop - start)
            if b'"' in piece and piece.count(b'"') % 2:
                for line in islice(self._stream, LONGEST_NOTE):
                    piece += line
                    if line.count(b'"') % 2:
                        break
            start = max(stop, self._stream.tell())
            yield piece
            if task and self._size > 5 * _PIECE:
                report(task, min(start, self._size), self._size)

    def _parsed_pieces(self, wanted: Sequence[Wanted]) -> Iterator[tuple[bytes, list[Values] | None]]:
        """Each piece in turn, with its columns if Arrow could read them."""
        pieces = self._pieces("Reading the rows")
        if self._size < _WORTH_ARROW:
            yield from ((piece, None) for piece in pieces)
            return
        from ._arrow import parse_text

        parse: Parser = partial(parse_text, dialect=self._dialect, wanted=wanted)
        if self._size < _PIECE:
            yield from ((piece, parse(piece)) for piece in pieces)
            return
        pending: deque[tuple[bytes, Future[list[Values] | None]]] = deque()
        with ThreadPoolExecutor(_THREADS) as pool:
            for piece in pieces:
                pending.append((piece, pool.submit(parse, piece)))
                if len(pending) > 2 * _THREADS:
                    piece, future = pending.popleft()
                    yield piece, future.result()
            yield from ((piece, future.result()) for piece, future in pending)

    def _by_line(
        self, text: str, first_line: int, wanted: Sequence[Wanted]
    ) -> tuple[Sequence[int], list[Values]]:
        numbers: list[int] = []
        columns: list[list[str]] = [[] for _ in wanted]
        targets = [(cells.append, entry.column.index) for cells, entry in zip(columns, wanted, strict=True)]
        for number, row in rows_of(text, first_line, self._dialect):
            numbers.append(number)
            for append, index in targets:
                append(row[index])
        values: list[Values] = [
            _cells.labels(cells)
            if entry.kind == "label"
            else _cells.numbers(cells, entry, self._dialect.mark, lambda row: f"line {numbers[row]}")
            for cells, entry in zip(columns, wanted, strict=True)
        ]
        gapless = numbers and numbers[-1] - numbers[0] == len(numbers) - 1
        return range(numbers[0], numbers[-1] + 1) if gapless else numbers, values


def _joined(parts: Sequence[Values], mark: str) -> Values:
    if arrays := [part for part in parts if not isinstance(part, Labels)]:
        return np.concatenate(arrays)
    texts, codes = _cells.joined([part for part in parts if isinstance(part, Labels)])
    return Labels([_cells.respelled(text, mark) for text in texts], codes)
