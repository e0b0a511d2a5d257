"""Reads published limits, to draw beside a run's own."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from ..common.arrays import Flags, Floats
from ..errors import InputError, naming_file
from ..units import HZ_PER_UNIT
from .formats.opening import table_in, text_in
from .table.bounds import current_bounds, strictly
from .table.cells import is_numeric
from .table.columns import Column, ColumnRequest, Table
from .table.names import HZ_PER_NAMED_UNIT, meaning, unit_spelled, words_without_unit

# ── What a name or a title says of a published limit: which quantity it is, and in which unit.


class Quantity(Enum):
    """What a published limit is a limit on."""

    AXION = "g_aγγ"
    MIXING = "a dark photon's kinetic mixing"
    OTHER = "another quantity"


_GEV_PER_UNIT = {"eV": 1e-9, "keV": 1e-6, "MeV": 1e-3, "GeV": 1.0, "TeV": 1e3}
_EV_PER_UNIT = {unit: hz / HZ_PER_UNIT["eV"] for unit, hz in HZ_PER_NAMED_UNIT.items()} | {
    unit: gev * 1e9 for unit, gev in _GEV_PER_UNIT.items() if unit != "eV"
}

_LATEX = re.compile(r"\\(?:mathrm|rm|text|left|right|[,;! ])|[$\\{}|]")
_FACTOR = re.compile(r"(?:[x×*]|times)?\s*(?<![\d.])(?:10\s*(?:\^|\*\*)?\s*\(?|1e)(-\d{1,2})\)?")
_ENERGY = r"(?<![^\W_])([kmgt]?ev)"
_INVERSE = re.compile(
    rf"(?:[1(\[]\s*/|per|inv(?:erse)?)[\s_]*{_ENERGY}|{_ENERGY}[\s_]*(?:(?:\^|\*\*)?\s*\(?-\s*1(?!\d)|inv)",
    re.I,
)
_MASS = r"(?:mass(?:es)?|freq(?:uency)?|nu|ν|f|m(?:[ _]?(?:axion|alp|dp|dm|hp|chi|gamma|phi|[avxχγφ])['′]?)?)"
_MASS_NAME = re.compile(rf"(?:axion|alp|dark|hidden|photon|dp|dm|cavity)*{_MASS}+(?:in|c2)*", re.I)
_MASS_IN_TITLE = re.compile(
    rf"(?<![^\W_]){_MASS}(?:\s*[(\[][^)\]]*(?:ev|hz)[^)\]]*[)\]]|(?:\s+in\s+|\s*/\s*|_)\w?(?:ev|hz)\b"
    r"|\s+[kmgtμunpf]?(?:ev|hz)\b)",
    re.I,
)
_BRACKETS = re.compile(r"[(\[][^)\]]*[)\]]")


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", re.I)


_AXION = _word(r"g[ _]?(?:a|phi|φ)?[ _]?(?:gamma|γ)[ _]?(?:gamma|γ)?|g_?a(?:gg?|yy?)")
_MIXING = _word("(?:kinetic)?mixing|chi|χ|(?:var)?epsilon|eps|ε|kappa|κ")
_DARK_PHOTON = re.compile(r"kinetic[ _-]?mixing|(?:dark|hidden|para)[ _-]?photon", re.I)
_OTHER = _word(
    r"g_?a?_?(?:ee?|nn?|pp)|g_?d|g_?(?:b-l|s)|f_?a|c_?a?_?(?:gamma|γ|gg)\w*|d_?(?:e|me|g)|electron|neutron|proton|nucleon|edm"
    r"|ksvz|dfsz|lifetime|tau|rate|log(?:10)?|g_?(?:[psvzx]|mu|μ)|g_?[sp]_?g_?[sp]"
)
# A unit of length, area, time, power and the like, which neither g_aγγ nor a mixing has.
_OTHER_UNIT = re.compile(
    r"(?<![^\W_])(?:[cf]?m\s*(?:\^|\*\*)?\s*-?[23]|cross[ _-]?sections?)(?![^\W_])"
    r"|[(\[]\s*(?:10\^?-?\d+\s*)?(?:(?:1\s*/\s*)?(?:[pfnμ]b|barns?|[cfnμ]?m|s|yr|years?|[mμ]?w|t|k|kg)"
    r"(?:\s*\^?-?\d)?|e\W?cm)\s*[)\]]",
    re.I,
)
_BENCHMARK = _word("ksvz|dfsz")
_OTHER_COUPLING = re.compile(
    r"(?:axion|alp)[ -]+(?:electron|neutron|proton|nucleon) coupling|cross[ -]section|[(\[]cm\^?2[)\]]", re.I
)
_COUPLING = _word(r"g\w{0,3}|coupling|limit|bound")
_UNIT = _word("(?:mass|freq|frequency)?(?:micro|mu|[kmgtnpfuμ])?(?:ev|hz)")
_NO_LIMIT = _word(r"err(?:or)?|unc(?:ertainty)?|sigma|std|stat|sys(?:t)?|exp(?:ected)?|delta")


def plain(text: str) -> str:
    """A name without its LaTeX markup and its superscripts."""
    text = unicodedata.normalize("NFKC", text[:300]).replace("−", "-")
    return _LATEX.sub("", re.sub(r"\\mu\s*", "μ", text)).strip()


def is_mass(name: str) -> bool:
    """Whether a column's name is that of a mass or a frequency."""
    words = words_without_unit(_BRACKETS.sub(" ", name))
    stem = "".join(word for word in words if word not in ("kev", "mev", "gev", "tev"))
    return bool(_MASS_NAME.fullmatch(stem)) and not _INVERSE.search(name)


