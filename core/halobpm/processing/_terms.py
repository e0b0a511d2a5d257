"""The sizes of the model that is fitted to the logarithm of every spectrum's power, and their columns."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..units import format_frequency, parse_frequency

GAIN_DEGREE, HIGHEST_DEGREE, HIGHEST_POWER = 5, 8, 4
_MOST = {"degree": HIGHEST_DEGREE, "resonance": HIGHEST_POWER, "own_resonance": HIGHEST_POWER}


@dataclass(frozen=True, kw_only=True)
class Terms:
    """How large each term of the model is. As text, it is what `--terms` takes.

    >>> print(Terms.from_text("gain=25kHz, degree=3"))
    degree=3,gain=25kHz,resonance=1,own-resonance=0
    """

    degree: int = 2
    """That of each spectrum's own smooth term."""
    smooth_hz: float | None = None
    """The greatest width of that term's pieces. None makes it one polynomial."""
    gain_hz: float | None = None
    """The greatest width of the pieces of the spline that the spectra share. None leaves it out."""
    resonance: int = 1
    """The powers of z = 1/(1 + 2iQ(ν − ν_c)/ν_c) up to this one are shared by the spectra."""
    own_resonance: int = 0
    """Those up to this one are each spectrum's own. From 2 on, z has a refitted centre and width."""
    window_hz: float | None = None
    """The full width around the cavity that is fitted. None is the whole spectrum."""

    @classmethod
    def from_text(cls, text: str) -> Terms:
        names = {_key(field.name): field.name for field in fields(cls)}
        values: dict[str, Any] = {}
        for entry in text.split(","):
            key, _, value = (part.strip() for part in entry.partition("="))
            name = names.get(key, "")
            if name in _MOST and value in map(str, range(_MOST[name] + 1)):
                values[name] = int(value)
            elif name.endswith("_hz") and value and (width_hz := parse_frequency(value)) > 0:
                values[name] = width_hz
            else:
                raise InputError(
                    f"{entry.strip()[:40]!r} is not a term of the model. Give degree (up to "
                    f"{HIGHEST_DEGREE}), resonance or own-resonance (up to {HIGHEST_POWER}), or a width for "
                    "smooth, gain or window, as in degree=2,gain=25kHz."
                )
        return cls(**values)

    def __str__(self) -> str:
        return ",".join(
            f"{_key(name)}={value / 1e3:.12g}kHz" if name.endswith("_hz") else f"{_key(name)}={value}"
            for name, value in vars(self).items()
            if value is not None
        )

    @property
    def finest_hz(self) -> float:
        """The width of the narrowest piece."""
        return min(self.smooth_hz or math.inf, self.gain_hz or math.inf)

    def described(self) -> str:
        """The terms in words."""
        own = f"a polynomial of degree {self.degree}"
        if self.smooth_hz:
            own = f"a spline with pieces of {format_frequency(self.smooth_hz, 3)}"
        shared = [f"a gain with pieces of {format_frequency(self.gain_hz, 3)}"] if self.gain_hz else []
        if self.own_resonance:
            own += f" and {_resonance(self.own_resonance)}"
        if self.resonance > self.own_resonance:
            shared.append(_resonance(self.resonance))
        text = f"{own} for each spectrum" + (f"; {' and '.join(shared)} for all" if shared else "")
        return text + (f"; {format_frequency(self.window_hz, 4)} around the cavity" if self.window_hz else "")


def _key(name: str) -> str:
    return name.removesuffix("_hz").replace("_", "-")


def _resonance(power: int) -> str:
    return "the resonance" + (f" to order {power}" if power > 1 else "")


class Spline(NamedTuple):
    """B-splines with even pieces over a spectrum, as the columns of a sparse matrix."""

    n_bins: int
    merged: int
    """How many bins make a cell."""
    degree: int
    n_pieces: int

    @property
    def in_cells(self) -> Any:
        return _spline_columns(self)

    @property
    def in_bins(self) -> Any:
        return _spline_columns(self._replace(merged=1))


@lru_cache(64)
def _spline_columns(spline: Spline) -> Any:
    from scipy.interpolate import BSpline

    knots = np.pad(np.linspace(0, spline.n_bins, spline.n_pieces + 1), spline.degree, "edge")
    bins = np.arange(spline.n_bins, dtype=np.int32)
    cells = bins // spline.merged
    means = sparse.csr_array((1 / np.bincount(cells)[cells], (cells, bins)))
    return sparse.csr_array(means @ BSpline.design_matrix(bins + 0.5, knots, spline.degree))


def resonance_columns(detuning: Any, highest_power: int) -> Any:
    """Re and Im of z, z² and so on, along a new axis before the last. `detuning` is in half widths.

    The logarithm of a reflected power |1 − az|² is such a series, and so is a small error in ν_c or Q.
    """
    columns = np.empty((*detuning.shape[:-1], 2 * highest_power, detuning.shape[-1]), detuning.dtype)
    if highest_power:
        real = np.reciprocal(1 + detuning * detuning, out=columns[..., 0, :])
        imaginary = np.multiply(detuning, real, out=columns[..., 1, :])
    for row in range(2, 2 * highest_power, 2):
        columns[..., row, :] = columns[..., row - 2, :] * real - columns[..., row - 1, :] * imaginary
        columns[..., row + 1, :] = columns[..., row - 2, :] * imaginary + columns[..., row - 1, :] * real
    return columns
