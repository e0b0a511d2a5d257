"""Reads delimited text, such as CSV, as a table."""

from __future__ import annotations

import bisect
import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from statistics import mode
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Ints
from ..common.progress import report_progress
from ..common.workers import thread_count
from ..errors import InputError
from ..rows.scans import Labels
from .table.arrays import as_floats, as_numpy
from .table.bounds import check_columns, check_rows, current_bounds, most_rows
from .table.cells import MISSING, decimal_mark, normalized_label, parse_labels, parse_numbers
from .table.columns import PREVIEW_ROWS, ColumnRequest, Table, Values, header_columns
from .table.header import (
    Cells,
    check_later_header,
    filled_width,
    find_header,
    holds_units,
    n_numeric,
    n_roles,
    titles_note,
)
from .table.names import meaning

# ── Detects the encoding and the line ends of a text file.

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # This must come first, as it starts with UTF-16's mark.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
FORMATS = "CSV or other delimited text, xlsx, npz, Parquet, HDF5, MATLAB or ROOT"


_CODE_PAGE_NOTE = "The text is not UTF-8, and was read as Windows-1252."
_HEAD = 1 << 16


def line_stream(stream: IO[bytes], notes: list[str]) -> IO[bytes]:
    """Returns the text in an encoding that extends ASCII, with LF or CRLF, and past its byte-order mark.

    Most files need no change. UTF-16, UTF-32 and bare CR line ends are converted in memory.
    """
    head = stream.read(_HEAD)
    stream.seek(0)
    if encoding := _wide_encoding(head):
        try:
            stream = io.BytesIO(with_plain_line_ends(stream.read().decode(encoding)).encode())
        except UnicodeDecodeError:
            raise InputError(
                f"the {encoding.upper()} text is cut short or damaged. Copy or save it again."
            ) from None
        notes.append(f"The text is {encoding.upper()}.")
    elif head.rstrip(b"\r").count(b"\r") != head.count(b"\r\n"):
        stream = io.BytesIO(with_plain_line_ends(stream.read().decode("latin-1")).encode("latin-1"))
    if current_bounds().whole_lines and last_byte(stream) not in (b"\n", b"\r", b"\x1a"):
        raise InputError(
            "the last line has no line end, so it may be cut short. End it, or wait until it is."
        )
    stream.seek(len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8))
    return stream


def plain_text(content: bytes) -> str | None:
    """Decodes a whole file, with LF for its line ends. Returns None if it is not text."""
    try:
        return with_plain_line_ends(decoded(line_stream(io.BytesIO(content), []).read(), []))
    except InputError:
        return None


def last_byte(stream: IO[bytes]) -> bytes:
    """The last byte of a stream, which is left at its end."""
    stream.seek(max(stream.seek(0, io.SEEK_END) - 1, 0))
    return stream.read(1)


def decoded(content: bytes, notes: list[str]) -> str:
    """Decodes UTF-8, or else Windows-1252 with a note. Binary content is refused."""
    if b"\0" in content:
        raise InputError(f"this is not a text file, or it is damaged. Save the run as {FORMATS}.")
    content = content.removesuffix(b"\x1a")  # The end-of-file mark of DOS.
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Numbers and the µ of a unit are alike in the common code pages. Only labels can come out wrong.
        if _CODE_PAGE_NOTE not in notes:
            notes.append(_CODE_PAGE_NOTE)
        return content.decode("cp1252", "replace")


