"""Reads delimited text, such as CSV, as a table. Arrow parses it, and rounds every number correctly."""

import bisect
import codecs
import math
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from ..common.progress import report_progress
from ..common.workers import thread_count
from ..errors import InputError
from ..rows.scans import Labels
from .table.arrays import as_floats, as_numpy
from .table.bounds import check_rows, refusing_damage
from .table.cells import MISSING, joined_labels, normalized_label, parse_numbers
from .table.columns import PREVIEW_ROWS, ColumnRequest, Table, Values, header_columns
from .table.dialect import DELIMITERS, Dialect, commented_names, find_dialect, is_comment, split_line
from .table.header import check_later_header, filled_width
from .table.roles import role_of

FORMATS = "CSV or other delimited text, xlsx, npz, Parquet, HDF5, MATLAB or ROOT"
PIECE_BYTES = 2_000_000

_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CODE_PAGES = ["cp1252", "latin_1"]  # The second has a sign for the five bytes that the first lacks.
_LONE_RETURN = re.compile(rb"\r(?!\n)(?:\r\n)?")
_HEAD_BYTES = 1_000_000  # Finding the header needs plain line ends. The rows may have any.
_LEAST_PIECE_BYTES = 5_000
_MISSING = sorted({spelling for text in MISSING for spelling in (text, text.upper())} | {"NaN"})
_MOST_LINES_IN_CELL = 100
_PROGRESS_FROM_BYTES = 15_000_000
_SHORTEST_ROW = 4


def as_utf8(content: bytes, notes: list[str]) -> bytes:
    """A text file's content as UTF-8, whose first lines end in LF or CRLF. Other content is refused."""
    is_wide = b"\0" in content
    # Left to itself, charset-normalizer takes a UTF-8 table with one Greek letter for Windows-1252.
    if is_wide or not _is_utf8(content):
        from charset_normalizer import from_bytes

        encodings = _WIDE_ENCODINGS if is_wide else _CODE_PAGES
        match = from_bytes(content, cp_isolation=encodings, threshold=math.inf).best()
        text = str(match or "\0")
        content = text.encode()
        if "\0" in text or len(content) > 2 * len(text):  # Any bytes can pass for Chinese in UTF-16.
            raise InputError(f"this is not a text file, or it is damaged. Save the run as {FORMATS}.")
        notes.append(f"The text is not UTF-8, and was read as {'Unicode' if is_wide else 'Windows-1252'}.")
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")  # The latter ends a file in DOS.
    return _LONE_RETURN.sub(b"\n", content) if _LONE_RETURN.search(content, 0, _HEAD_BYTES) else content


def _is_utf8(content: bytes) -> bool:
    blocks = (content[start : start + PIECE_BYTES] for start in range(0, len(content), PIECE_BYTES))
    try:
        for _ in codecs.iterdecode(blocks, "utf-8"):  # In blocks, as the whole text would take much memory.
            pass
    except UnicodeDecodeError:
        return False
    return True


