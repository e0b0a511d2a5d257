"""`read_run` against `pandas.read_csv`, on simulated tables of 10⁶ rows.

    python benchmarks/reading.py

The baseline only parses, and from pandas 3.1 does so on every core. `read_run` also hashes the
file, checks every value and bins the rows. The last ratio is to doing that much with pandas and `Run`.
"""

import hashlib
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
    for _ in range(9):
        for index, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def same_work(path: Path, dialect: dict[str, Any]) -> tuple[Run, str]:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return Run(*(column for _, column in pd.read_csv(path, **dialect).items())), digest


def n_changed(run: Run, table: pd.DataFrame) -> int:
    return sum(int(np.sum(getattr(run, name) != table[name])) for name in table.columns[:3])


def main() -> None:
    full = simulated_table()
    cases: dict[str, tuple[pd.DataFrame, dict[str, Any], str]] = {
        "17 digits": (full, {}, "\n"),
        "5 decimals": (full.round(5), {}, "\n"),
        "semicolons, decimal commas, CRLF": (full, {"sep": ";", "decimal": ","}, "\r\n"),
    }
    print(f"{hardware()}, pandas {pd.__version__}\nTarget: at most 1.5×, and no number changed.\n")
    print(f"{'CSV of 1e6 rows':34} read_run, s  pandas, s  ratio  numbers changed  ratio to the same work")
    changed = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.csv"
        for name, (table, dialect, line_end) in cases.items():
            table.to_csv(path, index=False, lineterminator=line_end, **dialect)
            ours, theirs, in_full = best_seconds(
                partial(read_run, path),
                partial(pd.read_csv, path, **dialect),
                partial(same_work, path, dialect),
            )
            changed.append(n_changed(read_run(path), table))
            ratios = f"{ours / theirs:7.2f}{changed[-1]:17,}{ours / in_full:24.2f}"
            print(f"{name:34}{ours:12.3f}{theirs:11.3f}{ratios}", flush=True)
        write_run(read_run(full), stored := path.with_suffix(".h5"))
        print(f"{'the same run as .h5':34}{best_seconds(partial(read_run, stored))[0]:12.3f}")
    sys.exit(any(changed))


if __name__ == "__main__":
    main()
