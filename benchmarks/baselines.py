"""The SNR that each filter keeps on the same simulated gains: python benchmarks/baselines.py

Each filter gets the widest window at which the gain that leaks through it widens the grand spectrum of 40
spectra by at most 1%. The noise is then white, so the SNR follows from the filter and needs no trials.
"""

import numpy as np
from halobpm.processing._baselines import PenalizedSpline, SavitzkyGolay
from threadpoolctl import threadpool_limits

from halobpm.common.arrays import Floats
from halobpm.common.wording import aligned
from halobpm.processing.lineshapes import relative_line

BINS, BIN_HZ, AXION_HZ, SECONDS, SPECTRA = 16_384, 100.0, 5.75e9, 900, 40
OFFSET_HZ = (np.arange(BINS) - BINS // 2) * BIN_HZ
LINE = relative_line("lab").between((np.arange(301) - 0.5) * BIN_HZ / AXION_HZ)
FILTERS: dict[str, tuple[type[SavitzkyGolay | PenalizedSpline], int]] = {
    "savgol 4": (SavitzkyGolay, 4),
    "spline 4": (PenalizedSpline, 4),
    "savgol 10": (SavitzkyGolay, 10),
    "spline 7": (PenalizedSpline, 7),
    "savgol 20": (SavitzkyGolay, 20),
}


def ripple(depth: float, period_hz: float) -> Floats:
    return depth * np.sin(2 * np.pi * OFFSET_HZ / period_hz + 1)


def snr_kept(gain: Floats, kind: type[SavitzkyGolay | PenalizedSpline], degree: int) -> str:
    signal = np.pad(LINE, (BINS // 2, BINS // 2 - len(LINE)))
    for window in (np.geomspace(BINS - 2, 200, 150).astype(int) | 1).tolist():
        smoother = kind(np.zeros(BINS, bool), window, degree)
        filtered = signal - smoother.transposed(signal)
        leak = np.correlate(gain / smoother.smooth(gain) - 1, LINE) * np.sqrt(BIN_HZ * SECONDS * SPECTRA)
        if np.hypot(1, np.sqrt(np.mean(leak**2)) / np.linalg.norm(filtered)) <= 1.01:
            kept = filtered @ signal / (np.linalg.norm(filtered) * np.linalg.norm(signal))
            return f"{kept:.3f} ({window * BIN_HZ / 1e3:.0f} kHz)"
    return "none fits"


def main() -> None:
    shapes = {
        "0.1% ripple of 430 kHz": ripple(0.001, 430e3),
        "2% ripple of 430 kHz": ripple(0.02, 430e3),
        "1% ripple of 200 kHz": ripple(0.01, 200e3),
        "0.3% ripple of 100 kHz": ripple(0.003, 100e3),
        "10% dip, 280 kHz wide": -0.1 / (1 + (OFFSET_HZ / 140e3) ** 2),
    }
    rows = [["Simulated gain", *FILTERS]]
    with threadpool_limits(1):
        for name, shape in shapes.items():
            gain = np.exp(shape - 0.8 * (OFFSET_HZ / (BINS * BIN_HZ)) ** 2)
            rows.append([name, *(snr_kept(gain, *entry) for entry in FILTERS.values())])
    print(aligned(rows))


if __name__ == "__main__":
    main()
