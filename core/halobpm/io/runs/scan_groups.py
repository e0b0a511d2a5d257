"""Reads files that keep each scan in its own sheet, group, tree or struct, named as in "scan2"."""

import copy
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from ...common.wording import quoted_list
from ...errors import InputError
from ..table.columns import Column, ColumnRequest, Table, Values
from ..table.names import loose_spelling
from ..table.questions import Answers
from ..table.roles import NEEDED_IN_RUN, role_of

_SCAN = re.compile(
    r"(?P<parent>(?:.*/)?) *"
    r"(?:(?:initial|first)(?:[ _-]?scan)?"
    r"|(?P<again>re[ _-]?)?scan(?P<plural>s)?(?:[ _#(/-]*(?P<number>\d{1,9})\)?)?)"
    r" *(?=/|$)",
    re.IGNORECASE | re.ASCII,
)


@dataclass
class _Group:
    name: str
    parent: str
    is_rescan: bool
    number: int | None
    is_list: bool
    """Whether it is called "scans", without a number."""
    columns: list[Column] = field(default_factory=list)

    @property
    def order(self) -> tuple[bool, int]:
        return self.is_rescan, -1 if self.number is None else self.number


class ScanTable(Table):
    """One scan's columns, named as if they were the whole file, with those that all scans share."""

    def __init__(self, whole: Table, group: str, label: str | None, columns: Sequence[Column]) -> None:
        super().__init__(columns)
        self.group, self.label = group, label
        self.header_place = f"in {group!r}"
        self._whole = copy.copy(whole)  # A table remembers the places of the rows that it loaded last.

    def load(self, wanted: Sequence[ColumnRequest]) -> list[Values]:
        in_full = [entry._replace(column=self._whole.columns[entry.column.index]) for entry in wanted]
        values = self._whole.load(in_full)
        self.comments = self._whole.comments
        return values

    def named(self, name: str, among: Sequence[Column] | None = None) -> list[Column]:
        whole, among = self._whole.columns, self.columns if among is None else among
        in_full = [
            column for column in among if loose_spelling(whole[column.index].name) == loose_spelling(name)
        ]
        return super().named(name, among) or in_full

    def is_shared(self, column: Column) -> bool:
        return not self._whole.columns[column.index].name.startswith(f"{self.group}/")

    def place(self, row: int) -> str:
        return self._whole.place(row)

    def preview(self) -> list[list[str]]:
        rows = [[row[column.index] for column in self.columns] for row in self._whole.preview()]
        return [row for row in rows if any(row)]

    def release(self) -> None:
        self._whole.release()


def scan_tables(table: Table, answers: Answers) -> list[ScanTable]:
    """Returns a table for each scan, in order, or none if the user chose one or the grouping is unclear."""
    groups = _scan_groups(table)
    with_data = [group for group in groups if _roles(group.columns, answers) & set(NEEDED_IN_RUN)]
    # What is called "scans" may hold the numbered ones and their common columns, or a log of them.
    holders = {g.name for g in groups if g.is_list and any(o.name.startswith(f"{g.name}/") for o in groups)}
    with_data = [group for group in with_data if group.name not in holders]
    parents = {group.parent for group in with_data}
    if len(with_data) < 2 or len(parents) > 1:
        return []
    groups = [g for g in groups if g in with_data or (g.parent in parents and not g.is_list)]
    within = {column for group in groups for column in group.columns}
    shared = [column for column in table.columns if column.group in parents | holders]
    chosen = {loose_spelling(name) for role, name in answers.columns.items() if role in NEEDED_IN_RUN}
    if len({group.order for group in groups}) < len(groups) or chosen & {
        loose_spelling(c.name) for c in within
    }:
        return []
    if _holds_a_table([column for column in table.columns if column not in within], shared, answers):
        return []

    is_numbered = all(group.number is not None for group in groups if not group.is_rescan)
    scans = []
    for group in sorted(groups, key=lambda group: group.order):
        label = str(group.number) if is_numbered and not group.is_rescan else None
        scans.append(ScanTable(table, group.name, label, _columns_of_scan(group, shared, answers)))
    _refuse_unused_veto(scans, shared, answers)
    return scans


