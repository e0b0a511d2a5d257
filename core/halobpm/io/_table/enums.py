"""Reads whole numbers that stand for names, as in an HDF5 enum. The names say what is meant."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._bins import Labels
from ..._support import quoted_list
from ...errors import InputError
from .cells import is_numeric
from .columns import ColumnRequest, Values

_VETOED = {"1", "true", "yes", "veto", "vetoed", "bad", "masked", "flagged", "reject", "rejected"}
_KEPT = {"0", "false", "no", "none", "keep", "kept", "good", "ok", "clean", "valid", "accept", "accepted"}


def named_values(values: NDArray[Any], names: Mapping[int, str], wanted: ColumnRequest) -> Values:
    """Returns flags for a veto, and otherwise the names in the order of their numbers."""
    numbers, inverse = np.unique(values, return_inverse=True)
    codes: Any = inverse.reshape(values.shape).astype(np.int32)
    if wanted.kind != "flag":
        return Labels([names.get(n, f"{n:g}" if n == n else "") for n in numbers.tolist()], codes)
    flags = {number: _flag(name) for number, name in names.items()}
    known = {number: flag for number, flag in flags.items() if flag is not None}
    if known and all(number == flag for number, flag in known.items()):
        return values
    if unclear := [names.get(n, f"{n:g}") for n in numbers.tolist() if n == n and n not in known]:
        raise InputError(
            f"{wanted.column.name!r} has values named {quoted_list(unclear)}, which do not say whether the "
            "bin is vetoed. Save plain numbers: 1 to veto the bin and 0 to keep it."
        )
    return np.asarray(np.array([known.get(n, False) for n in numbers.tolist()])[codes])


def _flag(name: str) -> bool | None:
    match = re.fullmatch(r"(not?|un)?[ _-]?(.+?)(?:[ _-](?:data|bin))?", name.strip().lower())
    if name.lower() in _KEPT:
        return False
    if not match or match[2] not in _VETOED | _KEPT:
        return None
    return (match[2] in _VETOED) != bool(match[1])


def check_scan_order(labels: Labels, name: str) -> None:
    """Named scans count in the order of their first rows, so a file must not state another."""
    used, first_rows = np.unique(labels.codes, return_index=True)
    named = [
        (labels.texts[code], row) for code, row in zip(used, first_rows, strict=True) if labels.texts[code]
    ]
    if named != sorted(named, key=lambda entry: entry[1]) and not all(is_numeric(text) for text, _ in named):
        raise InputError(
            f"{name!r} orders the scans as {quoted_list([text for text, _ in named])}, but their rows come "
            "in another order. Sort the rows by scan, or number the scans."
        )
