"""Reads the manifest: a table with a row for each raw spectrum."""

import os
import re
import shlex
import unicodedata
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import constants

from ...common.arrays import Flags, Floats
from ...errors import InputError, RowError, naming_file
from ...rows.scans import index_scans
from ..named_columns import NamedColumns, read_table
from ..table.columns import Column
from ..table.names import HZ_PER_NAMED_UNIT, loose_spelling, meaning, unit_spelled
from .cuts import BY_HAND, Cut, cuts_by_conditions, cuts_by_flags
from .options import ReadingOptions
from .tuning import Selection, Tuning

# ── Finds the manifest's columns by their usual names, and the factor from each one's unit to ours.


class Quantity(NamedTuple):
    names: str
    """A pattern for its usual names, in lower case and without punctuation or unit."""
    units: Mapping[str, float]
    """The factor of each unit. The first is the one in its standard name, or "" for a pure number."""
    largest: float = 0
    """A value above this is in the wrong unit, or is a fill value."""


_PURE = dict.fromkeys(("", "1", "none", "dimensionless"), 1.0)
_LITRES = dict.fromkeys(("l", "litre", "litres", "liter", "liters", "dm3"), 1.0)
_VOLUMES = _LITRES | {"ml": 1e-3, "cm3": 1e-3, "cc": 1e-3, "mm3": 1e-6, "m3": 1e3}
_SECONDS = dict.fromkeys(("s", "sec", "seconds"), 1.0)
_TIMES = _SECONDS | {"ms": 1e-3, "min": 60, "minutes": 60, "h": 3600, "hr": 3600, "hours": 3600}
QUANTITIES = {
    "file": Quantity("(spectrum|data)?file(name|path)?|path", _PURE),
    "cavity_frequency_hz": Quantity(
        "(cavity|resonance|resonant|mode)(resonance)?freq(uency)?|(f|freq|nu|ν)(c|cav|cavity|res)",
        {"Hz": 1.0} | HZ_PER_NAMED_UNIT,
        1e16,
    ),
    "loaded_q": Quantity("loadedq(factor|ualityfactor)?|ql(oaded)?", _PURE, 1e13),
    "beta": Quantity("(antenna|coupling)?(beta|β)|antennacoupling", _PURE, 1e6),
    "system_temperature_k": Quantity(
        "tsys|system(noise)?temp(erature)?", {"k": 1, "kelvin": 1, "mk": 1e-3}, 1e9
    ),
    "integration_time_s": Quantity("(integration|averaging|int)time|integration|tint", _TIMES, 1e10),
    "field_t": Quantity(
        "b0?|(b|magnetic)?field", {"t": 1, "tesla": 1, "mt": 1e-3, "kg": 0.1, "gauss": 1e-4}, 1e12
    ),
    "effective_volume_l": Quantity("effectivevolume|veff", _VOLUMES, 1e12),
    "volume_l": Quantity("(cavity)?volume|v", _VOLUMES, 1e12),
    "form_factor": Quantity("formfactor|c(010)?", _PURE, 1),
}
_NAME_AND_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]|(.*[^\s_/])[\s_/]+([^\s_/]+)")


class ManifestColumn(NamedTuple):
    column: Column
    factor: float
    """What its values are multiplied by, to be in the unit of the standard name."""


def usual_columns(table: NamedColumns, name: str) -> list[Column]:
    """The columns that have this standard name, or else those that have a usual name for it."""
    pattern = QUANTITIES[name].names
    return table.table.named(name) or [
        column
        for column in table.table.columns
        if re.fullmatch(pattern, loose_spelling(_split(column.label, name)[0]))
    ]


