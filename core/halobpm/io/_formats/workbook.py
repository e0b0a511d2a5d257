"""Reads Excel workbooks. Where several sheets hold a table, a column's name starts with its sheet's."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import IO, Any

from ..._support import quoted_list
from ...errors import InputError
from .._table import (
    PREVIEW_ROWS,
    Cells,
    Column,
    ColumnRequest,
    Table,
    Values,
    check_columns,
    check_later_header,
    decimal_mark,
    filled_width,
    find_header,
    header_columns,
    holds_units,
    n_numeric,
    n_roles,
    parse_labels,
    parse_numbers,
    refusing_damage,
    titles_note,
)
from .sheet_cells import Rows, check_formulas, fill_merged, hidden_note, merged_sources
from .sheet_markup import read_markup

_SAMPLE = 200
_LAST_ROW = 1_048_576


@dataclass
class _Sheet:
    title: str
    titles: list[str]
    labels: list[str]
    units: Cells
    first_row: int
    sample: list[list[str]]


class WorkbookTable(Table):
    loads_across_groups = False

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        with self._opened() as book:
            samples = {page.title: _sample(page) for page in book.worksheets}
        tables = {title: _find_table(title, sample) for title, sample in samples.items() if sample}
        if not any(sheet and n_roles(sheet.labels) >= 2 for sheet in tables.values()):
            # Raw spectra may keep their frequencies alone on one sheet, and their powers on another.
            tables = {
                title: sheet or _find_table(title, samples[title], 1) for title, sheet in tables.items()
            }
        self._sheets = [sheet for sheet in tables.values() if sheet]
        if not self._sheets:
            raise InputError(
                "no sheet of this workbook holds a table of numbers. Add a row for each frequency."
            )
        columns: list[Column] = []
        self._positions: list[tuple[_Sheet, int]] = []
        for sheet in self._sheets:
            group = sheet.title if len(self._sheets) > 1 else ""
            columns += header_columns(sheet.labels, sheet.units, group, len(columns))
            self._positions += [(sheet, index) for index in range(len(sheet.labels))]
        check_columns(len(columns))
        super().__init__(columns)
        self.notes = ["The format is xlsx."]
        if skipped := [title for title, sheet in tables.items() if not sheet]:
            self.notes.append(f"Sheets without a table of numbers are not used: {quoted_list(skipped)}.")
        self.header_place = f"sheet {self._sheets[0].title!r}" if len(self._sheets) == 1 else ""
        self._sheet = self._sheets[0]
        self._row_numbers: list[int] = []

    def load(self, wanted: Sequence[ColumnRequest]) -> list[Values]:
        positions = [self._positions[entry.column.index] for entry in wanted]
        self._sheet = sheet = positions[0][0]
        if any(other is not sheet for other, _ in positions):
            names = self.listed([entry.column for entry in wanted])
            raise InputError(f"{names} are not all on one sheet. Name columns of one sheet with --column.")
        indices = [index for _, index in positions]
        with refusing_damage("xlsx"):
            markup = read_markup(self._stream, sheet.title)
        rows, comment_rows = self._rows(merged_sources(indices, markup.merged))
        self._row_numbers = list(rows)
        used = {index: entry.column.name for index, entry in zip(indices, wanted, strict=True)}
        notes = check_formulas(
            rows, used, markup, sheet.title, lambda row: row >= sheet.first_row and row not in comment_rows
        )
        notes += fill_merged(rows, indices, markup, sheet.title) + hidden_note(rows, markup, sheet.title)
        self.comments = sheet.titles
        self.notes += [note for note in titles_note(len(sheet.titles)) + notes if note not in self.notes]
        return [
            self._values([row[index] for row in rows.values()], entry)
            for index, entry in zip(indices, wanted, strict=True)
        ]

    def place(self, row: int) -> str:
        return f"sheet {self._sheet.title!r}, row {self._row_numbers[row]}"

    def preview(self) -> list[list[str]]:
        n_rows = min(PREVIEW_ROWS, max(len(sheet.sample) for sheet in self._sheets))
        return [
            [sheet.sample[row][index] if row < len(sheet.sample) else "" for sheet, index in self._positions]
            for row in range(n_rows)
        ]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        from openpyxl import load_workbook

        with refusing_damage("xlsx"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions.
            book = load_workbook(self._stream, read_only=True, data_only=True, keep_links=False)
            try:
                yield book
            finally:
                book.close()

    def _rows(self, indices: Sequence[int]) -> tuple[Rows, set[int]]:
        """Returns these columns of the rows with data, and the numbers of the rows with a comment."""
        rows, comment_rows = {}, set()
        with self._opened() as book:
            below = islice(enumerate(_all_rows(book[self._sheet.title]), 1), self._sheet.first_row - 1, None)
            for number, row in below:
                if _holds_data(row):
                    rows[number] = {index: row[index] if index < len(row) else None for index in indices}
                elif any(map(_text, row)):
                    comment_rows.add(number)
                    self._check_comment(number, row)
        return rows, comment_rows

    def _check_comment(self, number: int, row: Sequence[Any]) -> None:
        names = [_text(cell).lstrip("# ") for cell in row]
        check_later_header(
            f"sheet {self._sheet.title!r}, row {number}", names, self._sheet.labels, self.notes
        )

    def _values(self, cells: Sequence[Any], wanted: ColumnRequest) -> Values:
        if wanted.kind == "label":
            return parse_labels(map(_text, cells))
        # Only numbers that were typed as text have a locale.
        mark = decimal_mark(cell.strip() for cell in cells if isinstance(cell, str))
        texts = [_text(cell).replace(".", mark) if isinstance(cell, float) else _text(cell) for cell in cells]
        return parse_numbers(texts, wanted, mark, self.place)


def _text(cell: object) -> str:
    return "" if cell is None else str(cell).strip()


def _all_rows(page: Any) -> Iterator[Sequence[Any]]:
    page.reset_dimensions()  # Some programs state too small a size, which would cut the table short.
    return islice(page.iter_rows(values_only=True), _LAST_ROW)


def _holds_data(row: Sequence[Any]) -> bool:
    first = next((text for cell in row if (text := _text(cell))), "#")
    return not first.startswith("#") or first.endswith(("!", "?", "N/A"))  # As in #REF! and #NAME?.


def _sample(page: Any) -> dict[int, list[str]]:
    filled = ((number, row) for number, row in enumerate(_all_rows(page), 1) if any(map(_text, row)))
    return {number: list(map(_text, row)) for number, row in islice(filled, _SAMPLE)}


def _find_table(title: str, sample: dict[int, list[str]], least_width: int = 2) -> _Sheet | None:
    numbers, rows = list(sample), list(sample.values())
    # A rescan may list every frequency, and have nothing else for many rows.
    is_headed = any(n_roles(row) >= 2 for row in rows) and any(map(n_numeric, rows))
    is_column = least_width == 1 and len(rows) > 8 and all(map(n_numeric, rows[-8:]))
    if not (is_headed or is_column) and not any(n_numeric(row) >= 2 for row in rows):
        return None
    header, first = find_header(rows)
    titles = [" ".join(filter(None, row)).lstrip("# ") for row in rows[: first if header is None else header]]
    units: Cells = ()
    if header is not None and first < len(rows) and holds_units(rows[first]):
        units, first = rows[first], first + 1
    if not any(map(_holds_data, rows[first:])):
        return None
    width = max(map(filled_width, rows[len(titles) :]))
    labels, *body = [
        (row + [""] * width)[:width] for row in [[] if header is None else rows[header], *rows[first:]]
    ]
    return _Sheet(title, titles, labels, units, numbers[first], body[:PREVIEW_ROWS])
