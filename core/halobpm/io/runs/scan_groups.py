"""Reads files that keep each scan in its own sheet, group, tree or struct, named as in "scan2"."""

import copy
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ...common.wording import quoted_list
from ...errors import InputError
from ..table.columns import Column, Table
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


class ScanTable(NamedTuple):
    """One scan's columns as a table of their own, and the flags that apply to it. Or else the whole file."""

    table: Table
    answers: Answers
    group: str = ""
    label: str = ""
    """The scan's number, if the group's name gives one."""


def scan_tables(table: Table, answers: Answers) -> list[ScanTable]:
    """A table for each scan, in order. It is the whole one if a scan was chosen, or in case of doubt."""
    groups = _scan_groups(table)
    with_data = [group for group in groups if _roles(group.columns, answers) & set(NEEDED_IN_RUN)]
    # What is called "scans" may hold the numbered ones and their common columns, or a log of them.
    holders = {g.name for g in groups if g.is_list and any(o.name.startswith(f"{g.name}/") for o in groups)}
    with_data = [group for group in with_data if group.name not in holders]
    parents = {group.parent for group in with_data}
    if len(with_data) < 2 or len(parents) > 1:
        return [ScanTable(table, answers)]
    groups = [g for g in groups if g in with_data or (g.parent in parents and not g.is_list)]
    within = {column for group in groups for column in group.columns}
    shared = [column for column in table.columns if column.group in parents | holders]
    chosen = {loose_spelling(name) for role, name in answers.columns.items() if role in NEEDED_IN_RUN}
    if (
        len({group.order for group in groups}) < len(groups)
        or any(loose_spelling(column.name) in chosen for column in within)
        or _holds_a_table([column for column in table.columns if column not in within], shared, answers)
    ):
        return [ScanTable(table, answers)]

    is_numbered = all(group.number is not None for group in groups if not group.is_rescan)
    scans = []
    for group in sorted(groups, key=lambda group: group.order):
        own = copy.copy(table)
        own.columns, own.header_place = _columns_of_scan(group, shared, answers), f"in {group.name!r}"
        short = {loose_spelling(table.columns[column.index].name): column.name for column in own.columns}
        names = {
            role: name if own.named(name) else short.get(loose_spelling(name), name)
            for role, name in answers.columns.items()
        }
        label = str(group.number) if is_numbered and not group.is_rescan else ""
        scans.append(ScanTable(own, replace(answers, columns=names), group.name, label))
    seen = {column.index for scan in scans for column in scan.table.columns}
    for column in shared:
        if role_of(column.label) == "veto" and column.index not in seen and "veto" not in answers.columns:
            raise InputError(
                f"every scan has its own veto, and {column.name!r} beside them holds another. Merge them, or "
                "name the scans' own with --column veto=NAME and give the rest with --veto-file."
            )
    return [scan._replace(answers=_answers_for(scan, scans)) for scan in scans]


def _answers_for(scan: ScanTable, scans: Sequence[ScanTable]) -> Answers:
    """The flags for one scan. It may lack a named column, unless that overrides a recognized one."""
    columns = {}
    for role, name in scan.answers.columns.items():
        having = [(own, found) for own, flags, *_ in scans if (found := own.named(flags.columns[role]))]
        overrides = role in NEEDED_IN_RUN and any(
            role_of(column.label) == role and column not in found
            for own, found in having
            for column in own.columns
        )
        if scan.table.named(name) or not having or overrides:
            columns[role] = name
    return replace(scan.answers, columns=columns)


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
    if name := answers.columns.get("excess"):
        return any(loose_spelling(name) in map(loose_spelling, (c.name, c.label)) for c in outside)
    found = {(column.group, role_of(column.label)) for column in outside if column not in shared}
    return any(role_of(column.label) == "excess" for column in outside) or any(
        role == "frequency" and (group, "sensitivity") in found for group, role in found
    )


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
