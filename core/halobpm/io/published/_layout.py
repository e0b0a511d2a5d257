"""Finds the two columns of a published limit, and what the second one holds."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

from ...errors import InputError
from .._table import Column, Table, meaning
from ._names import (
    Quantity,
    coupling_unit_in,
    has_unit,
    is_coupling,
    is_error_or_forecast,
    is_mass,
    is_only_about_dark_photons,
    names_in_title,
    plain,
    quantities_mentioned,
    quantity_named,
)

NAME_THE_COLUMNS = 'Name the columns as in "mass [eV], g [GeV^-1]" or "mass [eV], kinetic mixing".'


class LimitLayout(NamedTuple):
    mass: Column
    coupling: Column
    mass_name: str
    """The name with its unit, from the header or else from a title. It is empty if there is none."""
    coupling_name: str
    unused: list[Column]


def find_columns(table: Table, preferred: Quantity) -> LimitLayout:
    names = {
        column: plain(f"{column.label} {column.unit and f'[{column.unit}]'}") for column in table.columns
    }
    columns = _without_index(table, names)
    masses = [column for column in columns if is_mass(names[column])]
    # A title of two words, such as "Low mass", can pass for a header.
    if any(has_unit(names[c]) for c in masses) or (masses and any(map(is_coupling, names.values()))):
        mass = min(masses, key=lambda column: not has_unit(names[column]))
        _refuse_several_tables(table, masses)
        others = [column for column in columns if column not in masses and column.group == mass.group]
        if not others:
            raise InputError(f"there is no coupling among {table.listed()}. {NAME_THE_COLUMNS}")
        has_excess = any(meaning(column.label).role == "excess" for column in others)
        if has_excess and not any(is_coupling(names[column]) for column in others):
            raise InputError(f"this is a run, with {table.listed()}. Export its limit, and give that file.")
        coupling = min(others, key=lambda column: _rank(names[column], preferred))
        mass_name, coupling_name = names[mass], names[coupling]
    elif len(columns) < 2 or not table.header_place:
        raise InputError(f"a mass and a coupling were not found among {table.listed()}. {NAME_THE_COLUMNS}")
    else:
        mass, coupling = columns[:2]
        in_first = names_in_title(names[mass])
        # A sentence that holds one comma can pass for a header too.
        is_sentence = bool(in_first[1]) if in_first else len(names[mass].split()) > 2
        mass_name = names[mass] if has_unit(names[mass]) and not is_sentence else ""
        coupling_name = names[coupling] if is_coupling(names[coupling]) and not is_sentence else ""
    if not has_unit(mass_name):
        in_titles = filter(None, (names_in_title(plain(title)) for title in reversed(table.comments)))
        mass_name, rest = next(in_titles, (mass_name, ""))
        coupling_name = rest if rest and not quantity_named(coupling_name) else coupling_name
    if not has_unit(coupling_name) and quantity_named(coupling_name) in (None, Quantity.AXION):
        units = filter(None, (coupling_unit_in(plain(title)) for title in reversed(table.comments)))
        coupling_name = f"{coupling_name} {next(units, '')}".strip()
    unused = [c for c in columns if c not in (mass, coupling)]
    return LimitLayout(mass, coupling, mass_name, coupling_name, unused)


def find_quantity(coupling_name: str, titles: Sequence[str], name: str, folder: str) -> Quantity | None:
    """Goes by the column's name, then by the titles and the file's path. Returns None if none says."""
    named = quantity_named(coupling_name)
    if named is Quantity.OTHER:
        raise InputError(
            f"{coupling_name!r} is neither g_aγγ in GeV⁻¹ nor a kinetic mixing. Convert it to one of them."
        )
    # Headers are copied from file to file, so one does not outweigh the first title or the path.
    is_dark = (
        any(map(is_only_about_dark_photons, [*titles[:1], name])) or "DarkPhoton" in PurePath(folder).parts
    )
    mentioned = set().union(*(quantities_mentioned(plain(title)) for title in titles))
    if not named and Quantity.OTHER in mentioned:
        raise InputError(f"its titles speak of another coupling than g_aγγ. {NAME_THE_COLUMNS}")
    said = ({named} if named else mentioned) | ({Quantity.MIXING} if is_dark else set())
    if len(said) > 1:
        raise InputError(
            "its name, titles and header speak both of g_aγγ and of dark photons, so it is not clear which "
            "it holds. Remove whichever is wrong."
        )
    return next(iter(said), None)


def _rank(name: str, preferred: Quantity) -> tuple[bool, ...]:
    """Orders the columns that could hold the limit. Among equals, the first is taken."""
    named = quantity_named(name)
    is_limit = named in (Quantity.AXION, Quantity.MIXING)
    return is_error_or_forecast(name), named is not preferred, not is_limit, not is_coupling(name)


def _without_index(table: Table, names: dict[Column, str]) -> list[Column]:
    """Leaves out a column of row numbers, and empty ones."""
    rows = table.preview()
    cells = {column: [row[column.index] for row in rows] for column in table.columns}
    columns = [column for column in table.columns if names[column] or any(cells[column])]
    if len(columns) > 2 and not is_mass(names[columns[0]]) and all(map(str.isdecimal, cells[columns[0]])):
        numbers = [int(cell[:18]) for cell in cells[columns[0]]]
        if numbers and numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers))):
            return columns[1:]
    return columns


def _refuse_several_tables(table: Table, masses: list[Column]) -> None:
    if len({column.group for column in masses}) > 1:
        raise InputError(f"there are several limits, at {table.listed(masses)}. Save each in its own file.")
