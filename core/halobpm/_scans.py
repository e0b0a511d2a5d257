"""Scan labels: their spelling and their order."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .errors import RowError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)


def identity(label: object) -> str:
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


def index_scans(labels: NDArray[np.generic]) -> tuple[tuple[str, ...], NDArray[np.int32]]:
    """The distinct labels in scan order, and each row's position among them."""
    # Rows of one scan mostly stand together, so only the first of each stretch needs a look.
    comparable = labels.astype(str) if labels.dtype == object else labels
    starts = np.flatnonzero(np.r_[True, comparable[1:] != comparable[:-1]])
    _, first, stretch_codes = np.unique(comparable[starts], return_index=True, return_inverse=True)
    first_rows = starts[first]

    spellings: dict[str, str] = {}
    for row in np.sort(first_rows):
        label = labels[row]
        if _is_missing(label):
            raise RowError("the scan label is missing. Give every row one, or none at all.", int(row))
        text = str(label).strip()
        spellings.setdefault(identity(label), text if text.isdigit() else identity(label))

    ordered = _in_scan_order(list(spellings))
    position = {key: index for index, key in enumerate(ordered)}
    codes = np.array([position[identity(labels[row])] for row in first_rows], np.int32)
    lengths = np.diff(starts, append=len(labels))
    return tuple(spellings[key] for key in ordered), np.repeat(codes[stretch_codes], lengths)


def _in_scan_order(by_appearance: Sequence[str]) -> Sequence[str]:
    if all(_NUMBER.fullmatch(label) for label in by_appearance):
        return sorted(by_appearance, key=float)
    return by_appearance
