"""What to rescan tonight."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..analysis import Analysis
from ..common.arrays import Band, Floats
from ..common.checks import require_number, require_seed
from ..common.wording import count
from ..errors import InputError
from ..results.formatting import format_power
from ..results.verdict import verdict_of
from ..simulation._noise import CorrelatedNoise, correlation_of
from ..units import format_frequency
from ._ledger import Ledger
from ._planner import check_goal
from ._schedule import MOST_STEPS, Schedule, forecast
from .listing import Plan

_DEFAULT_TARGET = 0.95
_MOST_ROUNDS = 10

Forecast = Callable[[Schedule, float], Floats]


def plan(
    analysis: Analysis,
    bandwidth_hz: float,
    target: float | None = None,
    *,
    dead_time: float = 0.0,
    budget: float | None = None,
    interrogate_at: float | None = None,
    scan_seconds: float | None = None,
    seed: int = 0,
) -> Plan:
    """Lists the tunings and durations that lower 𝒰 fastest, until the median limit is at the target.

    Args:
        analysis: The run so far, with its settings. The plan is for its quoted band.
        bandwidth_hz: The cavity's full width, in Hz.
        target: The g_γ to reach. Without one the list spends the whole budget, and without either it aims 5%
            below today's limit.
        dead_time: What a retune takes, as a share of the initial scan's time.
        budget: The most time to spend, as a share of the initial scan's.
        interrogate_at: As for `Planner`.
        scan_seconds: The initial scan's time in seconds, so that durations can be printed with a unit.
        seed: The seed of the simulation that forecasts the limit.

    >>> from halobpm import analyze
    >>> from halobpm.simulation import simulate_run
    >>> round(plan(analyze(simulate_run(5000)), bandwidth_hz=90e3, budget=0.1).total_time, 6)
    0.1
    """
    check_goal(target, dead_time)
    require_seed(seed)
    if budget is not None:
        require_number("The budget", budget, 1e-12, 1e6)
    if scan_seconds is not None:
        require_number("The scan time in seconds", scan_seconds, 1e-6, 1e12)
    ledger, level = Ledger(analysis, bandwidth_hz, interrogate_at), analysis.settings.level
    flagged, expected = [flag.cluster_hz for flag in ledger.flagged], ledger.expect_flags()
    now = _limit_without(analysis, flagged + expected)
    # Without a limit, start from the coupling at which the initial scan has μ = 5.
    scale = (
        now
        or (25 * ledger.time_per_b * analysis._sums.cache.bandwidth_hz * 4 / math.pi / bandwidth_hz) ** 0.25
    )
    spend_all = target is None and budget is not None
    if target is None:
        target = scale * (_DEFAULT_TARGET if budget is None else (1 + 2 * budget) ** -0.25)
    if not 1e-4 < target / scale < 1e4:
        raise InputError(
            f"The target g_γ = {target:g} is far from this run's reach, near {scale:.3g}. Check it."
        )

    schedule, limits = None, np.full(5, math.inf if now is None else now)
    start = partial(Schedule, ledger, level=level, dead_time=dead_time, budget=budget or math.inf)

    noise = CorrelatedNoise(correlation_of(ledger.bins))

    def predict(schedule: Schedule, aim: float) -> Floats:
        return forecast(ledger, schedule.steps, noise, level, (aim, scale), seed)

    if ledger.floor < level and (now is None or now > target):
        if spend_all:
            schedule, limits, target = _spend(start, predict, target)
        else:
            schedule = start(target)
            limits = _reach(schedule, predict, target, level - ledger.floor)
    elif ledger.unconfirmed:
        schedule = start(target)
        limits = predict(schedule, target) if ledger.floor < level else limits

    steps = schedule.steps if schedule else ()
    return Plan(
        steps=steps,
        flagged=tuple(ledger.flagged),
        target=float(target),
        limit_now=_limit_without(analysis, flagged) if expected else now,
        expected_limit=tuple(float(limit) if limit < math.inf else None for limit in limits),
        what_if=analysis.what_if or bool(flagged or expected),
        simulated=analysis.run.simulated,
        bandwidth_hz=float(bandwidth_hz),
        dead_time=float(dead_time),
        budget=None if budget is None else float(budget),
        interrogate_at=ledger.interrogate_at,
        scan_seconds=None if scan_seconds is None else float(scan_seconds),
        unreliable=analysis.verdict == "unreliable",
        warnings=(
            *(fault.text for fault in verdict_of(analysis).faults),
            *_about_candidates(ledger, len(expected)),
            *_about_the_list(ledger, level, schedule, short=limits[2] > target and not spend_all),
        ),
    )


def _limit_without(analysis: Analysis, clusters: list[Band]) -> float | None:
    rest = analysis.replace(reset=[*analysis.settings.reset, *clusters]) if clusters else analysis
    return rest.quoted.limit.bpm


def _reach(schedule: Schedule, predict: Forecast, target: float, room: float) -> Floats:
    goal = min(1.1 * room, 0.9 * schedule.typical_sum)
    for _ in range(_MOST_ROUNDS):
        schedule.extend(goal)
        limits = predict(schedule, target)
        if limits[2] <= target or schedule.ended_by:
            break
        goal = schedule.typical_sum * min(
            max((target / limits[2]) ** 12, 0.3), 0.97
        )  # 𝒰 falls about as g⁻¹².
    return limits


def _spend(
    start: Callable[[float], Schedule], predict: Forecast, guess: float
) -> tuple[Schedule, Floats, float]:
    """Finds the list of rescans that makes the most of a budget.

    The best list depends on the limit that it will reach, so a first list serves to find that.
    """
    for _ in range(2):
        schedule, target = start(guess), guess
        schedule.extend(0)
        limits = predict(schedule, target)
        guess = float(limits[2]) if 0 < limits[2] < math.inf else guess
    return schedule, limits, target


def _about_candidates(ledger: Ledger, n_expected: int) -> Iterator[str]:
    """Warns of the candidates that the list does not settle."""
    passed = f"passed the interrogation level, an update of {format_power(math.log10(ledger.interrogate_at))}"
    if ledger.flagged:
        yield (
            f"{count(len(ledger.flagged), 'candidate')} {passed}, and stayed there after a rescan. Examine "
            "each by hand, as rescans cannot tell an axion from an RF tone. The plan counts each cluster as "
            "U = 1, so its limits are what-ifs."
        )
    if ledger.unconfirmed:
        yield (
            f"{count(len(ledger.unconfirmed), 'candidate')} {passed}, with no rescan as deep as the first "
            "measurement. The list starts with those rescans. Plan again once you have them."
        ) + (
            f" {n_expected:,} will stay past that level even if the rescan sees nothing. The forecast counts "
            "those clusters as U = 1, so it is a what-if."
            if n_expected
            else ""
        )


def _about_the_list(ledger: Ledger, level: float, schedule: Schedule | None, short: bool) -> tuple[str, ...]:
    """Warns of what keeps the list from its goal."""
    warnings = []
    if ledger.bandwidth_hz < np.median(np.diff(ledger.frequency)):
        warnings.append(
            f"A cavity {format_frequency(ledger.bandwidth_hz, 4)} wide is narrower than a bin, which makes "
            "the times too short. Check the width's unit."
        )
    if ledger.floor >= level:
        warnings.append(
            f"No rescan can give a limit, because vetoed, reset and flagged bins hold {ledger.floor:.1%} of "
            "the prior. Omit their ranges to plan for the rest."
        )
    elif schedule is None:
        warnings.append("The limit is already at or below the target, so nothing needs a rescan.")
    elif not schedule.steps:
        warnings.append("The budget does not cover the dead time of one retune.")
    elif schedule.ended_by == "length":
        warnings.append(
            f"The list ends here because it holds at most {MOST_STEPS:,} tunings. So large a gain is better "
            "had by scanning the whole band again."
        )
    elif short:
        cause = "The budget ends" if schedule.ended_by else "These rescans end"
        warnings.append(f"{cause} before the median limit reaches the target.")
    if schedule and schedule.ended_by != "length" and sum(s.relative_time for s in schedule.steps) > 1:
        warnings.append(
            "This takes longer than the initial scan. An even scan of the band does about as well."
        )
    return tuple(warnings)
