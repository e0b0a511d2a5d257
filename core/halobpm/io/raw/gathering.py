"""Gathers each row's values from --set, the manifest, the spectrum's own file and the log, in that order."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...common.arrays import Flags, Floats, Ints
from ...errors import InputError
from ...units import parse_frequency
from ..table.arrays import ArrayTable, Variable
from ..table.cells import parse_number
from ..table.columns import Column, Property, Table
from ..table.finder import find_columns, named_columns
from ..table.names import loose_spelling
from ..table.questions import Answers, Question
from ..table.roles import AXIS_VALUES, CAVITY, FILE, SCAN, STEP_TIMES, VOLUMES, Role
from .cuts import is_saved_table
from .properties import as_property, number_in
from .slow_control import Times, join_log, parse_times

LABELS = (FILE, SCAN, *STEP_TIMES)
ROW_ROLES = (*LABELS, *CAVITY, *VOLUMES, *AXIS_VALUES)
"""All that a row can say of its spectrum."""

_EXCLUSIVE = (*LABELS, *CAVITY, *VOLUMES)  # The axis may share a column, such as the cavity's frequency.
_SHIFTED = re.compile(r"(.+?)\s*([-+])\s*(\d[\d.e]*\s*[kMG]?Hz)", re.I)


class Gathered:
    """The values of each role, for every row. The first source that has one for a row wins."""

    def __init__(self, n_rows: int, answers: Answers) -> None:
        self.numbers = {role.name: np.full(n_rows, math.nan) for role in ROW_ROLES if role not in LABELS}
        """In the unit of the role's standard name."""
        self.labels = {role.name: np.full(n_rows, "", object) for role in LABELS}
        self.columns: dict[str, Column] = {}
        """The first column that served each role."""
        self.sizes: dict[str, float] = {}
        self.cells: dict[str, list[str]] = {}
        """The text of every column of every source, by its name."""
        self.open: list[dict[str, Question]] = [{} for _ in range(n_rows)]
        """For each row, why a column that seems to have a role cannot serve it."""
        self.had_half_of_volume = np.zeros(n_rows, bool)
        """The rows that had V or C alone from an earlier source, while they still lacked V·C."""
        self._rows, self._shifts, names = np.arange(n_rows), dict[str, float](), dict(answers.columns)
        for role in AXIS_VALUES:
            if match := _SHIFTED.fullmatch(names.get(role.name, "")):
                names[role.name], sign, size = match.groups()
                self._shifts[role.name] = parse_frequency(size) * (-1 if sign == "-" else 1)
        self.answers = replace(answers, columns=names)

    @property
    def standard_cells(self) -> dict[str, list[str]]:
        """The numbers that were found under other names, as text under their standard ones."""
        taken = set(map(loose_spelling, self.cells))
        found = (name for name in self.numbers if name in self.columns and loose_spelling(name) not in taken)
        return {name: _as_texts(self.numbers[name]) for name in found}

    @property
    def restated(self) -> frozenset[str]:
        """The columns that gave numbers under another name, or as a factor of V·C, without being asked to."""
        factors = [role.name for role in VOLUMES[1:]]
        serving = ((role, column.name) for role, column in self.columns.items() if role in self.numbers)
        found = {name for role, name in serving if name != role or role in factors}
        asked = {self.columns[role].name for role in self.answers.columns if role in self.columns}
        return frozenset(found - asked - {role.name for role in CAVITY})

    def add_settings(self, settings: Mapping[str, str], other_names: Iterable[str]) -> None:
        """Takes the values of --set. Beside those of roles, it may give the columns with `other_names`."""
        known = {*map(loose_spelling, (*other_names, *self.answers.columns.values()))}
        for name, text in settings.items():
            value = as_property(name, text)
            column = Column(0, name, name, unit=value.unit)
            role = next((role for role in ROW_ROLES if role.rank(column)), None)
            if role is None and loose_spelling(name) not in known:
                roles = ", ".join(role.name for role in ROW_ROLES[1:])
                raise InputError(f"--set {name}: halobpm uses no such column. It uses {roles}.")
            if role and role not in LABELS and math.isnan(number_in(value.text)):
                raise InputError(f"--set {name}: {text[:40]!r} is not a number.")
            # The value's own unit holds, as in volume_l=500ml.
            if role and value.unit and role.name == name:
                size = role.unit.read(name, replace(column, label=""), self.answers).size
                value = Property(name, f"{number_in(value.text) * size:.15g}")
            own = {key: given for key, given in self.answers.columns.items() if given.startswith(name)}
            self.add_properties([(value,)] * len(self._rows), replace(self.answers, columns=own))

    def add_table(self, table: Table) -> None:
        """Takes the columns of a manifest."""
        texts = cache(table.texts)
        for column in table.columns:
            with suppress(InputError):  # It is a note of another shape, or its name is taken twice.
                if len(cells := texts(column.name)) == len(self._rows):
                    self._add_cells(column.name, self._rows, [cell.strip() for cell in cells])
        self._take(self._rows, table, texts, lambda name: table.numbers(name)[0], self.answers)

    def add_properties(self, by_row: Sequence[Sequence[Property]], answers: Answers | None = None) -> None:
        """Takes each row's single values. Rows with the same names and units are searched as one table."""
        alike: dict[tuple[tuple[str, str], ...], list[int]] = {}
        for row, own in enumerate(by_row):
            alike.setdefault(tuple((each.name, each.unit) for each in own), []).append(row)
        for header, members in alike.items():
            cells: dict[str, list[str]] = {}
            variables, rows = [], np.array(members)
            for index, (label, unit) in enumerate(header):
                texts = [by_row[row][index].text for row in members]
                owner = by_row[members[0]][index].owner or f"#{index + 1}"
                variable = Variable(
                    label, (len(rows),), 0, partial(np.array, texts), owner * (label in cells), unit
                )
                if texts != cells.get(label):  # A file may say the same thing twice.
                    cells[variable.name] = texts
                    variables.append(variable)
                    self._add_cells(variable.name, rows, texts)
            if variables:
                table = ArrayTable("properties", variables, None)
                table.columns = [replace(column, group="") for column in table.columns]
                self._take(rows, table, cells.__getitem__, partial(_numbers, cells), answers or self.answers)

    def add_log(self, path: str) -> tuple[str, list[str]]:
        """Takes the means of a slow-control log over the steps. It returns the log's hash, and warnings."""
        start, end, role = self._step_times()
        log = join_log(path, self.answers, start, end, f"{role}={self.columns[role].name}")
        if is_saved_table(self.cells) and any(
            f"{each.column.name}_min" in self.cells for each in log.summaries
        ):
            raise InputError(
                f"{path}: the table was saved with a log's values, which would win over these. Give --log "
                "with the folder or the manifest that the table was made from."
            )
        by_row: list[list[Property]] = [[] for _ in self._rows]
        for column, *figures in log.summaries:
            name = f"log_{column.name}" if column.name in self.cells else column.name
            means, *extremes = map(_as_texts, figures)
            for own, mean in zip(by_row, means, strict=True):
                own.append(Property(name, mean, column.unit))
            for texts, suffix in zip((means, *extremes), ("", "_min", "_max"), strict=True):
                self._add_cells(name + suffix, self._rows, texts)
        self.add_properties(by_row)
        return log.sha256, log.warnings

    def finish(self) -> None:
        """Fills the roles that --column gives another role's values, as in lo_hz=cavity_frequency_hz."""
        for role in AXIS_VALUES:
            if other := self._copied_role(role):
                self.numbers[role.name] = self.numbers[other].copy()
                self.columns[role.name], self.sizes[role.name] = Column(0, other, other), 1
        for name, shift in self._shifts.items():
            self.numbers[name] += shift

    def _copied_role(self, role: Role) -> str:
        other = self.answers.columns.get(role.name, "")
        return other if role in AXIS_VALUES and other in self.numbers and other != role.name else ""

    def _step_times(self) -> tuple[Times, Floats, str]:
        """When each step began and ended, and the role that says so."""
        given = {
            role.name: parse_times(self.labels[role.name].tolist(), self.columns[role.name])
            for role in STEP_TIMES
            if role.name in self.columns
        }
        if not given:
            raise InputError(
                "--log needs the time of each step, and no column gives it. Name the one that does, with "
                "--column start_time=NAME or --column end_time=NAME."
            )
        role, seconds = next(iter(given)), self.numbers["integration_time_s"]
        start = given["start_time"].seconds if "start_time" in given else given[role].seconds - seconds
        end = given["end_time"].seconds if "end_time" in given else start + seconds
        if len({times.has_zone for times in given.values()}) > 1 or not np.isfinite(end - start).any():
            raise InputError(
                "--log needs each step's start_time and end_time, both with a time zone or neither, or one "
                "of them and integration_time_s."
            )
        return Times(start, given[role].has_zone), end, role

    def _add_cells(self, name: str, rows: Ints, texts: Sequence[str]) -> None:
        cells = self.cells.setdefault(name, [""] * len(self._rows))
        for row, text in zip(rows.tolist(), texts, strict=True):
            cells[row] = cells[row] or text

    def _take(
        self,
        rows: Ints,
        table: Table,
        texts: Callable[[str], Sequence[str]],
        numbers: Callable[[str], Floats],
        answers: Answers,
    ) -> None:
        """Fills what these rows still lack from a table that has a row for each of them."""
        named = {role: named_columns(table, name) for role, name in answers.columns.items()}
        spoken_for = {column.index for role in _EXCLUSIVE for column in named.get(role.name, ())}
        whole, volume, form = (self.numbers[role.name] for role in VOLUMES)
        self.had_half_of_volume |= np.isnan(whole) & (np.isnan(volume) != np.isnan(form))
        beside: list[Column] = []
        for role, lacks in [(role, self._lacking(role)[rows]) for role in ROW_ROLES]:
            if not lacks.any() or named.get(role.name) == [] or self._copied_role(role):
                continue
            among = table.columns
            if role.name not in named and role in _EXCLUSIVE:
                among = [column for column in among if column.index not in spoken_for]
                if role in VOLUMES[1:] and not self._lacking(VOLUMES[0])[rows].any():
                    among = [*filter(role.is_standard, among)]  # Beside the product, V or C is a note.
            found = find_columns(table, [role], answers, among=among, beside=beside)
            if found.questions:
                for row in rows[lacks].tolist():
                    self.open[row].setdefault(role.name, found.questions[0])
            elif column := found.columns.get(role.name):
                beside += [column] if role is FILE else []
                size, cells = found.units[role.name].size, np.char.strip(texts(column.name))[lacks]
                if role in LABELS:
                    self.labels[role.name][rows[lacks]] = cells.tolist()
                else:
                    self.numbers[role.name][rows[lacks]] = numbers(column.name)[lacks] * size
                    if self._note_words(role, column, rows[lacks], cells):
                        continue
                self.columns.setdefault(role.name, column)
                self.sizes.setdefault(role.name, size)

    def _note_words(self, role: Role, column: Column, rows: Ints, texts: Any) -> bool:
        """Notes each text that is no number, such as "off". It says whether the column has only such."""
        is_word = np.isnan(self.numbers[role.name][rows])
        is_word[is_word.copy()] = [parse_number(text, ".") is None for text in texts[is_word]]
        for row, text in zip(rows[is_word].tolist(), texts[is_word].tolist(), strict=True):
            problem = f"{column.name!r} is {text[:40]!r}, which is no number, or not clearly one."
            self.open[row][role.name] = Question(problem)
        return bool(is_word.all())

    def _lacking(self, role: Role) -> Flags:
        """The rows in which no source has had a say on this role yet."""
        lacks = self.labels[role.name] == "" if role in LABELS else np.isnan(self.numbers[role.name])
        if role in VOLUMES:
            whole, volume, form = (self.numbers[each.name] for each in VOLUMES)
            lacks &= np.isnan(whole) & np.isnan(volume * form)
        return lacks & np.array([role.name not in questions for questions in self.open], bool)


def _as_texts(values: Floats) -> list[str]:
    return [f"{value:.15g}" if value == value else "" for value in values.tolist()]


def _numbers(cells: Mapping[str, Sequence[str]], name: str) -> Floats:
    return np.array([*map(number_in, cells[name])])
