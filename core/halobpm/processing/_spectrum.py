"""Reads one raw spectrum onto its even grid of bins."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._support import Band, Flags, Floats
from ..errors import InputError
from ..io import HZ_PER_NAMED_UNIT, NamedColumns, meaning, naming_file, read_table, unit_of
from ..units import format_band, format_frequency
from ._settings import ProcessingSettings
from ._tuning import Tuning

SIGMAS_PER_MAD = 1.4826
_FEWEST_BINS = 8
_OFF_GRID_BINS = 0.1


@dataclass(frozen=True, slots=True)
class Grid:
    """The evenly spaced bins of one spectrum. `first_hz` is the centre of the lowest."""

    first_hz: float
    bin_hz: float
    size: int
    row_by_row: bool = True
    """Whether the file has a row for each bin, in order."""

    @property
    def frequency_hz(self) -> Floats:
        return self.first_hz + self.bin_hz * np.arange(self.size, dtype=float)

    @property
    def band(self) -> Band:
        return self.first_hz, self.first_hz + self.bin_hz * (self.size - 1)

    @property
    def oscillator_hz(self) -> float:
        """The middle bin, which is where a two-sided transform has its local oscillator."""
        return self.first_hz + self.bin_hz * (self.size // 2)

    def within(self, bands: Iterable[Band], zero_hz: float = 0) -> Flags:
        """The bins that reach into any of the ranges, which are measured from `zero_hz`."""
        flags = np.zeros(self.size, bool)
        for band in bands:
            low, high = np.clip((np.add(band, zero_hz) - self.first_hz) / self.bin_hz + 0.5, -1, self.size)
            flags[max(int(np.floor(low)), 0) : int(np.floor(high)) + 1] = True
        return flags


def offset_mask(grid: Grid, settings: ProcessingSettings) -> Flags:
    return grid.within(settings._offset_masks, grid.oscillator_hz)


@dataclass(frozen=True, eq=False)
class Spectrum:
    grid: Grid
    power: Floats
    empty: Flags
    """Bins that the file leaves out, or whose power is not a number above 0."""
    masked: Flags
    """The empty bins, and those in the user's masks."""
    simulated: bool
    sha256: str

    def scatter(self) -> float:
        """The noise of δ, from the median second difference, which a baseline or line hardly moves."""
        power = self.power[~self.masked] if self.masked.any() else self.power
        if len(power) < _FEWEST_BINS:
            return np.nan
        bends = np.abs((power[2:] + power[:-2]) / power[1:-1] - 2)
        bends.partition(len(bends) // 2)
        return float(bends[len(bends) // 2]) * SIGMAS_PER_MAD / 6**0.5


def read_spectrum(
    manifest: Path, tuning: Tuning, settings: ProcessingSettings, before: tuple[str, Grid] | None = None
) -> Spectrum:
    """Reads a row's spectrum. `before` is the file's SHA-256 and grid, if it has been read already."""
    path = manifest.parent / tuning.file
    try:
        table = read_table(path)
        if before and before[0] != table.sha256:
            raise InputError(f"{path} has changed since it was first read. Process the spectra again.")
        if before and before[1].row_by_row:
            grid, (power,) = before[1], table.numbers("power")
        else:
            name, hz_per_unit = _frequency_column(table)
            frequency, power = table.numbers(name, "power")
            with naming_file(path):
                grid, power = _on_grid(frequency * hz_per_unit, power)
        with naming_file(path):
            empty = ~((power > 0) & (power < np.inf))
            if empty.any() and np.sum(power < 0) > grid.size / 10:
                raise InputError("its power is negative. Give it on a linear scale, not in dB.")
            _check_band(grid, tuning)
    except InputError as error:
        problem = str(error).replace(str(path), tuning.file, 1)
        raise InputError(f"{manifest.name}, row {tuning.row}: {problem}") from None
    if empty.any():
        power = np.where(empty, np.nan, power)
    masked = empty | grid.within(settings._masks) | offset_mask(grid, settings)
    return Spectrum(grid, power, empty, masked, table.simulated, table.sha256)


def _frequency_column(table: NamedColumns) -> tuple[str, float]:
    """The frequency column's name and Hz per unit: frequency_hz, or the one column that states a unit."""
    if "frequency_hz" not in table:
        columns = [column for column in table.table.columns if meaning(column.label).role == "frequency"]
        if len(columns) == 1 and (unit := unit_of(columns[0])):
            return columns[0].name, HZ_PER_NAMED_UNIT[unit]
    return "frequency_hz", 1.0


def _check_band(grid: Grid, tuning: Tuning) -> None:
    low, high = grid.band
    if not 0.99 * low <= tuning.cavity_frequency_hz <= 1.01 * high:
        raise InputError(
            f"it spans {format_band(grid.band, 7)}, far from the cavity at "
            f"{format_frequency(tuning.cavity_frequency_hz, 7)}. Give both as absolute frequencies in Hz."
        )


def _on_grid(frequency: Floats, power: Floats) -> tuple[Grid, Floats]:
    """Puts the power on an even grid. The rows may come in any order, and bins may be left out."""
    if len(frequency) < _FEWEST_BINS:
        raise InputError(f"it has {len(frequency)} bins, and a spectrum needs {_FEWEST_BINS} or more.")
    if not (frequency.min() > 0 and frequency.max() < np.inf):
        raise InputError("a frequency is missing or not above 0. Give each bin's absolute frequency.")
    grid = Grid(
        float(frequency[0]), float(frequency[-1] - frequency[0]) / (len(frequency) - 1), len(frequency)
    )
    if np.abs(frequency - grid.frequency_hz).max() < _OFF_GRID_BINS * grid.bin_hz:
        return grid, power

    order = np.argsort(frequency)
    frequency, steps = frequency[order], np.diff(frequency[order])
    if steps.min() > 0:
        bins = np.r_[0, np.cumsum(np.rint(steps / np.median(steps)))]
        bin_hz = float((frequency[-1] - frequency[0]) / bins[-1])
        even = np.abs(frequency - frequency[0] - bins * bin_hz).max() < _OFF_GRID_BINS * bin_hz
        if even and np.diff(bins).min() > 0 and bins[-1] < 2 * len(bins):
            filled = np.full(int(bins[-1]) + 1, np.nan)
            filled[bins.astype(int)] = power[order]
            return Grid(float(frequency[0]), bin_hz, len(filled), row_by_row=False), filled
    worst = frequency[np.abs(steps - np.median(steps)).argmax() if steps.min() > 0 else steps.argmin()]
    raise InputError(
        f"its frequencies are not evenly spaced, near {format_frequency(worst)}. Put one spectrum in each "
        "file, and save its frequencies with all their digits."
    )
