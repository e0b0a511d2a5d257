"""The array types used throughout, and ranges of indices and of frequencies."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

Band = tuple[float, float]
"""A closed range of frequencies in Hz."""

Span = tuple[int, int]
"""A half-open range of indices."""


def stretches(flags: Flags) -> Ints:
    """The start and the stop of each unbroken stretch of set flags, a row for each."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def in_spans(indices: Ints, spans: Sequence[Span] | Ints) -> Flags:
    """Flags the indices that lie in any of these spans, which are in order and apart."""
    return np.searchsorted(np.ravel(spans), indices, "right") % 2 == 1


def union(*parts: Floats) -> Floats:
    """Joins sets of ranges into ranges that are apart and in order. Each range is a row of low and high."""
    bands = np.vstack(parts)
    if not len(bands):
        return bands
    low, high = bands[np.argsort(bands[:, 0], kind="stable")].T
    reach = np.maximum.accumulate(high)
    opens = np.r_[True, low[1:] > reach[:-1]]
    return np.column_stack([low[opens], reach[np.r_[opens[1:], True]]])


def within(frequency_hz: Floats, bands: Sequence[Band]) -> Flags:
    """Flags which of these rising frequencies lie in any of the ranges."""
    flags = np.zeros(len(frequency_hz), bool)
    for low, high in bands:
        flags[frequency_hz.searchsorted(low) : frequency_hz.searchsorted(high, "right")] = True
    return flags