def has_unit(name: str) -> bool:
    """Whether a name holds a unit of energy or frequency."""
    return bool(_UNIT.search(name))


def is_coupling(name: str) -> bool:
    """Whether a column's name is that of a coupling or a limit, of any kind."""
    return bool(quantity_named(name) or _COUPLING.search(name))


def is_error_or_forecast(name: str) -> bool:
    """Whether a column's name is that of an error or an expected limit."""
    return bool(_NO_LIMIT.search(name))


def names_in_title(title: str) -> tuple[str, str] | None:
    """Finds a mass with its unit, as in "mass [eV] kinetic mixing", and returns it and what follows."""
    match = _MASS_IN_TITLE.search(title)
    if not match:
        return None
    rest = title[match.end() :].strip(" \t,;")
    return match[0], re.split(r"(?<=\])|[,;]", rest)[0]  # A remark may follow.


def quantity_named(name: str) -> Quantity | None:
    """What the name of a column says that it holds."""
    if _MIXING.search(name) or _DARK_PHOTON.search(name):
        is_product = has_unit(name) or re.search(r"\^\s*2|squared|(?:chi|χ|epsilon|ε)\W*2", name, re.I)
        return Quantity.OTHER if is_product or _OTHER.search(name) else Quantity.MIXING
    if _OTHER.search(name) or (_OTHER_UNIT.search(name) and not _INVERSE.search(name)):
        return Quantity.OTHER
    if _INVERSE.search(name):
        return Quantity.AXION
    return Quantity.OTHER if has_unit(name) else Quantity.AXION if _AXION.search(name) else None


def quantities_mentioned(title: str) -> set[Quantity]:
    """The quantities that a title speaks of."""
    patterns = {Quantity.MIXING: _DARK_PHOTON, Quantity.AXION: _INVERSE, Quantity.OTHER: _OTHER_COUPLING}
    return {quantity for quantity, pattern in patterns.items() if pattern.search(title)}


def is_only_about_dark_photons(title: str) -> bool:
    """Whether a title speaks of dark photons, and not of axions."""
    return bool(_DARK_PHOTON.search(title)) and not re.search(r"axion|\balps?\b", title, re.I)


def coupling_unit_in(title: str) -> str:
    """Returns a unit in brackets. One outside them may belong to a number in a sentence."""
    return next((unit for unit in _BRACKETS.findall(title) if _INVERSE.search(unit)), "")


def ev_per_unit(name: str) -> float | None:
    """The mass in eV for which a column of this name holds 1, or None if it states no unit."""
    rest, factor = _without_factor(name)
    rest = re.sub(r"/\s*c\s*\^?2", "", rest)
    rest = re.sub(r"(?i)(?:micro|mu|μ)[\s_-]*ev", "ueV", rest)
    words = re.findall(r"(?:[^\W_]|[?\ufffd])+", re.sub(r"(?i)^(mass|frequency|freq)", r"\1 ", rest))
    units = [word if word in _EV_PER_UNIT else unit_spelled(word) for word in words if has_unit(word)]
    is_frequency = re.search(r"(?<![^\W_])(?:f|freq\w*|nu|ν)(?![^\W_])", rest, re.I)
    if not units and not is_frequency and factor == 1 and not _BRACKETS.search(rest):
        return None
    is_split = re.search(r"[(\[]\s*[^\W\d]+\s+ev", rest, re.I)  # As in "[n eV]".
    if len(units) != 1 or not units[0] or is_split or re.search(r"\d", rest):
        raise InputError(f"the unit of {name!r} is not clear. Write it as in mass [eV] or frequency [GHz].")
    return factor * _EV_PER_UNIT[units[0]]


