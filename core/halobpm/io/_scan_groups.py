"""Files that keep each scan in a sheet, group, tree or struct of its own, whose name says which it is."""

import copy
import re
from collections.abc import Sequence
from dataclasses import replace

from ._columns import Column, Table, Values, Wanted
from ._layout import Stated
from ._names import REQUIRED, meaning, squashed

_SCAN = re.compile(
    r"(?P<parent>(?:.*/)?)"
    r"(?:(?:initial|first)(?:[ _-]?scan)?|(?P<again>re[ _-]?)?scans?(?:[ _#(/-]*(?P<number>\d{1,9})\)?)?)"
    r"(?=/|$)",
    re.IGNORECASE | re.ASCII,
)


class ScanTable(Table):
    """One scan's columns, named as if they were the whole file, with those that all scans share."""

    def __init__(self, whole: Table, group: str, label: str | None, columns: Sequence[Column]) -> None:
        super().__init__(columns)
        self.group, self.label = group, label
        self.header_place = f"in {group!r}"
        self._whole = copy.copy(whole)  # A table remembers the places of the rows that it loaded last.

    def load(self, wanted: Sequence[Wanted]) -> list[Values]:
        in_full = [entry._replace(column=self._whole.columns[entry.column.index]) for entry in wanted]
        values = self._whole.load(in_full)
        self.comments = self._whole.comments
        return values

    def is_shared(self, column: Column) -> bool:
        return not self._whole.columns[column.index].name.startswith(f"{self.group}/")

    def place(self, row: int) -> str:
        return self._whole.place(row)

    def preview(self) -> list[list[str]]:
        rows = [[row[column.index] for column in self.columns] for row in self._whole.preview()]
        return [row for row in rows if any(row)]

    def release(self) -> None:
        self._whole.release()


def scan_tables(table: Table, stated: Stated) -> list[ScanTable]:
    """In the order of the scans. Empty if the user chose one, or if an excess stands outside them."""
    members: dict[str, list[Column]] = {}
    matches: dict[str, re.Match[str]] = {}
    for column in table.columns:
        if match := _SCAN.match(column.group):
            members.setdefault(match[0], []).append(column)
            matches[match[0]] = match
    within = {column for columns in members.values() for column in columns}
    chosen = set(map(squashed, stated.columns.values()))
    order = {group: (bool(match["again"]), int(match["number"] or -1)) for group, match in matches.items()}
    parents = {match["parent"].rstrip("/") for match in matches.values()}
    if len(parents) != 1 or len(set(order.values())) < len(order):
        return []
    if any(squashed(column.name) in chosen for column in within):
        return []
    if any(column not in within for column in _excesses(table, stated)):
        return []

    shared = [column for column in table.columns if column.group in parents]
    is_numbered = all(not again and number >= 0 for again, number in order.values())
    scans = [
        ScanTable(
            table, group, str(order[group][1]) if is_numbered else None, _own(group, members[group], shared)
        )
        for group in sorted(members, key=order.__getitem__)
    ]
    if stated.columns:
        holds_data = [bool(_excesses(scan, stated)) for scan in scans]
    else:
        holds_data = [any(meaning(c.label).role in REQUIRED for c in own) for own in members.values()]
    return scans if sum(holds_data) > 1 else []


def stated_for(scan: ScanTable, scans: Sequence[ScanTable], stated: Stated) -> Stated:
    """A veto or scan column that the user names need not be in every scan."""
    columns = {
        role: name
        for role, name in stated.columns.items()
        if role in REQUIRED or scan.named(name) or not any(other.named(name) for other in scans)
    }
    return replace(stated, columns=columns)


def _excesses(table: Table, stated: Stated) -> list[Column]:
    if "excess" in stated.columns:
        return table.named(stated.columns["excess"])
    return [column for column in table.columns if meaning(column.label).role == "excess"]


def _own(group: str, members: Sequence[Column], shared: Sequence[Column]) -> list[Column]:
    start = len(group) + 1
    columns = [replace(column, name=column.name[start:], group="") for column in members]
    taken = {meaning(column.label).role or column.label for column in members} | {"scan"}
    return columns + [
        replace(column, name=column.label, group="")
        for column in shared
        if (meaning(column.label).role or column.label) not in taken
    ]