def with_plain_line_ends(text: str) -> str:
    """The text with LF for every kind of line end."""
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _wide_encoding(content: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = content[:400:2], content[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return marked or name
    return marked


# ── Splits delimited text into rows, line by line, so that a fault can be given its line.

MOST_LINES_IN_CELL = 100
"""The most lines that one quoted cell may span."""


def rows_of(
    text: str, first_line: int, dialect: Dialect, on_comment: Callable[[int, str], None] | None = None
) -> Iterator[tuple[int, list[str]]]:
    """Yields each row's line number and cells. Comments and blank rows are left out."""
    delimiter, labels = dialect.delimiter, dialect.labels
    # Joined files repeat their header. It is skipped only if a scan column tells the files apart.
    repeated = labels if any(meaning(label).role == "scan" for label in labels) else None
    filler, width = f' \t\xa0"{delimiter}', len(labels)
    lines = enumerate(text.split("\n"), first_line)
    for number, line in lines:
        if not line.strip(filler):
            continue
        if "#" in line and is_comment(line):
            if on_comment:
                on_comment(number, line)
            continue
        try:
            cells = split(line, delimiter)
        except csv.Error:
            cells = _multiline_row(number, line, lines, dialect)
        if not (repeated and cells[-1].strip() == repeated[-1] and _is_header(cells, repeated)):
            yield number, cells if len(cells) == width else _fitted_to_header(number, cells, dialect)


def _is_header(cells: list[str], labels: list[str]) -> bool:
    return [cell.strip(" \t\ufeff") for cell in cells] == labels


def _multiline_row(number: int, text: str, lines: Iterator[tuple[int, str]], dialect: Dialect) -> list[str]:
    """Reads the rest of a row in which a quoted cell holds line breaks."""
    for _, line in islice(lines, MOST_LINES_IN_CELL):
        if line.partition('"')[0].count(dialect.delimiter) >= len(dialect.labels) - 1:
            break  # This line is a whole row, which a stray quotation mark must not swallow.
        text += f"\n{line}"
        try:
            return split(text, dialect.delimiter)
        except csv.Error:
            continue
    raise InputError(f"line {number}: the quotation marks do not pair up. Correct them.")


def _fitted_to_header(number: int, cells: list[str], dialect: Dialect) -> list[str]:
    """Adds or drops empty cells at the end of a row. Any other difference in width is refused."""
    width = len(dialect.labels)
    least = filled_width(dialect.labels) or width
    if len(cells) >= least and not "".join(cells[width:]).strip():
        return (cells + [""] * width)[:width]
    found = "is 1 value" if len(cells) == 1 else f"are {len(cells)} values"
    suspects = {",": "a stray comma or a decimal comma", " ": "or an empty cell, which needs to be NaN"}
    raise InputError(
        f"line {number}: there {found}, but the header has {least}. Look for a line that "
        f"was cut short, {suspects.get(dialect.delimiter, f'or stray {DELIMITERS[dialect.delimiter]}')}."
    )


# ── How a text file is laid out: its delimiter, its decimal mark, its header and where its rows start.

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_SAMPLES = (24, 1000)
_LONGEST_LINE = 1_000_000
_MOST_COMMENTS = 100_000
_SPACED = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')
_BRACKETED = re.compile(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?")
_INTRODUCTION = re.compile(r"^(columns?|fields?|header)\s*[:=]\s*", re.I)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!)\s*([,;\t|]|[-+.]?\d)")
_FRACTION = re.compile(r"[.,]\d")
_WORD = re.compile(r"(?<![\w.])[^\W\d]")


class Line(NamedTuple):
    """A line of text, with its number and the position of its first byte."""

    number: int
    start: int
    text: str


@dataclass
class Dialect:
    """How a text is laid out: its delimiter, its decimal mark, its header and where its rows start."""

    delimiter: str
    mark: str
    labels: list[str]
    units: Cells
    header_line: int
    first_row: Line | None
    comments: list[str]
    first_rows: Sequence[Cells]


def is_comment(line: str) -> bool:
    """Whether a line starts with #, other than in a spreadsheet's error such as #N/A."""
    return (line := line.lstrip()).startswith("#") and not _SPREADSHEET_ERROR.match(line)


def commented_names(comment: str, delimiter: str, width: int) -> list[str] | None:
    """Returns the column names in a comment, or None if it cannot be a header."""
    if len(comment) >= _LONGEST_LINE or not _WORD.search(comment):
        return None
    names = _split_header(_INTRODUCTION.sub("", comment.strip().lstrip("#% \t")), delimiter, width)
    return names if names and filled_width(names) == width and not n_numeric(names) else None


def split(line: str, delimiter: str) -> list[str]:
    """Splits a line into cells. Raises csv.Error if its quotation marks do not pair up."""
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    if delimiter == " ":
        return [quoted.replace('""', '"') or bare for quoted, bare in _SPACED.findall(line)]
    line = (
        re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', line) if '" ' in line and '""' not in line else line
    )
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))


