"""Delimited text. It is read in pieces: by Arrow where a piece is regular, and otherwise line by line."""

import bisect
import csv
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from .._progress import report
from .._scans import Labels
from ..errors import InputError
from . import _cells
from ._bounds import check_rows
from ._columns import PREVIEW_ROWS, Table, Values, Wanted, header_columns
from ._decoding import as_utf8
from ._dialect import DELIMITERS, find_dialect, split
from ._header import filled_width
from ._names import meaning

_PIECE = 8_000_000
_WORTH_ARROW = 50_000
_LONGEST_NOTE = 100  # Lines within one pair of quotation marks.


class TextTable(Table):
    def __init__(self, content: bytes) -> None:
        notes: list[str] = []
        self._content = as_utf8(content, notes)
        self._dialect = dialect = find_dialect(self._content)
        super().__init__(header_columns(dialect.labels, dialect.units))
        self.notes, self.comments = notes + dialect.notes, dialect.comments
        self.header_place = f"line {dialect.header_line}"
        self.ends_in_delimiter = self._content.endswith(dialect.delimiter.encode())
        if len(self._content) > 10_000 and not self._content.endswith(b"\n"):
            self.notes.append("The last line has no line end. Check that the file is not cut short.")
        self._first_rows: list[int] = []
        self._line_numbers: list[Sequence[int]] = []

    def load(self, wanted: Sequence[Wanted]) -> list[Values]:
        pieces = list(self._pieces())
        check_rows(sum(len(lines) for _, _, lines in pieces))
        self._first_rows, self._line_numbers = [0], []
        parts = []
        for done, (start, stop, lines) in enumerate(pieces, 1):
            regular = stop - start > _WORTH_ARROW and self._content.find(b"#", start, stop) < 0
            values = self._by_arrow(start, stop, len(lines), wanted) if regular else None
            numbers: Sequence[int] = lines
            if values is None:
                numbers, values = self._by_line(start, stop, lines.start, wanted)
            parts.append(values)
            self._line_numbers.append(numbers)
            self._first_rows.append(self._first_rows[-1] + len(numbers))
            if len(pieces) > 1:
                report("Reading the rows", done, len(pieces))
        if not self._first_rows[-1]:
            raise InputError("there is a header but no rows. Add a row for each frequency.")
        return [_joined(column, self._dialect.mark) for column in zip(*parts, strict=True)]

    def place(self, row: int) -> str:
        piece = bisect.bisect_right(self._first_rows, row) - 1
        return f"line {self._line_numbers[piece][row - self._first_rows[piece]]}"

    def preview(self) -> list[list[str]]:
        rows = []
        for start, stop, lines in islice(self._pieces(), 1):
            try:
                for _, cells in islice(self._rows(start, stop, lines.start), PREVIEW_ROWS):
                    rows.append([cell.strip() for cell in cells])
            except InputError:
                pass  # Loading reports it, once the layout is settled.
        return rows

    def release(self) -> None:
        self._content = b""

    def _pieces(self) -> Iterator[tuple[int, int, range]]:
        """Stretches of whole lines, with their line numbers."""
        content = self._content
        if self._dialect.first_row is None:
            return
        number, start, _ = self._dialect.first_row
        while start < len(content):
            stop = content.find(b"\n", start + _PIECE) + 1 or len(content)
            if content.find(b'"', start, stop) >= 0 and content.count(b'"', start, stop) % 2:
                closing = content.find(b'"', stop, stop + 100_000)
                stop = stop if closing < 0 else content.find(b"\n", closing) + 1 or len(content)
            ends = np.frombuffer(content, np.uint8, stop - start - 1, start) == ord("\n")
            n_lines = int(np.count_nonzero(ends)) + 1
            yield start, stop, range(number, number + n_lines)
            number, start = number + n_lines, stop

    def _by_arrow(self, start: int, stop: int, n_lines: int, wanted: Sequence[Wanted]) -> list[Values] | None:
        from ._arrow import parse_text

        piece = memoryview(self._content)[start:stop]
        return parse_text(
            piece, n_lines, len(self.columns), self._dialect.delimiter, self._dialect.mark, wanted
        )

    def _by_line(
        self, start: int, stop: int, first_line: int, wanted: Sequence[Wanted]
    ) -> tuple[Sequence[int], list[Values]]:
        numbers: list[int] = []
        columns: list[list[str]] = [[] for _ in wanted]
        targets = [(cells.append, entry.column.index) for cells, entry in zip(columns, wanted, strict=True)]
        for number, row in self._rows(start, stop, first_line):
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

    def _rows(self, start: int, stop: int, first_line: int) -> Iterator[tuple[int, list[str]]]:
        delimiter, labels = self._dialect.delimiter, self._dialect.labels
        # Tables that were joined end to end repeat the header. Without labels they could be several scans.
        repeated = labels if any(meaning(label).role == "scan" for label in labels) else None
        filler, width = f' \t\xa0"{delimiter}', len(labels)
        lines = enumerate(self._content[start:stop].decode().split("\n"), first_line)
        for number, line in lines:
            if not line.strip(filler) or line.lstrip().startswith("#"):
                continue
            try:
                cells = split(line, delimiter)
            except csv.Error:
                cells = self._continued(number, line, lines)
            if cells != repeated:
                yield number, cells if len(cells) == width else self._fitted(number, cells)

    def _continued(self, number: int, text: str, lines: Iterator[tuple[int, str]]) -> list[str]:
        """A row in which a quoted cell holds line breaks."""
        delimiter = self._dialect.delimiter
        for _, line in islice(lines, _LONGEST_NOTE):
            if line.partition('"')[0].count(delimiter) >= len(self.columns) - 1:
                break  # A whole row, which a stray quotation mark must not swallow.
            text += f"\n{line}"
            try:
                return split(text, delimiter)
            except csv.Error:
                continue
        raise InputError(f"line {number}: the quotation marks do not pair up. Correct them.")

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """A row of another width than the header's is fine if only empty cells make the difference."""
        labels = self._dialect.labels
        least = filled_width(labels) or len(labels)
        if len(cells) >= least and not "".join(cells[len(labels) :]).strip():
            return (cells + [""] * len(labels))[: len(labels)]
        delimiter = self._dialect.delimiter
        suspect = {",": "a stray comma or a decimal comma", " ": "or an empty cell, which needs to be NaN"}
        raise InputError(
            f"line {number}: there are {len(cells)} values, but the header has {least}. Look for a line that "
            f"was cut short, {suspect.get(delimiter, f'or stray {DELIMITERS[delimiter]}')}."
        )


def _joined(parts: Sequence[Values], mark: str) -> Values:
    if arrays := [part for part in parts if not isinstance(part, Labels)]:
        return np.concatenate(arrays)
    texts, codes = _cells.joined([part for part in parts if isinstance(part, Labels)])
    return Labels([_cells.respelled(text, mark) for text in texts], codes)
