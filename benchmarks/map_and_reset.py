"""The map, the aggregate and a reset against a plain NumPy loop: python benchmarks/map_and_reset.py"""

import statistics
import time
import tracemalloc
from collections.abc import Callable

import numpy as np

from _machine import hardware
from halobpm import Analysis, Run, analyze
from halobpm.common.arrays import Floats
from halobpm.common.wording import aligned
from halobpm.results.update_map import Curves, UpdateMap, plotted_couplings

BINS, COUPLINGS, WINDOWS = 10**6, 200, 100


def simulated(n_bins: int) -> Run:
    rng, place = np.random.default_rng(0), np.arange(n_bins)
    sensitivity = 0.8 * np.exp(0.2 * np.sin(place * 30 / n_bins) + 0.02 * rng.standard_normal(n_bins))
    return Run(5.6e9 + 1e3 * place, rng.standard_normal(n_bins), sensitivity, simulated=True)


def plain_loop(run: Run, couplings: Floats) -> tuple[Floats, Floats]:
    """log₁₀ of each window's mean update and of the aggregate, by a pass over the bins for each coupling."""
    a, b = run.sensitivity * run.excess, run.sensitivity**2
    windows = np.empty((WINDOWS, len(couplings)))
    for column, g in enumerate(couplings):
        logs = (g**2 * a - g**4 / 2 * b).reshape(WINDOWS, -1)
        peak = logs.max(axis=1)
        windows[:, column] = peak + np.log(np.exp(logs - peak[:, None]).mean(axis=1))
    return windows / np.log(10), (np.logaddexp.reduce(windows) - np.log(WINDOWS)) / np.log(10)


def map_and_aggregate(run: Run, couplings: Floats) -> tuple[Floats, Floats]:
    analysis = analyze(run)
    return UpdateMap(analysis, couplings).log10_update, Curves(analysis, couplings).log10_mean("bpm")


def all_that_a_page_shows(analysis: Analysis, couplings: Floats) -> None:
    drawn, curves = UpdateMap(analysis, couplings), Curves(analysis, couplings)
    for framework in ("bpm", "ft"):
        drawn.contour(framework)
        curves.log10_mean(framework)
    _ = drawn.log10_update, analysis.limit, analysis.candidates, analysis.warnings


def seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def reset_seconds(sizes: list[int], n_couplings: int | None) -> list[float]:
    """The median over 40 resets that were not made before. The sizes take turns, to share any disturbance."""
    cases = []
    for size in sizes:
        analysis = analyze(simulated(size))
        couplings = plotted_couplings(analysis)
        couplings = np.geomspace(couplings[0], couplings[-1], n_couplings) if n_couplings else couplings
        all_that_a_page_shows(analysis, couplings)
        cases.append((analysis, couplings, np.random.default_rng(1).uniform(*analysis.band_hz, 40)))
    times = [
        [seconds(all_that_a_page_shows, analysis.replace(reset=[at[turn]]), g) for analysis, g, at in cases]
        for turn in range(40)
    ]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def main() -> None:
    run = simulated(BINS)
    couplings = np.geomspace(*plotted_couplings(analyze(run))[[0, -1]], COUPLINGS)
    pairs = zip(plain_loop(run, couplings), map_and_aggregate(run, couplings), strict=True)
    difference = max(np.abs(plain - ours).max() for plain, ours in pairs)
    # A new run each time, so that no stored sum is reused.
    turns = [
        (seconds(plain_loop, run, couplings), seconds(map_and_aggregate, simulated(BINS), couplings))
        for _ in range(7)
    ]
    loop, first = map(statistics.median, zip(*turns, strict=True))
    limits = statistics.median(seconds(lambda run: analyze(run).limit, simulated(BINS)) for _ in range(5))
    [reset] = reset_seconds([BINS], COUPLINGS)
    small, large = reset_seconds([10**5, 10**7], None)

    run = simulated(BINS)
    tracemalloc.start()
    all_that_a_page_shows(analyze(run), couplings)
    all_that_a_page_shows(analyze(run, reset_top=1), couplings)
    peak = tracemalloc.get_traced_memory()[1]

    print(f"{hardware()}\n10⁶ simulated bins × {COUPLINGS} couplings; log₁₀ differs by ≤ {difference:.0e}\n")
    rows = [
        ["", "Measured", "Ratio", "Target"],
        ["Plain loop", f"{loop * 1e3:.0f} ms", "", ""],
        ["Map and aggregate", f"{first * 1e3:.0f} ms", f"{loop / first:.1f}× faster", "≥ 3×"],
        ["Both limits, from nothing", f"{limits * 1e3:.0f} ms", f"{loop / limits:.1f}× faster", ""],
        ["Reset", f"{reset * 1e3:.1f} ms", f"{loop / reset:.0f}× faster", "≥ 100×"],
        ["Peak memory beyond the run", f"{peak / 1e6:.0f} MB", "", "< 300 MB"],
        [
            "Reset at 10⁷ and 10⁵ bins",
            f"{large * 1e3:.1f} and {small * 1e3:.1f} ms",
            f"{large / small:.2f}×",
            "≤ 1.5×",
        ],
    ]
    print(aligned(rows))


if __name__ == "__main__":
    main()