def find_dialect(stream: IO[bytes], notes: list[str]) -> Dialect:
    """Works out a text's layout from its first lines, and adds to `notes` what is unusual in it."""
    origin = stream.tell()
    for size in _SAMPLES:  # A few lines are enough, unless the titles are many.
        stream.seek(origin)
        lines, comments = _sample(_lines(stream, notes), size)
        if comments and not lines:
            raise InputError(
                "it has no frequencies: every line starts with #, as a comment or an instrument's block of "
                "bare values does. Save a row for each frequency."
            )
        if not lines:
            raise InputError("the file is empty. It needs a header such as frequency_hz,excess,sensitivity.")
        delimiter = max(DELIMITERS, key=lambda delimiter: _delimiter_score(lines[-4:], delimiter))
        rows = [_cells(line.text, delimiter) for line in lines]
        index, first = find_header(rows)
        if len(lines) < size or (first < size - 9 and min(map(n_numeric, rows[-4:])) >= 2):
            break
    if delimiter != ",":
        notes.append(f"The columns are separated by {DELIMITERS[delimiter]}.")

    width = mode(map(len, rows[first:] or rows[-1:]))
    header, labels = None, [""] * width
    if index is not None:
        names = _split_header(lines[index].text, delimiter, width) or rows[index]
        if len(names) == width - 1 and _counts_up(rows[first:]):
            names = ["", *names]  # R leaves its row numbers without a name.
        if n_roles(names) or len(names) >= filled_width(rows[-1]):  # Otherwise it is a title.
            header, labels = lines[index], names
    above = [line for line in (*comments, *lines) if first == len(lines) or line.number < lines[first].number]
    commented = _commented_header(above, delimiter, width)
    if commented and (header is None or (not n_roles(labels) and n_roles(commented[1]) >= 2)):
        header, labels = commented
        notes.append(f"The names are those in the comment on line {header.number}.")
        first = sum(line.number <= header.number for line in lines) if n_roles(labels) >= 2 else first
    check_columns(len(labels))

    titles = [line for line in lines[:first] if line != header]
    units = rows[first] if header and first < len(rows) and holds_units(rows[first]) else []
    body = rows[(first := first + bool(units)) :]
    cells = [cell for row in body for cell in row]
    if delimiter != "," and not any(map(_FRACTION.search, cells)):
        cells = _first_fractions(stream, delimiter)
    mark = decimal_mark(cells) if any("," in cell for cell in cells) else "."
    notes += (["Numbers have a decimal comma."] if mark == "," else []) + titles_note(len(titles))
    texts = [
        line.text.lstrip('#%" \t').rstrip() for line in sorted(above) if line != header or not n_roles(labels)
    ]
    first_row = lines[first] if body else None
    return Dialect(
        delimiter, mark, labels, units, (header or lines[first - (not body)]).number, first_row, texts, body
    )


def _lines(stream: IO[bytes], notes: list[str]) -> Iterator[Line]:
    start = stream.tell()
    for number, content in enumerate(stream, 1):
        text = decoded(content, notes).rstrip("\r\n")
        if len(text) > _LONGEST_LINE and not text.startswith("#"):
            raise InputError(f"line {number}: this line is far too long. Put each frequency in its own row.")
        yield Line(number, start, text)
        start += len(content)


