"""Finds the table in a text: its delimiter, its decimal mark, its header and where its rows start."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from statistics import mode
from typing import NamedTuple

from ...errors import InputError
from .bounds import check_columns
from .cells import counts_up, decimal_mark
from .header import Cells, filled_width, find_header, holds_units, n_numeric, n_roles, titles_note

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_SAMPLES = (24, 1000)
_LONGEST_LINE = 1_000_000
_MOST_COMMENTS = 100_000
_SPACED = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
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
    header_is_comment: bool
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


def split_line(line: str, delimiter: str) -> list[str]:
    """Splits one line into trimmed cells, to see what kind of line it is."""
    if delimiter == " ":
        return [quoted.replace('""', '"') or bare for quoted, bare in _SPACED.findall(line)]
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def find_dialect(content: bytes, notes: list[str]) -> Dialect:
    """Works out a text's layout from its first lines, and adds to `notes` what is unusual in it."""
    for size in _SAMPLES:  # A few lines are enough, unless the titles are many.
        lines, comments = _sample(source := _lines(content), size)
        if not lines:
            problem = "it has no frequencies: every line starts with #" if comments else "the file is empty"
            raise InputError(f"{problem}. It needs a header, and a row for each frequency.")
        delimiter = max(DELIMITERS, key=lambda delimiter: _delimiter_score(lines[-4:], delimiter))
        rows = [split_line(line.text, delimiter) for line in lines]
        index, first = find_header(rows)
        if len(lines) < size or (first < size - 9 and min(map(n_numeric, rows[-4:])) >= 2):
            break
    if delimiter != ",":
        notes.append(f"The columns are separated by {DELIMITERS[delimiter]}.")

    width = mode(map(len, rows[first:] or rows[-1:]))
    header, labels = None, [""] * width
    if index is not None:
        names = _split_header(lines[index].text, delimiter, width) or rows[index]
        if len(names) == width - 1 and len(rows) > first + 1 and counts_up([row[0] for row in rows[first:]]):
            names = ["", *names]  # R leaves its row numbers without a name.
        if n_roles(names) or len(names) >= filled_width(rows[-1]):  # Otherwise it is a title.
            header, labels = lines[index], names
    above = [line for line in (*comments, *lines) if first == len(lines) or line.number < lines[first].number]
    is_plain = header and n_roles(labels) and not header.text.lstrip().startswith("%")
    commented = None if is_plain else _commented_header(above, delimiter, width)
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
        cells = _first_fractions(source, delimiter)
    mark = decimal_mark(cells) if any("," in cell for cell in cells) else "."
    notes += (["Numbers have a decimal comma."] if mark == "," else []) + titles_note(len(titles))
    texts = [
        line.text.lstrip('#%" \t').rstrip() for line in sorted(above) if line != header or not n_roles(labels)
    ]
    header_line = (header or lines[first - (not body)]).number
    is_commented = bool(commented and commented[0] == header)
    first_row = lines[first] if body else None
    return Dialect(delimiter, mark, labels, units, header_line, is_commented, first_row, texts, body)


def _lines(content: bytes) -> Iterator[Line]:
    start = 0
    for number, line in enumerate(io.BytesIO(content), 1):
        text = line.decode().rstrip("\r\n")
        if len(text) > _LONGEST_LINE and not text.startswith("#"):
            raise InputError(f"line {number}: this line is far too long. Put each frequency in its own row.")
        yield Line(number, start, text)
        start += len(line)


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


def _first_fractions(lines: Iterator[Line], delimiter: str) -> list[str]:
    """Reads on to the first rows with a decimal mark, because a rescan may begin with empty rows."""
    texts = (line.text for line in lines if "," in line.text or "." in line.text)
    rows = (split_line(text, delimiter) for text in texts if not is_comment(text))
    return [cell for row in islice(rows, _SAMPLES[0]) for cell in row]


def _delimiter_score(lines: Sequence[Line], delimiter: str) -> tuple[int, ...]:
    """Scores a delimiter. The best gives more numbers, more rows of one width and fewer other cells."""
    by_width: dict[int, list[Cells]] = {}
    for line in lines:
        row = split_line(line.text, delimiter)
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
    ways = [split_line(text, other) for other in dict.fromkeys([delimiter, *DELIMITERS]) if other != " "]
    ways += [
        re.split(r"\s{2,}", text.strip()),
        _BRACKETED.findall(text) * ('"' not in text),
        split_line(text, " "),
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
