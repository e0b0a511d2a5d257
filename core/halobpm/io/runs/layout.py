"""The layout of a run's table: its columns and their units, and the sentences that tell them."""

import math
import re
from collections.abc import Mapping

from ...errors import InputError, LayoutError
from ...units import HZ_PER_UNIT, unit_named
from ..table.columns import Column, Table
from ..table.finder import Findings, find_columns
from ..table.names import LONGEST_NAME
from ..table.questions import Answers, Question, all_at_once
from ..table.roles import RUN, role_of
from ..table.unit_kinds import BENCHMARKS, COUPLINGS, FREQUENCY_UNITS

_SCAN_TAG = re.compile(r"(?:re[ _-]?)?scan(?:ned)?[ _-]?\d*|(?<=\D)\d{1,2}\)?$", re.I)


def checked_answers(columns: Mapping[str, str], unit: str | None, coupling: float | str | None) -> Answers:
    """Checks the keywords of `read_run` that describe a file, and gathers them."""
    roles = [role.name for role in RUN]
    for role in columns:
        if role not in roles:
            raise InputError(f"{role!r} is not a column role. The roles are: {', '.join(roles)}.")
    if unit is not None and not unit_named(unit):
        raise InputError(
            f"{unit!r} is not a unit. Pass --frequency-unit with one of {', '.join(HZ_PER_UNIT)}."
        )
    names = {role: str(name) for role, name in columns.items()}
    return Answers(names, unit and unit_named(unit), None if coupling is None else _coupling_named(coupling))


def _coupling_named(stated: float | str) -> float:
    try:
        coupling = BENCHMARKS.get(str(stated).strip().upper()) or float(stated)
    except ValueError:
        coupling = math.nan
    if not 1e-6 <= coupling <= 1e12:
        raise InputError(
            f"sensitivity-at is {stated!r}, but it must be KSVZ, DFSZ or a value of g_γ such as 1."
        )
    return coupling


def find_layout(table: Table, answers: Answers) -> Findings:
    """Finds a run's columns and units, or raises one LayoutError that names all that is open."""
    named = [found[0] for name in answers.columns.values() if len(found := table.named(name)) == 1]
    layout = find_columns(table, RUN, answers, among=_with_the_same_rows(table, named))
    if not (questions := layout.questions):
        return layout
    if "frequency" in layout.missing and not answers.frequency_unit:
        problem = "unless its name gives it, the frequency's unit is needed too."
        questions.append(Question(problem, frequency_unit=FREQUENCY_UNITS))
    if "sensitivity" in layout.missing and not answers.sensitivity_at:
        problem = "unless the sensitivity is the SNR at g_γ = 1, its coupling is needed too."
        questions.append(Question(problem, sensitivity_at=COUPLINGS))
    if not named and len({column.group for column in table.columns if role_of(column.label) == "excess"}) > 1:
        questions.append(
            Question("if these are scans of one run, name their sheets or groups scan1, scan2 and so on.")
        )
    asked = all_at_once(questions)
    error = LayoutError(
        f"{table.header_place}: {asked}" if table.header_place else str(asked),
        [column.name for column in table.columns],
        filter(any, ([row[column.index] for column in table.columns] for row in table.preview())),
        {role: column.name for role, column in layout.columns.items()},
        [*(["columns"] if asked.columns else []), *sorted(asked.flags)],
    )
    error.problems = [question.problem for question in questions]
    raise error


def _with_the_same_rows(table: Table, named: list[Column]) -> list[Column]:
    """Leaves out other tables than the named columns': other sheets, or groups with their own axis."""
    homes = {column.group for column in named}
    with_axis = {column.group for column in table.columns if role_of(column.label) == "frequency"}

    def is_other_table(group: str) -> bool:
        is_parent = not group or any(home.startswith(f"{group}/") for home in homes)
        has_own_axis = group in with_axis and bool(homes & with_axis)
        return group not in homes and (not table.loads_across_groups or (has_own_axis and not is_parent))

    return [column for column in table.columns if not (homes and is_other_table(column.group))]


def layout_notes(table: Table, layout: Findings) -> list[str]:
    """Says which columns were taken for what, unless it is the plain run table, and which were not used."""
    notes, columns, units = [], layout.columns, layout.units
    standard = {role.name: role.standard_name for role in RUN}
    is_plain = all(column.name.lower() == standard[role] for role, column in columns.items())
    if not is_plain or units["sensitivity"].size != 1:
        details = {
            "frequency": f" in {units['frequency'].name}",
            "sensitivity": f" as the SNR at {units['sensitivity'].name}",
        }
        roles = [f"the {role} is {column.name!r}{details.get(role, '')}" for role, column in columns.items()]
        notes.append(f"T{'; '.join(roles)[1:]}.")
    groups = {column.group for column in columns.values()}
    unused = [
        column for column in table.unused(columns.values()) if column.label or column.group not in groups
    ]
    notes += table.unused_note(unused)
    if rivals := [
        c for c in unused if c.group == columns["excess"].group and _is_excess_of_one_scan(c.label)
    ]:
        notes.append(
            f"A further scan in {table.listed(rivals)} does not count. Give each scan its own rows, with a "
            "scan column, or its own file."
        )
    return notes


def _is_excess_of_one_scan(label: str) -> bool:
    """Whether a label is like x_rescan, x2 or "Excess (scan 2)"."""
    rest = _SCAN_TAG.sub(" ", label[:LONGEST_NAME])
    return rest != label and role_of(rest) == "excess"