class TextTable(Table):
    """Delimited text as a table. `packed` is the size of the gzip file that it came from, if it did."""

    has_cells = True

    def __init__(self, content: bytes, packed: int | None = None) -> None:
        notes: list[str] = []
        self.content, self.packed = as_utf8(content, notes), packed
        ending = self.content[-1:]
        self.dialect = dialect = find_dialect(self.content, notes)
        super().__init__(header_columns(dialect.labels, dialect.units))
        self.notes, self.comments = notes, dialect.comments
        self.header_place = f"line {dialect.header_line}"
        self.ends_in_delimiter = ending == dialect.delimiter.encode()
        if len(self.content) > 10_000 and ending != b"\n":
            self.notes.append("The last line has no line end. Check that the file is not cut short.")
        if any(comment.startswith("Created by Octave") for comment in self.comments[:1]):
            self.refusals = ["This is Octave's own text format. Save the file with save('-v7', …)."]
        self._first_rows: list[int] = []
        self._line_numbers: list[Sequence[int]] = []
        """For each piece that was loaded, the line of each of its rows."""

    def load(self, wanted: Sequence[ColumnRequest]) -> list[Values]:
        size, dialect = len(self.content), self.dialect
        try:
            check_rows(size // _SHORTEST_ROW, self.packed)
        except InputError:  # Counting the lines takes time, so that waits until there could be too many.
            check_rows(self.content.count(b"\n"), self.packed)
        self._first_rows, self._line_numbers = [0], []
        parts: list[list[Any]] = [[] for _ in wanted]
        line = dialect.first_row.number if dialect.first_row else 0
        for span, parsed in self._parsed_pieces(wanted):
            if parsed is not None:
                numbers: Sequence[int] = range(line, line := line + parsed.num_rows)
            else:  # Arrow has refused the piece as it stands, and gets it again without all that is no row.
                rows = dict(self._tidy_rows(self.content[span].decode(), line))
                numbers, line = list(rows), line + self.content.count(b"\n", span.start, span.stop)
                if not rows:
                    continue
                with refusing_damage("text"):
                    parsed = _parse("\n".join([*rows.values(), ""]).encode(), dialect, wanted, as_text=True)
            for own, entry in zip(parts, wanted, strict=True):
                own.append(_values(parsed[str(entry.column.index)], entry, dialect.mark, numbers))
            self._line_numbers.append(numbers)
            self._first_rows.append(self._first_rows[-1] + len(numbers))
            if size > _PROGRESS_FROM_BYTES:
                report_progress("Reading the rows", span.stop, size)
        if not self._line_numbers:
            raise InputError("there is a header but no rows. Add a row for each frequency.")
        return [(joined_labels if each.kind == "label" else np.concatenate)(parts.pop(0)) for each in wanted]

    def place(self, row: int) -> str:
        piece = bisect.bisect_right(self._first_rows, row) - 1
        return f"line {self._line_numbers[piece][row - self._first_rows[piece]]}"

    def preview(self) -> list[list[str]]:
        width = len(self.columns)
        return [[*row, *[""] * width][:width] for row in self.dialect.first_rows[:PREVIEW_ROWS]]

    def release(self) -> None:
        self.content = b""

    def _pieces(self) -> Iterator[slice]:
        """Cuts the rows into pieces of about 2 MB, at line ends outside quotation marks."""
        content, size = self.content, len(self.content)
        start = self.dialect.first_row.start if self.dialect.first_row else size
        while start < size:
            stop = content.find(b"\n", start + PIECE_BYTES) + 1 or size
            # A comment gets a small piece of its own, so that the rows around it stay plain.
            if (mark := content.find(b"#", start, stop)) > start + _LEAST_PIECE_BYTES:
                stop = content.rfind(b"\n", start, mark) + 1 or stop
            elif mark >= 0:
                stop = min(content.find(b"\n", start + _LEAST_PIECE_BYTES) + 1 or size, stop)
            if stop < size and content.find(b'"', start, stop) >= 0 and content.count(b'"', start, stop) % 2:
                closing = content.find(b'"', stop, stop + PIECE_BYTES + 10_000)
                stop = stop if closing < 0 else content.find(b"\n", closing) + 1 or size
            yield slice(start, start := stop)

    def _parsed_pieces(self, wanted: Sequence[ColumnRequest]) -> Iterator[tuple[slice, Any]]:
        """Yields each piece with Arrow's table of it, or with None unless all its lines are plain rows."""

        def parsed(span: slice) -> tuple[slice, Any]:
            return span, _parse_plain(self.content[span], self.dialect, wanted)

        if len(self.content) < PIECE_BYTES:
            yield from map(parsed, self._pieces())
        else:
            with ThreadPoolExecutor(thread_count()) as pool:
                yield from pool.map(parsed, self._pieces())

    def _tidy_rows(self, text: str, first_line: int) -> Iterator[tuple[int, str]]:
        """Yields each row, as wide as the header, with its line. Comments and blank rows are left out."""
        delimiter, labels = self.dialect.delimiter, self.dialect.labels
        # Joined files repeat their header. It is skipped only if a scan column tells the files apart.
        scan = next((label for label in labels if role_of(label) == "scan"), None)
        lines = enumerate(re.split("\r*\n|\r", text), first_line)
        for number, line in lines:
            if not line.strip(f' \t\xa0"{delimiter}'):
                continue
            if "#" in line and is_comment(line):
                self._check_comment(number, line)
            elif not (scan and scan in line and split_line(line.lstrip("\ufeff"), delimiter) == labels):
                yield number, _whole_row(number, line, lines, self.dialect)

    def _check_comment(self, number: int, comment: str) -> None:
        labels = self.dialect.labels
        delimiter, width, text = self.dialect.delimiter, filled_width(labels), comment.strip("# \t")
        if text == "simulated: true" and text not in self.comments:  # Stored runs, joined end to end.
            self.comments.append(text)
        names = commented_names(comment, delimiter, width)
        if not names and delimiter == " ":  # The last name may have spaces in it.
            names = text[:1000].split(None, width - 1)
        if names:
            check_later_header(f"line {number}", names, labels, self.notes)


# ── Mends the rows that Arrow refuses, or says on which line the fault is.

_QUOTED = r'"(?:[^"]|"")*+"'


def _whole_row(number: int, row: str, later: Iterator[tuple[int, str]], dialect: Dialect) -> str:
    """A row with the header's number of cells. It takes `later` lines if a quoted cell has line breaks."""
    delimiter, width = dialect.delimiter, len(dialect.labels)
    if delimiter == " ":
        row = " ".join(re.findall(rf"{_QUOTED}|\S+", row) if '"' in row else row.split())
    bare = row
    if '"' in row:
        edge, padding = re.escape(delimiter), "" if delimiter == " " else " *"
        quoted_cell = re.compile(rf"(?<![^{edge}]){padding}({_QUOTED}){padding}(?![^{edge}])")
        following = (line for _, line in islice(later, _MOST_LINES_IN_CELL))
        while re.search(rf'(?<![^{edge}]) *"', bare := quoted_cell.sub("", row)):
            line = next(following, None)
            # A stray quotation mark must not swallow a line that is a whole row.
            if line is None or line.partition('"')[0].count(delimiter) >= width - 1:
                raise InputError(f"line {number}: the quotation marks do not pair up. Correct them.")
            row += f"\n{line}"
        row = quoted_cell.sub(r"\1", row)

    n_cells = bare.count(delimiter) + 1
    if n_cells == width:
        return row
    least = filled_width(dialect.labels) or width
    row, *surplus = row.rsplit(delimiter, max(n_cells - width, 0))
    if n_cells >= least and not "".join(surplus).strip(' \t"'):
        return row + delimiter * (width - n_cells)
    found = "is 1 value" if n_cells == 1 else f"are {n_cells} values"
    suspects = {",": "a stray comma or a decimal comma", " ": "or an empty cell, which needs to be NaN"}
    raise InputError(
        f"line {number}: there {found}, but the header has {least}. Look for a line that "
        f"was cut short, {suspects.get(delimiter, f'or stray {DELIMITERS[delimiter]}')}."
    )


# ── The parser. Arrow is slow to import, so that waits until there is text to read.


def _parse(rows: bytes, dialect: Dialect, wanted: Sequence[ColumnRequest], as_text: bool = False) -> Any:
    """Arrow's table of the wanted columns, which are named by their index."""
    import pyarrow as pa
    from pyarrow import csv

    text = pa.dictionary(pa.int32(), pa.string())
    types = {str(e.column.index): text if as_text or e.kind != "number" else pa.float64() for e in wanted}
    # Arrow gets its own copy, because its threads may free it while Python is shutting down.
    buffer = pa.allocate_buffer(len(rows))
    memoryview(buffer).cast("B")[:] = rows
    names = [str(index) for index in range(len(dialect.labels))]
    return csv.read_csv(
        pa.BufferReader(buffer),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(rows) + 1),
        csv.ParseOptions(
            delimiter=dialect.delimiter,
            quote_char='"' if b'"' in rows else False,
            newlines_in_values=as_text,
            ignore_empty_lines=False,
        ),
        csv.ConvertOptions(
            column_types=types, include_columns=list(types), null_values=_MISSING, decimal_point=dialect.mark
        ),
    )


