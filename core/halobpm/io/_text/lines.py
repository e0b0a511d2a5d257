"""Splits delimited text into rows, line by line, so that a fault can be given its line."""

import csv
from collections.abc import Callable, Iterator
from itertools import islice

from ...errors import InputError
from .._table import filled_width, meaning
from .dialect import DELIMITERS, Dialect, is_comment, split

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
