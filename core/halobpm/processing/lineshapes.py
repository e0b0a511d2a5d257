"""The axion's line: how its power is spread over the frequencies above ν_a."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants, special

from ..common.arrays import Floats
from ..errors import InputError, naming_file
from ..io.formats.opening import read_table

BUILT_IN = ("lab", "rest", "n-body")
_RMS_SPEED = 270e3
_BOOST = 230e3
_N_BODY_ALPHA, _N_BODY_BETA, _N_BODY_SCALE = 0.36, 1.39, 4.7e-7
_NEGLECTED_TAIL = 1e-6
_POINTS = 4096


class Lineshape:
    """An axion line of your own. Its density is linear between the given points, and 0 outside them.

    Args:
        relative_offset: (ν − ν_a)/ν_a at each point: pure numbers that rise from 0 or more to at most 0.001.
        density: The power per unit of frequency at each point, on any scale.

    >>> Lineshape([0, 1e-7, 1e-6], [0, 1, 0])
    <Lineshape: 3 points up to 1e-06>
    """

    def __init__(self, relative_offset: ArrayLike, density: ArrayLike) -> None:
        try:
            offset, height = np.array(relative_offset, float), np.array(density, float)
        except (TypeError, ValueError):
            raise InputError("a line shape must hold numbers only.") from None
        if offset.ndim != 1 or offset.shape != height.shape or len(offset) < 2:
            raise InputError("a line shape needs two or more offsets, and a density for each.")
        if not (offset[0] >= 0 and np.all(np.diff(offset) > 0) and offset[-1] <= 1e-3):
            raise InputError(
                "the offsets of a line shape must rise, from 0 or more to at most 0.001. They are "
                "(ν − ν_a)/ν_a, about 1e-6 for a virialized halo."
            )
        if not (np.all(np.isfinite(height) & (height >= 0)) and height.any()):
            raise InputError("the densities of a line shape must be finite, not negative and not all 0.")
        offset.flags.writeable = height.flags.writeable = False
        self.relative_offset: Floats = offset
        self.density: Floats = height

    def __repr__(self) -> str:
        return f"<Lineshape: {len(self.density)} points up to {self.relative_offset[-1]:g}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lineshape) and self._points == other._points

    def __hash__(self) -> int:
        return hash(self._points)

    @property
    def _points(self) -> bytes:
        return self.relative_offset.tobytes() + self.density.tobytes()

    @cached_property
    def _line(self) -> CumulativeLine:
        given = self.relative_offset
        offset = np.union1d(given, np.linspace(given[0], given[-1], _POINTS))
        density = np.interp(offset, given, self.density / self.density.max())
        area = np.r_[0, np.cumsum(np.diff(offset) * (density[1:] + density[:-1]))]
        return CumulativeLine(offset, area / area[-1])


@dataclass(frozen=True, eq=False)
class CumulativeLine:
    """The share of the power that lies below each offset from ν_a, linear in between."""

    offset: Floats
    below: Floats

    def scaled(self, factor: float) -> CumulativeLine:
        return CumulativeLine(self.offset * factor, self.below)

    def quantile(self, share: float) -> float:
        return float(np.interp(share, self.below, self.offset))

    @property
    def spread(self) -> float:
        """Half the range that holds the central 68%."""
        return (self.quantile(0.84) - self.quantile(0.16)) / 2

    def between(self, edges: Floats) -> Floats:
        """The share of the power in each bin, given the bins' edges."""
        return np.diff(np.interp(edges, self.offset, self.below))

    def rebinned(self, width: float) -> CumulativeLine:
        """The staircase that is left of the line in wider bins, of which one is centred on ν_a."""
        edges = (np.arange(math.ceil(self.offset[-1] / width) + 2) - 0.5) * width
        return CumulativeLine(edges, np.interp(edges, self.offset, self.below))


def read_lineshape(path: str) -> Lineshape:
    """Reads a user's line from a table with the columns relative_offset and density."""
    if not Path(path).exists():
        raise InputError(f"lineshape is {path!r}, but it must be n-body, lab, rest or the path of a table.")
    columns = read_table(path).numbers("relative_offset", "density")
    with naming_file(path):
        return Lineshape(*columns)


def relative_line(lineshape: str | Lineshape) -> CumulativeLine:
    """The line against (ν − ν_a)/ν_a."""
    if isinstance(lineshape, Lineshape):
        return lineshape._line
    return _n_body() if lineshape == "n-body" else _maxwellian(lineshape == "lab")


@cache
def _n_body() -> CumulativeLine:
    """The line of simulated galaxies (Lentz et al. 2017), whose density is (u/T)^α·exp(−(u/T)^β)."""
    shape = (_N_BODY_ALPHA + 1) / _N_BODY_BETA
    end = special.gammainccinv(shape, _NEGLECTED_TAIL) ** (1 / _N_BODY_BETA)
    scaled = end * np.linspace(0, 1, _POINTS) ** 2
    return CumulativeLine(scaled * _N_BODY_SCALE, special.gammainc(shape, scaled**_N_BODY_BETA))


@cache
def _maxwellian(boosted: bool) -> CumulativeLine:
    """The distribution of v²/2c² in a Maxwellian halo, seen at rest or from the moving laboratory."""
    sigma = _RMS_SPEED / math.sqrt(3)
    boost = boosted * _BOOST / sigma
    speed = np.linspace(0, boost + 6, _POINTS)
    if boosted:
        bells = np.exp(-((speed + boost) ** 2) / 2) - np.exp(-((speed - boost) ** 2) / 2)
        below = special.ndtr(speed - boost) - special.ndtr(-speed - boost)
        below += bells / (boost * math.sqrt(2 * math.pi))
    else:
        below = special.gammainc(1.5, speed**2 / 2)
    kept = below < 1 - _NEGLECTED_TAIL
    return CumulativeLine((speed[kept] * sigma / constants.c) ** 2 / 2, below[kept])