def _parse_plain(piece: bytes, dialect: Dialect, wanted: Sequence[ColumnRequest]) -> Any:
    """Parses a piece in which every line is a plain row with a number in it. Returns None for any other."""
    keys = [str(entry.column.index) for entry in wanted if entry.kind == "number"]
    has_quotes = b'"' in piece
    if not keys or b"#" in piece or (has_quotes and not _quotes_whole_cells(piece, dialect.delimiter)):
        return None
    if dialect.delimiter == " ":
        size, piece = len(piece), _singly_spaced(piece)
        if b"\t" in piece or (has_quotes and len(piece) < size):
            return None
    with suppress(ValueError):
        parsed = _parse(piece, dialect, wanted)
        # Only quotation marks can make one row of several lines.
        is_by_line = not has_quotes or parsed.num_rows == piece.count(b"\n") + (piece[-1:] != b"\n")
        if is_by_line and any(not parsed[key].null_count for key in keys):
            return parsed
    return None


def _quotes_whole_cells(piece: bytes, delimiter: str) -> bool:
    """Whether quotation marks enclose whole cells only. Arrow would misread "1"2 as 12."""
    codes = np.frombuffer(b"\n" + piece + b"\n", np.uint8)
    marks = np.flatnonzero(codes == ord('"'))
    outside = np.r_[codes[marks[::2] - 1], codes[marks[1::2] + 1]]
    return len(marks) % 2 == 0 and bool(np.isin(outside, list(f'{delimiter}"\r\n'.encode())).all())


def _singly_spaced(piece: bytes) -> bytes:
    """Removes the spaces that pad columns, which Arrow would take for empty cells."""
    codes = np.frombuffer(piece, np.uint8)
    is_space, is_gap = codes == ord(" "), codes <= ord(" ")
    before_gap = is_space & np.r_[is_gap[1:], True]
    if before_gap.any():
        codes, is_space = codes[~before_gap], is_space[~before_gap]
    leading = is_space & np.r_[True, codes[:-1] == ord("\n")]
    return (codes[~leading] if leading.any() else codes).tobytes()


def _values(column: Any, wanted: ColumnRequest, mark: str, lines: Sequence[int]) -> Values:
    """One of Arrow's columns as it is wanted. Numbers that came as text may be in any program's notation."""
    column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if column.type == "double":
        return as_floats(column)
    texts, codes = column.dictionary.to_pylist(), as_numpy(column.indices, np.int32)
    if wanted.kind == "label":
        return Labels([normalized_label(text.strip(), mark) for text in texts], codes)
    numbers = parse_numbers(texts, wanted, mark, lambda code: f"line {lines[int(np.argmax(codes == code))]}")
    is_boolean = wanted.kind == "flag" and set(numbers.tolist()) <= {0, 1}
    return (numbers == 1 if is_boolean else numbers).take(codes)
