"""Finds which column holds what, and in which unit. What the file leaves open is asked, never guessed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ...common.wording import shell_line
from ...errors import InputError, LayoutError
from ...units import DFSZ, HZ_PER_UNIT, KSVZ, unit_named
from ..table.arrays import ArrayTable
from ..table.columns import Column, Table
from ..table.names import REQUIRED, STANDARD_NAMES, is_excess_of_one_scan, meaning, unit_spelled

_BENCHMARKS = {"KSVZ": KSVZ, "DFSZ": DFSZ}
_NO_UNIT = {"", "1", "-", "--", "–", "—", "sigma", "σ", "snr", "none", "n/a", "dimensionless", "unitless"}
_NO_UNIT |= {"sigmas", "std", "standard deviation", "standard deviations"}
_PERCENT = ("%", "percent", "per cent", "pct")
_ASK_UNIT = f"--frequency-unit with one of {', '.join(HZ_PER_UNIT)}"
_ASK_COUPLING = "--sensitivity-at with KSVZ, DFSZ or a value of g_γ such as 1"
_NAME_SCANS = " If these are the scans of one run, name their sheets or groups scan1, scan2 and so on."


@dataclass(frozen=True)
class StatedLayout:
    """What the user says of a file's layout."""

    columns: Mapping[str, str]
    unit: str | None
    coupling: float | None


NOTHING_STATED = StatedLayout({}, None, None)


@dataclass(frozen=True)
class Layout:
    """Which column has which role, the frequency's unit, and the coupling at which η is given."""

    columns: dict[str, Column]
    unit: str
    coupling: float
    """The g_γ at which the sensitivity column is the SNR."""
    notes: list[str]


def stated_layout(columns: Mapping[str, str], unit: str | None, coupling: float | str | None) -> StatedLayout:
    """Checks the keywords of `read_run` that describe a file, and gathers them."""
    for role in columns:
        if role not in STANDARD_NAMES:
            raise InputError(f"{role!r} is not a column role. The roles are: {', '.join(STANDARD_NAMES)}.")
    if unit is not None and not unit_named(unit):
        raise InputError(f"{unit!r} is not a unit. Pass {_ASK_UNIT}.")
    names = {role: str(name) for role, name in columns.items()}
    return StatedLayout(
        names, unit and unit_named(unit), None if coupling is None else _coupling_named(coupling)
    )


def find_layout(table: Table, stated: StatedLayout) -> Layout:
    """Finds the columns, the unit and the coupling, or raises one LayoutError that names all that is open."""
    open_: dict[str, list[str]] = {"columns": [], "frequency_unit": [], "sensitivity_at": []}
    columns = _find_columns(table, stated.columns, open_["columns"])
    _check_excess(columns.get("excess"), stated, open_["columns"])
    unit = _find_unit(columns.get("frequency"), stated, open_["frequency_unit"])
    coupling = _find_coupling(columns.get("sensitivity"), stated, open_["sensitivity_at"])
    if any(open_.values()) or unit is None or coupling is None:
        first, *others = (problem for problems in open_.values() for problem in problems)
        message = " ".join([first, *(problem[0].upper() + problem[1:] for problem in others)])
        raise LayoutError(
            f"{table.header_place}: {message}" if table.header_place else message,
            [column.name for column in table.columns],
            table.preview(),
            {role: column.name for role, column in columns.items()},
            [keyword for keyword, problems in open_.items() if problems],
        )
    return Layout(columns, unit, coupling, _layout_notes(table, columns, unit, coupling))


def unit_of(column: Column) -> str | None:
    """The unit that the file gives a column, if it gives just one."""
    in_name, apart = meaning(column.label).unit, unit_spelled(column.unit)
    return None if in_name and apart and in_name != apart else in_name or apart


def _coupling_named(stated: float | str) -> float:
    try:
        coupling = _BENCHMARKS.get(str(stated).strip().upper()) or float(stated)
    except ValueError:
        coupling = math.nan
    if not 1e-6 <= coupling <= 1e12:
        raise InputError(
            f"sensitivity-at is {stated!r}, but it must be KSVZ, DFSZ or a value of g_γ such as 1."
        )
    return coupling