def answers_for(scan: ScanTable, scans: Sequence[ScanTable], answers: Answers) -> Answers:
    """Returns the flags for one scan. It may lack a named column, unless that overrides a recognized one."""
    columns = {}
    for role, name in answers.columns.items():
        having = [other for other in scans if other.named(name)]
        overrides = role in NEEDED_IN_RUN and any(
            role_of(column.label) == role and column not in other.named(name)
            for other in having
            for column in other.columns
        )
        if scan in having or not having or overrides:
            columns[role] = name
    return replace(answers, columns=columns)


def left_out_note(table: Table, used: Iterable[Column]) -> list[str]:
    """Names the groups that are called scans but were not read, in a file that was read as one table."""
    own = {column.group for column in used}
    names = [
        group.name
        for group in _scan_groups(table)
        if not group.is_list and not own & {column.group for column in group.columns}
    ]
    return [f"Named as a scan, but left out of the run: {quoted_list(names)}."] if names else []


def _scan_groups(table: Table) -> list[_Group]:
    groups: dict[str, _Group] = {}
    for column in table.columns:
        if match := _SCAN.match(column.group):
            number = int(match["number"]) if match["number"] else None
            is_list = bool(match["plural"]) and number is None
            group = _Group(match[0], match["parent"].rstrip("/"), bool(match["again"]), number, is_list)
            groups.setdefault(group.name, group).columns.append(column)
    return list(groups.values())


def _roles(columns: Sequence[Column], answers: Answers) -> set[str | None]:
    """Returns the roles that these columns have, by their names or by --column."""
    labels = {loose_spelling(column.label) for column in columns}
    chosen = {
        role for role, name in answers.columns.items() if loose_spelling(name.rpartition("/")[2]) in labels
    }
    by_number = {role for role, name in answers.columns.items() if name.strip().isdecimal()}
    return {role_of(column.label) for column in columns} | chosen | by_number


def _holds_a_table(outside: Sequence[Column], shared: Sequence[Column], answers: Answers) -> bool:
    """Whether the columns outside the scans hold an excess, or a frequency with a sensitivity."""
    name = answers.columns.get("excess")
    by_group: dict[str, set[str | None]] = {}
    for column in outside:
        role = role_of(column.label)
        if (
            loose_spelling(name) in map(loose_spelling, (column.name, column.label))
            if name
            else role == "excess"
        ):
            return True
        if not name and column not in shared:
            by_group.setdefault(column.group, set()).add(role)
    return any({"frequency", "sensitivity"} <= roles for roles in by_group.values())


def _columns_of_scan(group: _Group, shared: Sequence[Column], answers: Answers) -> list[Column]:
    start = len(group.name) + 1
    columns = [replace(c, name=c.name[start:], group=c.group[start:]) for c in group.columns]
    # Shared columns stand beside the excess, which may be in a group within the scan.
    homes = {c.group for c in columns if "excess" in _roles([c], answers)}
    home = homes.pop() if len(homes) == 1 else ""
    beside = [column for column in columns if column.group == home]
    taken = {role_of(column.label) or column.label for column in beside} | {"scan"}
    chosen = set(map(loose_spelling, answers.columns.values())) - {
        loose_spelling(column.label) for column in beside
    }
    return columns + [
        replace(column, name=column.label, group=home)
        for column in shared
        if (role_of(column.label) or column.label) not in taken or loose_spelling(column.label) in chosen
    ]


def _refuse_unused_veto(scans: Sequence[ScanTable], shared: Sequence[Column], answers: Answers) -> None:
    seen = {column.index for scan in scans for column in scan.columns}
    for column in shared:
        if role_of(column.label) == "veto" and column.index not in seen and "veto" not in answers.columns:
            raise InputError(
                f"every scan has its own veto, and {column.name!r} beside them holds another. Merge them, or "
                "name the scans' own with --column veto=NAME and give the rest with --veto-file."
            )
