"""Processing a simulated run of HAYSTAC's size against a plain scipy loop: python benchmarks/processing.py

An argument sets the number of spectra (7,000, which take 1.9 GB in the temporary folder).
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from _machine import hardware, peak_megabytes
from halobpm.common.arrays import Floats
from halobpm.common.wording import aligned
from halobpm.io.raw.grid import Grid
from halobpm.io.raw.tuning import Tuning
from halobpm.processing import ProcessingSettings, process
from halobpm.processing._simulation import _simulated_power, _simulated_tuning
from halobpm.processing.lineshapes import relative_line

BINS, BIN_HZ, STEP_HZ, FIRST_HZ = 16_384, 100.0, 14_285.7, 5.7e9
COLUMNS = (
    "cavity_frequency_hz loaded_q beta system_temperature_k integration_time_s field_t effective_volume_l"
)


def write_spectra(folder: Path, count: int) -> list[Tuning]:
    """Writes the spectra and their manifest, all.csv."""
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
    rows = [names, *([str(getattr(tuning, name)) for name in names] for tuning in tunings)]
    (folder / "all.csv").write_text("".join(f"{','.join(row)}\n" for row in rows))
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


def write_long_spectrum(folder: Path, bins: int, n_lines: int) -> Path:
    """One spectrum of a broadband detector, with a rippled gain and some tones. It returns the manifest."""
    rng, frequency = np.random.default_rng(0), FIRST_HZ + 1000.0 * np.arange(bins)
    excess = rng.standard_normal(bins)
    excess[rng.choice(bins, n_lines, replace=False)] += rng.uniform(20, 200, n_lines)
    power = (1 + 0.01 * np.sin(frequency / 1e5)) * (1 + excess / np.sqrt(1000 * 900))
    np.savez(folder / "long.npz", frequency_hz=frequency, power=power, sensitivity=np.full(bins, 1e-3))
    (folder / "long.csv").write_text("file,integration_time_s\nlong.npz,900\n")
    return folder / "long.csv"


def measure(manifest: str, baseline: str) -> None:
    """In a process of its own, so that the peak memory is that of this run."""
    start = time.process_time()
    run = process(manifest, ProcessingSettings(baseline=baseline), workers=1).run
    seconds = time.process_time() - start
    np.save(Path(manifest).with_suffix(".npy"), run.excess)
    print(seconds, peak_megabytes())


def measured(manifest: Path, baseline: str = "auto") -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of one worker."""
    output = subprocess.check_output([sys.executable, __file__, "--measure", str(manifest), baseline])
    seconds, megabytes = map(float, output.split())
    return seconds, megabytes


def main(count: int) -> None:
    rows = [["Simulated spectra", "CPU time", "Times faster than the loop", "Peak memory"]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tunings = write_spectra(folder, count)
        with threadpool_limits(1):
            start = time.process_time()
            theirs = plain_loop(folder, tunings)
            plain = time.process_time() - start
        rows.append([f"{count:,} of {BINS:,} bins, by the SciPy loop", f"{plain:.1f} s", "1.0", ""])
        for baseline in ("auto", "savgol"):
            seconds, megabytes = measured(folder / "all.csv", baseline)
            rows.append(
                [f"  {baseline}", f"{seconds:.1f} s", f"{plain / seconds:.1f}", f"{megabytes:.0f} MB"]
            )
        ours = np.load(folder / "all.npy")
        for bins, n_lines in ((100_000, 0), (1_000_000, 0), (100_000, 100), (300_000, 300)):
            seconds, megabytes = measured(write_long_spectrum(folder, bins, n_lines))
            rows.append(
                [f"One of {bins:,} bins, {n_lines} tones", f"{seconds:.1f} s", "", f"{megabytes:.0f} MB"]
            )
    inner = slice(BINS // 2, len(ours) - BINS // 2)
    known = np.isfinite(ours[inner])
    print(aligned(rows))
    print(
        f"savgol and the loop correlate at {np.corrcoef(ours[inner][known], theirs[inner][known])[0, 1]:.4f}."
    )
    print(hardware())


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 7000)
