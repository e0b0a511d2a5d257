"""Noise that is correlated as a run's own excesses are."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.linalg import solve_toeplitz

from ..common.arrays import Floats, Ints
from ..rows.bins import Bins

Excesses = NDArray[np.float32]
"""Single precision is ample for random draws, and twice as quick."""

_MOST_LAGS = 200
_SAMPLE = 1_000_000
_SPIKE = 5.0


def correlation_of(bins: Bins) -> Floats:
    """The correlation of first measurements 0, 1, 2... bins apart, as far as it stands out from chance."""
    excess = bins.excess[bins.offsets[:-1][bins.live][:_SAMPLE]]
    excess = excess[abs(excess) < _SPIKE]
    if len(excess) < 50 or np.ptp(excess) == 0:
        return np.ones(1)
    size = fft.next_fast_len(len(excess) + _MOST_LAGS, True)
    covariance = fft.irfft(abs(fft.rfft(excess - excess.mean(), size)) ** 2, size)
    correlation = covariance[: min(_MOST_LAGS, len(excess) // 4)] / covariance[0]
    chance = np.sqrt((2 * np.cumsum(correlation**2) - 1) / len(excess))  # Bartlett's standard error.
    reach = int(np.argmin(np.r_[correlation[1:] > 3 * chance[:-1], False]))
    # As many lags again hold the correlation down beyond its reach.
    return correlation[: 2 * reach + 1]


class CorrelatedNoise:
    """Standard normal values, from the autoregressive process with these correlations at lags 0, 1, 2..."""

    def __init__(self, correlation: Floats) -> None:
        self.reach = int(np.argmin(np.r_[correlation[1:] > 0.1, False]))
        """Over how many bins on either side a high excess lifts its neighbours."""
        self._whitening = np.ones(1)
        if len(correlation) > 1:
            self._whitening = np.r_[1, -solve_toeplitz(correlation[:-1], correlation[1:])]
        self._amplitudes: dict[int, Excesses] = {}

    def draw(self, rng: np.random.Generator, count: int) -> Excesses:
        if len(self._whitening) == 1 or not count:
            return rng.standard_normal(count, np.float32)
        # The margin keeps the two ends of the transform's circle apart.
        size = 1024 * fft.next_fast_len((count + 8 * len(self._whitening)) // 1024 + 1, True)
        if size not in self._amplitudes:
            amplitude = 1 / abs(fft.rfft(self._whitening, size))
            amplitude[[0, -1]] *= 2**0.5  # These two have no imaginary part to carry half the power.
            variance = (4 * np.sum(amplitude[1:-1] ** 2) + np.sum(amplitude[[0, -1]] ** 2)) / size**2
            self._amplitudes[size] = (amplitude / np.sqrt(variance)).astype(np.float32)
        white = rng.standard_normal(size + 2, np.float32).view(np.complex64)
        white *= self._amplitudes[size]
        return fft.irfft(white, size, overwrite_x=True)[:count]

    def draw_at(self, rng: np.random.Generator, bins: Ints) -> Excesses:
        """The same for a few rising bin numbers, without drawing the long stretches between them."""
        places = np.cumsum(np.minimum(np.diff(bins, prepend=bins[:1]), len(self._whitening)))
        return self.draw(rng, places[-1] + 1)[places] if len(bins) else np.empty(0, np.float32)
