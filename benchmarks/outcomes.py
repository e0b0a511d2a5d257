"""Simulation and planning against plain baselines, on simulated runs: python benchmarks/outcomes.py"""

import math
import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from _machine import hardware
from halobpm import Run, analyze
from halobpm.common.wording import aligned
from halobpm.planning import Planner, campaign
from halobpm.simulation import expected, simulate_run
from halobpm.simulation.distributions import draw_trials

BINS, WIDTH, MU, THRESHOLD, FT_MU = 2**15, 93, 5.1, 3.455, 5.087
MATCHED_RESCAN = math.pi * WIDTH / (4 * BINS)


def seconds(work: Callable[[], object], count: int) -> float:
    """The best of three, for each of the `count` things that `work` does."""
    best = math.inf
    for _ in range(3):
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best / count


def speed_row(name: str, ours: float, baseline: str, theirs: float, target: str = "") -> list[str]:
    return [
        name,
        f"{ours * 1e3:.3g} ms",
        f"{baseline}: {theirs * 1e3:.3g} ms",
        f"{theirs / ours:.1f}×",
        target,
    ]


def trial_row() -> list[str]:
    rng, excess = np.random.default_rng(0), np.empty(BINS)

    def plain() -> None:
        for _ in range(500):
            rng.standard_normal(out=excess)
            clicks = np.flatnonzero(excess >= THRESHOLD)
            excess[clicks] += rng.standard_normal(len(clicks)) - MU / 2
            np.exp(np.multiply(excess, MU, out=excess), out=excess).mean()

    quick = seconds(lambda: draw_trials(rng, 8000, BINS, THRESHOLD).aggregates(MU), 8000)
    return speed_row("Outcome trial, 2¹⁵ bins", quick, "every bin", seconds(plain, 500), "≥ 5×")


def band_row() -> list[str]:
    analysis = analyze(simulate_run(200_000))
    couplings = analysis.couplings
    ours = seconds(lambda: expected(analysis, trials=100), 100)
    plain = seconds(lambda: analyze(simulate_run(200_000, seed=1)).log10_update(couplings), 1)
    return speed_row("Band trial, 200,000 bins", ours, "simulate and analyze", plain)


def step_row() -> list[str]:
    run, rng = simulate_run(10**6, rescans="none"), np.random.default_rng(0)
    planner = Planner(analyze(run), 570e3, target=2.2)

    def steps() -> None:
        for _ in range(50):
            step = planner.next_step()
            assert step
            near = run.frequency_hz[slice(*run.frequency_hz.searchsorted(step.frequency_hz + 1.4e6 * sides))]
            eta = step.sensitivity / (1 + (2 * (near - step.frequency_hz) / 570e3) ** 2)
            planner.add(Run(near, rng.standard_normal(len(near)), eta))

    def afresh() -> None:
        Planner(analyze(Run(run.frequency_hz, run.excess, run.sensitivity)), 570e3, target=2.2).next_step()

    sides = np.array([-1, 1])
    return speed_row("Planner step, 10⁶ bins", seconds(steps, 50), "from the whole run", seconds(afresh, 1))


def greedy_time(rng: np.random.Generator, dead_time: float, initial_mu: float, rescan_mu: float) -> float:
    """A short initial scan, then equal rescans at the largest U."""
    logs = initial_mu * (rng.standard_normal(BINS) - initial_mu / 2)
    updates, spent = np.exp(logs), (initial_mu / FT_MU) ** 2
    while updates.mean() > 0.1:
        best = int(updates.argmax())
        near = np.arange(max(best - 5 * WIDTH // 2, 0), min(best + 5 * WIDTH // 2 + 1, BINS))
        mu = rescan_mu / (1 + (2 * (near - best) / WIDTH) ** 2)
        logs[near] += mu * (rng.standard_normal(len(near)) - mu / 2)
        updates[near] = np.exp(logs[near])
        spent += (rescan_mu / FT_MU) ** 2 * MATCHED_RESCAN + dead_time
    return spent


def gain_row(dead_time: float, initial_mu: float, rescan_mu: float, target: str = "") -> list[str]:
    result, rng = campaign(dead_time=dead_time, trials=100), np.random.default_rng(0)
    greedy = result.threshold_time / np.median(
        [greedy_time(rng, dead_time, initial_mu, rescan_mu) for _ in range(100)]
    )
    missed = f"{result.missed_fraction:.0%} ± {result.missed_fraction_error:.0%} missed"
    baseline = f"FT; a greedy rule gains {greedy:.2f}×"
    gains = f"{result.time_gain:.2f}×, over the tuned protocol {result.time_gain_tuned:.2f}×"
    return [f"Campaign, dead time {dead_time:g}", missed, baseline, gains, target]


def main() -> None:
    with threadpool_limits(1):
        rows = [trial_row(), band_row(), step_row()]
    rows += [
        gain_row(0, 3.5, 2, "≥ 1.6×"),
        gain_row(1e-4, 3.5, 2),
        gain_row(5e-4, 4, 3),
        gain_row(2e-3, 4.3, 4),
    ]
    print(aligned([["Simulated", "Measured", "Baseline", "Ratio", "Target"], *rows]))
    print(f"\n{hardware()}. Times are on one core.")


if __name__ == "__main__":
    main()
