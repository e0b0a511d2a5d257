"""How the updates of an ideal axionless run are distributed, under BPM, BT1 and BT2."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincinv, log_ndtr, ndtr, ndtri

from ..common.arrays import Floats, Ints
from ..common.checks import require_number, require_seed, require_whole
from ..common.wording import aligned, count, significant
from ..common.workers import Workers
from ..errors import InputError
from ..exclusion import THRESHOLD, false_positive
from ..results.formatting import format_power
from ..updates import log_bpm
from ._analytic import (
    click_probabilities,
    log_threshold_updates,
    mu_for_threshold,
    threshold_aggregates,
    total_cell_probabilities,
)

QUANTILES = (0.025, 0.16, 0.5, 0.84, 0.975)
LEVEL = 0.1
_SINGLE_BINS_PER_TRIAL = 16  # So the paper's 2²¹ trials come with its 2²⁵ single bins.
_DRAWS_PER_TASK = 1_500_000
_MOST_CLICKS = 30_000
_MOST_DRAWS = 2e10
_TASKS_WORTH_PROCESSES = 12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcomes:
    """The result of `outcomes`. The keys of `aggregates` and `median` are "bpm", "bt1" and "bt2"."""

    mu: float
    bins: int
    threshold: float
    trials: int
    seed: int
    aggregates: dict[str, Floats]
    """𝒰 in each trial."""
    total_histogram: Histogram
    """The histogram of the total update U of one bin."""
    aggregate_histogram: Histogram
    mu_needed: dict[str, float]
    """For "bpm", the μ at which the median 𝒰 is 0.1. For "ft", the μ at which the exclusion is 90%."""

    @property
    def median(self) -> dict[str, float]:
        return {name: float(np.median(values)) for name, values in self.aggregates.items()}

    @property
    def scan_time_ratio(self) -> float:
        """How much longer FT scans than BPM typically must, for one limit. Time goes as μ²."""
        return (self.mu_needed["ft"] / self.mu_needed["bpm"]) ** 2

    def to_dict(self) -> dict[str, Any]:
        """Returns what `halobpm outcomes --json` prints."""
        given = {name: getattr(self, name) for name in ("mu", "bins", "threshold", "trials", "seed")}
        return {
            "simulated": True,
            **given,
            "median": self.median,
            "quantiles": {"probability": list(QUANTILES), **self._quantiles()},
            "mu_needed": dict(self.mu_needed),
            "scan_time_ratio": self.scan_time_ratio,
            "total_histogram": self.total_histogram.to_dict(),
            "aggregate_histogram": self.aggregate_histogram.to_dict(),
        }

    def __repr__(self) -> str:
        rows = [["Aggregate update", "Median", "68% of runs", "95% of runs"]]
        for name, values in self._quantiles().items():
            lowest, low, median, high, highest = (format_power(math.log10(value)) for value in values)
            rows.append([name.upper(), median, f"{low} to {high}", f"{lowest} to {highest}"])
        needed = {name: significant(mu, 3) for name, mu in self.mu_needed.items()}
        return (
            f"{count(self.trials, 'simulated run')} of {count(self.bins, 'independent bin')} without an axion"
            f"\nμ = {self.mu:g}, x_T = {self.threshold:g}, one rescan after each click, seed {self.seed}\n\n"
            f"{aligned(rows)}\n\nA median of 0.1 takes μ = {needed['bpm']} under BPM, and 90% exclusion "
            f"takes μ = {needed['ft']} under FT.\nScan-time ratio: {self.scan_time_ratio:.2f}"
        )

    def _quantiles(self) -> dict[str, list[float]]:
        return {name: np.quantile(values, QUANTILES).tolist() for name, values in self.aggregates.items()}


def outcomes(
    mu: float = 5.1,
    bins: int = 32_768,
    *,
    trials: int = 65_536,
    seed: int = 0,
    threshold: float = THRESHOLD,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Outcomes:
    """Simulates flat runs of independent bins without an axion, with one equal rescan after each click.

    Args:
        mu: The mean excess of the axion that is tested for, in standard deviations.
        bins: How many bins a run has.
        trials: How many runs to simulate.
        seed: The seed, which alone decides the result, however the work is spread.
        threshold: x_T, the excess at which a measurement clicks, in standard deviations.
        workers: How many local processes to use, by default one for each core.
        scheduler: The address of a Dask scheduler to use instead.

    >>> print(f"{outcomes(trials=8192).median['bpm']:.2f}")
    0.05
    """
    require_number("mu", mu, 0.1, 20)
    require_whole("bins", bins, 1, 10**9)
    require_whole("trials", trials, 1, 2**24)
    require_seed(seed)
    require_number("threshold", threshold, 1, 8)
    clicks = bins * float(false_positive(threshold))
    draws = 2 * clicks + NEAR_MISSES + _SINGLE_BINS_PER_TRIAL
    if clicks > _MOST_CLICKS:
        raise InputError(
            f"Each run would have {clicks:,.0f} clicks, and {_MOST_CLICKS:,} is the most. "
            "Raise the threshold, or use fewer bins."
        )
    if draws * trials > _MOST_DRAWS:
        raise InputError(f"Runs of this size allow at most {int(_MOST_DRAWS / draws):,} trials. Use fewer.")

    size = int(_DRAWS_PER_TASK / draws)
    tasks = list(enumerate(min(size, trials - start) for start in range(0, trials, size)))
    if workers is None and scheduler is None and len(tasks) < _TASKS_WORTH_PROCESSES:
        workers = 1
    with Workers(workers, scheduler) as pool:
        parts = list(pool.map(partial(_task, mu, bins, threshold, seed), tasks, task="Simulating runs"))
    aggregates = {name: np.concatenate([part[name] for part, _ in parts]) for name in FRAMEWORKS}
    counts = {name: np.sum([part[name] for _, part in parts], axis=0) for name in FRAMEWORKS}
    return Outcomes(
        mu=float(mu),
        bins=int(bins),
        threshold=float(threshold),
        trials=int(trials),
        seed=int(seed),
        aggregates=aggregates,
        total_histogram=total_histogram(counts, trials * _SINGLE_BINS_PER_TRIAL, mu, threshold),
        aggregate_histogram=aggregate_histogram(aggregates, bins, mu, threshold),
        mu_needed={
            "bpm": _mu_for_bpm(np.random.default_rng(seed), max(2 * size, 200), bins, threshold),
            "ft": mu_for_threshold(LEVEL, threshold),
        },
    )


def _task(
    mu: float, bins: int, threshold: float, seed: int, task: tuple[int, int]
) -> tuple[dict[str, Floats], dict[str, Ints]]:
    number, trials = task
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
    aggregates = draw_trials(rng, trials, bins, threshold).aggregates(mu)
    singles = draw_single_bins(rng, trials * _SINGLE_BINS_PER_TRIAL, mu, threshold)
    edges = total_log_edges(mu, threshold)
    return aggregates, {name: np.histogram(logs, edges)[0] for name, logs in singles.items()}


def _mu_for_bpm(rng: np.random.Generator, trials: int, bins: int, threshold: float) -> float:
    sample = draw_trials(rng, trials, bins, threshold)  # One sample for every μ makes the median smooth.
    return float(brentq(lambda mu: math.log(np.median(sample.bpm(mu)) / LEVEL), 1, 9, xtol=1e-4))


# ── Axionless trials of a flat run of independent bins, with one rescan after each click. Nearly all of ΣU
# comes from the highest excesses, so only those are drawn. The other bins have bounded terms and are many, so
# their sum is one draw from a gamma distribution with their exact mean and variance.

FRAMEWORKS = ("bpm", "bt1", "bt2")
NEAR_MISSES = 160
"""How many bins below the threshold a trial draws, on average."""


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
    """Draws the noise of so many axionless runs."""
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


# ── Simulated outcomes beside their analytic forms, in cells of log₁₀ of the update.

_CELLS = 80
_LN10 = math.log(10)


@dataclass(frozen=True, eq=False)
class Histogram:
    """The probability of each cell under each framework. Some outcomes lie outside all cells."""

    log10_edges: Floats
    simulated: dict[str, Floats]
    analytic: dict[str, Floats]
    """The BPM aggregate has no closed form, and so no entry."""
    log10_places: dict[str, Floats]
    """Where to draw each cell: at its centre, or for BT1 and BT2 at the mean of the values in it."""
    draws: int

    def to_dict(self) -> dict[str, Any]:
        return {
            "log10_edges": self.log10_edges.tolist(),
            "draws": self.draws,
            "simulated": {name: values.tolist() for name, values in self.simulated.items()},
            "analytic": {name: values.tolist() for name, values in self.analytic.items()},
        }


def total_log_edges(mu: float, threshold: float) -> Floats:
    """Cells in ln U, from an excess of −5 to a click that its rescan nearly repeats."""
    levels = np.concatenate([logs[:2] for logs in log_threshold_updates(mu, threshold).values()])
    low = min(mu * (-5 - mu / 2), levels.min() - 0.1)
    high = max(mu * (2 * threshold - mu), mu * (threshold + 1 - mu / 2), levels.max() + 0.1)
    return np.linspace(low, high, _CELLS + 1)


def total_histogram(counts: dict[str, Ints], draws: int, mu: float, threshold: float) -> Histogram:
    """Sets the drawn updates of single bins beside their closed forms."""
    edges = total_log_edges(mu, threshold)
    values = {name: logs / _LN10 for name, logs in log_threshold_updates(mu, threshold).items()}
    analytic, places = _in_cells(values, click_probabilities(threshold), edges / _LN10)
    analytic["bpm"] = total_cell_probabilities(edges, mu, threshold)
    simulated = {name: seen / draws for name, seen in counts.items()}
    return Histogram(edges / _LN10, simulated, analytic, places, draws)


def aggregate_histogram(aggregates: dict[str, Floats], bins: int, mu: float, threshold: float) -> Histogram:
    """Sets the drawn aggregates beside their closed forms."""
    logs = {name: np.log10(values) for name, values in aggregates.items()}
    ends = np.array([np.quantile(values, [0.0001, 0.997]) for values in logs.values()])
    margin = 0.1 * np.ptp(ends) + 1e-4
    edges = np.linspace(ends.min() - margin, ends.max() + margin, _CELLS + 1)
    draws = len(logs["bpm"])
    values, chances = threshold_aggregates(bins, mu, threshold)
    analytic, places = _in_cells({name: np.log10(taken) for name, taken in values.items()}, chances, edges)
    simulated = {name: np.histogram(seen, edges)[0] / draws for name, seen in logs.items()}
    return Histogram(edges, simulated, analytic, places, draws)


def _in_cells(
    values: dict[str, Floats], chances: Floats, edges: Floats
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The probabilities and the places of the cells, for frameworks that take separate values."""
    centres = (edges[1:] + edges[:-1]) / 2
    probabilities, places = {}, {"bpm": centres}
    for name, taken in values.items():
        cell = edges.searchsorted(taken, "right")
        total, moment = (np.bincount(cell, part, len(edges) + 1)[1:-1] for part in (chances, chances * taken))
        probabilities[name] = total.astype(float)
        places[name] = np.divide(moment, total, out=centres.copy(), where=total > 1e-100)
    return probabilities, places
