"""Reads Excel workbooks. Where several sheets hold a table, a column's name starts with its sheet's."""

from __future__ import annotations

import posixpath
import warnings
import zipfile
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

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
        if sheet.title in self._hidden:
            notes.append(f"The sheet {sheet.title!r} is hidden, but was read. Delete it to leave it out.")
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


class Area(NamedTuple):
    """A rectangle of cells. Rows count from 1, as a spreadsheet shows them, and columns from 0."""

    rows: range
    columns: range


@dataclass
class SheetMarkup:
    """What a sheet says beside its values: its formulas, merged cells and hidden rows."""

    is_computed: bool
    """False if the workbook says that the values stored for its formulas cannot be relied on."""
    formulas: list[Area] = field(default_factory=list)
    text_results: set[tuple[int, int]] = field(default_factory=set)
    """The row and column of each formula whose result is a text. That may be "", which is stored as empty."""
    merged: list[Area] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)


def read_markup(stream: IO[bytes], title: str) -> SheetMarkup:
    """Reads the markup of the sheet with this title."""
    archive = zipfile.ZipFile(stream)
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheet = next(sheet for sheet in book.iterfind("{*}sheets/{*}sheet") if sheet.get("name") == title)
    link_id = next(value for key, value in sheet.items() if key.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
    reader = _SheetReader(SheetMarkup(all(map(_is_computed, book.iterfind("{*}calcPr")))))
    parser = expat.ParserCreate()
    parser.StartElementHandler = reader.start
    with archive.open(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")) as member:
        parser.ParseFile(member)
    return reader.markup


def _is_computed(settings: ElementTree.Element) -> bool:
    """Whether a spreadsheet has computed the formulas. A library leaves a request to do so on loading."""
    is_left_stale = settings.get("calcMode") == "manual" and settings.get("calcOnSave") in _FALSE
    is_due = settings.get("fullCalcOnLoad") in _TRUE or settings.get("calcCompleted") in _FALSE
    return not (is_due or is_left_stale)


class _SheetReader:
    def __init__(self, markup: SheetMarkup) -> None:
        self.markup = markup
        self._row, self._is_in_rows = 0, False
        self._cell: dict[str, str] = {}
        # A cell need not state its address. It then follows the one before.
        self._last_address, self._n_since = "", 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self._cell = attributes
            if "r" in attributes:
                self._last_address, self._n_since = attributes["r"], 0
            else:
                self._n_since += 1
        elif tag == "row":
            self._row = int(float(attributes.get("r", self._row + 1)))
            self._cell, self._last_address, self._n_since = {}, "", 0
            if attributes.get("hidden") in _TRUE:
                self.markup.hidden_rows.add(self._row)
        elif tag == "f" and self._is_in_rows:
            self._add_formula(attributes)
        elif tag == "mergeCell":
            self.markup.merged.append(_area(attributes["ref"]))
        elif tag in ("sheetData", "extLst"):
            self._is_in_rows = tag == "sheetData"  # Extensions have formulas of their own, for formatting.

    def _add_formula(self, attributes: dict[str, str]) -> None:
        column = (_area(self._last_address).columns[0] if self._last_address else -1) + self._n_since
        own = Area(range(self._row, self._row + 1), range(column, column + 1))
        fills_area = attributes.get("t") in ("array", "dataTable") and "ref" in attributes
        self.markup.formulas.append(_area(attributes["ref"]) if fills_area else own)
        if self._cell.get("t") == "str":
            self.markup.text_results.add((self._row, column))


def _area(reference: str) -> Area:
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(reference)
    return Area(range(top or 1, (bottom or 1 << 20) + 1), range((left or 1) - 1, right or 1 << 14))


# ── Makes the values that were read from a sheet agree with what the sheet shows, or refuses them.

Rows = dict[int, dict[int, Any]]
"""The values by their row's number and their column's index."""

_COMPUTE = (
    "Open the workbook in a spreadsheet program, recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it."
)


def check_formulas(
    rows: Rows, names: dict[int, str], markup: SheetMarkup, title: str, is_data: Callable[[int], bool]
) -> list[str]:
    """Refuses a formula that was not computed, in the columns with these names. Returns notes."""
    notes = []
    for index, name in names.items():
        results = []
        for area in markup.formulas:
            number = next(filter(is_data, area.rows), None) if index in area.columns else None
            if number is None:
                continue
            # A row of nothing but formulas without values looks blank, and is not among the rows.
            value = rows.get(number, {}).get(index)
            is_empty = value is None and (area.rows[0], area.columns[0]) not in markup.text_results
            if is_empty or not markup.is_computed:
                problem = "has no stored value" if is_empty else "has not been computed by a spreadsheet"
                raise InputError(f"sheet {title!r}, row {number}: a formula {problem}. {_COMPUTE}")
            results.append(value)
        if len(results) > 1 and all(value == 0 and value is not False for value in results):
            notes.append(f"Every formula in {name!r} gives 0. If it should not, recalculate the workbook.")
    return notes


def fill_merged(rows: Rows, indices: Sequence[int], markup: SheetMarkup, title: str) -> list[str]:
    """Gives every row of a merged cell its value, which is stored only in the first. Returns notes."""
    numbers, n_filled = list(rows), 0
    for area in markup.merged:
        covered = numbers[bisect_left(numbers, area.rows.start) : bisect_left(numbers, area.rows.stop)]
        used = [index for index in indices if index in area.columns]
        if not used or covered[:1] != [area.rows.start]:
            continue
        value = rows[covered[0]][area.columns[0]]
        if used != [area.columns[0]] and str("" if value is None else value).strip().lower() not in MISSING:
            raise InputError(
                f"sheet {title!r}, row {covered[0]}: one cell is merged over several columns. Give each "
                "column its own value."
            )
        for number in covered:
            rows[number].update(dict.fromkeys(used, value))
        n_filled += len(covered) - 1
        if n_filled > len(numbers) * len(indices):
            raise InputError(f"sheet {title!r} has merged cells that overlap. Save the workbook again.")
    return ["A merged cell counts for each of its rows."] if n_filled else []


def merged_sources(indices: Sequence[int], merged: Sequence[Area]) -> list[int]:
    """The columns in which the values of these ones are stored."""
    firsts = {area.columns[0] for area in merged if any(index in area.columns for index in indices)}
    return sorted(firsts | set(indices))


def hidden_note(rows: Rows, markup: SheetMarkup, title: str) -> list[str]:
    """A sentence on the hidden rows among those that were read, if there are any."""
    n_hidden = len(markup.hidden_rows & rows.keys())
    return [f"Read {count(n_hidden, 'hidden row')} of sheet {title!r} like the others."] if n_hidden else []
