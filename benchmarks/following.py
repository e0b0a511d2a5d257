"""A new step of a followed search against processing it all, on simulated spectra.

    python benchmarks/following.py

An argument sets the number of spectra (2,000). Both times are those of one core.
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from _machine import hardware
from halobpm.processing import ProcessingSettings, process, simulate_spectra
from halobpm.processing.following import GrowingSearch

STEPS = 3


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        simulate_spectra(folder := Path(name, "daq"), spectra=count)
        (folder / "manifest.csv").unlink()
        for path in folder.iterdir():
            os.utime(path, (0, 0))  # They have come to rest.
        whole = seconds(lambda: process(folder, workers=1))
        later = [folder / f"spectrum-{row:03}.csv" for row in range(count - STEPS + 1, count + 1)]
        held = [path.rename(Path(name, path.name)) for path in later]
        search, steps = GrowingSearch(folder, ProcessingSettings(), workers=1), []
        search.update()
        for path, place in zip(held, later, strict=True):
            path.rename(place)
            steps.append(seconds(search.update))
        look = seconds(search.has_changed)
    print(f"{hardware()}\n\n{count:,} spectra of 4,096 bins, as text in a folder")
    for task, cost in (("Processing them all", whole), ("A new step", min(steps)), ("A look for one", look)):
        print(f"{task:22}{cost:8.3f} s{cost / whole:8.3f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
