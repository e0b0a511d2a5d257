"""Reads Excel workbooks. Where several sheets hold a table, a column's name starts with its sheet's."""

from __future__ import annotations

import posixpath
import warnings
import zipfile
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree

from ...common.wording import count, quoted_list
from ...errors import InputError
from ..table.bounds import check_columns, refusing_damage
from ..table.cells import MISSING, decimal_mark, parse_labels, parse_numbers
from ..table.columns import PREVIEW_ROWS, Column, ColumnRequest, Table, Values, header_columns
from ..table.header import (
    Cells,
    check_later_header,
    filled_width,
    find_header,
    holds_units,
    n_numeric,
    n_roles,
    titles_note,
)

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

    def place(self, number: int) -> str:
        return f"sheet {self.title!r}, row {number}"


class WorkbookTable(Table):
    """The sheets of a workbook as one table, with a group of columns for each."""

    has_cells = True
    loads_across_groups = False

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        with self._opened() as book:
            samples = {page.title: _sample(page) for page in book.worksheets}
            self._hidden = {page.title for page in book.worksheets if page.sheet_state != "visible"}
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
        self.comments = self._sheet.titles
        self._row_numbers: list[int] = []

    def load(self, wanted: Sequence[ColumnRequest]) -> list[Values]:
        positions = [self._positions[entry.column.index] for entry in wanted]
        self._sheet = sheet = positions[0][0]
        if any(other is not sheet for other, _ in positions):
            names = self.listed([entry.column for entry in wanted])
            raise InputError(f"{names} are not all on one sheet. Name columns of one sheet with --column.")
        used = {index: entry.column.name for (_, index), entry in zip(positions, wanted, strict=True)}
        with refusing_damage("xlsx"):
            markup = _read_markup(self._stream, sheet.title)
        merged = [area for area in markup.merged if any(index in area.columns for index in used)]
        rows, comment_rows = self._rows({*used, *(area.columns[0] for area in merged)})
        self._row_numbers, self.comments = list(rows), sheet.titles
        self.notes += titles_note(len(sheet.titles))
        for index, name in used.items():
            results = list(_formula_results(sheet, markup, rows, comment_rows, index))
            if len(results) > 1 and all(value == 0 and value is not False for value in results):
                self.notes.append(
                    f"Every formula in {name!r} gives 0. If it should not, recalculate the workbook."
                )
        if _fill_merged(sheet, merged, rows, list(used)):
            self.notes.append("A merged cell counts for each of its rows.")
        if n_hidden := len(markup.hidden_rows & rows.keys()):
            self.notes.append(
                f"Read {count(n_hidden, 'hidden row')} of sheet {sheet.title!r} like the others."
            )
        if sheet.title in self._hidden:
            self.notes.append(
                f"The sheet {sheet.title!r} is hidden, but was read. Delete it to leave it out."
            )
        columns = ([row[index] for row in rows.values()] for _, index in positions)
        return list(map(self._values, columns, wanted))

    def place(self, row: int) -> str:
        return self._sheet.place(self._row_numbers[row])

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

    def _rows(self, indices: set[int]) -> tuple[Rows, set[int]]:
        """Returns these columns of the rows with data, and the numbers of the rows with a comment."""
        rows, comment_rows = {}, set()
        with self._opened() as book:
            below = islice(enumerate(_all_rows(book[self._sheet.title]), 1), self._sheet.first_row - 1, None)
            for number, row in below:
                if _holds_data(row):
                    rows[number] = {index: row[index] if index < len(row) else None for index in indices}
                elif any(map(_text, row)):
                    comment_rows.add(number)
                    names = [_text(cell).lstrip("# ") for cell in row]
                    check_later_header(self._sheet.place(number), names, self._sheet.labels, self.notes)
        return rows, comment_rows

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
    titles = [
        "\t".join(filter(None, row)).lstrip("# ") for row in rows[: first if header is None else header]
    ]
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


# ── What a sheet says about its cells, besides their values: formulas, merged cells and hidden rows. openpyxl
# gives none of these while it streams the values, so they are read from the XML.

_TRUE = ("1", "true")
_FALSE = ("0", "false")

Rows = dict[int, dict[int, Any]]
"""The values by their row's number and their column's index."""


class _Area(NamedTuple):
    """A rectangle of cells. Rows count from 1, as a spreadsheet shows them, and columns from 0."""

    rows: range
    columns: range


