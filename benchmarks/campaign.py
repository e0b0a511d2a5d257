"""What an untidy campaign costs with no flags, against its good spectra with fixed terms.

It also times a short run with strong lines against the same run without. All spectra are simulated.

    python benchmarks/campaign.py [SPECTRA ...]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from _machine import hardware, peak_megabytes
from halobpm.common.wording import aligned
from halobpm.processing import ProcessingSettings, process

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from raw_spectra import signal, spectra, write_set

STEP_HZ, NOISE = 40e3, (500 * 3600) ** -0.5
FIXED = {"terms": "degree=2"}


def spoiled(row: dict[str, Any], kind: int, rng: np.random.Generator) -> dict[str, Any]:
    """The row with one of six faults: noise, a ripple, a step, a comb, a wrong temperature or a wrong Q."""
    bins = np.arange(len(row["power"]))
    faults = [
        1.5 * rng.standard_normal(len(bins)),
        4 * np.sin(bins / rng.uniform(5, 12)),
        25.0 * (bins > rng.uniform(600, 1400)),
        5.0 * (bins % 23 == 0),
    ]
    if kind < len(faults):
        return row | {"power": row["power"] * (1 + NOISE * faults[kind])}
    return row | [{"system_temperature_k": 0.006}, {"loaded_q": 160_000}][kind - len(faults)]


def with_lines(rows: list[dict[str, Any]], count: int, snr: float) -> list[dict[str, Any]]:
    ends = rows[0]["cavity_frequency_hz"], rows[-1]["cavity_frequency_hz"]
    for line_hz in np.random.default_rng(count).uniform(*ends, count):
        near = [row for row in rows if row["frequency"][0] < line_hz < row["frequency"][-1]]
        lines = [signal(row["frequency"], row, line_hz, 1) for row in near]
        for row, line in zip(near, lines, strict=True):
            row["power"] = row["power"] * (1 + line * snr * NOISE / np.linalg.norm(lines))
    return rows


def measure(manifest: str, is_fixed: str) -> None:
    """In a process of its own, so that the peak memory is that of this run."""
    start = time.process_time()
    result = process(manifest, ProcessingSettings(**FIXED if int(is_fixed) else {}), workers=1)
    print(
        time.process_time() - start,
        peak_megabytes(),
        result.scans[0].snr_kept,
        sum(bool(e.cut) for e in result.spectra),
    )


def measured(folder: Path, rows: list[dict[str, Any]] | None, is_fixed: bool = False) -> list[float]:
    """CPU seconds, peak megabytes, the SNR kept and the spectra cut. Without rows, it takes the last."""
    manifest = write_set(folder, rows) if rows else folder / "manifest.csv"
    command = [sys.executable, __file__, "--measure", str(manifest), str(int(is_fixed))]
    return [*map(float, subprocess.check_output(command).split())]


def main(counts: list[int]) -> None:
    table = [
        ["Simulated spectra", "CPU time", "Over the baseline", "Target", "Peak memory", "SNR kept", "Cut"]
    ]

    def add(name: str, found: list[float], baseline: list[float], target: str = "") -> None:
        figures = f"{found[0]:.1f} s", f"{found[0] / baseline[0]:.1f}×", target, f"{found[1]:.0f} MB"
        table.append([name, *figures, f"{found[2]:.3f}", f"{found[3]:.0f}"])

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for count in counts:
            rng, rows = np.random.default_rng(0), with_lines(spectra(count, step_hz=STEP_HZ, seed=1), 1, 10)
            bad = {int(row): n % 6 for n, row in enumerate(rng.choice(count, count // 11, replace=False))}
            good = [row for n, row in enumerate(rows) if n not in bad]
            add(f"{len(good):,} good, fixed terms", fixed := measured(folder, good, is_fixed=True), fixed)
            add("  the same, no flags", measured(folder, None), fixed, "≤ 2×")
            rows = [spoiled(row, bad[n], rng) if n in bad else row for n, row in enumerate(rows)]
            add(f"  with {len(bad)} bad, no flags", measured(folder, rows), fixed, "≤ 3×")
        add("100, no flags", none := measured(folder, spectra(100, step_hz=STEP_HZ, seed=1)), none)
        for n_lines in (1, 5, 50):
            rows = with_lines(spectra(100, step_hz=STEP_HZ, seed=1), n_lines, 8)
            add(f"  with {n_lines} of 8σ", measured(folder, rows), none, "≤ 10×")
    print(f"{aligned(table)}\n{hardware()}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        main([*map(int, sys.argv[1:])] or [600, 6000])