def find_column(
    table: NamedColumns, name: str, chosen: str | None, frequency_unit: str | None
) -> ManifestColumn | None:
    """The column of a quantity, if there is one. `chosen` is the name that --column gives it."""
    found = usual_columns(table, name) if chosen is None else table.table.named(chosen)
    if chosen is not None and not found:
        raise InputError(
            f"the column {chosen!r} is missing from the file, which has {table.table.listed()}. Pass "
            f"--column {name}=NAME."
        )
    if len(found) > 1:
        raise InputError(
            f"{len(found)} columns could hold the {name}: {table.table.listed(found)}. Choose one, as in "
            f"--column {shlex.quote(f'{name}={found[0].name}')}."
        )
    if not found:
        return None
    column, units = found[0], QUANTITIES[name].units
    stated = {text for text in (_split(column.label, name)[1], column.unit.strip(" []()-")) if text}
    factors = {_factor(text, name) for text in stated}
    ours = next(iter(units))
    if column in table.table.named(name):
        factors.add(1)
    if name == "file" or (not factors and (chosen is not None or not ours)):
        return ManifestColumn(column, 1)
    if not factors and name == "cavity_frequency_hz" and frequency_unit:
        return ManifestColumn(column, units[frequency_unit])
    if not factors:
        raise InputError(
            f"the unit of {column.name!r} is not known. Put it in the name, or pass --column "
            f"{shlex.quote(f'{name}={column.name}')} if it is the unit in that name."
        )
    factor = factors.pop()
    if factors or factor is None:
        unit = column.unit.strip(" []()-") or stated.pop()
        problem = "against its name" if factors else "a unit that is not known for it"
        raise InputError(
            f"{column.name!r} is said to be in {unit[:40]!r}, {problem}. Give the values in the unit of the "
            f"name {name}."
        )
    return ManifestColumn(column, factor)


def _split(label: str, name: str) -> tuple[str, str]:
    """A label's name and its unit, which stands in brackets or is a known one at the end."""
    match = _NAME_AND_UNIT.fullmatch(label[:200].strip())
    if match and match[2] is not None:
        return match[1], match[2].strip(" -")
    is_unit = match and next(iter(QUANTITIES[name].units)) and _factor(match[4], name)
    return (match[3], match[4]) if match and is_unit else (label[:200], "")


def _factor(unit: str, name: str) -> float | None:
    if name == "cavity_frequency_hz":
        return HZ_PER_NAMED_UNIT.get(unit_spelled(unit) or "")
    return QUANTITIES[name].units.get(re.sub(r"[\s^*]", "", unicodedata.normalize("NFKC", unit)).lower())


# ── The manifest: a table with a row for each raw spectrum.

_NO_FIELD = Cut("magnet off", "its field is about 0, so it measures no axion")
_LEAST_SHARE_OF_FIELD = 0.01  # A probe reads a few mT, of either sign, while the magnet is off.
_HIGHEST_FIELD_T = 60
_MOST_CUBIC_WAVELENGTHS = 1000
_SMALLEST = 1e-12
_LARGEST_BYTES = 20_000_000
_ALWAYS_NEEDED = ("file", "integration_time_s")
_VOLUME_COLUMNS = ("effective_volume_l", "volume_l", "form_factor")
_PLAIN_NUMBERS = [name for name in QUANTITIES if name not in ("file", *_VOLUME_COLUMNS)]
_OF_THE_POWER = ("sheet", "dataset", "column", "row")
_OF_THE_OTHERS = ("frequency_file", "frequency_column", "frequency_row", "sensitivity_column")


@dataclass(frozen=True)
class Manifest:
    """A manifest that has been read and checked, with the user's cuts applied."""

    path: Path
    sha256: str
    rows: tuple[Tuning, ...]
    """Every row. One with the magnet off has the others' field here, so that it has a line to look for."""
    tunings: tuple[Tuning, ...]
    """The rows that are to be summed."""
    left_out: Mapping[int, Cut]
    """Why each other row is not, by its number."""
    cells: Mapping[str, Sequence[str]]
    """The text of every column, by its name."""
    simulated: bool
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """Sentences on the columns that do not have their standard names."""

    @property
    def files(self) -> set[Path]:
        """The manifest and every file that it names."""
        names = {name for each in self.rows for name in (each.file, each.selection.frequency_file) if name}
        return {self.path, *(self.path.parent / name for name in names)}

    @property
    def scans(self) -> list[str]:
        """The scans' labels, in the order of a run."""
        return list(index_scans(np.array([tuning.scan for tuning in self.tunings]))[0])

    @property
    def magnet_off(self) -> list[Tuning]:
        return [self.rows[row - 1] for row, cut in self.left_out.items() if cut == _NO_FIELD]


