"""How the updates of an ideal axionless run are distributed, under BPM, BT1 and BT2."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._support import (
    Floats,
    Ints,
    Workers,
    aligned,
    count,
    require_number,
    require_seed,
    require_whole,
    significant,
)
from ..errors import InputError
from ..exclusion import THRESHOLD, false_positive
from ..results import format_power
from ._analytic import mu_for_threshold
from ._histograms import Histogram, aggregate_histogram, total_histogram, total_log_edges
from ._trials import FRAMEWORKS, NEAR_MISSES, draw_single_bins, draw_trials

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
