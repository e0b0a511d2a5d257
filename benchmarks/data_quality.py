"""How often the width warning is raised on simulated noise, and what the data-quality statistics cost."""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from _machine import hardware
from halobpm import Run, analyze
from halobpm.common.wording import aligned
from halobpm.results.quality import EDGES, clicks_of, noise_of, profile_of
from halobpm.rows.noise import FALSE_ALARM_RATE, ScanNoise
from halobpm.simulation._scan import correlated_noise

_LONG = np.arange(1.0, 60)
LINES: dict[str, ArrayLike] = {
    "none": [1],
    "5-bin line": [0.28, 0.33, 0.21, 0.12, 0.06],
    "20-bin line": np.sqrt(_LONG) * np.exp(-_LONG / 8),
}
SIZES = (60, 400, 10_000)
NULL_TRIALS, POWER_TRIALS, WIDTHS = 5000, 200, (0.7, 0.95, 1.05, 1.5)
TIMED_BINS = 10**7

rng = np.random.default_rng(1)


def simulated(n_bins: int, line: ArrayLike, width: float = 1) -> Run:
    return Run(1e9 + 1e3 * np.arange(n_bins), width * correlated_noise(rng, n_bins, line), 1, simulated=True)


def judged(run: Run) -> ScanNoise:
    return noise_of(analyze(run))[0]


def warned(n_bins: int, line: ArrayLike, width: float, trials: int) -> float:
    return sum(judged(simulated(n_bins, line, width)).wrong_width for _ in range(trials)) / trials


def false_alarms(n_bins: int, line: ArrayLike) -> list[str]:
    """How often good noise has a wrong width, and how often its width or its mean makes it unreliable."""
    scans = (judged(simulated(n_bins, line)) for _ in range(NULL_TRIALS))
    return [
        f"{rate:.2%}" for rate in np.mean([(scan.wrong_width, scan.unreliable) for scan in scans], axis=0)
    ]


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def print_rates() -> None:
    rows = [["Correlation", "Bins", "Width 1", "Unreliable at 1", *(f"{width:g}" for width in WIDTHS)]]
    for name, line in LINES.items():
        for n_bins in SIZES:
            power = (f"{warned(n_bins, line, width, POWER_TRIALS):.0%}" for width in WIDTHS)
            rows.append([name, f"{n_bins:,}", *false_alarms(n_bins, line), *power])
    print(f"Share of simulated scans that get the warning (target at width 1: {FALSE_ALARM_RATE:.1%})")
    print(aligned(rows))


def print_costs() -> None:
    run = simulated(TIMED_BINS, LINES["5-bin line"])
    analysis = analyze(run)
    baseline = seconds(lambda: (run.excess.std(), np.histogram(run.excess, EDGES)))
    costs = {
        "NumPy's std and histogram": baseline,
        "The warning": seconds(lambda: noise_of(analysis)),
        "The rest of the tab": seconds(
            lambda: [(profile_of(n), clicks_of(n, 3.455)) for n in noise_of(analysis)]
        ),
    }
    rows = [[name, f"{cost:.2f}", f"{cost / baseline:.1f}"] for name, cost in costs.items()]
    print(aligned([[f"{TIMED_BINS:,} bins", "CPU seconds", "Ratio"], *rows]))


if __name__ == "__main__":
    print(f"{hardware()}, NumPy {np.__version__}\n")
    print_rates()
    print()
    print_costs()
