"""From a run table to a `Run`."""

import hashlib
import math
import os
import re
from array import array
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError, RowError
from ..run import Run
from ._delimited import Table, decode
from ._layout import find_columns, hz_per_unit, reference_coupling

_SIMULATED = re.compile(r"simulated\b(?!\s*[:=]\s*(false|no|0)\b)", re.IGNORECASE)
_VETO_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def read_run(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    frequency_unit: str | None = None,
    sensitivity_at: float | str = 1.0,
) -> Run:
    """Reads a CSV table with the columns frequency_hz, excess, sensitivity and, optionally, scan and veto.

    `columns` maps a role (frequency, excess, sensitivity, scan, veto) to another column name.
    `frequency_unit` is Hz, kHz, MHz, GHz, eV or ueV, for a column whose name does not end in its unit.
    `sensitivity_at` is the g_γ, or "KSVZ" or "DFSZ", at which the sensitivity column is the SNR.
    """
    coupling = reference_coupling(sensitivity_at)
    try:
        content = Path(path).read_bytes()
        source = {"file": Path(path).name, "sha256": hashlib.sha256(content).hexdigest()}
        return _as_run(Table(decode(content)), source, columns or {}, frequency_unit, coupling)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Give the path of a run table."
        ) from None
    except InputError as error:
        raise InputError(f"{path}{',' if str(error).startswith('line ') else ':'} {error}") from None


def _as_run(
    table: Table, source: dict[str, str], columns: Mapping[str, str], unit: str | None, coupling: float
) -> Run:
    try:
        positions = find_columns(table.header, columns)
        scale = hz_per_unit(table.header[positions["frequency"]], unit)
    except InputError as error:
        raise InputError(f"line {table.line}: {error}") from None

    scan_position = positions.pop("scan", None)
    numbers = {role: array("d") for role in positions}
    lines, labels = array("q"), []
    for cells in table:
        lines.append(table.line)
        for role, position in positions.items():
            numbers[role].append(_number(cells[position], role, table.line))
        if scan_position is not None:
            labels.append(cells[scan_position])
    if not lines:
        raise InputError("there is a header but no rows. Add a row for each frequency.")

    try:
        return Run(
            np.asarray(numbers["frequency"]) * scale,
            np.asarray(numbers["excess"]),
            np.asarray(numbers["sensitivity"]) / coupling**2,
            labels or 1,
            np.asarray(numbers.get("veto", 0)),
            name=source["file"],
            provenance=source,
            simulated=any(_SIMULATED.match(comment) for comment in table.comments),
        )
    except RowError as error:
        raise InputError(error.located("line", lines.__getitem__)) from None


def _number(cell: str, role: str, line: int) -> float:
    try:
        if "_" not in cell:  # Python would read 1_5 as fifteen.
            return float(cell)
    except ValueError:
        pass
    text = cell.strip()
    if not text:
        return math.nan
    if role == "veto" and text.lower() in _VETO_WORDS:
        return _VETO_WORDS[text.lower()]
    remedy = {"veto": "Use 0 or 1.", "frequency": "Correct it."}.get(
        role, "Correct it, or leave it empty if nothing was measured."
    )
    raise InputError(f"line {line}: the {role} {text[:40]!r} is not a number. {remedy}")