def _sample(source: Iterator[Line], size: int) -> tuple[list[Line], list[Line]]:
    """Returns the first `size` lines that are not blank, and apart from them the comments."""
    lines: list[Line] = []
    comments: list[Line] = []
    for line in source:
        if is_comment(line.text):
            comments.append(line)
        elif line.text.strip(' \t,;|"\xa0'):
            lines.append(line)
        if len(lines) == size:
            break
        if line.number > _MOST_COMMENTS:
            raise InputError(f"the first {_MOST_COMMENTS:,} lines are comments or blank. Remove them.")
    return lines, comments


def _first_fractions(stream: IO[bytes], delimiter: str) -> list[str]:
    """Reads on to the first rows with a decimal mark, because a rescan may begin with empty rows."""
    texts = (content.decode(errors="replace") for content in stream if b"," in content or b"." in content)
    rows = (_cells(text, delimiter) for text in texts if not is_comment(text))
    return [cell for row in islice(rows, _SAMPLES[0]) for cell in row]


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in split(line, delimiter)]
    except csv.Error:
        return [cell.strip() for cell in line.split(delimiter)]


def _delimiter_score(lines: Sequence[Line], delimiter: str) -> tuple[int, ...]:
    """Scores a delimiter. The best gives more numbers, more rows of one width and fewer other cells."""
    by_width: dict[int, list[Cells]] = {}
    for line in lines:
        row = _cells(line.text, delimiter)
        by_width.setdefault(len(row), []).append(row)
    fits = [(0, 0, 0)]
    for width, rows in by_width.items():
        numbers = sum(map(n_numeric, rows))
        others = sum(sum(map(bool, row)) for row in rows) - numbers
        if width > 1:
            fits.append((numbers, len(rows), -others if numbers else others))
    return max(fits)


def _split_header(text: str, delimiter: str, width: int) -> list[str] | None:
    """Splits a header into `width` names. One that was typed by hand may have another delimiter."""
    text = text.lstrip("% ") if text.startswith("%") else text
    ways = [_cells(text, other) for other in dict.fromkeys([delimiter, *DELIMITERS]) if other != " "]
    ways += [
        re.split(r"\s{2,}", text.strip()),
        _BRACKETED.findall(text) * ('"' not in text),
        _cells(text, " "),
    ]
    if delimiter != " " and len(ways[0]) >= width:
        return ways[0]
    return next((names for names in ways if width in (len(names), filled_width(names))), None)


def _commented_header(lines: Sequence[Line], delimiter: str, width: int) -> tuple[Line, list[str]] | None:
    found = []
    for line in sorted(lines)[-50:]:
        is_marked = line.text.lstrip().startswith(("#", "%"))
        if is_marked and (names := commented_names(line.text, delimiter, width)):
            found.append((line, names))
    return max(found, key=lambda entry: (n_roles(entry[1]), entry[0].number), default=None)


def _counts_up(rows: Sequence[Cells]) -> bool:
    firsts = [row[0] for row in rows]
    return len(rows) > 1 and any(firsts == [str(n + start) for n in range(len(rows))] for start in (0, 1))


# ── Cuts text into pieces of about 2 MB, each of whole rows.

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
    """Cuts the bytes from `start` to `size` into pieces of about 2 MB, each of whole rows."""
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


# ── Collects a column's values piece by piece, while later pieces are still being parsed.

_SPARE = 1.1  # Room that is never written to costs no memory.


class GrowingColumn:
    """Collects a column's values piece by piece, while later pieces are still being parsed."""

    def __init__(self) -> None:
        self._values: NDArray[Any] = np.empty(0, bool)
        self._length = 0
        self._codes: dict[str, int] | None = None

    def extend(self, values: Values, share_read: float) -> None:
        """Appends values. `share_read`, the share of the file read so far, predicts the final length."""
        if isinstance(values, Labels):
            values = self._recoded(values)
        start, stop = self._length, self._length + len(values)
        kind = np.promote_types(self._values.dtype, values.dtype)
        if stop > len(self._values) or kind != self._values.dtype:
            filled, self._values = self._values[:start], np.empty(int(stop / share_read * _SPARE), kind)
            self._values[:start] = filled
        self._values[start:stop], self._length = values, stop

    def finished(self, mark: str) -> Values:
        values = self._values[: self._length]
        if self._codes is None:
            return values
        return Labels([normalized_label(text, mark) for text in self._codes], values)

    def _recoded(self, labels: Labels) -> NDArray[np.int32]:
        self._codes = known = self._codes or {}
        codes = [known.setdefault(text, len(known)) for text in labels.texts]
        return labels.codes if codes == list(range(len(codes))) else np.array(codes, np.int32)[labels.codes]