def is_manifest(path: str | os.PathLike[str]) -> bool:
    """Whether a file looks like a manifest rather than a run. It need not be a valid one."""
    try:
        # A pipe can be read only once, and a large file is a run.
        if not Path(path).is_file() or Path(path).stat().st_size > _LARGEST_BYTES:
            return False
        table = read_table(path)
    except (OSError, ValueError):
        return False
    if any(meaning(column.label).role == "excess" for column in table.table.columns):
        return False
    standard = sum(name in table for name in ("file", *_PLAIN_NUMBERS))
    usual = {name for name in QUANTITIES if usual_columns(table, name)}
    return standard >= 3 or usual >= set(_ALWAYS_NEEDED) or ("file" in usual and len(usual) >= 3)


def read_manifest(
    path: str | os.PathLike[str], settings: ReadingOptions | None = None, check_files: bool = True
) -> Manifest:
    """Reads a manifest, and checks each row's values and, unless told not to, that its files exist."""
    settings = settings or ReadingOptions()
    table = read_table(path)
    with naming_file(path):
        columns = _find_columns(table, settings)
        scan = _scan_column(table, settings.columns.get("scan"))
    try:
        table.texts(columns["file"].column.name)  # This column sets the number of rows.
        cells = _cells(table)
        left_out = _cuts(path, cells, settings)
        rows = _read_rows(table, columns, scan, left_out)
        for tuning in (each for each in rows if check_files and each.row not in left_out):
            for name in (tuning.file, *filter(None, [tuning.selection.frequency_file])):
                _check_file(Path(path).parent, name, tuning.row - 1)
    except RowError as error:
        row = error.rows[0]
        raise InputError(f"{path}, row {row + 1} ({table.table.place(row)}): {error.problem}") from None
    left_out = {each.row: _NO_FIELD for each in rows if each.field_t == 0} | left_out
    if not (tunings := tuple(each for each in rows if each.row not in left_out)):
        causes = ", ".join(dict.fromkeys(cut.cause for cut in left_out.values()))
        raise InputError(f"{path}: every spectrum is left out ({causes}). Loosen the cuts, or list others.")
    field_t = float(np.median([tuning.field_t for tuning in tunings]))
    renamed = [
        f"{name} is {column.name!r}{'' if factor == 1 else f' × {factor:g}'}"
        for name, (column, factor) in columns.items()
        if column not in table.table.named(name)
    ]
    return Manifest(
        Path(path).absolute(),
        table.sha256,
        tuple(replace(each, field_t=field_t) if each.field_t == 0 else each for each in rows),
        tunings,
        dict(sorted(left_out.items())),
        cells,
        table.simulated,
        tuple(_unused_column_warnings(table, columns, scan)),
        (f"In the manifest, {'; '.join(renamed)}.",) if renamed else (),
    )


def _cells(table: NamedColumns) -> dict[str, list[str]]:
    """The text of each column that has a value for every row."""
    cells = {}
    for column in table.table.columns:
        with suppress(InputError):  # It is a note of another shape, or its name is taken twice.
            cells[column.name] = [cell.strip() for cell in table.texts(column.name)]
    return cells


def _cuts(
    path: str | os.PathLike[str], cells: Mapping[str, Sequence[str]], settings: ReadingOptions
) -> dict[int, Cut]:
    n_rows = max(map(len, cells.values()), default=0)
    if (last := max([0, *settings.cut_rows, *settings.restore_rows])) > n_rows:
        raise InputError(f"{path}: there is no row {last} to cut or restore. It has rows 1 to {n_rows:,}.")
    by_hand = dict.fromkeys(settings.cut_rows, Cut(BY_HAND, "it was cut by hand"))
    flagged = cuts_by_flags(cells)
    with naming_file(path):
        cuts = by_hand | cuts_by_conditions(cells, settings.keep) | flagged
    return {row: cut for row, cut in cuts.items() if row not in settings.restore_rows}


def _find_columns(table: NamedColumns, settings: ReadingOptions) -> dict[str, ManifestColumn]:
    columns: dict[str, ManifestColumn] = {}
    for name in QUANTITIES:
        chosen = settings.columns.get(name)
        # Beside an effective volume, a column such as V or C is the user's note.
        is_spare = name in _VOLUME_COLUMNS and "effective_volume_l" in columns
        if is_spare and not (chosen or name in table):
            continue
        if found := find_column(table, name, chosen, settings.frequency_unit):
            if any(found.column == other.column for other in columns.values()):
                raise InputError(
                    f"the column {found.column.name!r} is given two roles. Give each role its own column."
                )
            columns[name] = found
    if missing := [name for name in _ALWAYS_NEEDED if name not in columns]:
        raise InputError(
            f"the header lacks {', '.join(missing)}, and has {table.table.listed()}. A manifest has a row "
            f"for each spectrum, with the columns file, scan, {', '.join(_PLAIN_NUMBERS)} and "
            f"effective_volume_l. Add what is missing, or pass --column {missing[0]}=NAME."
        )
    return columns


