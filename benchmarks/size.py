"""Time and memory of `halobpm analyze` on simulated HDF5 runs of 10⁶ to 10⁸ bins.

    python benchmarks/size.py [--up-to 7]

10⁸ bins need 3 GB of disk in the temporary folder and 12 GB of memory. Runs on Linux and macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from _machine import hardware

STEP = 1_000_000
RESCANNED = 100  # One bin in so many.


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    longest_silence: float
    """The most seconds that passed without a line on standard error."""


def write_simulated(path: Path, n_bins: int) -> None:
    """In steps, because a child's peak memory starts from that of this process."""
    rng = np.random.default_rng(0)
    n_rows = n_bins + n_bins // RESCANNED
    kinds = {"frequency_hz": "f8", "excess": "f8", "sensitivity": "f8", "scan": "i1", "veto": "i1"}
    with h5py.File(path, "w") as file:
        file.attrs["simulated"] = True
        datasets = [file.create_dataset(name, (n_rows,), kind) for name, kind in kinds.items()]
        for start in range(0, n_rows, STEP):
            rows = np.arange(start, min(start + STEP, n_rows))
            is_rescan = rows >= n_bins
            # The rescans are scattered, as evenly spaced rows would be a coarse scan of every bin.
            scatter = rng.integers(RESCANNED, size=len(rows))
            bins = np.where(is_rescan, (rows - n_bins) * RESCANNED + scatter, rows)
            sensitivity = np.exp(0.3 * np.sin(bins / 5e3) + 0.2 * np.sin(bins / 3e5))
            excess = rng.standard_normal(len(rows))
            columns = 4e9 + 100.0 * bins, excess, sensitivity, 1 + is_rescan, rng.random(len(rows)) < 1e-3
            for dataset, column in zip(datasets, columns, strict=True):
                dataset[start : start + len(rows)] = column


def analyze(path: Path, *flags: str) -> Cost:
    command = [sys.executable, "-m", "halobpm_dashboard", "analyze", str(path), *flags]
    times = [time.perf_counter()]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as child:
        log = []
        for line in child.stderr or ():
            times.append(time.perf_counter())
            log.append(line.decode())
        _, status, usage = os.wait4(child.pid, 0)
    times.append(time.perf_counter())
    if status:
        sys.exit(f"analyze failed with status {status}:\n{''.join(log)}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(times[-1] - times[0], peak / 1e9, float(np.diff(times).max()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--up-to", type=int, choices=(7, 8), default=8, help="the largest power of ten")
    largest = parser.parse_args().up_to
    print(f"{hardware()}\n\n{'bins':6}{'command':16}{'seconds':>9}{'peak GB':>9}{'longest silence, s':>20}")
    costs: dict[tuple[int, str], Cost] = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.h5"
        for power in (2, *range(6, largest + 1)):
            write_simulated(path, 10**power)
            for command in ("analyze", "analyze --json")[: 1 if power == 8 else 2]:
                repeats = (analyze(path, *command.split()[1:]) for _ in range(1 if power > 6 else 2))
                cost = costs[power, command] = min(repeats)
                figures = f"{cost.seconds:9.2f}{cost.gigabytes:9.2f}{cost.longest_silence:20.1f}"
                print(f"{f'1e{power}':6}{command:16}{figures}", flush=True)
    print("\n1e7 over 1e6 bins. Targets: at most 12× the time, and under 2 GB.")
    for command in ("analyze", "analyze --json"):
        start_up, small, large = (costs[power, command].seconds for power in (2, 6, 7))
        print(
            f"{command:16}{large / small:5.1f}×, or {(large - start_up) / (small - start_up):.1f}× without "
            f"the time of 1e2 bins; {costs[7, command].gigabytes:.2f} GB"
        )


if __name__ == "__main__":
    main()
