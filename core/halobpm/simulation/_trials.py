"""Axionless trials of a flat run of independent bins, with one rescan after each click.

Nearly all of ΣU comes from the highest excesses, so only those are drawn. The other bins have bounded
terms and are many, so their sum is one draw from a gamma distribution with their exact mean and variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, log_ndtr, ndtr, ndtri

from .._support import Floats, Ints
from ..updates import log_bpm, log_bt1, log_bt2_negative, log_bt2_positive

FRAMEWORKS = ("bpm", "bt1", "bt2")
NEAR_MISSES = 160
"""How many bins below the threshold a trial draws, on average."""


def log_threshold_updates(mu: float, threshold: float) -> dict[str, Floats]:
    """ln U under BT1 and BT2 of a bin that clicked never, once and twice."""
    miss, click = log_bt1([False, True], mu, threshold)
    negative, positive = log_bt2_negative(mu, threshold, 2), log_bt2_positive(mu, threshold, 2)
    return {"bt1": np.array([miss, click + miss, 2 * click]), "bt2": np.array([negative, negative, positive])}


@dataclass(frozen=True, eq=False)
class Trials:
    """The draws of some trials, which can then be judged at any μ."""

    bins: int
    threshold: float
    cutoff: float
    """Excesses below this are not drawn."""
    near_misses: Floats
    n_near_misses: Ints
    clicks: Floats
    """The sum of the two excesses of each bin that clicked."""
    by_clicks: Ints
    """For each trial, how many bins clicked never, once and twice."""
    rest_quantile: Floats
    """Where each trial lies in the distribution of the sum over the bins that are not drawn."""

    def bpm(self, mu: float) -> Floats:
        """The aggregate 𝒰 of each trial."""
        total = _sums(np.exp(log_bpm(self.near_misses, mu)), self.n_near_misses)
        total += _sums(np.exp(mu * (self.clicks - mu)), self.bins - self.by_clicks[:, 0])
        rest = self.by_clicks[:, 0] - self.n_near_misses
        if rest.any():
            below, first, second = log_ndtr(self.cutoff - mu * np.arange(3))
            relative_variance = np.expm1(mu**2 + second + below - 2 * first)
            shape = np.maximum(rest, 1) / relative_variance
            total += rest * np.exp(first - below) * gammaincinv(shape, self.rest_quantile) / shape
        return total / self.bins

    def aggregates(self, mu: float) -> dict[str, Floats]:
        levels = log_threshold_updates(mu, self.threshold)
        by_threshold = {name: self.by_clicks @ np.exp(logs) / self.bins for name, logs in levels.items()}
        return {"bpm": self.bpm(mu), **by_threshold}


def draw_trials(rng: np.random.Generator, trials: int, bins: int, threshold: float) -> Trials:
    click_rate = float(ndtr(-threshold))
    near_rate = min(NEAR_MISSES / bins, 1)  # Among the bins that do not click.
    tail_rate = 1.0 if near_rate == 1 else click_rate + near_rate * (1 - click_rate)
    n_clicks = rng.binomial(bins, click_rate, trials)
    n_near = rng.binomial(bins - n_clicks, near_rate)
    near_misses = -ndtri(rng.uniform(click_rate, tail_rate, n_near.sum()))
    first = -ndtri(click_rate * (1 - rng.random(n_clicks.sum())))
    second = rng.standard_normal(len(first))
    twice = _sums((second >= threshold).astype(float), n_clicks).astype(np.intp)
    by_clicks = np.column_stack([bins - n_clicks, n_clicks - twice, twice])
    cutoff = -float(ndtri(tail_rate))
    return Trials(bins, threshold, cutoff, near_misses, n_near, first + second, by_clicks, rng.random(trials))


def draw_single_bins(rng: np.random.Generator, bins: int, mu: float, threshold: float) -> dict[str, Floats]:
    """ln U of so many bins, each drawn in full."""
    excess = rng.standard_normal(bins)
    clicked = np.flatnonzero(excess >= threshold)
    rescan = rng.standard_normal(len(clicked))
    bpm, n_clicks = log_bpm(excess, mu), np.zeros(bins, np.intp)
    bpm[clicked] += log_bpm(rescan, mu)
    n_clicks[clicked] = 1 + (rescan >= threshold)
    levels = log_threshold_updates(mu, threshold)
    return {"bpm": bpm, **{name: logs[n_clicks] for name, logs in levels.items()}}


def _sums(values: Floats, counts: Ints) -> Floats:
    """The sums of consecutive stretches of these lengths, some of which may be empty."""
    sums = np.zeros(len(counts))
    sums[counts > 0] = np.add.reduceat(values, (np.cumsum(counts) - counts)[counts > 0])
    return sums
