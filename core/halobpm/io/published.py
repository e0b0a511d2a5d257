"""Reads published limits, to draw beside a run's own."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from ..common.arrays import Flags, Floats
from ..common.wording import quoted_list
from ..errors import InputError, naming_file
from .formats.opening import table_in, text_in
from .table.bounds import strictly
from .table.cells import counts_up, is_numeric
from .table.columns import Column, ColumnRequest, Table
from .table.dialect import split_line
from .table.finder import find_columns
from .table.header import n_roles
from .table.roles import COUPLING, G_AGG_SYMBOL, MASS, MASS_SYMBOL, MIXING, Role
from .table.unit_kinds import BRACKETS, INVERSE_ENERGY, Unit, without_markup
from .text import TextTable

# ── Finds the two columns of a published limit, and what the second one holds.

_NAME_THE_COLUMNS = 'Name the columns as in "mass [eV], g [GeV^-1]" or "mass [eV], kinetic mixing".'
# "mass [eV]", "mass in eV" or "mass eV".
_MASS_IN_TITLE = re.compile(
    rf"(?<![^\W_]){MASS_SYMBOL}(?:\s*[(\[][^)\]]*(?:ev|hz)[^)\]]*[)\]]|(?:\s+in\s+|\s*/\s*|_)\w?(?:ev|hz)\b"
    r"|\s+[kmgtμunpf]?(?:ev|hz)\b)",
    re.I,
)
_DARK_PHOTON = re.compile(r"kinetic[ _-]?mixing|(?:dark|hidden|para)[ _-]?photon", re.I)
_DARK_PHOTON_FILE = re.compile(r"(?<![A-Za-z])DP(?![A-Za-z])")
_OTHER_COUPLING = re.compile(
    r"(?:electron|neutron|proton|nucleon) coupling|cross[ -]section|cm\^?2[)\]]", re.I
)


class _Layout(NamedTuple):
    """The two columns of a published limit, and the others."""

    mass: Column
    mass_unit: Unit
    limit: Column
    limit_unit: Unit
    quantity: Role | None
    """COUPLING or MIXING, if the name of the limit's column says which."""
    unused: list[Column]


def _find_layout(table: Table, preferred: Role) -> _Layout:
    """Finds the mass and the limit. Of two limits, it takes the one on the `preferred` quantity."""
    columns = _without_index(table)
    if isinstance(table, TextTable) and table.dialect.header_is_comment and not _is_header(columns):
        columns = [replace(column, label="") for column in columns]
    mass, limit = _mass_and_limit(table, columns, preferred)
    if limit.label and sum(other.label == limit.label for other in columns) > 1:
        titled = f", under {table.comments[-1][:60]!r}" if table.comments else ""
        raise InputError(
            f"it holds several curves side by side{titled}. Which is the limit? Save that one by itself."
        )
    unused = [column for column in columns if column not in (mass, limit)]

    # What the header leaves unsaid may stand in a title.
    titles = [without_markup(title) for title in reversed(table.comments)]
    match = next(filter(None, map(_MASS_IN_TITLE.search, titles)), None)
    if match and not (MASS.unit.split(mass.label)[1] or mass.unit):
        mass = replace(mass, label=match[0])
        rest, *_remark = re.split(r"(?<=\])|[,;]", match.string[match.end() :].strip(" \t,;"))
        limit = replace(limit, label=rest) if rest and not _quantity_of(limit) else limit
    if not (limit.unit or MIXING.rank(limit) or COUPLING.unit.split(limit.label)[1]):
        # A unit outside brackets may belong to a number in a sentence.
        units = (unit for title in titles for unit in BRACKETS.findall(title) if INVERSE_ENERGY.search(unit))
        limit = replace(limit, unit=next(units, ""))

    mass, limit = _mass_and_limit(table, [mass, limit], preferred)
    role = MIXING if MIXING.rank(limit) else COUPLING
    found = find_columns(table, [MASS, role], among=[mass, limit]).settled()
    return _Layout(mass, found.units[MASS.name], limit, found.units[role.name], _quantity_of(limit), unused)