def per_gev_per_unit(name: str) -> float | None:
    """The g_aγγ in GeV⁻¹ for which a column of this name holds 1, or None if it states no unit."""
    factor = _without_factor(name)[1]
    match = _INVERSE.search(name)
    if not match:
        return None if factor == 1 else factor
    spelled = match[1] or match[2]
    # A small m is a thousandth, which nobody means here, or a million that lost its capital.
    unit = next((u for u in _GEV_PER_UNIT if u.lower() == spelled.lower() and spelled[0] != "m"), None)
    if not unit:
        raise InputError(f"the unit of {name!r} is not clear. Write it as in g [GeV^-1].")
    return factor / _GEV_PER_UNIT[unit]


def mixing_per_unit(name: str) -> float:
    """The mixing for which a column of this name holds 1."""
    return _without_factor(name)[1]


def _without_factor(name: str) -> tuple[str, float]:
    """Splits off a factor as in "g [1e-14 GeV^-1]". In "g × 1e14" it could work either way."""
    match = _FACTOR.search(name)
    rest = name.replace(match[0], " ", 1) if match else name
    if re.search(r"(?<![\d.])(?:10\s*(?:\^|\*\*)|1e[-+]?\d)", rest):
        raise InputError(f"the factor in {name!r} is not clear. Save the values without one.")
    return rest, float(f"1e{match[1]}") if match else 1.0


# ── Finds the two columns of a published limit, and what the second one holds.

NAME_THE_COLUMNS = 'Name the columns as in "mass [eV], g [GeV^-1]" or "mass [eV], kinetic mixing".'


class LimitLayout(NamedTuple):
    """The two columns of a published limit, their names with units, and the other columns."""

    mass: Column
    coupling: Column
    mass_name: str
    """The name with its unit, from the header or else from a title. It is empty if there is none."""
    coupling_name: str
    unused: list[Column]


def find_columns(table: Table, preferred: Quantity) -> LimitLayout:
    """Finds the mass and the limit. Of two limits, it takes the one on the `preferred` quantity."""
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
        if not (mass_name or is_mass(names[mass])) and _BENCHMARK.search(coupling_name):
            coupling_name = ""  # It is a title of two parts, as "Results (DFSZ run)" is.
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
    """What the limit is on, by its column's name, the titles and the path. None if none says."""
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


# ── Finds the rows of a published limit that are no limit, and only close the excluded region from above.

NEVER_A_LIMIT = {Quantity.AXION: 0.1, Quantity.MIXING: 1.0}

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
            walls = [first - 1] * bool(before[first]) + [first + width - 1] * bool(after[first])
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
        _refuse_faulty_first_row(lines, above if pairs else [])
        return "\n".join(lines)
    delimiter = "," if all("," in pair[2] for pair in pairs.values()) else " "
    for index, pair in pairs.items():
        lines[index] = f"{pair[1]}{delimiter}{pair[3]}"
    for index in above:
        cells = _CELL.findall(lines[index])
        is_title = len(cells) > 2 and not any(is_mass(plain(cell)) for cell in cells)
        if (
            is_title
            or any(map(is_numeric, cells))
            or delimiter not in lines[index].strip().replace("\t", " ")
        ):
            lines[index] = f"# {lines[index]}"
    return "\n".join(lines)


def _refuse_faulty_first_row(lines: list[str], indices: list[int]) -> None:
    """Refuses a first row that is not two numbers, which would be skipped as a title."""
    for index in indices:
        if _PAIR.fullmatch(lines[index]):
            return
        if _STARTS_WITH_MASS.match(lines[index]):
            raise InputError(f"line {index + 1}: {lines[index][:60]!r} is not two numbers. Correct it.")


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


def read_limit(content: bytes, name: str, *, folder: str = "") -> PublishedLimit:
    """Reads a limit on g_aγγ, and refuses any other. The arguments are those of `read_published`.

    >>> read_limit(b"1e-5 1\\n1e-5 3e-14\\n2e-5 4e-14\\n2e-5 1\\n", "example").g_agg_per_gev
    array([3.e-14, 4.e-14])
    """
    limit = read_published(content, name, folder=folder)
    if isinstance(limit, PublishedMixing):
        raise InputError(
            f"{name}: this is a dark photon's kinetic mixing, which cannot be drawn on an axion plot. Give a "
            "limit on g_aγγ."
        )
    return limit


