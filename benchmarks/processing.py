"""Processing a simulated run of HAYSTAC's size against a plain scipy loop: python benchmarks/processing.py

An argument sets the number of spectra (7,000, which take 1.9 GB in the temporary folder).
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from _machine import hardware, peak_megabytes
from halobpm.common.arrays import Floats
from halobpm.common.wording import aligned
from halobpm.io.raw.grid import Grid
from halobpm.io.raw.tuning import Tuning
from halobpm.processing import ProcessingSettings, process
from halobpm.processing._line import relative_line
from halobpm.processing._simulation import _simulated_power, _simulated_tuning

BINS, BIN_HZ, STEP_HZ, FIRST_HZ = 16_384, 100.0, 14_285.7, 5.7e9
COLUMNS = (
    "cavity_frequency_hz loaded_q beta system_temperature_k integration_time_s field_t effective_volume_l"
)
FEWER = 4


def write_spectra(folder: Path, count: int) -> list[Tuning]:
    """With two manifests: of all the spectra, and of every fourth, which cover the same band."""
    rng, tunings = np.random.default_rng(0), []
    for row in range(count):
        tuning = replace(
            _simulated_tuning(row, FIRST_HZ + row * STEP_HZ), file=f"{row}.npz", integration_time_s=900
        )
        grid = Grid(tuning.cavity_frequency_hz - BINS // 2 * BIN_HZ, BIN_HZ, BINS)
        np.savez(
            folder / tuning.file,
            frequency_hz=grid.frequency_hz,
            power=_simulated_power(grid, tuning, None, rng),
        )
        tunings.append(tuning)
    names = ["file", *COLUMNS.split()]
    for manifest, listed in (("all.csv", tunings), ("fewer.csv", tunings[::FEWER])):
        rows = [names, *([str(getattr(tuning, name)) for name in names] for tuning in listed)]
        (folder / manifest).write_text("".join(f"{','.join(row)}\n" for row in rows))
    return tunings


def plain_loop(folder: Path, tunings: list[Tuning]) -> Floats:
    """The same steps with scipy, a spectrum at a time. ξ is one number, and the input is not checked."""
    from scipy import ndimage, signal

    def load() -> Iterator[tuple[Tuning, Floats, Floats]]:
        for tuning in tunings:
            with np.load(folder / tuning.file) as file:
                yield tuning, file["frequency_hz"], file["power"]

    mean = sum((power / power.mean() for _, _, power in load()), np.zeros(BINS)) / len(tunings)
    bins, noise = np.arange(BINS), tunings[0].noise(BIN_HZ)
    good = np.abs(mean / ndimage.median_filter(mean, 51) - 1) < 6 * noise / len(tunings) ** 0.5
    gain = signal.savgol_filter(np.interp(bins, bins[good], mean[good]), 201, 4)

    line, size = relative_line("lab"), int(len(tunings) * STEP_HZ / BIN_HZ) + BINS
    origin_hz, length = FIRST_HZ - BINS // 2 * BIN_HZ, 300
    a, b, flagged = np.zeros(size), np.zeros(size), []
    for tuning, frequency, power in load():
        power = np.interp(bins, bins[good], (power / gain)[good])
        residual = (power / signal.savgol_filter(power, 1001, 4) - 1) / noise
        if abs(residual[good].std() - 1) > 0.1:
            flagged.append(tuning.row)
        response = good * tuning.response(frequency, BIN_HZ, 0.45, 77.6) / noise
        first = round((frequency[0] - origin_hz) / BIN_HZ)
        edges = frequency[0] - origin_hz + (np.arange(length + 1) - 0.5 - first) * BIN_HZ
        shares = line.between(edges / tuning.cavity_frequency_hz)
        a[first : first + BINS] += signal.correlate(response * residual, shares)[length - 1 :]
        b[first : first + BINS] += signal.correlate(response**2, shares**2)[length - 1 :]
    weights = np.pad(shares, 1001)
    xi = np.linalg.norm(weights - signal.savgol_filter(weights, 1001, 4)) / np.linalg.norm(weights)
    return a / np.sqrt(b.clip(1e-30)) / xi


def measure(manifest: str, workers: str, baseline: str) -> None:
    """In a process of its own, so that the peak memory is that of this run."""
    start = time.perf_counter()
    run = process(manifest, ProcessingSettings(baseline=baseline), workers=int(workers)).run
    seconds = time.perf_counter() - start
    np.save(Path(manifest).with_suffix(".npy"), run.excess)
    print(
        seconds,
        peak_megabytes(),
    )


def measured(manifest: Path, workers: int, baseline: str = "savgol") -> tuple[float, float]:
    """Seconds, and the peak megabytes of the main process, which does all the work if there is one worker."""
    output = subprocess.check_output(
        [sys.executable, __file__, "--measure", str(manifest), str(workers), baseline]
    )
    seconds, megabytes = map(float, output.split())
    return seconds, megabytes


def main(count: int) -> None:
    cores = os.cpu_count() or 1
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tunings = write_spectra(folder, count)
        _, fewer_mb = measured(folder / "fewer.csv", 1)
        choosing, choosing_mb = measured(folder / "all.csv", 1, "auto")
        alone, all_mb = measured(folder / "all.csv", 1)
        spread, _ = measured(folder / "all.csv", cores)
        start = time.perf_counter()
        theirs = plain_loop(folder, tunings)
        plain = time.perf_counter() - start
        ours = np.load(folder / "all.npy")
    inner = slice(BINS // 2, len(ours) - BINS // 2)
    rows = [
        [f"{count:,} simulated spectra of {BINS:,} bins", "halobpm", "Baseline", "Ratio", "Target"],
        [
            f"Time, {cores} workers",
            f"{spread:.1f} s",
            f"scipy loop: {plain:.1f} s",
            f"{plain / spread:.1f}×",
            "≥ 3×",
        ],
        ["Time, one worker", f"{alone:.1f} s", f"scipy loop: {plain:.1f} s", f"{plain / alone:.1f}×", ""],
        [
            "Time, one worker, auto",
            f"{choosing:.1f} s",
            f"savgol: {alone:.1f} s",
            f"{choosing / alone:.1f}×",
            "≤ 2×",
        ],
        [
            "Peak memory, auto",
            f"{choosing_mb:.0f} MB",
            f"savgol: {all_mb:.0f} MB",
            f"{choosing_mb / all_mb:.2f}×",
            "",
        ],
        [
            "Peak memory",
            f"{all_mb:.0f} MB",
            f"1/{FEWER} of them, same band: {fewer_mb:.0f} MB",
            f"{all_mb / fewer_mb:.2f}×",
            "≈ 1×",
        ],
        [
            "Width of the excesses",
            f"{ours[inner].std():.3f}",
            f"scipy loop: {theirs[inner].std():.3f}",
            "",
            "1.00 ± 0.02",
        ],
    ]
    print(aligned(rows))
    print(f"The two grand spectra correlate at {np.corrcoef(ours[inner], theirs[inner])[0, 1]:.4f}.")
    print(hardware())


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 7000)
