"""The first pass: checks every spectrum, and gathers what they share at each offset from the oscillator."""

from __future__ import annotations

import bisect
import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from ._excerpts import Excerpt
from ._reading.grid import Grid
from ._reading.spectrum import Reading, SpectrumReader
from ._settings import ProcessingSettings
from ._tuning import Tuning

_FOLDS = 16
_MOST_GROUPS = 32
# Spectra whose bins drift apart by less than this, from end to end, share their offsets.
_DRIFT_BINS = 0.25
_SHORTEST = 64


@dataclass(frozen=True, slots=True)
class SpectrumSurvey:
    """What is kept of one spectrum between the passes."""

    tuning: Tuning
    reading: Reading

    @property
    def grid(self) -> Grid:
        return self.reading.grid

    @property
    def noise_ratio(self) -> float:
        return self.reading.noise_ratio

    @property
    def noise_disagrees(self) -> bool:
        """Whether the scatter is off the radiometer equation by over 10% and five standard errors."""
        return abs(self.noise_ratio - 1) > max(0.1, 7 / self.grid.size**0.5)

    @property
    def noise(self) -> float:
        """The standard deviation of δ: the radiometer equation's, or the measured one if clearly larger."""
        excess = max(self.noise_ratio, 1) if self.noise_disagrees else 1
        return self.tuning.noise(self.grid.bin_hz) * excess


def survey_spectra(
    manifest: Path, settings: ProcessingSettings, tunings: Sequence[Tuning]
) -> list[tuple[SpectrumSurvey, NDArray[np.float32] | None]]:
    """Reads each spectrum, and returns its figures and its log power, interpolated across the masks.

    The log power is None unless spurs or a common gain are to be looked for in it.
    """
    seen, reader = [], SpectrumReader(manifest, settings)
    for tuning in tunings:
        spectrum = reader.read(tuning)
        grid, masked = spectrum.grid, spectrum.masked
        level = None
        if (settings.find_spurs or settings.common_gain) and grid.size - masked.sum() >= _SHORTEST:
            known = np.flatnonzero(~masked) if masked.any() else slice(None)
            power = spectrum.power[known]
            level = np.log((power / power[len(power) // 3]).clip(1e-30, 1e30).astype(np.float32))
            if isinstance(known, np.ndarray):
                level = np.interp(np.arange(grid.size), known, level).astype(np.float32)
        seen.append((SpectrumSurvey(spectrum.tuning, spectrum.reading), level))
    return seen


@dataclass(eq=False)
class GridGroup:
    """The spectra that have the same number and width of bins, summed in a few subsets called folds.

    Oscillator frequencies within `line_hz` of one another count as one setting, and each setting belongs to
    one fold. So at any one offset from the oscillator, an axion shows in one fold, or in two if settings lie
    close together. A spur shows in all of them.
    """

    line_hz: float
    members: list[SpectrumSurvey] = field(default_factory=list)
    _oscillators: list[tuple[float, int]] = field(default_factory=list)
    _spectrum_folds: list[tuple[float, int]] = field(default_factory=list)
    _sums: dict[int, Floats] = field(default_factory=dict)
    _weights: dict[int, float] = field(default_factory=dict)

    def fits(self, grid: Grid) -> bool:
        own = self.members[0].grid
        return grid.size == own.size and abs(grid.bin_hz / own.bin_hz - 1) * own.size < _DRIFT_BINS

    def add(self, survey: SpectrumSurvey, level: NDArray[np.float32]) -> None:
        oscillator = survey.grid.oscillator_hz
        place = bisect.bisect(self._oscillators, (oscillator - self.line_hz, 0))
        if place == len(self._oscillators) or self._oscillators[place][0] > oscillator + self.line_hz:
            self._oscillators.insert(place, (oscillator, len(self._oscillators) % _FOLDS))
        fold, weight = self._oscillators[place][1], survey.noise**-2
        self._sums[fold] = self._sums.get(fold, 0) + np.multiply(level, weight, dtype=float)
        self._weights[fold] = self._weights.get(fold, 0) + weight
        self._spectrum_folds.append((oscillator, fold))
        self.members.append(survey)

    def without(self, lines: Sequence[Excerpt]) -> GridGroup:
        """The same spectra, as they would be if these residuals were 0."""
        if not lines:
            return self
        group = copy.copy(self)
        group._sums = {fold: sums.copy() for fold, sums in self._sums.items()}
        places = {survey.tuning.row: place for place, survey in enumerate(self.members)}
        for line in lines:
            if (place := places.get(line.row)) is not None:
                noise, fold = self.members[place].noise, self._spectrum_folds[place][1]
                level = np.log1p((line.residual * noise).clip(-0.99))
                group._sums[fold][line.first_bin :][: len(level)] -= level / noise**2
        return group

    def folds(self) -> tuple[Floats, Floats]:
        """Each fold's mean log power, and its inverse variance in one bin."""
        weights = np.array(list(self._weights.values()))
        return np.array(list(self._sums.values())) / weights[:, None], weights

    @property
    def mean_level(self) -> Floats:
        levels, weights = self.folds()
        return weights @ levels / weights.sum()

    @property
    def folds_per_axion(self) -> int:
        """In how many folds one axion can lie at the same offset."""
        oscillator, fold = np.array(sorted(self._spectrum_folds)).T
        return 1 + bool(np.any((np.diff(oscillator) < self.line_hz) & (np.diff(fold) != 0)))


def add_to_group(
    groups: list[GridGroup], survey: SpectrumSurvey, level: NDArray[np.float32], line_hz: float
) -> None:
    """Adds a spectrum to the group with its grid. The number of groups is limited, to bound the memory."""
    group = next((group for group in groups if group.fits(survey.grid)), None)
    if group is None and len(groups) < _MOST_GROUPS:
        groups.append(group := GridGroup(line_hz))
    if group:
        group.add(survey, level)