# ── Parses plain rows of text with Arrow, which is quick and rounds every number correctly.
# Each function imports Arrow itself, since that is slow and a short text does without it.

_MISSING = sorted({spelling for text in MISSING for spelling in (text, text.upper())} | {"NaN"})


def arrow_columns(piece: bytes, dialect: Dialect, wanted: Sequence[ColumnRequest]) -> list[Values] | None:
    """Returns the wanted columns, or None if any line is not a plain row."""
    import pyarrow as pa

    if b"#" in piece or b"\0" in piece:
        return None
    if dialect.delimiter == " ":
        if b'"' in piece or b"\t" in piece:
            return None
        piece = _singly_spaced(piece)
    if b'"' in piece and not _quotes_whole_cells(piece, dialect.delimiter):
        return None
    types = {str(entry.column.index): _type_of(entry, dialect, piece) for entry in wanted}
    table = _read(piece, dialect, types)
    if table is None and pa.uint8() in types.values():
        as_labels = {key: _label_type() if kind == pa.uint8() else kind for key, kind in types.items()}
        table = _read(piece, dialect, as_labels)
    # Only quotation marks can make one row of several lines.
    if table is None or (b'"' in piece and table.num_rows != piece.count(b"\n") + (piece[-1:] != b"\n")):
        return None
    values: list[Values] = []
    for entry in wanted:
        column = table[str(entry.column.index)]
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        values.append(as_floats(column) if entry.kind == "number" else _labels(column))
    return values


def _quotes_whole_cells(piece: bytes, delimiter: str) -> bool:
    """Whether quotation marks enclose whole cells only. Arrow would misread "1"2 as 12."""
    codes = np.frombuffer(b"\n" + piece + b"\n", np.uint8)
    marks = np.flatnonzero(codes == ord('"'))
    outside = np.r_[codes[marks[::2] - 1], codes[marks[1::2] + 1]]
    return len(marks) % 2 == 0 and bool(np.isin(outside, list(f'{delimiter}"\r\n'.encode())).all())


def _type_of(entry: ColumnRequest, dialect: Dialect, piece: bytes) -> Any:
    import pyarrow as pa

    if entry.kind == "number":
        return pa.float64()
    # Scans and vetoes are mostly small whole numbers, which are quicker to parse than to look up.
    cells = [row[entry.column.index] for row in dialect.first_rows if entry.column.index < len(row)]
    may_be_hexadecimal = b"x" in piece or b"X" in piece
    return pa.uint8() if set(cells) <= set("0123456789") and not may_be_hexadecimal else _label_type()


def _label_type() -> Any:
    import pyarrow as pa

    return pa.dictionary(pa.int32(), pa.string())


def _read(piece: bytes, dialect: Dialect, types: dict[str, Any]) -> Any:
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    # Arrow gets its own copy, because its threads may free it while Python is shutting down.
    buffer = pa.allocate_buffer(len(piece))
    memoryview(buffer).cast("B")[:] = piece
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(buffer),
            arrow_csv.ReadOptions(
                column_names=[str(index) for index in range(len(dialect.labels))],
                use_threads=False,
                block_size=min(len(piece) + 1, 1 << 30),
            ),
            arrow_csv.ParseOptions(
                delimiter=dialect.delimiter,
                quote_char='"' if b'"' in piece else False,
                ignore_empty_lines=False,
            ),
            arrow_csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_MISSING,
                decimal_point=dialect.mark,
            ),
        )
    except pa.ArrowException:
        return None
    return None if any(column.type == pa.uint8() and column.null_count for column in table.columns) else table