@dataclass
class _Markup:
    is_computed: bool
    """False if the workbook says that the values stored for its formulas cannot be relied on."""
    formulas: list[tuple[_Area, bool]] = field(default_factory=list)
    """The cells that each fills, and whether it gives a text. That may be "", which is stored as empty."""
    merged: list[_Area] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)


def _read_markup(stream: IO[bytes], title: str) -> _Markup:
    archive = zipfile.ZipFile(stream)
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheet = next(sheet for sheet in book.iterfind("{*}sheets/{*}sheet") if sheet.get("name") == title)
    link_id = next(value for key, value in sheet.items() if key.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
    markup, number = _Markup(all(map(_is_computed, book.iterfind("{*}calcPr")))), 0
    with archive.open(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")) as member:
        for _, element in ElementTree.iterparse(member):
            if element.tag.endswith("}mergeCell"):
                markup.merged.append(_area(element.attrib["ref"]))
            elif element.tag.endswith("}row"):
                number = int(float(element.get("r", number + 1)))
                if element.get("hidden") in _TRUE:
                    markup.hidden_rows.add(number)
                if any(each.tag.endswith("}f") for each in element.iter()):
                    markup.formulas += _formulas(element, number)
                element.clear()
    return markup


def _is_computed(settings: ElementTree.Element) -> bool:
    """Whether a spreadsheet has computed the formulas. A library leaves a request to do so on loading."""
    is_left_stale = settings.get("calcMode") == "manual" and settings.get("calcOnSave") in _FALSE
    is_due = settings.get("fullCalcOnLoad") in _TRUE or settings.get("calcCompleted") in _FALSE
    return not (is_due or is_left_stale)


def _formulas(row: ElementTree.Element, number: int) -> Iterator[tuple[_Area, bool]]:
    column = -1
    for cell in row:
        # A cell need not state its address. It then follows the one before.
        column = _area(cell.attrib["r"]).columns[0] if "r" in cell.attrib else column + 1
        for formula in cell.iterfind("{*}f"):
            fills_area = formula.get("t") in ("array", "dataTable") and "ref" in formula.attrib
            own = _Area(range(number, number + 1), range(column, column + 1))
            yield _area(formula.attrib["ref"]) if fills_area else own, cell.get("t") == "str"


def _area(reference: str) -> _Area:
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(reference)
    return _Area(range(top or 1, (bottom or 1 << 20) + 1), range((left or 1) - 1, right or 1 << 14))


def _formula_results(
    sheet: _Sheet, markup: _Markup, rows: Rows, comments: set[int], index: int
) -> Iterator[Any]:
    """The stored value of each formula in a column. Refuses one that was not computed."""
    for area, gives_text in markup.formulas:
        below = (row for row in area.rows if row >= sheet.first_row and row not in comments)
        if index in area.columns and (number := next(below, 0)):
            # A row of nothing but formulas without values looks blank, and is not among the rows.
            value = rows.get(number, {}).get(index)
            if (is_empty := value is None and not gives_text) or not markup.is_computed:
                problem = "has no stored value" if is_empty else "has not been computed by a spreadsheet"
                raise InputError(
                    f"{sheet.place(number)}: a formula {problem}. Open the workbook in a spreadsheet "
                    "program, recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it."
                )
            yield value


def _fill_merged(sheet: _Sheet, merged: Sequence[_Area], rows: Rows, indices: Sequence[int]) -> int:
    """Gives every row of a merged cell its value, which is stored only in the first. Counts those rows."""
    numbers, n_filled = list(rows), 0
    for area in (area for area in merged if area.rows.start in rows):
        covered = numbers[bisect_left(numbers, area.rows.start) : bisect_left(numbers, area.rows.stop)]
        used, value = [index for index in indices if index in area.columns], rows[covered[0]][area.columns[0]]
        if used != [area.columns[0]] and _text(value).lower() not in MISSING:
            raise InputError(
                f"{sheet.place(covered[0])}: one cell is merged over several columns. Give each a value."
            )
        for number in covered:
            rows[number].update(dict.fromkeys(used, value))
        if (n_filled := n_filled + len(covered) - 1) > len(numbers) * len(indices):
            raise InputError(f"sheet {sheet.title!r} has merged cells that overlap. Save the workbook again.")
    return n_filled