def _find_columns(table: Table, chosen: Mapping[str, str], problems: list[str]) -> dict[str, Column]:
    named = {role: table.named(name) for role, name in chosen.items()}
    taken = [options[0] for options in named.values() if len(options) == 1]
    found: dict[str, Column] = {}
    missing, is_table_open = [], False
    for role in STANDARD_NAMES:
        options = named[role] if role in chosen else _recognized(table, role, taken)
        # Naming one column of a sheet or a group settles where the others are. Scans and vetoes that stand
        # in another one belong to other rows.
        is_optional = role not in REQUIRED and role not in chosen
        groups = {column.group for column in (found.values() if is_optional else taken)}
        near = [column for column in options if column.group in groups]
        if near or is_optional:
            options = near
        elif role not in chosen:
            options = [column for column in options if not _has_other_rows(table, column.group, taken)]
        if len(options) > 1:
            are_tables = len({column.group for column in options}) == len(options)
            example = shell_line([f"{role}={options[0].name}"])
            if not (are_tables and is_table_open):  # One choice settles the table for every role.
                may_be_scans = are_tables and not taken and not table.header_place
                problems.append(
                    f"{len(options)} columns could hold the {role}: {table.listed(options)}. Choose one, as "
                    f"in --column {example}.{_NAME_SCANS if may_be_scans else ''}"
                )
            is_table_open |= are_tables
        elif options and options[0] in found.values():
            problems.append(
                f"the column {options[0].name!r} is given two roles. Give each role its own column."
            )
        elif options:
            found[role] = options[0]
        elif not is_optional:
            missing.append(role)
    if missing:
        names = " and ".join(repr(chosen.get(role, STANDARD_NAMES[role])) for role in missing)
        subject = f"the column {names} is" if len(missing) == 1 else f"the columns {names} are"
        flags = " ".join(f"--column {role}=NAME" for role in missing)
        homes = {column.group for column in taken}
        if len(homes) == 1 and any(homes) and not chosen.keys() & set(missing):
            where, listed = repr(*homes), table.listed([c for c in table.columns if c.group in homes])
        else:
            where, listed = "the file", table.listed()
        problems.append(f"{subject} missing from {where}, which has {listed}. Pass {flags}.")
        problems += table.refusals[:1]
    return found


def _has_other_rows(table: Table, group: str, taken: list[Column]) -> bool:
    """Whether a group is another table than that of the chosen columns: a sheet, or one with its own axis."""
    with_axis = {column.group for column in table.columns if meaning(column.label).role == "frequency"}
    is_parent = not group or any(column.group.startswith(f"{group}/") for column in taken)
    has_own_axis = group in with_axis and any(column.group in with_axis for column in taken)
    return bool(taken) and (not table.loads_across_groups or (has_own_axis and not is_parent))


def _recognized(table: Table, role: str, taken: list[Column]) -> list[Column]:
    """Returns the columns whose names fit a role best, in each sheet or group."""
    fitting = [
        column for column in table.columns if meaning(column.label).role == role and column not in taken
    ]
    best: dict[str, int] = {}
    for column in fitting:
        best[column.group] = min(meaning(column.label).rank, best.get(column.group, 9))
    return [column for column in fitting if meaning(column.label).rank == best[column.group]]


def _find_unit(column: Column | None, stated: StatedLayout, problems: list[str]) -> str | None:
    in_file = unit_of(column) if column else None
    unit = stated.unit or in_file
    if column is None:
        if unit is None:
            problems.append(f"unless its name gives the frequency's unit, pass {_ASK_UNIT}.")
    elif unit is None:
        problems.append(f"the unit of {column.name!r} is not known. Pass {_ASK_UNIT}.")
    elif in_file not in (None, unit):
        problems.append(
            f"the column {column.name!r} says {in_file}, but --frequency-unit says {unit}. Rename the column "
            "or leave the flag out."
        )
    elif meaning(column.label).is_mass and not in_file and not unit.endswith("eV"):
        problems.append(f"{column.name!r} is a mass, but --frequency-unit says {unit}. Pass eV or ueV.")
    return unit