def _mass_and_limit(table: Table, columns: Sequence[Column], preferred: Role) -> tuple[Column, Column]:
    found = find_columns(table, [MASS, MIXING, COUPLING], among=columns)
    names = quoted_list([column.label or column.name for column in columns])
    if MASS.name not in found.columns and not found.missing:
        raise InputError(f"{found.questions[0].problem} Save each limit in its own file.")
    mass = found.columns.pop(MASS.name, None)
    labels = [column.label for column in columns]
    if "excess" in labels or n_roles(labels) >= 3:
        raise InputError(f"this is a run, with {names}. Export its limit, and give that file.")
    if not mass or len(columns) < 2:
        raise InputError(f"a mass and a coupling were not found among {names}. {_NAME_THE_COLUMNS}")
    if not (limits := [column for column in found.columns.values() if column.group == mass.group]):
        raise InputError(
            f"beside the mass, it has neither g_aγγ in GeV⁻¹ nor a kinetic mixing among {names}. Convert the "
            f"limit to one of them. {_NAME_THE_COLUMNS}"
        )
    return mass, min(limits, key=lambda c: (_place_of_name(c), _quantity_of(c) is not preferred))


def _place_of_name(limit: Column) -> int:
    """1 for a measured limit, 2 for a forecast, 3 for a column without a name, and 4 for anything else."""
    return max((MIXING.rank(limit) or COUPLING.rank(limit) or (4,))[0], 1)


def _quantity_of(limit: Column) -> Role | None:
    stem, unit = COUPLING.unit.split(f"{limit.label} [{limit.unit}]")
    return MIXING if MIXING.rank(limit) else COUPLING if unit or re.search(G_AGG_SYMBOL, stem) else None


def _is_header(columns: Sequence[Column]) -> bool:
    """Whether a comment names the columns, and is no title of as many words, such as "Low mass"."""
    with_unit = [column for column in columns if MASS.unit.split(column.label)[1]]
    is_short_name = columns[:1] == with_unit[:1] and all(len(c.label.split()) <= 2 for c in columns[:1])
    return is_short_name or any(MASS.rank(column) for column in [*columns[:1], *with_unit])


def _without_index(table: Table) -> list[Column]:
    """Leaves out a column of row numbers, and empty ones."""
    rows = table.preview()
    cells = {column: [row[column.index] for row in rows] for column in table.columns}
    columns = [column for column in table.columns if column.label or any(cells[column])]
    if len(columns) > 2 and not _names_a_mass(columns[0].label) and counts_up(cells[columns[0]]):
        return columns[1:]
    return columns


def _names_a_mass(label: str) -> bool:
    return bool(re.fullmatch(MASS.names[0], MASS.unit.split(label)[0]))


def _stated_quantity(named: Role | None, titles: Sequence[str], name: str, folder: str) -> Role | None:
    """What the limit is on, by its column's name, the titles and the path. None if none says."""
    titles = [without_markup(title) for title in titles]
    said = {named} if named else set()
    if not named:
        if any(map(_OTHER_COUPLING.search, titles)):
            raise InputError(f"its titles speak of another coupling than g_aγγ. {_NAME_THE_COLUMNS}")
        said |= {MIXING for title in titles if _DARK_PHOTON.search(title)}
        said |= {COUPLING for title in titles if INVERSE_ENERGY.search(title)}
    # Headers are copied from file to file, so one does not outweigh the first title or the path.
    is_dark = _DARK_PHOTON_FILE.search(name) or "DarkPhoton" in PurePath(folder).parts
    if is_dark or any(
        _DARK_PHOTON.search(text) and not re.search(r"(?i)axion|\balps?\b", text)
        for text in [*titles[:1], name]
    ):
        said.add(MIXING)
    if len(said) > 1:
        raise InputError(
            "its name, titles and header speak both of g_aγγ and of dark photons, so it is not clear which "
            "it holds. Remove whichever is wrong."
        )
    return next(iter(said), None)


# ── Finds the rows of a published limit that are no limit, and only close the excluded region from above.

NEVER_A_LIMIT = {COUPLING: 0.1, MIXING: 1.0}

# How many times higher than its neighbours a row stands: enough to be looked at, high, and beyond doubt.
_LEAST_LEAP, _HIGH_LEAP, _SURE_LEAP = 20, 100, 1e6
_FAR_WIDER = 5


