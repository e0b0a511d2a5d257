"""What a sheet says about its cells, besides their values: formulas, merged cells and hidden rows.

openpyxl gives none of these while it streams the values, so they are read from the XML.
"""

import posixpath
import zipfile
from dataclasses import dataclass, field
from typing import IO, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

_TRUE = ("1", "true")
_FALSE = ("0", "false")


class Area(NamedTuple):
    """Rows count from 1, as a spreadsheet shows them, and columns from 0."""

    rows: range
    columns: range


@dataclass
class SheetMarkup:
    is_computed: bool
    """False if the workbook says that the values stored for its formulas cannot be relied on."""
    formulas: list[Area] = field(default_factory=list)
    text_results: set[tuple[int, int]] = field(default_factory=set)
    """The row and column of each formula whose result is a text. That may be "", which is stored as empty."""
    merged: list[Area] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)


def read_markup(stream: IO[bytes], title: str) -> SheetMarkup:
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
    """A library that writes formulas asks for them to be computed on loading. A spreadsheet drops that."""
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
