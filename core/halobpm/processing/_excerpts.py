"""The residuals of single spectra around one frequency, and the best raw bin among them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Band, Floats, Ints
from ..io.raw.grid import Grid
from ._bin_covariance import BinCovariance

# Where the spectra's grids differ, a tone is tried at these places within a bin.
_PLACES = (0, -0.4, -0.2, 0.2, 0.4)
_PLACES_BETWEEN = (-0.5, -0.4, -0.3, -0.15, 0, 0.15, 0.3, 0.4, 0.5)
_SKIRT_SIGMAS = 3


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A few bins of one spectrum without its baseline."""

    grid: Grid
    bins: Ints
    """Which bins of its stack they are."""
    residual: Floats
    """r, in units of the noise."""
    response: Floats
    """s for a line that falls wholly in one bin. It is 0 in masked bins."""
    covariance: BinCovariance

    def sums_at(self, frequency_hz: Floats, shared: bool = False) -> Floats:
        """A and B for a tone at each frequency, which comes through the cavity.

        It falls in the nearest bin, or if `shared` in the two beside it, as a transform shares it out.
        """
        place = (frequency_hz - self.grid.first_hz) / self.grid.bin_hz
        first = np.floor(place) if shared else np.rint(place)
        shares = np.sinc((place - first)[..., None] - [0, 1]) ** 2 if shared else np.ones((*place.shape, 1))
        spread, n_shares = self.covariance.response, shares.shape[-1]
        shares = shares @ [np.convolve(row, spread) for row in np.eye(n_shares)]
        bins = first.astype(int)[..., None] + np.arange(shares.shape[-1]) - len(spread) // 2
        inside = (bins >= 0) & (bins < self.grid.size)
        bins = bins.clip(0, self.grid.size - 1)
        signal = shares / shares.sum(axis=-1, keepdims=True) * self.response[bins] * inside
        square, variance = np.sum(signal**2, axis=-1), self.covariance.variance(signal)
        weight = np.divide(square, variance, np.zeros_like(square), where=variance > 0)
        return np.array([weight * np.sum(signal * self.residual[bins], axis=-1), weight * square])


@dataclass(frozen=True)
class Tone:
    """The narrow feature that best explains an excess: interference at one frequency."""

    excess: float
    frequency_hz: float
    band: Band
    """What a mask must cover, to take it from every spectrum."""
    is_sharp: bool
    """Whether no more than two of its bins reach half of its height."""


def leading_grid(excerpts: Sequence[Excerpt]) -> Grid:
    """The bins of the spectrum that counts most."""
    return max(excerpts, key=lambda each: float(each.response @ each.response) * each.grid.bin_hz).grid


def best_tone(excerpts: Sequence[Excerpt], band: Band) -> Tone:
    """The single raw bin in a range that stands highest in all the spectra together."""
    grid = leading_grid(excerpts)
    aligned = all(_is_aligned(each.grid, grid) for each in excerpts)
    centres = grid.frequency_hz
    tried = centres + np.array(_PLACES[: 1 if aligned else None])[:, None] * grid.bin_hz
    a, b = sum((each.sums_at(tried) for each in excerpts), np.zeros((2, *tried.shape)))
    excess = np.divide(a, np.sqrt(b), np.zeros_like(a), where=b > 0)
    place, best = np.unravel_index(np.where(grid.within([band]), excess, -np.inf).argmax(), excess.shape)
    low = np.flatnonzero(np.r_[True, excess[place] < _SKIRT_SIGMAS, True]) - 1
    first, last = low[low < best][-1] + 1, low[low > best][0] - 1
    margin = 0 if aligned else grid.bin_hz / 2
    reach = float(tried[place, first] - margin), float(tried[place, last] + margin)
    is_sharp = np.count_nonzero(excess[place, first : last + 1] > excess[place, best] / 2) <= 2
    return Tone(float(excess[place, best]), float(tried[place, best]), reach, bool(is_sharp))


def best_shared_tone(excerpts: Sequence[Excerpt], band: Band) -> tuple[float, float]:
    """The excess and the frequency of the best tone in a range, be it in one bin or between two."""
    single, grid = best_tone(excerpts, band), leading_grid(excerpts)
    tried = (
        grid.frequency_hz[grid.within([band])] + np.array(_PLACES_BETWEEN)[:, None] * grid.bin_hz
    ).ravel()
    a, b = sum((each.sums_at(tried, shared=True) for each in excerpts), np.zeros((2, len(tried))))
    excess = np.divide(a, np.sqrt(b), np.zeros_like(a), where=b > 0)
    return max([(single.excess, single.frequency_hz), *zip(excess.tolist(), tried.tolist(), strict=True)])


def _is_aligned(grid: Grid, other: Grid) -> bool:
    ends = (np.array(grid.band) - other.first_hz) / other.bin_hz
    return abs(grid.bin_hz / other.bin_hz - 1) < 1e-3 and bool(np.abs(ends - np.rint(ends)).max() < 0.02)