def closing_rows(mass: Floats, coupling: Floats, never_a_limit: float) -> Flags:
    """Finds the rows that only close a band: at 1 in most files, or at the edge of a digitized plot."""
    closing = coupling >= never_a_limit
    if len(mass) < 3:
        return closing
    # A staircase that closes with 1, as halobpm writes, says exactly where its bands end.
    is_exact = bool(closing.any() and not np.diff(mass)[::2].any())
    if not closing.any() and _has_walls_of_one_height(mass, coupling):
        closing |= coupling == coupling.max()
    peaks = _peaks(mass, np.where(closing, 0, coupling))
    for rows, leap, is_at_end in peaks:
        closing[rows] |= leap >= _SURE_LEAP or (is_at_end and leap >= _HIGH_LEAP and not is_exact)
    if is_exact:
        return closing
    ceiling = coupling[closing].min(initial=math.inf)
    for rows, leap, is_at_end in peaks:
        if not is_at_end and rows.stop - rows.start == 2:
            closing[rows] |= coupling[rows].min() >= ceiling / 2 or _bridges_a_gap(mass, rows.start, leap)
    return closing


def _has_walls_of_one_height(mass: Floats, coupling: Floats) -> bool:
    """Whether both ends of the file rise straight up to its largest value."""
    top = coupling == coupling.max()
    return all(top[end] and mass[end] == mass[inner] and not top[inner] for end, inner in ((0, 1), (-1, -2)))


def _peaks(mass: Floats, heights: Floats) -> list[tuple[slice, float, bool]]:
    """Finds one or two rows between upright walls: the rows, their leap, and whether they end a band.

    A height of 0 stands for a row that is known to close a band.
    """
    padded, peaks = np.pad(heights, 1), []
    for width in (1, 2):
        inner = np.minimum(padded[1:-width], padded[width:-1])
        before, after = padded[: -width - 1], padded[width + 1 :]
        outer = np.maximum(before, after)
        for first in np.flatnonzero((outer > 0) & (inner >= _LEAST_LEAP * outer)).tolist():
            walls = [row for row, side in ((first - 1, before), (first + width - 1, after)) if side[first]]
            # A limit that rises over decades of mass is no wall.
            if all(math.isclose(mass[row], mass[row + 1], rel_tol=0.1) for row in walls):
                peaks.append((slice(first, first + width), inner[first] / outer[first], len(walls) == 1))
    return peaks


def _bridges_a_gap(mass: Floats, first: int, leap: float) -> bool:
    """Whether two high rows lie far apart. Those of a real peak are as close as the curve's other rows."""

    def step(row: int) -> float:
        return abs(mass[row + 1] - mass[row]) if 0 <= row < len(mass) - 1 else 0

    walls, beside = max(step(first - 1), step(first + 1)), max(step(first - 2), step(first + 2))
    return step(first) > max(_FAR_WIDER * walls, beside if leap >= _HIGH_LEAP else _FAR_WIDER * beside)


# ── Tidies the text of a published limit, which is often pieced together by hand. Lines keep their numbers.

_NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|nan)"
_PAIR = re.compile(rf"[\s,]*({_NUMBER})([\s,]+)({_NUMBER})[\s,]*", re.I)
_STARTS_WITH_NUMBER = re.compile(r"\s*(?:[-+]?\.?\d|nan\b)", re.I)
_STARTS_WITH_MASS = re.compile(r"\s*(?:0\.\d|\d\.\d+e|[\d.]+e-\d)", re.I)
_CELL = re.compile(r"[^\s,;]+")


def _best_table(text: str) -> str:
    """Keeps the measured limit of a text that has a table for each curve, as HEPData's CSV does."""
    lines = text.split("\n")
    headers = {
        index: split_line(line, ",")
        for index, line in enumerate(lines)
        if line[:1] != "#" and not _STARTS_WITH_NUMBER.match(line) and "," in line
    }
    headers = {index: cells for index, cells in headers.items() if _names_a_mass(cells[0])}
    if len(headers) < 2:
        return text
    places = {
        index: min(_place_of_name(Column(0, cell, cell)) for cell in cells[1:])
        for index, cells in headers.items()
        if cells[1:]
    }
    best = [index for index, place in places.items() if place == min(places.values())]
    if len(best) != 1:
        starts = ", ".join(str(index + 1) for index in headers)
        raise InputError(f"it holds tables on lines {starts}. Which is the limit? Save that one by itself.")
    stop = next((index for index in headers if index > best[0]), len(lines))
    return "\n".join(
        line if index >= best[0] or line[:1] == "#" else "" for index, line in enumerate(lines[:stop])
    )


