"""A few figures and a small picture of one spectrum's residuals, by which it is compared with the others."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Band, Floats
from ._line import relative_line
from ._reduction import FlattenedSpectrum

OUTLINE_COLUMNS = 256
_SPIKE_SIGMAS = 5


class Scatter(NamedTuple):
    """How far one spectrum's residuals stray, in units of its noise."""

    by_bin: float
    """Their rms."""
    by_line: float
    """The rms of their sums over the width of a line, which is what an axion competes with."""
    deepest: float
    """How far the lowest of those sums lies below 0."""
    n_bins: float
    n_lines: float
    """With `n_bins`, how many independent values each rms comes from."""


class Residuals(NamedTuple):
    """What is kept of one spectrum's residuals."""

    scatter: Scatter
    band: Band
    oscillator_hz: float
    outline: NDArray[np.float16]
    """For each of up to 256 columns across the band, the line's sum or the single bin that strays most."""


def residuals_of(flattened: FlattenedSpectrum) -> Residuals:
    """Reduces a spectrum's residuals to their scatter and their outline."""
    scatter, sums, half = _scatter(flattened)
    spikes = flattened.residual_with_spurs / math.sqrt(flattened.covariance.by_lag[0])
    columns = np.unique(np.linspace(0, len(spikes), OUTLINE_COLUMNS, endpoint=False).astype(int))
    firsts = np.clip((columns - half // 2) // half, 0, len(sums) - 1)
    lines, bins = _extremes(sums, firsts), _extremes(spikes, columns)
    outline = np.where(abs(bins) > np.maximum(abs(lines), _SPIKE_SIGMAS), bins, lines)
    outline = outline.clip(-6e4, 6e4).astype(np.float16)
    return Residuals(scatter, flattened.bins.band, flattened.grid.oscillator_hz, outline)


def _scatter(flattened: FlattenedSpectrum) -> tuple[Scatter, Floats, int]:
    """The scatter, the sums over a line's width, and half of that width in bins, which is their spacing."""
    bins, covariance = flattened.bins, flattened.covariance
    spread = relative_line(flattened.settings.lineshape).spread * bins.first_hz / bins.bin_hz
    half = min(max(round(1.5 * spread), 1), max(bins.size // 4, 1))
    counted = flattened.usable & ~flattened.kept_out
    residual = flattened.residual * counted
    starts = np.arange(0, bins.size, half)
    totals, sizes = np.add.reduceat(residual, starts), np.add.reduceat(counted, starts, dtype=float)
    totals, sizes = (each[:-1] + each[1:] if len(each) > 1 else each for each in (totals, sizes))
    per_bin = covariance.variance(np.ones(2 * half)) / (2 * half)
    sums = totals / np.sqrt(np.maximum(sizes, 1) * per_bin)
    n_bins, n_sums = max(int(np.count_nonzero(counted)), 1), max(int(np.count_nonzero(sizes)), 1)
    scatter = Scatter(
        by_bin=math.sqrt(residual @ residual / (n_bins * covariance.by_lag[0])),
        by_line=math.sqrt(sums @ sums / n_sums),
        deepest=-float(sums.min()),
        n_bins=n_bins * covariance.by_lag[0] ** 2 / float(covariance.kernel @ covariance.kernel),
        n_lines=n_sums / 1.5,  # Neighbouring sums share half of their bins.
    )
    return scatter, sums, half


def _extremes(values: Floats, starts: NDArray[np.intp]) -> Floats:
    """The value furthest from 0, from each start to the next."""
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    return np.where(high > -low, high, low)
