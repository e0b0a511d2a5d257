"""Splits delimited text into rows, line by line, so that a fault can be given its line."""

import csv
from collections.abc import Callable, Iterator
from itertools import islice

from ...errors import InputError
from .._table import filled_width, meaning
from .dialect import DELIMITERS, Dialect, is_comment, split

LONGEST_NOTE = 100
"""Lines within one pair of quotation marks."""


def rows_of(
    text: str, first_line: int, dialect: Dialect, heed_comment: Callable[[int, str], None] | None = None
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and a cell for each column. Comments and blank rows are left out."""
    delimiter, labels = dialect.delimiter, dialect.labels
    # Tables that were joined end to end repeat the header. Without labels they could be several scans.
    repeated = labels if any(meaning(label).role == "scan" for label in labels) else None
    filler, width = f' \t\xa0"{delimiter}', len(labels)
    lines = enumerate(text.split("\n"), first_line)
    for number, line in lines:
        if not line.strip(filler):
            continue
        if "#" in line and is_comment(line):
            if heed_comment:
                heed_comment(number, line)
            continue
        try:
            cells = split(line, delimiter)
        except csv.Error:
            cells = _continued(number, line, lines, dialect)
        if not (repeated and cells[-1].strip() == repeated[-1] and _is_header(cells, repeated)):
            yield number, cells if len(cells) == width else _fitted(number, cells, dialect)


def _is_header(cells: list[str], labels: list[str]) -> bool:
    return [cell.strip(" \t\ufeff") for cell in cells] == labels


def _continued(number: int, text: str, lines: Iterator[tuple[int, str]], dialect: Dialect) -> list[str]:
    """A row in which a quoted cell holds line breaks."""
    for _, line in islice(lines, LONGEST_NOTE):
        if line.partition('"')[0].count(dialect.delimiter) >= len(dialect.labels) - 1:
            break  # A whole row, which a stray quotation mark must not swallow.
        text += f"\n{line}"
        try:
            return split(text, dialect.delimiter)
        except csv.Error:
            continue
    raise InputError(f"line {number}: the quotation marks do not pair up. Correct them.")


def _fitted(number: int, cells: list[str], dialect: Dialect) -> list[str]:
    """A row of another width than the header's is fine if only empty cells make the difference."""
    width = len(dialect.labels)
    least = filled_width(dialect.labels) or width
    if len(cells) >= least and not "".join(cells[width:]).strip():
        return (cells + [""] * width)[:width]
    suspects = {",": "a stray comma or a decimal comma", " ": "or an empty cell, which needs to be NaN"}
    raise InputError(
        f"line {number}: there are {len(cells)} values, but the header has {least}. Look for a line that "
        f"was cut short, {suspects.get(dialect.delimiter, f'or stray {DELIMITERS[dialect.delimiter]}')}."
    )
