"""Measures the correlation between neighbouring raw bins, which an FFT window or a resolution filter makes.

A baseline's misfit is smooth, and a window shows most in the quickest wiggles: Hann leaves a sixth of their
power. So short pieces of the spectra are split into cosines, and the covariance is fitted to all but the
slowest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from ..common.arrays import Floats

_PIECE, _TREND_DEGREE = 64, 4
_SLOWEST_FITTED, _SLOWEST_TESTED = 5, 16
_MOST_LAGS = 8
# A correlation counts from this size, if it is also this many standard errors. Each further lag must lower
# χ².
_LEAST_CORRELATION, _LEAST_SIGMAS, _LEAST_IMPROVEMENT = 0.03, 5, 9
# A piece with this much more power than the usual one holds a line. A whole spectrum with this much is odd.
_LOUD_PIECE, _LOUD_SPECTRUM = 2.5, 1.25
# Noise this far below the radiometer equation is no measure of anything.
_LEAST_TOTAL = 0.1


@dataclass(frozen=True, slots=True)
class BinCovariance:
    """The covariance C of a spectrum's δ, over the variance that the radiometer equation gives."""

    by_lag: tuple[float, ...] = (1.0,)
    """Between bins that are 0, 1, 2... apart. The default stands for independent bins."""
    usual_scatter: float = 1.0
    """What `Reading.noise_ratio`, which takes bins to be independent, is for such noise."""

    @property
    def is_white(self) -> bool:
        return len(self.by_lag) == 1

    @property
    def kernel(self) -> Floats:
        """C at every lag, of both signs."""
        return np.array([*self.by_lag[:0:-1], *self.by_lag])

    @property
    def total(self) -> float:
        """The sum over all lags: the factor on the variance of a wide sum of bins."""
        return 2 * sum(self.by_lag) - self.by_lag[0]

    def variance(self, weights: Floats) -> Floats:
        """wᵀCw, the variance of a weighted sum of neighbouring bins. The bins run along the last axis."""
        size = weights.shape[-1]
        return sum(
            (2 if lag else 1) * value * np.sum(weights[..., lag:] * weights[..., : size - lag], axis=-1)
            for lag, value in enumerate(self.by_lag[:size])
        )  # type: ignore[return-value]

    @property
    def response(self) -> Floats:
        """How the window spreads a tone over the bins. It goes as ρ², exactly so for a Gaussian window."""
        return self.kernel**2 / np.sum(self.kernel**2)

    def smeared(self, signal: Floats) -> Floats:
        """What the window makes of a signal that has a value for each bin."""
        reach = len(self.by_lag) - 1
        return np.convolve(signal, self.response)[reach : reach + len(signal)] if reach else signal


def measure_covariance(levels: Sequence[Floats], noises: Sequence[float], scatter: float) -> BinCovariance:
    """Measures C from spectra with bins of one width. It is white unless they show otherwise, beyond chance.

    Args:
        levels: The logarithm of each spectrum's power, with NaN in masked bins.
        noises: The standard deviation of each one's δ, by the radiometer equation.
        scatter: Their typical `Reading.noise_ratio`.
    """
    power, n_pieces = _mean_power(_differences(levels, noises))
    if not n_pieces or not power.min() > 0:
        return BinCovariance()
    basis = _power_by_lag()
    quick = np.linalg.pinv(basis[_SLOWEST_TESTED:, :2])
    variance, first_lag = quick @ power[_SLOWEST_TESTED:]
    error = np.linalg.norm(quick[1]) * np.mean(power[_SLOWEST_TESTED:]) * (2 / n_pieces) ** 0.5
    if first_lag < max(_LEAST_CORRELATION * variance, _LEAST_SIGMAS * error):
        return BinCovariance()
    by_lag = _fitted_lags(power[_SLOWEST_FITTED:], basis[_SLOWEST_FITTED:], n_pieces)
    total = 2 * by_lag.sum() - by_lag[0]
    if total < max(_LEAST_TOTAL, by_lag[0]):
        return BinCovariance()
    # Overlapping segments lower each bin's variance, but nothing beats the radiometer equation.
    raised = max(1 / total, 1)
    return BinCovariance(tuple((raised * by_lag).tolist()), scatter * raised**0.5)


def _differences(levels: Sequence[Floats], noises: Sequence[float]) -> list[Floats]:
    """Each spectrum less the next, in units of the noise. Their common spurs and gain drop out."""
    if len(levels) == 1:
        return [levels[0] / noises[0]]
    found = []
    for (level, noise), (other, other_noise) in pairwise(zip(levels, noises, strict=True)):
        size = min(len(level), len(other))
        own, others = (each[len(each) // 2 - size // 2 :][:size] for each in (level, other))
        found.append((own - others) / np.hypot(noise, other_noise))
    return found


def _mean_power(series: list[Floats]) -> tuple[Floats, float]:
    """The mean power of each cosine over the pieces without masks or lines, and how many those are worth."""
    by_series = []
    for values in series:
        pieces = values[: len(values) // _PIECE * _PIECE].reshape(-1, _PIECE)
        power = (pieces[~np.isnan(pieces).any(axis=1)] @ _cosines().T) ** 2
        totals = power[:, _SLOWEST_FITTED:].sum(axis=1)
        if len(totals) and np.median(totals) > 0:
            by_series.append(power[totals < _LOUD_PIECE * np.median(totals)])
    if not by_series:
        return np.zeros(_PIECE), 0
    means = np.array([power[:, _SLOWEST_FITTED:].mean() for power in by_series])
    usual = [
        power
        for power, mean in zip(by_series, means, strict=True)
        if mean <= _LOUD_SPECTRUM * np.median(means)
    ]
    power = np.vstack(usual)
    # Neighbouring differences share a spectrum.
    return power.mean(axis=0), len(power) / (1.5 if len(usual) > 1 else 1)


def _fitted_lags(power: Floats, basis: Floats, n_pieces: float) -> Floats:
    """Fits the covariance to the cosines' powers, with as few lags as they allow."""
    expected, floor = power, 0.05 * power.mean()
    for _ in range(2):
        errors = (np.maximum(expected, 0) + floor) * (2 / n_pieces) ** 0.5
        fits = [
            np.linalg.lstsq(basis[:, : lags + 1] / errors[:, None], power / errors)[:2]
            for lags in range(1, _MOST_LAGS + 1)
        ]
        expected = basis @ fits[-1][0]
    return min(fits, key=lambda fit: fit[1].sum() + _LEAST_IMPROVEMENT * len(fit[0]))[0]


@cache
def _cosines() -> Floats:
    """A row for each cosine's amplitude in a piece, once a polynomial trend is removed."""
    trend = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, _PIECE), _TREND_DEGREE))[0]
    return fft.dct(np.eye(_PIECE) - trend @ trend.T, norm="ortho", axis=0)


@cache
def _power_by_lag() -> Floats:
    """The power of each cosine, with a column for a unit of covariance at each lag."""
    rows = _cosines()
    lags = range(_MOST_LAGS + 1)
    return np.column_stack(
        [(2 if lag else 1) * np.sum(rows[:, lag:] * rows[:, : _PIECE - lag], axis=1) for lag in lags]
    )