def _stray_unit(column: Column) -> str:
    """Returns the unit that the file gives a column that should be a pure number, or "" if it gives none."""
    unit = column.unit.strip(" []()")[:40]
    return "%" if "%" in column.label else "" if unit.lower() in _NO_UNIT else unit


def _check_excess(column: Column | None, stated: StatedLayout, problems: list[str]) -> None:
    if column and (unit := _stray_unit(column)) and "excess" not in stated.columns:
        problems.append(
            f"the column {column.name!r} is in {unit!r}, but the excess must be in standard deviations. If "
            f"it is, pass --column {shell_line([f'excess={column.name}'])}."
        )


def _find_coupling(column: Column | None, stated: StatedLayout, problems: list[str]) -> float | None:
    if column is None:
        if not stated.coupling:
            problems.append(f"unless the sensitivity is the SNR at g_γ = 1, pass {_ASK_COUPLING}.")
        return stated.coupling
    name, unit = meaning(column.label), _stray_unit(column)
    if unit:
        said = meaning(unit)
        is_clear = said.is_snr and name.benchmark in (None, said.benchmark)
        name = name._replace(benchmark=said.benchmark if is_clear and said.benchmark else "?")
    in_file = _BENCHMARKS.get(name.benchmark or "")
    if in_file and stated.coupling not in (None, in_file):
        problems.append(
            f"the column {column.name!r} says {name.benchmark}, but --sensitivity-at says "
            f"{stated.coupling:g}. Rename the column or leave the flag out."
        )
    is_open = name.benchmark == "?" or (name.is_snr and not in_file and "sensitivity" not in stated.columns)
    if unit.lower() in _PERCENT and not stated.coupling:
        # Naming the coupling, as below, would leave the values 100 times too large.
        problems.append(
            f"the column {column.name!r} is in {unit!r}, but the sensitivity must be a plain SNR. Divide it "
            "by 100 and remove the unit. If it is for g_γ = 1, --sensitivity-at 10 does the same."
        )
    elif is_open and not stated.coupling:
        in_unit = f" (in {unit!r})" if unit else ""
        problems.append(
            f"it is not known at which coupling {column.name!r}{in_unit} is the SNR. Pass {_ASK_COUPLING}."
        )
    return stated.coupling or in_file or 1.0


def _layout_notes(table: Table, columns: dict[str, Column], unit: str, coupling: float) -> list[str]:
    notes = []
    if coupling != 1 or any(c.group or meaning(c.label)[:2] != (role, 0) for role, c in columns.items()):
        benchmark = next((f"{name}, " for name, value in _BENCHMARKS.items() if value == coupling), "")
        details = {"frequency": f" in {unit}", "sensitivity": f" as the SNR at {benchmark}g_γ = {coupling:g}"}
        roles = [f"the {role} is {column.name!r}{details.get(role, '')}" for role, column in columns.items()]
        notes.append(f"T{'; '.join(roles)[1:]}.")
    used = {column.name for column in columns.values()}
    used |= {name.partition("#")[0] for name in used}  # A matrix is used if a column of it is.
    used |= {f"{name}.mask" for name in used if isinstance(table, ArrayTable)}
    groups = {column.group for column in columns.values()}
    unused = [c for c in table.columns if (c.label or c.group not in groups) and c.name not in used]
    notes += unused_note(table, unused)
    if rivals := [c for c in unused if c.group == columns["excess"].group and is_excess_of_one_scan(c.label)]:
        notes.append(
            f"A further scan in {table.listed(rivals)} does not count. Give each scan its own rows, with a "
            "scan column, or its own file."
        )
    return notes


def unused_note(table: Table, columns: list[Column]) -> list[str]:
    """A sentence that names the columns that were not used, if there are any."""
    return [f"Not used: {table.listed(columns)}."] if columns else []
