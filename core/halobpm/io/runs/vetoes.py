"""Reads the list of ranges and single frequencies that --veto-file names."""

import hashlib
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Flags, Floats
from ...common.atomic_output import note_input
from ...common.wording import count, legible
from ...errors import InputError, naming_file
from ...run import Rows
from ...settings import parse_range
from ...units import ROUNDING_OF_UNITS
from ..formats.opening import read_table, text_in
from ..table.columns import ColumnRequest, Table
from ..table.finder import Findings, find_columns
from ..table.questions import Answers
from ..table.roles import VETOES, role_of
from .parts import in_hz

_RANGE_LINE = re.compile(r"[\d.]\S*\s*[^\W\d]*\s*:\s*[\d.]\S*\s*[^\W\d]*")
_FREQUENCY_WITH_UNIT = re.compile(r"[\d.]+(?:e[-+]?\d+)?\s*\w?(?:hz|ev)", re.IGNORECASE)
_EXTENT = re.compile(
    r"width|span|range|delta|Δ|half|fwhm|(?<![a-z])(?:r?bw|df|n_?bins)(?![a-z])", re.IGNORECASE
)
_NUMBER_AND_WORD = re.compile(r"(?:\d{5}|\d*[.,]\d).*?(?![eEdD][-+]?\d)[^\W\d]")
_LONGEST_LIST = 10_000_000
_LONGEST_REASON = 2000


class _Entries(NamedTuple):
    """Ranges in Hz. Both ends of a single frequency are the same."""

    low: Floats
    high: Floats
    is_single: Flags
    has_unit: bool
    sha256: str
    reasons: list[str]
    """Why each range is vetoed, or "" where the file does not say."""


def read_vetoes(rows: Rows, path: str | os.PathLike[str], notes: list[str]) -> tuple[Flags, dict[str, Any]]:
    """Returns which rows lie in a range of the file, and a record of it. Adds a sentence to `notes`."""
    remarks: list[str] = []
    with naming_file(path):
        entries = _listed_ranges(Path(path)) or _tabulated_ranges(read_table(path), rows.frequency, remarks)
        (low, high, is_single, has_unit, sha256, reasons), frequency = entries, rows.frequency
        if is_single.any():
            low[is_single], high[is_single] = _own_bins(low[is_single], frequency[rows.scan.codes == 0])
            remarks.append("A single frequency vetoes only the bin that holds it.")
        order = np.argsort(low)
        # A frequency is vetoed if, of the ranges that start at or below it, any reaches it.
        reach = np.concatenate([[-np.inf], np.maximum.accumulate(high[order])])
        flags = frequency <= reach[low[order].searchsorted(frequency, "right")]
        hits = np.sort(frequency[flags])
        n_empty = int(np.sum(hits.searchsorted(low) == hits.searchsorted(high, "right")))
        if len(low) and not len(hits) and not has_unit:
            raise InputError(
                "no range holds a bin of the run, and numbers without a unit are in Hz. Give the unit in a "
                "header such as low_GHz,high_GHz, or write each range as in 5.66GHz:5.67GHz."
            )
    note = f"{legible(Path(path).name)} vetoes {count(len(hits), 'row')} in {count(len(low), 'range')}"
    note += f"; {n_empty:,} of the ranges hold no bin." if n_empty else "."
    notes.append(" ".join([note, *remarks]))
    record: dict[str, Any] = {"role": "veto_file", "file": legible(Path(path).name), "sha256": sha256}
    if any(reasons):
        explained = zip(low.tolist(), high.tolist(), reasons, strict=False)
        record["reasons"] = [[*ends, reason[:_LONGEST_REASON]] for *ends, reason in explained if reason]
    return flags, record


def _own_bins(singles: Floats, first_scan: Floats) -> tuple[Floats, Floats]:
    """Returns the range of the bin that holds each frequency. Outside the bins, it is one point."""
    centres = np.unique(first_scan[np.isfinite(first_scan)])
    reach = singles * ROUNDING_OF_UNITS
    if len(centres) > 1:
        nearest = ((centres[1:] + centres[:-1]) / 2).searchsorted(singles)
        steps = np.pad(np.diff(centres), 1, constant_values=np.inf)
        width = np.minimum(steps[nearest], steps[nearest + 1])  # The other step may be a gap.
        # Neighbouring bins differ slightly in width. The range stops short of them, but takes in rescans.
        is_within = abs(singles - centres[nearest]) <= 0.51 * width
        singles, reach = np.where(is_within, [centres[nearest], 0.49 * width], [singles, reach])
    return singles - reach, singles + reach


def _listed_ranges(path: Path) -> _Entries | None:
    """Reads lines of LOW:HIGH or of one frequency. Returns None for a file of another kind."""
    note_input(path)
    with path.open("rb") as file:
        content = file.read(_LONGEST_LIST) if path.is_file() else b"\0"
    if (text := text_in(content)) is None:
        return None
    parts = (line.partition("#") for line in text.split("\n"))
    lines = [
        (number, entry.strip(), why.strip())
        for number, (entry, _, why) in enumerate(parts, 1)
        if entry.strip()
    ]
    entries = [entry for _, entry, _ in lines]
    if len(content) == _LONGEST_LIST or not _is_list(entries):
        return None
    bands = np.empty((len(lines), 2))
    for row, (number, entry, _) in enumerate(lines):
        try:
            bands[row] = parse_range(entry)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
    is_single = np.array([":" not in entry for entry in entries], bool)
    has_unit, sha256 = all(entry[-1].isalpha() for entry in entries), hashlib.sha256(content).hexdigest()
    return _Entries(bands[:, 0], bands[:, 1], is_single, has_unit, sha256, [why for *_, why in lines])