def tidied(text: str) -> str:
    """Removes remarks after the rows, and gives rows of two numbers one delimiter and nothing but a header.

    A limit may have only one or two rows, which are too few to tell the table from its titles.
    """
    lines = [line.partition("#")[0] if _STARTS_WITH_NUMBER.match(line) else line for line in text.split("\n")]
    filled = [index for index, line in enumerate(lines) if line.strip() and line.lstrip()[0] != "#"]
    if not filled:
        raise InputError("there are no rows. Add one for each mass.")
    pairs = {index: pair for index in filled if (pair := _PAIR.fullmatch(lines[index]))}
    above = filled[: len(filled) - len(pairs)]
    if not pairs or any(index in pairs or _STARTS_WITH_MASS.match(lines[index]) for index in above):
        # A first row that is not two numbers would be skipped as a title.
        for index in takewhile(lambda index: index not in pairs, above if pairs else []):
            if _STARTS_WITH_MASS.match(lines[index]):
                raise InputError(f"line {index + 1}: {lines[index][:60]!r} is not two numbers. Correct it.")
        return "\n".join(lines)
    delimiter = "," if all("," in pair[2] for pair in pairs.values()) else " "
    for index, pair in pairs.items():
        lines[index] = f"{pair[1]}{delimiter}{pair[3]}"
    for index in above:
        cells = _CELL.findall(lines[index])
        is_title = len(cells) > 2 and not any(_names_a_mass(cell) for cell in cells)
        has_delimiter = delimiter in lines[index].strip().replace("\t", " ")
        if is_title or any(map(is_numeric, cells)) or not has_delimiter:
            lines[index] = f"# {lines[index]}"
    return "\n".join(lines)


# ── Reads a published limit from a table of any format. Where the file does not say otherwise, it is taken to
# follow the AxionLimits collection: each row is a mass in eV and g_aγγ in GeV⁻¹, and a row with a large
# coupling only closes a band.

_FORMAT = "Each row must hold a mass in eV and a coupling in GeV⁻¹, as in 2.3e-5 2.5e-14."
_MOST_BYTES = 200_000_000
_WEAKEST_COUPLING, _USUAL_COUPLING = 1e-28, 1e-9


@dataclass(frozen=True, eq=False)
class PublishedLimit:
    """A limit on g_aγγ, without its closing rows. Both arrays hold NaN between separate bands."""

    name: str
    mass_ev: Floats
    g_agg_per_gev: Floats
    notes: tuple[str, ...] = ()
    """Sentences on what was assumed of the file, and on what was left out."""


@dataclass(frozen=True, eq=False)
class PublishedMixing:
    """A limit on a dark photon's kinetic mixing χ, laid out as a `PublishedLimit` is."""

    name: str
    mass_ev: Floats
    mixing: Floats
    notes: tuple[str, ...] = ()


def read_published(
    content: bytes, name: str, *, assume_mixing: bool = False, folder: str = ""
) -> PublishedLimit | PublishedMixing:
    """Reads a limit on g_aγγ or on a kinetic mixing, whichever the file says that it holds.

    Args:
        content: The file's bytes.
        name: The file's name, which labels the limit and stands for it in messages.
        assume_mixing: Whether to take the mixing from a file that names both quantities, or neither.
        folder: Where the file lies, since AxionLimits keeps mixings in a folder called DarkPhoton.

    >>> read_published(b"1e-5 1\\n1e-5 3e-14\\n2e-5 4e-14\\n2e-5 1\\n", "example").g_agg_per_gev
    array([3.e-14, 4.e-14])
    """
    preferred = MIXING if assume_mixing else COUPLING
    with naming_file(name), strictly(most_bytes=_MOST_BYTES):
        text = text_in(content)
        table = table_in(content if text is None else tidied(_best_table(text)).encode())
        layout = _find_layout(table, preferred)
        mass, limit = _load(table, layout)
        stated = _stated_quantity(layout.quantity, table.comments, name, folder)
        if not stated:
            _refuse_unlikely_values(mass, limit)
        quantity = stated or preferred
        mass, limit = _bands(
            mass * layout.mass_unit.size, limit * layout.limit_unit.size, NEVER_A_LIMIT[quantity]
        )
    assumed = [] if layout.mass_unit.name else ["a mass in eV"]
    if not stated or (quantity is COUPLING and layout.limit_unit == Unit()):
        assumed.append("a kinetic mixing" if quantity is MIXING else "g_aγγ in GeV⁻¹")
    notes = [f"The file does not say so, but is taken to hold {' and '.join(assumed)}."] if assumed else []
    if layout.unused:
        notes.append(f"The limit is column {layout.limit.name!r}. Not used: {table.listed(layout.unused)}.")
    return (PublishedMixing if quantity is MIXING else PublishedLimit)(name, mass, limit, tuple(notes))


