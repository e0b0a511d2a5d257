"""The manifest: a table with a row for each raw spectrum."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._bins import index_scans
from ..._support import Floats
from ...errors import InputError, RowError
from ...io import Column, NamedColumns, meaning, naming_file, read_table
from .._settings import ProcessingSettings
from .._tuning import Selection, Tuning
from .manifest_columns import QUANTITIES, ManifestColumn, find_column, usual_columns

_SMALLEST = 1e-12
_LARGEST_BYTES = 20_000_000
_ALWAYS_NEEDED = ("file", "integration_time_s")
_VOLUME_COLUMNS = ("effective_volume_l", "volume_l", "form_factor")
_PLAIN_NUMBERS = [name for name in QUANTITIES if name not in ("file", *_VOLUME_COLUMNS)]
_OF_THE_POWER = ("sheet", "dataset", "column", "row")
_OF_THE_OTHERS = ("frequency_file", "frequency_column", "frequency_row", "sensitivity_column")


@dataclass(frozen=True)
class Manifest:
    path: Path
    sha256: str
    tunings: tuple[Tuning, ...]
    simulated: bool
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """Sentences on the columns that do not have their standard names."""

    @property
    def files(self) -> set[Path]:
        """The manifest and every file that it names."""
        names = {name for each in self.tunings for name in (each.file, each.selection.frequency_file) if name}
        return {self.path, *(self.path.parent / name for name in names)}

    @property
    def scans(self) -> list[str]:
        """The scans' labels, in the order of a run."""
        return list(index_scans(np.array([tuning.scan for tuning in self.tunings]))[0])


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
    path: str | os.PathLike[str], settings: ProcessingSettings | None = None, check_files: bool = True
) -> Manifest:
    """Reads a manifest, and checks each row's values and, unless told not to, that its files exist."""
    settings = settings or ProcessingSettings()
    table = read_table(path)
    with naming_file(path):
        columns = _find_columns(table, settings)
        scan = _scan_column(table, settings._columns.get("scan"))
    try:
        tunings = _read_rows(table, columns, scan)
        for tuning in tunings if check_files else ():
            for name in (tuning.file, *filter(None, [tuning.selection.frequency_file])):
                _check_file(Path(path).parent, name, tuning.row - 1)
    except RowError as error:
        row = error.rows[0]
        raise InputError(f"{path}, row {row + 1} ({table.table.place(row)}): {error.problem}") from None
    renamed = [
        f"{name} is {column.name!r}{'' if factor == 1 else f' × {factor:g}'}"
        for name, (column, factor) in columns.items()
        if column not in table.table.named(name)
    ]
    return Manifest(
        Path(path).absolute(),
        table.sha256,
        tunings,
        table.simulated,
        tuple(_unused_column_warnings(table, columns, scan)),
        (f"In the manifest, {'; '.join(renamed)}.",) if renamed else (),
    )


def _find_columns(table: NamedColumns, settings: ProcessingSettings) -> dict[str, ManifestColumn]:
    columns: dict[str, ManifestColumn] = {}
    for name in QUANTITIES:
        chosen = settings._columns.get(name)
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
    table: NamedColumns, columns: Mapping[str, ManifestColumn], scan: Column | None
) -> tuple[Tuning, ...]:
    files = [name.strip() for name in table.texts(columns["file"].column.name)]

    def numbers(name: str) -> Floats:
        if name not in columns:
            return np.full(len(files), np.nan)
        column, factor = columns[name]
        return _checked_positive(name, table.numbers(column.name)[0] * factor)

    values = {name: numbers(name) for name in _PLAIN_NUMBERS}
    values["effective_volume_l"] = _effective_volume(*map(numbers, _VOLUME_COLUMNS))
    if "effective_volume_l" in columns or {"volume_l", "form_factor"} <= set(columns):
        _require_filled(values["effective_volume_l"], "the volume is missing. Give effective_volume_l, or "
                        "both volume_l and form_factor.")  # fmt: skip
    for name in _PLAIN_NUMBERS:
        if name in columns:
            _require_filled(values[name], f"{name} is missing. Every spectrum needs one.")
    scans, scan_index = index_scans(np.array(table.texts(scan.name) if scan else ["1"] * len(files)))
    selections = _selections(table, files)
    if "" in files:
        raise RowError(
            "the file is missing. Give the spectrum's path, relative to the manifest.", files.index("")
        )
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
    others = [column for column in table.table.columns if column.label and column not in used]
    if others and not scan:
        yield f"The manifest has no scan column, so all is one scan. Not used: {table.table.listed(others)}."
    if vetoes := [column for column in others if meaning(column.label).role == "veto"]:
        yield f"The manifest's {table.table.listed(vetoes)} has no effect. Remove the rows to leave out."


def _effective_volume(whole: Floats, volume: Floats, form: Floats) -> Floats:
    """V·C in litres. A row may give the product, or its two factors."""
    if (at_odds := np.abs(volume * form / whole - 1) > 0.02).any():
        problem = "effective_volume_l is not volume_l × form_factor. Correct it, or give only one of the two."
        raise RowError(problem, int(at_odds.argmax()))
    return np.where(np.isnan(whole), volume * form, whole)


def _require_filled(values: Floats, problem: str) -> None:
    if np.isnan(values).any():
        raise RowError(problem, int(np.isnan(values).argmax()))


def _checked_positive(name: str, values: Floats) -> Floats:
    largest = QUANTITIES[name].largest
    if (faulty := (values < _SMALLEST) | (values > largest)).any():
        row = int(faulty.argmax())
        limit = f"at most {largest:g}" if values[row] > largest else "above 0"
        raise RowError(
            f"{name} is {values[row]:g}, but it must be {limit}. Check the value and its unit.", row
        )
    return values
