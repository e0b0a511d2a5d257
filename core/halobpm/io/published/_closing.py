"""Finds the rows of a published limit that are no limit, and only close the excluded region from above."""

import math

import numpy as np

from ..._support import Flags, Floats

NEVER_A_LIMIT = 0.1

# How many times higher than its neighbours a row stands: enough to be looked at, high, and beyond doubt.
_LEAST_LEAP, _HIGH_LEAP, _SURE_LEAP = 20, 100, 1e6
_FAR_WIDER = 5


def closing_rows(mass: Floats, coupling: Floats) -> Flags:
    """Most files close a band with 1. One that was read off a plot closes it at the plot's upper edge."""
    closing = coupling >= NEVER_A_LIMIT
    if len(mass) < 3:
        return closing
    # A staircase that closes with 1, as halobpm writes, says exactly where its bands end.
    is_exact = bool(closing.any() and not np.diff(mass)[::2].any())
    if not closing.any() and _has_walls_of_one_height(mass, coupling):
        closing |= coupling == coupling.max()
    peaks = _peaks(mass, np.where(closing, 0, coupling))
    for rows, leap, is_at_end in peaks:
        closing[rows] |= leap >= _SURE_LEAP or (is_at_end and leap >= _HIGH_LEAP and not is_exact)
    if is_exact:
        return closing
    ceiling = coupling[closing].min(initial=math.inf)
    for rows, leap, is_at_end in peaks:
        if not is_at_end and rows.stop - rows.start == 2:
            closing[rows] |= coupling[rows].min() >= ceiling / 2 or _bridges_a_gap(mass, rows.start, leap)
    return closing


def _has_walls_of_one_height(mass: Floats, coupling: Floats) -> bool:
    """Whether both ends of the file rise straight up to its largest value."""
    top = coupling == coupling.max()
    return all(top[end] and mass[end] == mass[inner] and not top[inner] for end, inner in ((0, 1), (-1, -2)))


def _peaks(mass: Floats, heights: Floats) -> list[tuple[slice, float, bool]]:
    """Finds one or two rows between upright walls: the rows, their leap, and whether they end a band.

    A height of 0 stands for a row that is known to close a band.
    """
    padded, peaks = np.pad(heights, 1), []
    for width in (1, 2):
        inner = np.minimum(padded[1:-width], padded[width:-1])
        before, after = padded[: -width - 1], padded[width + 1 :]
        outer = np.maximum(before, after)
        for first in np.flatnonzero((outer > 0) & (inner >= _LEAST_LEAP * outer)).tolist():
            walls = [first - 1] * bool(before[first]) + [first + width - 1] * bool(after[first])
            # A limit that rises over decades of mass is no wall.
            if all(math.isclose(mass[row], mass[row + 1], rel_tol=0.1) for row in walls):
                peaks.append((slice(first, first + width), inner[first] / outer[first], len(walls) == 1))
    return peaks


def _bridges_a_gap(mass: Floats, first: int, leap: float) -> bool:
    """Whether two high rows lie far apart. Those of a real peak are as close as the curve's other rows."""

    def step(row: int) -> float:
        return abs(mass[row + 1] - mass[row]) if 0 <= row < len(mass) - 1 else 0

    walls, beside = max(step(first - 1), step(first + 1)), max(step(first - 2), step(first + 2))
    return step(first) > max(_FAR_WIDER * walls, beside if leap >= _HIGH_LEAP else _FAR_WIDER * beside)