def _load(table: Table, layout: _Layout) -> tuple[Floats, Floats]:
    """Loads both columns. An infinite coupling stands for a missing one, which closes a band."""
    loaded = table.load([ColumnRequest(layout.mass, "mass"), ColumnRequest(layout.limit, "coupling")])
    mass, coupling = (np.atleast_1d(np.asarray(values, float).squeeze()) for values in loaded)
    if mass.ndim != 1 or mass.shape != coupling.shape or not len(mass):
        raise InputError("the masses and the couplings must be vectors of one length. Save them again.")
    if np.isnan(coupling).all():
        raise InputError(f"the column {layout.limit.name!r} is empty. {_FORMAT}")
    if not (coupling >= 0).any():
        raise InputError(
            f"its values are negative, and look like logarithms. Save the values themselves. {_FORMAT}"
        )
    coupling = np.where(np.isnan(coupling), np.inf, coupling)
    # A curve may start at no mass at all, and an empty row separates two bands.
    is_valid = ((mass >= 0) & (mass < np.inf) & (coupling > 0)) | (np.isnan(mass) & (coupling == np.inf))
    if not is_valid.all():
        row = int(is_valid.argmin())
        raise InputError(
            f"{table.place(row)}: {mass[row]:g} and {coupling[row]:g} are out of range. {_FORMAT}"
        )
    if layout.unused and not layout.quantity and np.allclose(coupling, mass, rtol=0.5, atol=0):
        raise InputError(
            f"the column {layout.limit.name!r} looks like another mass. Which column holds the limit, of "
            f"{table.listed(layout.unused)}? {_NAME_THE_COLUMNS}"
        )
    return mass, coupling


def _refuse_unlikely_values(mass: Floats, coupling: Floats) -> None:
    """Refuses the rows of a file that names no columns, if they cannot be masses in eV and couplings."""
    is_row = (mass > 0) & (coupling < np.inf)
    first, second = np.log10(mass[is_row]), np.log10(coupling[is_row])
    if len(first) and np.median(second) < np.log10(_WEAKEST_COUPLING):
        raise InputError(
            f"values such as {10 ** np.median(second):.0e} are too small for a coupling, and may be "
            f"cross-sections. If they are what is plotted, say so. {_NAME_THE_COLUMNS}"
        )
    if len(first) < 3:
        return
    # Masses run one way, whereas a limit goes up and down, and up to 1 at both ends if it is closed.
    wanders = abs(first[-1] - first[0]) < np.abs(np.diff(first)).sum() / 2
    runs_one_way = abs(np.diff(second).sum()) >= 0.99 * np.abs(np.diff(second)).sum() > 0
    is_closed = first[0] == first[-1] == 0 and first.max() == 0
    is_far_too_light = np.median(first) < np.log10(_USUAL_COUPLING) < np.median(second)
    if wanders and runs_one_way and (is_closed or is_far_too_light):
        raise InputError(
            "its columns seem to be swapped: the second runs one way, as masses do, and the first does not. "
            f"Put the mass first, or add a header. {_NAME_THE_COLUMNS}"
        )


def _bands(mass: Floats, coupling: Floats, never_a_limit: float) -> tuple[Floats, Floats]:
    """Leaves out the closing rows, and puts NaN between the bands that they separate."""
    kept = np.flatnonzero(~closing_rows(mass, coupling, never_a_limit))
    if not len(kept):
        raise InputError(
            f"no coupling is below {never_a_limit:g}, so every row only closes a band. {_FORMAT}"
        )
    breaks = 1 + np.flatnonzero(np.diff(kept) > 1)
    return np.insert(mass[kept], breaks, np.nan), np.insert(coupling[kept], breaks, np.nan)
