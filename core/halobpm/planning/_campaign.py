"""Whole simulated searches: the planner against the threshold protocol."""

import math
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr

from ..analysis import analyze
from ..common.arrays import Floats
from ..common.checks import require_number, require_seed, require_whole
from ..common.wording import aligned, count
from ..common.workers import Workers
from ..errors import InputError
from ..exclusion import THRESHOLD, total_false_positive
from ..results.formatting import format_power
from ..run import Run
from ..simulation._analytic import mu_for_threshold
from ..simulation.distributions import LEVEL
from ._planner import Planner, check_goal

_MOST_WIDTHS = 50_000
_MOST_WORK = 5e10
_WORK_PER_TASK = 3e5


@dataclass(frozen=True, repr=False, kw_only=True)
class Campaign:
    """The result of `campaign`. Times are in units of the threshold protocol's initial scan."""

    time_gain: float
    """The total time of the paper's threshold protocol over the planner's median, without an axion."""
    time_gain_tuned: float | None = None
    """The same for the quickest protocol of three unequal scans, with the same misses and false alarms."""
    missed_fraction: float
    """The share of searches with an axion that ended by excluding it. The method makes it 10% at most."""
    missed_fraction_error: float
    """The standard error of that share, if it is truly 10%."""
    threshold_time: float
    median_time: float
    time_68: tuple[float, float]
    """The central 68% of the planner's times."""
    initial_time: float
    median_steps: float
    false_alarm_fraction: float
    """The share of searches without an axion that ended in a call for interrogation."""
    bins: int
    bandwidth_bins: float
    dead_time: float
    interrogate_at: float
    trials: int
    seed: int

    def to_dict(self) -> dict[str, Any]:
        """Returns what `halobpm campaign --json` prints."""
        return {"simulated": True, **asdict(self), "time_68": list(self.time_68)}

    def __repr__(self) -> str:
        low, high = self.time_68
        level = format_power(math.log10(self.interrogate_at))
        tuned = f", and {self.time_gain_tuned:.2f} over the best three scans" if self.time_gain_tuned else ""
        rows = [
            ["Time gain", f"{self.time_gain:.2f} over the paper's threshold protocol{tuned}"],
            [
                "Missed fraction",
                f"{self.missed_fraction:.1%} ± {self.missed_fraction_error:.1%} (10% by construction, so "
                "less is no margin)",
            ],
            ["Threshold protocol", f"{self.threshold_time:.3f} of its initial scan's time, with rescans"],
            ["Planner", f"{self.median_time:.3f} (68% of searches: {low:.3f} to {high:.3f})"],
            ["Its initial scan", f"{self.initial_time:.3f}, then {self.median_steps:,.0f} rescans (median)"],
            ["False alarms", f"{self.false_alarm_fraction:.1%}, interrogating at an update of {level}"],
        ]
        return (
            f"Simulated searches: {self.trials:,} without an axion, and {self.trials:,} with one\n"
            f"{count(self.bins, 'bin')}, a cavity {self.bandwidth_bins:g} bins wide, dead time "
            f"{self.dead_time:g}, seed {self.seed}\n\n{aligned(rows)}"
        )


