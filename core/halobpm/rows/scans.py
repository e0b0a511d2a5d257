"""Scan labels: their spelling and their order."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Flags, Floats
from ..errors import InputError, RowError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)


def scan_key(label: object) -> str:
    """One spelling for every way of writing a whole number, so that 1, "01" and 1.0 are the same scan."""
    text = str(label).strip()
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    if _NUMBER.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    return text


def _is_missing(label: object) -> bool:
    if label is None or (isinstance(label, float) and not math.isfinite(label)):
        return True
    return str(label).strip().lower() in ("", "nan", "<na>")


class Labels(NamedTuple):
    """A text for each row, stored as its position among the distinct texts."""

    texts: Sequence[str]
    codes: NDArray[np.int32]


def index_scans(labels: NDArray[np.generic] | Labels, most: float = math.inf) -> Labels:
    """The distinct labels in scan order, and each row's position among them."""
    values = labels.codes if isinstance(labels, Labels) else labels
    # Rows of one scan mostly stand together, so only the first of each stretch needs a look.
    comparable = values.astype(str) if values.dtype == object else values
    starts = np.flatnonzero(np.r_[True, comparable[1:] != comparable[:-1]])
    _, first, stretch_codes = np.unique(comparable[starts], return_index=True, return_inverse=True)
    if len(first) > most:
        raise InputError(
            f"there are {len(first):,} different scan labels, and the limit is {most:,}. A label stands for "
            "a whole grand spectrum: the initial scan or one rescan."
        )
    by_first_row = {
        row: labels.texts[labels.codes[row]] if isinstance(labels, Labels) else labels[row]
        for row in starts[first].tolist()
    }

    spellings: dict[str, str] = {}
    for row in sorted(by_first_row):
        label = by_first_row[row]
        if _is_missing(label):
            raise RowError("the scan label is missing. Give every row one, or none at all.", row)
        text = str(label).strip()
        spellings.setdefault(scan_key(label), text if text.isdigit() else scan_key(label))

    ordered = _in_scan_order(list(spellings))
    if len(ordered) == 1:
        return one_scan(spellings[ordered[0]], len(values))
    position = {key: index for index, key in enumerate(ordered)}
    codes = np.array([position[scan_key(label)] for label in by_first_row.values()], np.int32)
    lengths = np.diff(starts, append=len(values))
    return Labels(tuple(spellings[key] for key in ordered), np.repeat(codes[stretch_codes], lengths))


def one_scan(label: str, n_rows: int) -> Labels:
    """Labels for rows that all belong to one scan."""
    return Labels((label,), np.broadcast_to(np.int32(0), n_rows))


def _in_scan_order(by_appearance: Sequence[str]) -> Sequence[str]:
    if all(_NUMBER.fullmatch(label) for label in by_appearance):
        return sorted(by_appearance, key=float)
    return by_appearance


def split_scans(
    frequency: Floats, excess: Floats, scan: Labels, is_wanted: Flags
) -> dict[str, tuple[Floats, Floats]]:
    """The frequencies and the excesses of each scan that has wanted rows, by frequency."""
    rows = np.flatnonzero(is_wanted)
    rows = rows[np.lexsort((frequency[rows], scan.codes[rows]))]
    by_scan = np.split(rows, scan.codes[rows].searchsorted(range(1, len(scan.texts))))
    return {
        label: (frequency[own], excess[own])
        for label, own in zip(scan.texts, by_scan, strict=True)
        if len(own)
    }
