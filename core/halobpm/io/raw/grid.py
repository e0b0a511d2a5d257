"""The even grid of bins that a raw spectrum lies on."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Band, Flags, Floats, Ints
from ...errors import InputError
from ...units import format_frequency

FEWEST_BINS = 8
_OFF_GRID_BINS = 0.1


@dataclass(frozen=True, slots=True)
class Grid:
    """The evenly spaced bins of one spectrum. `first_hz` is the centre of the lowest."""

    first_hz: float
    bin_hz: float
    size: int
    lo_hz: float | None = None
    """The local oscillator's frequency, if the file or its row gives it."""

    @property
    def frequency_hz(self) -> Floats:
        frequency = np.arange(self.size, dtype=float)
        frequency *= self.bin_hz
        frequency += self.first_hz
        return frequency

    @property
    def band(self) -> Band:
        return self.first_hz, self.first_hz + self.bin_hz * (self.size - 1)

    @property
    def edges_hz(self) -> Floats:
        return self.first_hz + self.bin_hz * (np.arange(self.size + 1) - 0.5)

    def reaches(self, band: Band) -> bool:
        """Whether any bin reaches into a range of frequencies."""
        low, high = self.band
        return band[1] >= low - self.bin_hz / 2 and band[0] < high + self.bin_hz / 2

    @property
    def oscillator_hz(self) -> float:
        """The local oscillator, or else the middle bin, where a two-sided transform has it."""
        return self.lo_hz or self.first_hz + self.bin_hz * (self.size // 2)

    @property
    def mirrored(self) -> "Grid":
        """The bins at the same distances on the other side of the oscillator."""
        return Grid(2 * self.oscillator_hz - self.band[1], self.bin_hz, self.size, self.oscillator_hz)

    def within(self, bands: Iterable[Band], zero_hz: float = 0) -> Flags:
        """The bins that reach into any of the ranges, which are measured from `zero_hz`."""
        flags = np.zeros(self.size, bool)
        for band in bands:
            low, high = np.clip((np.add(band, zero_hz) - self.first_hz) / self.bin_hz + 0.5, -1, self.size)
            flags[max(int(np.floor(low)), 0) : int(np.floor(high)) + 1] = True
        return flags


def find_grid(frequency: Floats) -> tuple[Grid, Ints | None]:
    """The grid, and each row's bin unless they are the same. Rows come in any order, and may skip bins.

    A receiver ends its sweep at the stop frequency, even after less than a step. That row gets the bin
    `grid.size`, which is beyond the grid.
    """
    if len(frequency) < FEWEST_BINS:
        raise InputError(f"it has {len(frequency)} bins, and a spectrum needs {FEWEST_BINS} or more.")
    if not np.isfinite(frequency).all():
        raise InputError("a frequency is missing. Give each bin its own.")
    grid = Grid(
        float(frequency[0]), float(frequency[-1] - frequency[0]) / (len(frequency) - 1), len(frequency)
    )
    if np.abs(frequency - grid.frequency_hz).max() < _OFF_GRID_BINS * grid.bin_hz:
        return grid, None

    step = float(frequency[-2] - frequency[0]) / (len(frequency) - 2)
    shorter = Grid(float(frequency[0]), step, len(frequency) - 1)
    is_even = np.abs(frequency[:-1] - shorter.frequency_hz).max() < _OFF_GRID_BINS * step
    if is_even and 0 < frequency[-1] - frequency[-2] < step and shorter.size >= FEWEST_BINS:
        return shorter, np.arange(len(frequency))

    order = np.argsort(frequency)
    frequency, steps = frequency[order], np.diff(frequency[order])
    if steps.min() > 0:
        bins = np.r_[0, np.cumsum(np.rint(steps / np.median(steps)))]
        bin_hz = float((frequency[-1] - frequency[0]) / bins[-1])
        even = np.abs(frequency - frequency[0] - bins * bin_hz).max() < _OFF_GRID_BINS * bin_hz
        if even and np.diff(bins).min() > 0 and bins[-1] < 2 * len(bins):
            grid = Grid(float(frequency[0]), bin_hz, int(bins[-1]) + 1)
            return grid, bins.astype(np.intp)[np.argsort(order)]
    worst = frequency[np.abs(steps - np.median(steps)).argmax() if steps.min() > 0 else steps.argmin()]
    raise InputError(
        f"its frequencies are not evenly spaced, near {format_frequency(worst)}. Put one spectrum in each "
        "file, and save its frequencies with all their digits."
    )