def _is_list(lines: list[str]) -> bool:
    """Whether lines are typed ranges. Bare numbers count as a table, whose header may give their unit."""
    if not lines or _RANGE_LINE.fullmatch(lines[0]):
        return True
    if not all(line[0] in "0123456789." for line in lines[:2]):
        return False
    # As a table, a faulty first line would be skipped as a title, and its veto lost.
    return bool(_NUMBER_AND_WORD.match(lines[0])) or any(
        _RANGE_LINE.fullmatch(line) or _FREQUENCY_WITH_UNIT.fullmatch(line) for line in lines
    )


def _tabulated_ranges(table: Table, frequency: Floats, notes: list[str]) -> _Entries:
    """Reads a table of ranges or of single frequencies. `frequency` is the run's."""
    roles, found = _find_ends(table)
    columns, units = [found.columns[role] for role in roles], [found.units[role] for role in roles]
    is_single, why = len(columns) == 1, found.columns.get("reason")
    why = why if why and why.group == columns[0].group else None
    unused = [c for c in table.columns if c.group != columns[0].group or (is_single and c not in columns)]
    notes += table.unused_note([column for column in unused if column != why])
    ends = [np.asarray(own).ravel() for own in table.load([ColumnRequest(c, "frequency") for c in columns])]
    if len(ends[0]) != len(ends[-1]) or any(own.itemsize < 8 and own.dtype.kind == "f" for own in ends):
        raise InputError("the two ends must be vectors of one length, and not float32. Save them again.")
    has_unit = [bool(unit.name) for unit in units]
    if any(has_unit) != all(has_unit):
        raise InputError("only one end of the ranges has a unit. Put one on both, as in low_GHz,high_GHz.")
    low, high = (in_hz(ends[end].astype(float), units[end]) for end in (0, -1))
    if not (is_single or columns[0].label) and _is_index(low, high, frequency):
        raise InputError(
            f"{table.place(0)}: the first column looks like an index, and not like the lower ends of ranges. "
            "Add a header that says which it is, with the right unit: index,frequency_hz or low_hz,high_hz."
        )
    if (faulty := ~((low >= 0) & (low <= high) & np.isfinite(high))).any():
        wanted = "a frequency" if is_single else "a range, with the lower frequency first"
        raise InputError(f"{table.place(int(faulty.argmax()))}: this is not {wanted}. Correct it.")
    # The ends move outwards a little, so that converting the unit never loses the bin at an end.
    slack, reasons = 0 if is_single else ROUNDING_OF_UNITS, table.texts(why.name) if why else []
    singles = np.full(len(low), is_single)
    return _Entries(low * (1 - slack), high * (1 + slack), singles, all(has_unit), table.sha256, reasons)


def _is_index(low: Floats, high: Floats, frequency: Floats) -> bool:
    """Whether the lower ends are whole numbers that count up, or that all lie far below the upper ones."""
    if not len(low) or not np.all(low == np.floor(low)):
        return False
    if len(low) == 1:  # One range from 0 is a usual way to veto all below a frequency.
        return bool(0 < low[0] < min(high[0] / 500, frequency.min()))
    counts_up = low[0] < frequency.min() and np.all(np.diff(low) == 1)
    return bool(counts_up or low.max() < min(high.min() / 2, frequency.min()))


def _find_ends(table: Table) -> tuple[list[str], Findings]:
    """Finds the lower and the upper ends, or one column of single frequencies. Returns their roles too."""
    names = [column.name for column in table.columns]
    by_place = {}
    if len(names) == 1:
        by_place = {"frequency": names[0]}
    elif len(names) == 2 and not any(column.label for column in table.columns):
        by_place = {"low": names[0], "high": names[1]}
    low, high, single, reason = VETOES
    found = find_columns(table, [low, high, reason], Answers(by_place))
    if {"low", "high"} <= found.columns.keys():
        return ["low", "high"], found
    # A frequency beside a width is no single one, and one beside a sensitivity is a run's.
    has_others = any(
        _EXTENT.search(c.label) or role_of(c.label) in ("veto", "sensitivity") for c in table.columns
    )
    if not (found.questions or has_others or found.columns.keys() & {"low", "high"}):
        found = find_columns(table, [single, reason], Answers(by_place))
        if "frequency" in found.columns and sum(bool(single.rank(column)) for column in table.columns) <= 1:
            return ["frequency"], found
    raise InputError(
        f"the ends of the vetoed ranges are not clear among {table.listed()}. Name two columns as in "
        "low_hz,high_hz, or write a line such as 5.66GHz:5.67GHz for each range."
    )
