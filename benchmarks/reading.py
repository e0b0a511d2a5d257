"""`read_run` against `pandas.read_csv`, on simulated tables of 10⁶ rows.

    python benchmarks/reading.py

The baseline only parses, and from pandas 3.1 does so on every core. `read_run` also hashes the
file, checks every value and bins the rows. Each time is the best of 25.
"""

import csv
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from _machine import hardware
from halobpm import Run, read_run, write_run

N_ROWS = 1_000_000
N_RESCANNED = 10_000


def simulated_table() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    bins = np.r_[: N_ROWS - N_RESCANNED, :N_RESCANNED]
    return pd.DataFrame(
        {
            "frequency_hz": 4e9 + bins * (2e6 / 3072),
            "excess": rng.standard_normal(N_ROWS),
            "sensitivity": rng.uniform(0.5, 1, N_ROWS),
            "scan": np.repeat([1, 2], [N_ROWS - N_RESCANNED, N_RESCANNED]),
            "veto": (rng.random(N_ROWS) < 1e-3).astype(int),
        }
    )


def best_seconds(*tasks: Callable[[], object]) -> list[float]:
    """The tasks take turns, so that a busy moment falls on all alike."""
    best = [np.inf] * len(tasks)
    for _ in range(25):
        for index, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def n_changed(run: Run, table: pd.DataFrame) -> int:
    return sum(int(np.sum(getattr(run, name) != table[name])) for name in table.columns[:3])


def main() -> None:
    full = simulated_table()
    labelled = full.assign(scan=full.scan.map({1: "initial", 2: "rescan"}))
    whole_hz = full.assign(frequency_hz=full.frequency_hz.round())
    in_ghz = whole_hz.assign(frequency_hz=whole_hz.frequency_hz / 1e9).rename(
        columns={"frequency_hz": "f_GHz"}
    )
    grid = np.tile(full.frequency_hz[: N_ROWS // 2], 2)
    twice = full.assign(frequency_hz=grid, scan=np.repeat([1, 2], N_ROWS // 2))
    # The table, what pandas is told both in writing and in reading, and what in writing alone.
    cases: dict[str, tuple[pd.DataFrame, dict[str, Any], dict[str, Any]]] = {
        "17 digits": (full, {}, {}),
        "5 decimals": (full.round(5), {}, {}),
        "semicolons, decimal commas, CRLF": (full, {"sep": ";", "decimal": ","}, {"lineterminator": "\r\n"}),
        "scan labels in quotation marks": (labelled, {}, {"quoting": csv.QUOTE_NONNUMERIC}),
        "frequencies in GHz": (in_ghz, {}, {}),
        "two whole scans": (twice, {}, {}),
        "19 digits in all five columns": (full.astype(float), {}, {"float_format": "%.18e"}),
        "rows in random order": (full.sample(frac=1, random_state=0), {}, {}),
    }
    print(f"{hardware()}, pandas {pd.__version__}\n")
    print(f"{'CSV of 1e6 rows':34} read_run, s  pandas, s  ratio  numbers changed")
    changed = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.csv"
        for name, (table, dialect, spelling) in cases.items():
            table.to_csv(path, index=False, **dialect, **spelling)
            ours, theirs = best_seconds(partial(read_run, path), partial(pd.read_csv, path, **dialect))
            changed.append(n_changed(read_run(path), whole_hz if table is in_ghz else table))
            print(f"{name:34}{ours:12.3f}{theirs:11.3f}{ours / theirs:7.2f}{changed[-1]:17,}", flush=True)
        write_run(read_run(full), stored := path.with_suffix(".h5"))
        print(f"{'the same run as .h5':34}{best_seconds(partial(read_run, stored))[0]:12.3f}")
    sys.exit(any(changed))


if __name__ == "__main__":
    main()