@dataclass(frozen=True)
class Game:
    """The rules of one search. The target is g = 1, so that η is μ."""

    bins: int
    bandwidth_bins: float
    dead_time: float
    interrogate_at: float
    seed: int

    @property
    def matched_rescan_time(self) -> float:
        return math.pi * self.bandwidth_bins / (4 * self.bins)

    @property
    def initial_mu(self) -> float:
        """The initial scan's μ: about half of what one pass would need, and more if retunes are dear."""
        one_pass = min(math.sqrt(2 * math.log(self.bins)) + 0.2, 4.8)
        dead_mu2 = self.dead_time / self.matched_rescan_time * FT_MU**2
        return one_pass * (1 - 0.45 / (1 + 0.55 * dead_mu2**0.6))

    def play(self, trial: int, axion_coupling: float) -> tuple[float, int, bool]:
        """The total time, the number of rescans, and whether the search ended in exclusion."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(trial, axion_coupling > 0)))
        signal = np.zeros(self.bins)
        signal[rng.integers(self.bins)] = axion_coupling**2
        mu, initial_time = self.initial_mu, (self.initial_mu / FT_MU) ** 2
        run = Run(
            1e9 + np.arange(self.bins), rng.standard_normal(self.bins) + mu * signal, mu, simulated=True
        )
        planner = Planner(
            analyze(run, level=LEVEL, cluster=0),
            self.bandwidth_bins,
            target=1,
            dead_time=min(self.dead_time / initial_time, 1000),
            interrogate_at=self.interrogate_at,
        )
        time, steps = initial_time, 0
        while not planner.flagged and (step := planner.next_step()):
            bins, response = planner._ledger.response(step.frequency_hz)
            eta = step.sensitivity * response
            planner._absorb(bins, rng.standard_normal(len(eta)) + eta * signal[bins], eta)
            time += step.relative_time * initial_time + self.dead_time
            steps += 1
        return time, steps, not planner.flagged


def campaign(
    bins: int = 32_768,
    bandwidth_bins: float = 93,
    *,
    dead_time: float = 0.0,
    interrogate_at: float | None = None,
    trials: int = 200,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Campaign:
    """Plays searches of independent bins without an axion, and as many with one in a random bin.

    The planner and the threshold protocol both pay for every rescan and its dead time.

    Args:
        bins: How many bins a search covers.
        bandwidth_bins: The cavity's full width, in bins.
        dead_time: What a retune takes, as a share of the time of the threshold protocol's initial scan.
        interrogate_at: The update at which a search ends. It is 1/F_p by default, so that the planner raises
            no more false alarms than the threshold protocol, and gains no time by them.
        trials: How many searches of each kind to play.
        seed: The seed, which alone decides the result.
        workers: How many local processes to use, by default one for each core.
        scheduler: The address of a Dask scheduler to use instead.

    >>> campaign(bins=2000, trials=10, workers=1).time_gain > 1.4
    True
    """
    require_whole("bins", bins, 16, 2**22)
    require_number("bandwidth-bins", bandwidth_bins, 1, bins)
    require_whole("trials", trials, 1, 10**6)
    require_seed(seed)
    check_goal(None, dead_time)
    if interrogate_at is None:
        interrogate_at = float(1 / total_false_positive())
    require_number("The interrogation level", interrogate_at, 10, 1e30)
    widths = bins / bandwidth_bins
    if widths > _MOST_WIDTHS:
        raise InputError(f"The run may span at most {_MOST_WIDTHS:,} cavity widths. Use fewer bins.")
    work = 10_000 + bins + 400 * widths  # In bins, of which a step costs as much as 70.
    if work * trials > _MOST_WORK:
        raise InputError(f"Searches of this size allow at most {int(_MOST_WORK / work):,} trials. Use fewer.")

    game = Game(int(bins), float(bandwidth_bins), float(dead_time), float(interrogate_at), int(seed))
    size = math.ceil(_WORK_PER_TASK / work)
    tasks = [range(start, min(start + size, trials)) for start in range(0, trials, size)]
    with Workers(workers, scheduler) as pool:
        played = np.concatenate(list(pool.map(partial(_task, game), tasks, task="Playing searches")))
    (time, steps, excluded), (_, _, missed) = played.transpose(1, 2, 0)
    costs = game.bins, game.matched_rescan_time, game.dead_time
    threshold_time = protocol_time(np.full(2, THRESHOLD), np.full(2, FT_MU), *costs)
    thresholds, mu = tuned_protocol(*costs)
    low, median, high = np.quantile(time, [0.16, 0.5, 0.84]).tolist()
    return Campaign(
        time_gain=threshold_time / median,
        time_gain_tuned=protocol_time(thresholds, mu, *costs) / median,
        missed_fraction=float(missed.mean()),
        missed_fraction_error=math.sqrt(LEVEL * (1 - LEVEL) / trials),
        threshold_time=threshold_time,
        median_time=median,
        time_68=(low, high),
        initial_time=(game.initial_mu / FT_MU) ** 2,
        median_steps=float(np.median(steps)),
        false_alarm_fraction=float(np.mean(excluded == 0)),
        trials=int(trials),
        **asdict(game),
    )


def _task(game: Game, trials: range) -> list[list[tuple[float, int, bool]]]:
    return [[game.play(trial, axion_coupling) for axion_coupling in (0, 1)] for trial in trials]


# ── The quickest threshold protocol of three scans that errs as often as the paper's does.

FT_MU = mu_for_threshold(LEVEL, THRESHOLD)
"""The μ at which the paper's two equal scans miss one axion in ten."""


def protocol_time(thresholds: Floats, mu: Floats, bins: int, rescan_time: float, dead_time: float) -> float:
    """The mean time without an axion, in units of the initial scan of the paper's protocol.

    `rescan_time` is what a rescan at that protocol's μ takes. Each click costs one rescan and one retune.
    """
    lengths = (mu / FT_MU) ** 2
    clicks = bins * np.cumprod(ndtr(-thresholds))[:-1]
    return float(lengths[0] + clicks @ (rescan_time * lengths[1:] + dead_time))


def tuned_protocol(bins: int, rescan_time: float, dead_time: float) -> tuple[Floats, Floats]:
    """The thresholds and the μ of the three scans."""

    def log_time(values: Floats) -> float:
        return math.log(protocol_time(values[:3], values[3:], bins, rescan_time, dead_time))

    def error_rates(values: Floats) -> list[float]:
        """How far the false alarms and the misses are from those of the paper's protocol, in logarithms."""
        thresholds, mu = values[:3], values[3:]
        return [
            log_ndtr(-thresholds).sum() - math.log(total_false_positive()),
            log_ndtr(mu - thresholds).sum() - math.log1p(-LEVEL),
        ]

    results = [
        minimize(
            log_time,
            [first, 2, 3, first + 1.5, 4.5, 6],
            method="SLSQP",
            bounds=[(-4, 8)] * 3 + [(0, 14)] * 3,
            constraints={"type": "eq", "fun": error_rates},
            options={"ftol": 1e-12, "maxiter": 500},
        )
        for first in (2.5, 3.5, 5)
    ]
    best = min((result for result in results if result.success), key=lambda result: result.fun).x
    return best[:3], best[3:]
