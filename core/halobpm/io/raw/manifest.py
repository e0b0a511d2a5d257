"""Reads the manifest: a table with a row for each raw spectrum."""

import os
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import constants

from ...common.arrays import Flags, Floats
from ...errors import InputError, RowError, naming_file
from ...rows.scans import index_scans
from ..named_columns import NamedColumns, read_table
from ..table.finder import Findings, best_fitting, find_columns
from ..table.questions import Answers
from ..table.roles import MANIFEST, role_of
from .cuts import BY_HAND, Cut, cuts_by_conditions, cuts_by_flags
from .options import ReadingOptions
from .tuning import Selection, Tuning

_NO_FIELD = Cut("magnet off", "its field is about 0, so it measures no axion")
_LEAST_SHARE_OF_FIELD = 0.01  # A probe reads a few mT, of either sign, while the magnet is off.
_HIGHEST_FIELD_T = 60
_MOST_CUBIC_WAVELENGTHS = 1000
_SMALLEST = 1e-12
_LARGEST_BYTES = 20_000_000
# A value above these is in the wrong unit, or is a fill value.
_LARGEST = {"cavity_frequency_hz": 1e16, "beta": 1e6, "system_temperature_k": 1e9, "form_factor": 1}
_LARGEST_OTHER = 1e13
_VOLUME_COLUMNS = ("effective_volume_l", "volume_l", "form_factor")
_PLAIN_NUMBERS = [role.name for role in MANIFEST if role.name not in ("file", "scan", *_VOLUME_COLUMNS)]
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
    if any(role_of(column.label) == "excess" for column in table.table.columns):
        return False
    standard = sum(name in table for name in ("file", *_PLAIN_NUMBERS))
    usual = {role.name for role in MANIFEST if best_fitting(role, table.table.columns)} - {"scan"}
    return standard >= 3 or ("file" in usual and ("integration_time_s" in usual or len(usual) >= 3))


def read_manifest(
    path: str | os.PathLike[str], settings: ReadingOptions | None = None, check_files: bool = True
) -> Manifest:
    """Reads a manifest, and checks each row's values and, unless told not to, that its files exist."""
    settings = settings or ReadingOptions()
    table = read_table(path)
    with naming_file(path):
        found = _find_columns(table, settings)
    try:
        table.texts(found.columns["file"].name)  # This column sets the number of rows.
        cells = _cells(table)
        left_out = _cuts(path, cells, settings)
        rows = _read_rows(table, found, left_out)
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
        f"{role} is {column.name!r}{'' if found.units[role].size == 1 else f' × {found.units[role].size:g}'}"
        for role, column in found.columns.items()
        if role != "scan" and column not in table.table.named(role)
    ]
    return Manifest(
        Path(path).absolute(),
        table.sha256,
        tuple(replace(each, field_t=field_t) if each.field_t == 0 else each for each in rows),
        tunings,
        dict(sorted(left_out.items())),
        cells,
        table.simulated,
        tuple(_unused_column_warnings(table, found)),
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


def _find_columns(table: NamedColumns, settings: ReadingOptions) -> Findings:
    answers, roles = Answers(settings.columns, settings.frequency_unit), list(MANIFEST)
    found = find_columns(table.table, roles, answers)
    if "effective_volume_l" in found.columns:  # Beside that, a column such as V or C is the user's note.
        roles = [replace(role, names=()) if role.name in _VOLUME_COLUMNS[1:] else role for role in roles]
        found = find_columns(table.table, roles, answers)
    return found.settled()


def _read_rows(table: NamedColumns, found: Findings, left_out: Container[int]) -> tuple[Tuning, ...]:
    """Reads every row. The values of those that are left out need not make sense."""
    columns = {role: column.name for role, column in found.columns.items()}
    files = [name.strip() for name in table.texts(columns["file"])]
    used = np.array([row not in left_out for row in range(1, len(files) + 1)])

    def numbers(name: str) -> Floats:
        if name not in columns:
            return np.full(len(files), np.nan)
        values = table.numbers(columns[name])[0] * found.units[name].size
        return _checked_positive(name, _zero_where_off(values) if name == "field_t" else values, used)

    values = {name: numbers(name) for name in _PLAIN_NUMBERS}
    values["effective_volume_l"] = _effective_volume(used, *map(numbers, _VOLUME_COLUMNS))
    if "effective_volume_l" in columns or {"volume_l", "form_factor"} <= set(columns):
        problem = "the volume is missing. Give effective_volume_l, or both volume_l and form_factor."
        _require_filled(values["effective_volume_l"], used, problem)
    for name in _PLAIN_NUMBERS:
        if name in columns:
            _require_filled(values[name], used, f"{name} is missing. Every spectrum needs one.")
    _refuse_impossible(values, columns, used)
    labels = table.texts(columns["scan"]) if "scan" in columns else ["1"] * len(files)
    scans, scan_index = index_scans(np.array(labels))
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


def _unused_column_warnings(table: NamedColumns, found: Findings) -> Iterator[str]:
    """Warns of unused columns that look as if they were meant to count. Others are the user's notes."""
    selecting = (*_OF_THE_POWER, *(f"power_{key}" for key in _OF_THE_POWER), *_OF_THE_OTHERS)
    used = set(found.columns.values())
    used |= {column for name in selecting for column in table.table.named(name)}
    used |= {column for name in ("use", "cut") for column in table.table.named(name)}
    others = [column for column in table.table.columns if column.label and column not in used]
    if others and "scan" not in found.columns:
        yield (
            "The manifest has no scan column, so all is one scan. If it has rescans, and one of "
            f"{table.table.listed(others)} labels them, pass --column scan=NAME."
        )
    if vetoes := [column for column in others if role_of(column.label) == "veto"]:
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
    largest, is_magnet_off = _LARGEST.get(name, _LARGEST_OTHER), (values == 0) & (name == "field_t")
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