def _labels(column: Any) -> Labels:
    import pyarrow as pa

    if column.type != pa.uint8():
        return Labels(
            [text.strip() for text in column.dictionary.to_pylist()], as_numpy(column.indices, np.int32)
        )
    numbers = as_numpy(column, np.uint8)
    return Labels([str(number) for number in range(int(numbers.max()) + 1)], numbers.astype(np.int32))


def _singly_spaced(piece: bytes) -> bytes:
    """Removes the spaces that pad columns, which Arrow would take for empty cells."""
    codes = np.frombuffer(piece, np.uint8)
    is_space, is_gap = codes == ord(" "), codes <= ord(" ")
    before_gap = is_space & np.r_[is_gap[1:], True]
    if before_gap.any():
        codes, is_space = codes[~before_gap], is_space[~before_gap]
    leading = is_space & np.r_[True, codes[:-1] == ord("\n")]
    return (codes[~leading] if leading.any() else codes).tobytes()


# ── The fast path for text: it parses a whole piece at once, and gives up on anything unusual.

Parsed = tuple[list[Values], PieceLines]


def parse_regular(piece: bytes, dialect: Dialect, wanted: Sequence[ColumnRequest]) -> Parsed | None:
    """Returns the wanted columns, or None unless every line is a plain row, a comment or empty."""
    rows, lines = without_comments(piece) or (piece, None)
    columns = arrow_columns(rows, dialect, wanted)
    if not columns or _has_blank_row(columns):
        return None
    n_rows = len(columns[0].codes if isinstance(columns[0], Labels) else columns[0])
    if lines and len(lines.rows) != n_rows:
        return None
    for index, (column, entry) in enumerate(zip(columns, wanted, strict=True)):
        if isinstance(column, Labels) and entry.kind == "flag":
            try:
                columns[index] = _flags(column, entry, dialect.mark)
            except InputError:
                return None
    return columns, lines or PieceLines(range(n_rows), [], n_rows)


def _flags(labels: Labels, entry: ColumnRequest, mark: str) -> NDArray[Any]:
    numbers = parse_numbers(labels.texts, entry, mark, str)
    return (numbers == 1 if set(numbers.tolist()) <= {0, 1} else numbers).take(labels.codes)


def _has_blank_row(columns: list[Values]) -> bool:
    is_blank = None
    for column in columns:
        if isinstance(column, Labels):
            is_empty = np.array([not text for text in column.texts])[column.codes]
        else:
            is_empty = np.isnan(column)
        is_blank = is_empty if is_blank is None else is_blank & is_empty
        if not is_blank.any():
            return False
    return True


# ── Reads delimited text in pieces. Arrow parses a piece of plain rows, and Python any other.

_PROGRESS_FROM_BYTES = 15_000_000
_ARROW_FROM_BYTES = 50_000
_SHORTEST_ROW = 4


class TextTable(Table):
    """Delimited text as a table. `packed` is the size of the gzip file that it came from, if it did."""

    def __init__(self, stream: IO[bytes], packed: int | None = None) -> None:
        notes: list[str] = []
        self.packed = packed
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
        if self._size > _SHORTEST_ROW * most_rows(self.packed):
            check_rows(sum(piece.count(b"\n") for piece in self._pieces("Counting the rows")), self.packed)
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

    def content(self) -> bytes:
        """The whole text, in an encoding that extends ASCII and with LF or CRLF."""
        self._stream.seek(0)
        return self._stream.read().removeprefix(codecs.BOM_UTF8)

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
        with ThreadPoolExecutor(threads := thread_count()) as pool:
            for piece in self._pieces("Reading the rows"):
                pending.append((piece, pool.submit(parse_regular, piece, self._dialect, wanted)))
                if len(pending) > 2 * threads:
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
