"""The manifest: a table with a row for each raw spectrum."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._bins import index_scans
from .._support import Floats
from ..errors import InputError, RowError
from ..io import NamedColumns, meaning, read_table
from ._tuning import Tuning

# A value above these limits is in the wrong unit, or is a fill value.
_LARGEST = {
    "cavity_frequency_hz": 1e16,
    "loaded_q": 1e13,
    "beta": 1e6,
    "system_temperature_k": 1e9,
    "integration_time_s": 1e10,
    "field_t": 1000,
    "effective_volume_l": 1e12,
    "volume_l": 1e12,
    "form_factor": 1,
}
_LITRES = ("l", "litre", "litres", "liter", "liters")
_UNITS = {
    "cavity_frequency_hz": ("hz",),
    "system_temperature_k": ("k", "kelvin"),
    "integration_time_s": ("s", "sec", "seconds"),
    "field_t": ("t", "tesla"),
    "effective_volume_l": _LITRES,
    "volume_l": _LITRES,
    "form_factor": ("1", "none", "dimensionless"),
}
_SMALLEST = 1e-12
_LARGEST_BYTES = 20_000_000
_VOLUME_COLUMNS = ("effective_volume_l", "volume_l", "form_factor")
_NEEDED = [name for name in _LARGEST if name not in _VOLUME_COLUMNS]


@dataclass(frozen=True)
class Manifest:
    path: Path
    sha256: str
    tunings: tuple[Tuning, ...]
    scans: tuple[str, ...]
    simulated: bool
    warnings: tuple[str, ...] = ()


def is_manifest(path: str | os.PathLike[str]) -> bool:
    """Whether a file looks like a manifest rather than a run. It need not be a valid one."""
    try:
        # A pipe can be read only once, and a large file is a run.
        if not Path(path).is_file() or Path(path).stat().st_size > _LARGEST_BYTES:
            return False
        table = read_table(path)
    except (OSError, ValueError):
        return False
    return "excess" not in table and sum(name in table for name in ("file", *_NEEDED)) >= 3


def read_manifest(path: str | os.PathLike[str]) -> Manifest:
    """Reads a manifest, and checks each row's values and that its file exists."""
    table = read_table(path)
    try:
        tunings, scans = _read_rows(table, Path(path).parent)
    except RowError as error:
        row = error.rows[0]
        raise InputError(f"{path}, row {row + 1} ({table.table.place(row)}): {error.problem}") from None
    return Manifest(
        Path(path).absolute(),
        table.sha256,
        tunings,
        scans,
        table.simulated,
        tuple(_unused_column_warnings(table)),
    )


def _read_rows(table: NamedColumns, folder: Path) -> tuple[tuple[Tuning, ...], tuple[str, ...]]:
    missing = [name for name in ("file", *_NEEDED) if name not in table]
    whole, volume, form = (name in table for name in _VOLUME_COLUMNS)
    if not (whole or (volume and form)):
        missing.append("effective_volume_l (or both volume_l and form_factor)")
    if missing:
        raise InputError(
            f"{table.path}: the header lacks {', '.join(missing)}. A manifest has a row for each spectrum, "
            f"with the columns file, scan, {', '.join(_NEEDED)} and effective_volume_l."
        )
    _check_units(table)
    files = [name.strip() for name in table.texts("file")]
    values = {name: _checked_positive(name, table.numbers(name)[0]) for name in _NEEDED}
    values["effective_volume_l"] = _effective_volume(table, len(files))
    scan = _scan_column(table)
    scans, scan_index = index_scans(np.array(table.texts(scan) if scan else ["1"] * len(files)))
    for row, name in enumerate(files):
        if not os.path.isfile(folder / name):  # noqa: PTH113  (Unlike Path.is_file, it takes any name.)
            problem = f"there is no file {name[:200]!r}" if name else "the file is missing"
            raise RowError(f"{problem}. Give the spectrum's path, relative to the manifest.", row)
    tunings = tuple(
        Tuning(
            row=row + 1,
            file=name,
            scan=scans[scan_index[row]],
            **{key: float(column[row]) for key, column in values.items()},
        )
        for row, name in enumerate(files)
    )
    return tunings, tuple(scans)


def _scan_column(table: NamedColumns) -> str | None:
    fitting = [column for column in table.table.columns if meaning(column.label).role == "scan"]
    return min(fitting, key=lambda column: meaning(column.label).rank).name if fitting else None


def _unused_column_warnings(table: NamedColumns) -> Iterator[str]:
    """Warns of unused columns that look as if they were meant to count. Others are the user's notes."""
    used = {column.name for name in ("file", *_LARGEST) for column in table.table.named(name)}
    others = [column for column in table.table.columns if column.label and column.name not in used]
    if others and not _scan_column(table):
        yield f"The manifest has no scan column, so all is one scan. Not used: {table.table.listed(others)}."
    if vetoes := [column for column in others if meaning(column.label).role == "veto"]:
        yield f"The manifest's {table.table.listed(vetoes)} has no effect. Remove the rows to leave out."


def _check_units(table: NamedColumns) -> None:
    for name, wanted in _UNITS.items():
        for column in table.table.named(name):
            if (unit := column.unit.strip(" []()")).lower() not in ("", "-", *wanted):
                raise InputError(
                    f"{table.path}: {column.name!r} is said to be in {unit[:40]!r}, against its name. "
                    "Give the values in the unit of the name."
                )


def _effective_volume(table: NamedColumns, rows: int) -> Floats:
    """V·C in litres. A row may give the product, or its two factors."""
    whole, volume, form = (
        _checked_positive(name, table.numbers(name)[0], may_be_empty=True)
        if name in table
        else np.full(rows, np.nan)
        for name in _VOLUME_COLUMNS
    )
    if (at_odds := np.abs(volume * form / whole - 1) > 0.02).any():
        problem = "effective_volume_l is not volume_l × form_factor. Correct it, or give only one of the two."
        raise RowError(problem, int(at_odds.argmax()))
    whole = np.where(np.isnan(whole), volume * form, whole)
    if np.isnan(whole).any():
        problem = "the volume is missing. Give effective_volume_l, or both volume_l and form_factor."
        raise RowError(problem, int(np.isnan(whole).argmax()))
    return whole


def _checked_positive(name: str, values: Floats, may_be_empty: bool = False) -> Floats:
    faulty = ~((values >= _SMALLEST) & (values <= _LARGEST[name]) | (np.isnan(values) & may_be_empty))
    if faulty.any():
        row = int(faulty.argmax())
        if math.isnan(values[row]):
            raise RowError(f"{name} is missing. Every spectrum needs one.", row)
        limit = f"at most {_LARGEST[name]:g}" if values[row] > _LARGEST[name] else "above 0"
        raise RowError(
            f"{name} is {values[row]:g}, but it must be {limit}. Check the value and its unit.", row
        )
    return values