def read_published(
    content: bytes, name: str, *, assume_mixing: bool = False, folder: str = ""
) -> PublishedLimit | PublishedMixing:
    """Reads a limit on g_aγγ or on a kinetic mixing, whichever the file says that it holds.

    Args:
        content: The file's bytes.
        name: The file's name, which labels the limit and stands for it in messages.
        assume_mixing: Whether to take the mixing from a file that names both quantities, or neither.
        folder: Where the file lies, since AxionLimits keeps mixings in a folder called DarkPhoton.
    """
    preferred = Quantity.MIXING if assume_mixing else Quantity.AXION
    with naming_file(name), strictly(most_bytes=min(_MOST_BYTES, current_bounds().most_bytes)):
        text = text_in(content)
        table = table_in(content if text is None else tidied(text).encode())
        layout = find_columns(table, preferred)
        mass, coupling = _load(table, layout)
        stated = find_quantity(layout.coupling_name, table.comments, name, folder)
        is_mixing = (stated or preferred) is Quantity.MIXING
        mass_unit = ev_per_unit(layout.mass_name)
        unit = (mixing_per_unit if is_mixing else per_gev_per_unit)(layout.coupling_name)
        if not stated:
            _refuse_unlikely_values(mass, coupling)
        never_a_limit = NEVER_A_LIMIT[stated or preferred]
        mass, coupling = _bands(mass * (mass_unit or 1), coupling * (unit or 1), never_a_limit)
    assumed = [] if mass_unit else ["a mass in eV"]
    if not stated or not unit:
        assumed.append("a kinetic mixing" if is_mixing else "g_aγγ in GeV⁻¹")
    notes = [f"The file does not say so, but is taken to hold {' and '.join(assumed)}."] if assumed else []
    if layout.unused:
        notes.append(
            f"The limit is column {layout.coupling.name!r}. Not used: {table.listed(layout.unused)}."
        )
    return (PublishedMixing if is_mixing else PublishedLimit)(name, mass, coupling, tuple(notes))


def _load(table: Table, layout: LimitLayout) -> tuple[Floats, Floats]:
    """Loads both columns. An infinite coupling stands for a missing one, which closes a band."""
    loaded = table.load([ColumnRequest(layout.mass, "mass"), ColumnRequest(layout.coupling, "coupling")])
    mass, coupling = (np.atleast_1d(np.asarray(values, float).squeeze()) for values in loaded)
    if mass.ndim != 1 or mass.shape != coupling.shape or not len(mass):
        raise InputError("the masses and the couplings must be vectors of one length. Save them again.")
    if np.isnan(coupling).all():
        raise InputError(f"the column {layout.coupling.name!r} is empty. {_FORMAT}")
    coupling = np.where(np.isnan(coupling), np.inf, coupling)
    # A curve may start at no mass at all, and an empty row separates two bands.
    is_valid = ((mass >= 0) & (mass < np.inf) & (coupling > 0)) | (np.isnan(mass) & (coupling == np.inf))
    if not is_valid.all():
        row = int(is_valid.argmin())
        raise InputError(
            f"{table.place(row)}: {mass[row]:g} and {coupling[row]:g} are out of range. {_FORMAT}"
        )
    is_named = quantity_named(layout.coupling_name)
    if layout.unused and not is_named and np.allclose(coupling, mass, rtol=0.5, atol=0):
        raise InputError(
            f"the column {layout.coupling.name!r} looks like another mass. Which column holds the limit, of "
            f"{table.listed(layout.unused)}? {NAME_THE_COLUMNS}"
        )
    return mass, coupling


def _refuse_unlikely_values(mass: Floats, coupling: Floats) -> None:
    """Refuses the rows of a file that names no columns, if they cannot be masses in eV and couplings."""
    is_row = (mass > 0) & (coupling < np.inf)
    first, second = np.log10(mass[is_row]), np.log10(coupling[is_row])
    if len(first) and np.median(second) < np.log10(_WEAKEST_COUPLING):
        raise InputError(
            f"values such as {10 ** np.median(second):.0e} are too small for a coupling, and may be "
            f"cross-sections. If they are what is plotted, say so. {NAME_THE_COLUMNS}"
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
            f"Put the mass first, or add a header. {NAME_THE_COLUMNS}"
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