def _read_rows(
    table: NamedColumns, columns: Mapping[str, ManifestColumn], scan: Column | None, left_out: Container[int]
) -> tuple[Tuning, ...]:
    """Reads every row. The values of those that are left out need not make sense."""
    files = [name.strip() for name in table.texts(columns["file"].column.name)]

    used = np.array([row not in left_out for row in range(1, len(files) + 1)])

    def numbers(name: str) -> Floats:
        if name not in columns:
            return np.full(len(files), np.nan)
        column, factor = columns[name]
        values = table.numbers(column.name)[0] * factor
        return _checked_positive(name, _zero_where_off(values) if name == "field_t" else values, used)

    values = {name: numbers(name) for name in _PLAIN_NUMBERS}
    values["effective_volume_l"] = _effective_volume(used, *map(numbers, _VOLUME_COLUMNS))
    if "effective_volume_l" in columns or {"volume_l", "form_factor"} <= set(columns):
        problem = "the volume is missing. Give effective_volume_l, or both volume_l and form_factor."
        _require_filled(values["effective_volume_l"], used, problem)
    for name in _PLAIN_NUMBERS:
        if name in columns:
            _require_filled(values[name], used, f"{name} is missing. Every spectrum needs one.")
    _refuse_impossible(values, {name: found.column.name for name, found in columns.items()}, used)
    scans, scan_index = index_scans(np.array(table.texts(scan.name) if scan else ["1"] * len(files)))
    selections = _selections(table, files)
    if missing := [row for row, name in enumerate(files) if used[row] and not name]:
        raise RowError("the file is missing. Give the spectrum's path, relative to the manifest.", missing[0])
    return tuple(
        Tuning(
            row=row + 1,
            file=name,
            selection=selections[row],
            scan=scans[scan_index[row]],
            **{key: float(column[row]) for key, column in values.items()},
        )
        for row, name in enumerate(files)
    )


def _check_file(folder: Path, name: str, row: int) -> None:
    if not os.path.isfile(folder / name):  # noqa: PTH113  (Unlike Path.is_file, it takes any name.)
        problem = f"there is no file {name[:200]!r}"
        raise RowError(f"{problem}. Give the spectrum's path, relative to the manifest.", row)


def _selections(table: NamedColumns, files: list[str]) -> list[Selection]:
    """Where in its file each row's spectrum is."""
    headers = {key: f"power_{key}" for key in _OF_THE_POWER} | {key: key for key in _OF_THE_OTHERS}
    # Where every row has its own file, a column such as "row" or "dataset" is the user's note.
    if len(set(files)) < len(files) and not any(headers[key] in table for key in _OF_THE_POWER):
        headers |= {key: key for key in _OF_THE_POWER}
    cells = {key: table.texts(header) for key, header in headers.items() if header in table}
    selections = []
    for row in range(len(files)):
        given: dict[str, Any] = {key: texts[row].strip() for key, texts in cells.items()}
        for key in {"row", "frequency_row"} & set(given):
            text = given[key].removesuffix(".0")
            if text and not (text.isdecimal() and len(text) < 10 and int(text) > 0):
                raise RowError(f"{headers[key]} is {text[:40]!r}, but rows are counted 1, 2, 3.", row)
            given[key] = int(text or 0)
        selections.append(Selection(**given))
    return selections


def _scan_column(table: NamedColumns, chosen: str | None) -> Column | None:
    if chosen is None:
        fitting = [column for column in table.table.columns if meaning(column.label).role == "scan"]
        return min(fitting, key=lambda column: meaning(column.label).rank, default=None)
    if len(found := table.table.named(chosen)) != 1:
        raise InputError(
            f"no one column is named {chosen!r} among {table.table.listed()}. Pass --column scan=NAME."
        )
    return found[0]


