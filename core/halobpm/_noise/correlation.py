"""The correlation between a scan's bins, and how much it widens the scatter of sums over them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, owens_t

from .._support import Floats, Ints, cached_property

LONGEST_LAG = 400
_LONGEST_SERIES = 2**18
_FADED = 0.05


@dataclass(frozen=True, eq=False)
class Correlation:
    by_lag: Floats
    """ρ between measurements 0, 1, 2... bins apart, and NaN at a lag that no pair has."""
    pairs: Floats
    """How many pairs there are at each lag, for each measurement."""
    n_sampled: int

    @cached_property
    def reach(self) -> int:
        """The lag at which the correlation has faded."""
        faded = np.flatnonzero(self.by_lag < _FADED)
        return int(faded[0] if len(faded) else np.flatnonzero(self.pairs).max(initial=0) + 1)

    @property
    def lags_to_show(self) -> int:
        return max(4 * self.reach, 16)

    @cached_property
    def mean_inflation(self) -> float:
        """Σρ over all lags of both signs: the factor on the variance of a mean."""
        return max(self._over_pairs(self._near(self.reach)), 1)

    @cached_property
    def square_inflation(self) -> float:
        """Σρ², the same for a mean square. It looks further, as a baseline filter leaves negative lobes."""
        return self._over_pairs(self._near(3 * self.reach) ** 2)

    def click_inflation(self, threshold: float) -> float:
        """The factor on the binomial variance of a count of clicks, which come in groups."""
        rho, single = np.clip(self._near(self.reach), 0, 1), ndtr(-threshold)
        both = single - 2 * owens_t(threshold, np.sqrt((1 - rho) / (1 + rho)))
        return max(self._over_pairs((both - single**2) / (single - single**2)), 1)

    def _near(self, stop: int) -> Floats:
        return np.nan_to_num(self.by_lag[1:stop])

    def _over_pairs(self, values: Floats) -> float:
        return 1 + 2 * float(values @ self.pairs[1 : 1 + len(values)])


def correlation_in(frequency: Floats, bins: Ints, excess: Floats) -> Correlation:
    """Measures the correlation of one scan's excesses. Bins that it lacks are holes in the series."""
    if len(bins) < 2 or excess.min() == excess.max():
        return Correlation(np.ones(1), np.ones(1), len(bins))
    place = np.concatenate([[0], np.cumsum(_steps(frequency, bins))])
    place = place[place < _LONGEST_SERIES]
    series = np.zeros((2, place[-1] + 1))
    series[0, place], series[1, place] = excess[: len(place)] - excess.mean(), 1
    length = 1 << int(place[-1] + LONGEST_LAG).bit_length()
    products, pairs = np.fft.irfft(np.abs(np.fft.rfft(series, length)) ** 2)[:, : LONGEST_LAG + 1]
    pairs = np.rint(pairs).clip(0)
    covariance = products / np.where(pairs > 0, pairs, np.nan)
    by_lag = np.clip(covariance / (covariance[0] or 1), -1, 1)
    return Correlation(by_lag, pairs / len(place), len(place))


def _steps(frequency: Floats, bins: Ints) -> Ints:
    """How many bins apart successive measurements are, counting those that a gap would have held."""
    own = frequency[bins]
    below = np.where(bins > 0, own - frequency[bins - 1], np.inf)
    above = np.where(bins < len(frequency) - 1, frequency.take(bins + 1, mode="clip") - own, np.inf)
    width = np.minimum(below, above)
    by_frequency = np.rint(np.diff(own) / np.maximum(width[:-1], width[1:]))
    return np.minimum(np.maximum(np.diff(bins), by_frequency), LONGEST_LAG + 1).astype(np.intp)
