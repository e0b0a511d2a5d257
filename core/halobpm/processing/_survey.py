"""The first pass: checks every spectrum, and gathers what they share at each offset from the oscillator."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._support import Floats
from ._settings import ProcessingSettings
from ._spectrum import Grid, read_spectrum
from ._tuning import Tuning

_FOLDS = 16
_MOST_LAYOUTS = 32
# Spectra whose bins drift apart by less than this, from end to end, share their offsets.
_DRIFT_BINS = 0.25
_SHORTEST = 64


@dataclass(frozen=True, slots=True)
class SpectrumSurvey:
    """What is kept of one spectrum between the passes."""

    tuning: Tuning
    grid: Grid
    noise_ratio: float
    """The scatter from bin to bin, over what the radiometer equation gives. NaN if it has too few bins."""
    simulated: bool
    sha256: str

    @property
    def noise_disagrees(self) -> bool:
        """By over 10%, and by five standard errors of the estimate."""
        return abs(self.noise_ratio - 1) > max(0.1, 7 / self.grid.size**0.5)

    @property
    def noise(self) -> float:
        """The standard deviation of δ. A spectrum that is too noisy counts for as little as it should."""
        excess = max(self.noise_ratio, 1) if self.noise_disagrees else 1
        return self.tuning.noise(self.grid.bin_hz) * excess


def survey_spectra(
    manifest: Path, settings: ProcessingSettings, tunings: Sequence[Tuning]
) -> list[tuple[SpectrumSurvey, NDArray[np.float32] | None]]:
    """Each spectrum's figures, and its log power with the user's masks bridged, if anyone needs that."""
    seen = []
    for tuning in tunings:
        spectrum = read_spectrum(manifest, tuning, settings)
        grid, masked = spectrum.grid, spectrum.masked
        ratio = spectrum.scatter() / tuning.noise(grid.bin_hz)
        level = None
        if (settings.find_spurs or settings.common_gain) and grid.size - masked.sum() >= _SHORTEST:
            known = np.flatnonzero(~masked) if masked.any() else slice(None)
            power = spectrum.power[known]
            level = np.log((power / power[len(power) // 3]).clip(1e-30, 1e30).astype(np.float32))
            if isinstance(known, np.ndarray):
                level = np.interp(np.arange(grid.size), known, level).astype(np.float32)
        seen.append((SpectrumSurvey(tuning, grid, ratio, spectrum.simulated, spectrum.sha256), level))
    return seen


@dataclass(eq=False)
class GridGroup:
    """The spectra that have the same number and width of bins, summed in a few folds.

    Oscillator frequencies within `line_hz` of one another count as one setting, and each setting belongs to
    one fold. So an axion reaches one offset in one fold only, or in two where settings crowd each other.
    """

    line_hz: float
    members: list[SpectrumSurvey] = field(default_factory=list)
    _settings: list[tuple[float, int]] = field(default_factory=list)
    _homes: list[tuple[float, int]] = field(default_factory=list)
    _sums: dict[int, Floats] = field(default_factory=dict)
    _weights: dict[int, float] = field(default_factory=dict)

    def fits(self, grid: Grid) -> bool:
        own = self.members[0].grid
        return grid.size == own.size and abs(grid.bin_hz / own.bin_hz - 1) * own.size < _DRIFT_BINS

    def add(self, survey: SpectrumSurvey, level: NDArray[np.float32]) -> None:
        oscillator = survey.grid.oscillator_hz
        place = bisect.bisect(self._settings, (oscillator - self.line_hz, 0))
        if place == len(self._settings) or self._settings[place][0] > oscillator + self.line_hz:
            self._settings.insert(place, (oscillator, len(self._settings) % _FOLDS))
        fold, weight = self._settings[place][1], survey.noise**-2
        self._sums[fold] = self._sums.get(fold, 0) + np.multiply(level, weight, dtype=float)
        self._weights[fold] = self._weights.get(fold, 0) + weight
        self._homes.append((oscillator, fold))
        self.members.append(survey)

    def folds(self) -> tuple[Floats, Floats]:
        """Each fold's mean log power, and its inverse variance in one bin."""
        weights = np.array(list(self._weights.values()))
        return np.array(list(self._sums.values())) / weights[:, None], weights

    @property
    def reached_folds(self) -> int:
        """In how many folds one axion can lie at the same offset."""
        oscillator, fold = np.array(sorted(self._homes)).T
        return 1 + bool(np.any((np.diff(oscillator) < self.line_hz) & (np.diff(fold) != 0)))


def add_to_group(
    layouts: list[GridGroup], survey: SpectrumSurvey, level: NDArray[np.float32], line_hz: float
) -> None:
    """Adds a spectrum to its layout. The number of those is bounded, and so the memory is."""
    layout = next((layout for layout in layouts if layout.fits(survey.grid)), None)
    if layout is None and len(layouts) < _MOST_LAYOUTS:
        layouts.append(layout := GridGroup(line_hz))
    if layout:
        layout.add(survey, level)