def _unused_column_warnings(
    table: NamedColumns, columns: Mapping[str, ManifestColumn], scan: Column | None
) -> Iterator[str]:
    """Warns of unused columns that look as if they were meant to count. Others are the user's notes."""
    selecting = (*_OF_THE_POWER, *(f"power_{key}" for key in _OF_THE_POWER), *_OF_THE_OTHERS)
    used = {found.column for found in columns.values()}
    used |= {column for name in selecting for column in table.table.named(name)}
    used |= {column for name in ("use", "cut") for column in table.table.named(name)}
    others = [column for column in table.table.columns if column.label and column not in used]
    if others and not scan:
        yield (
            "The manifest has no scan column, so all is one scan. If it has rescans, and one of "
            f"{table.table.listed(others)} labels them, pass --column scan=NAME."
        )
    if vetoes := [column for column in others if meaning(column.label).role == "veto"]:
        yield f"The manifest's {table.table.listed(vetoes)} has no effect. Name it cut, or use --keep."


def _effective_volume(used: Flags, whole: Floats, volume: Floats, form: Floats) -> Floats:
    """V·C in litres. A row may give the product, or its two factors."""
    if (at_odds := used & (np.abs(volume * form - whole) > 0.02 * whole)).any():
        problem = "effective_volume_l is not volume_l × form_factor. Correct it, or give only one of the two."
        raise RowError(problem, int(at_odds.argmax()))
    return np.where(np.isnan(whole), volume * form, whole)


def _require_filled(values: Floats, used: Flags, problem: str) -> None:
    if (missing := used & np.isnan(values)).any():
        raise RowError(problem, int(missing.argmax()))


def _checked_positive(name: str, values: Floats, used: Flags) -> Floats:
    largest, is_magnet_off = QUANTITIES[name].largest, (values == 0) & (name == "field_t")
    if (faulty := used & ~is_magnet_off & ((values < _SMALLEST) | (values > largest))).any():
        row = int(faulty.argmax())
        limit = f"at most {largest:g}" if values[row] > largest else "above 0"
        raise RowError(
            f"{name} is {values[row]:g}, but it must be {limit}. Check the value and its unit.", row
        )
    return values


def _zero_where_off(field_t: Floats) -> Floats:
    """The fields, with exactly 0 where the magnet is off."""
    size = np.abs(field_t)
    highest = size[size <= _HIGHEST_FIELD_T].max(initial=0)  # A slip must not switch the others off.
    return np.where(size < _LEAST_SHARE_OF_FIELD * highest, 0, field_t)


def _refuse_impossible(values: Mapping[str, Floats], labels: Mapping[str, str], used: Flags) -> None:
    """Refuses a column whose values no cavity has, as in a wrong unit. They would exclude too much.

    A slip in a few rows is left to processing, which compares each row with the others.
    """
    with np.errstate(divide="ignore"):
        cubic_wavelength_l = 1e3 * (constants.c / values["cavity_frequency_hz"]) ** 3
    coldest_k = constants.h * values["cavity_frequency_hz"] / (4 * constants.k)
    largest_l = _MOST_CUBIC_WAVELENGTHS * cubic_wavelength_l

    def refuse(name: str, unit: str, is_impossible: Flags, problem: str) -> None:
        if 2 * (faulty := used & is_impossible).sum() > used.sum():
            row = int(faulty.argmax())
            label = labels.get(name) or labels["volume_l"]
            raise RowError(
                f"{label!r} gives {values[name][row]:g} {unit}, {problem} A detector that is no cavity "
                "leaves this column out, and gives its spectra a sensitivity column.",
                row,
            )

    refuse(
        "system_temperature_k",
        "K",
        values["system_temperature_k"] < coldest_k,
        "under a quarter of the quantum limit hν/k. Were kelvin taken for millikelvin? Give the whole "
        "system's noise temperature, in K.",
    )
    refuse(
        "field_t",
        "T",
        values["field_t"] > _HIGHEST_FIELD_T,
        f"and no steady magnet reaches {_HIGHEST_FIELD_T} T. Is it in kilogauss or mT? Name the column as "
        "in field_kG.",
    )
    refuse(
        "effective_volume_l",
        "litres for V·C",
        values["effective_volume_l"] > largest_l,
        f"over {_MOST_CUBIC_WAVELENGTHS:,} cubic wavelengths. Is it in millilitres (cm³)? End the column's "
        "name in _ml.",
    )
