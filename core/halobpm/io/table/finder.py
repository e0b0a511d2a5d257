"""Finds which column has which role, and in which unit. Every kind of file is read through this."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .columns import Column, Table
from .questions import ANY_NAME, NO_ANSWERS, Answers, Question, all_at_once
from .roles import Role
from .unit_kinds import Unit

_NAME_AND_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]\s*")


@dataclass
class Findings:
    """The column and the unit of each role that has one, and what the file leaves open."""

    columns: dict[str, Column] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    """The roles that are needed or were asked for, and that no column fits."""
    questions: list[Question] = field(default_factory=list)

    def settled(self) -> "Findings":
        """The same findings if nothing is open. Otherwise raises one question that names it all."""
        if self.questions:
            raise all_at_once(self.questions)
        return self


def find_columns(
    table: Table,
    roles: Sequence[Role],
    answers: Answers = NO_ANSWERS,
    *,
    among: Sequence[Column] | None = None,
    beside: Sequence[Column] = (),
) -> Findings:
    """Gives each role the column that the user has named for it, or else the one whose name fits it best.

    Args:
        table: The open file.
        roles: The roles to fill, from the table of roles.
        answers: What the user has said of the file.
        among: The columns to choose from, by default all.
        beside: Columns that have a role already. The others are first sought in their sheet or group, as
            they are in that of a column which the user has named.
    """
    among = table.columns if among is None else among
    chosen = {role.name: answers.columns[role.name] for role in roles if role.name in answers.columns}
    nearby = _in_groups_of(beside, among)
    named = {
        role: named_columns(table, name, among) or named_columns(table, name, nearby)
        for role, name in chosen.items()
    }
    settled = [*beside, *(options[0] for options in named.values() if len(options) == 1)]
    found, has_asked_which_table = Findings(), False
    for role in roles:
        taken = list(found.columns.values())
        options = named[role.name] if role.name in chosen else best_fitting(role, among, [*settled, *taken])
        if role.stays_in_group and role.name not in chosen:
            options = _in_groups_of(taken, options)
        else:
            options = _in_groups_of(settled, options) or options
        n_groups = len({column.group for column in options})
        if len(options) > 1 and not (role.takes_first and n_groups == 1):
            # Where each rival stands in a table of its own, one answer settles every role.
            are_tables = n_groups == len(options)
            if not (are_tables and has_asked_which_table):
                problem = (
                    f"{len(options)} columns could hold the {role.name}: {table.listed(options)}. Choose one."
                )
                found.questions.append(Question(problem, {role.name: options[0].name}))
            has_asked_which_table |= are_tables
        elif options and options[0].index in (column.index for column in (*beside, *taken)):
            problem = f"the column {options[0].name!r} is given two roles."
            found.questions.append(Question(problem, {role.name: ANY_NAME}))
        elif options:
            found.columns[role.name] = options[0]
        elif role.is_needed or role.name in chosen:
            found.missing.append(role.name)
    if found.missing:
        names = [chosen.get(role.name, role.standard_name) for role in roles if role.name in found.missing]
        problem = _missing(table, names, [] if chosen.keys() & set(found.missing) else settled)
        found.questions.append(Question(problem, dict.fromkeys(found.missing, ANY_NAME)))
    for role in roles:
        try:
            if column := found.columns.get(role.name):
                found.units[role.name] = role.unit.read(role.name, column, answers)
        except Question as question:
            found.questions.append(question)
    return found


def named_columns(table: Table, name: str, among: Sequence[Column] | None = None) -> list[Column]:
    """The columns that a user's name stands for. As in "Tsys [mK]", it may add the unit that one lacks."""
    if (found := table.named(name, among)) or not (match := _NAME_AND_UNIT.fullmatch(name)):
        return found
    return [replace(c, unit=match[2]) for c in table.named(match[1], among) if c.unit in ("", match[2])]


def best_fitting(role: Role, among: Sequence[Column], taken: Sequence[Column] = ()) -> list[Column]:
    """The columns whose names fit a role best, in each sheet or group."""
    used = {column.index for column in taken}
    ranks = {column: rank for column in among if (rank := role.rank(column)) and column.index not in used}
    best = {column.group: ranks[column] for column in sorted(ranks, key=ranks.__getitem__, reverse=True)}
    return [column for column, rank in ranks.items() if rank == best[column.group]]


def _in_groups_of(others: Sequence[Column], columns: Sequence[Column]) -> list[Column]:
    groups = {column.group for column in others}
    return [column for column in columns if column.group in groups]


def _missing(table: Table, names: Sequence[str], settled: Sequence[Column]) -> str:
    """Says which columns are missing, and what there is where they were sought."""
    quoted = " and ".join(map(repr, names))
    subject = f"the column {quoted} is" if len(names) == 1 else f"the columns {quoted} are"
    groups = {column.group for column in settled}
    if len(groups) == 1 and any(groups):
        where, listed = repr(*groups), table.listed(_in_groups_of(settled, table.columns))
    else:
        where, listed = "the file", table.listed()
    return " ".join([f"{subject} missing from {where}, which has {listed}.", *table.refusals[:1]])
