"""The first pass: checks every spectrum, and gathers what they share at each offset from the oscillator."""

from __future__ import annotations

import bisect
import copy
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Band, Flags, Floats, stretches
from ..io.raw.grid import Grid
from ..io.raw.spectrum import Reading
from ..io.raw.tuning import Tuning
from ._bin_covariance import BinCovariance, measure_covariance
from ._excerpts import Excerpt
from ._settings import ProcessingSettings
from ._spectrum import SpectrumReader

_FOLDS = 16
_MOST_GROUPS = 32
# Spectra whose bins drift apart by less than this, from end to end, share their offsets.
_DRIFT_BINS = 0.25
_SHORTEST = 64
_SAMPLED_SPECTRA, _FEWEST_SAMPLED, _SAMPLED_BINS = 40, 4, 8192


@dataclass(frozen=True, slots=True)
class SpectrumSurvey:
    """What is kept of one spectrum between the passes."""

    tuning: Tuning
    reading: Reading
    tuned: tuple[Band, ...] = ()
    """The ranges in which it has at least half of its own highest sensitivity."""
    peak_sensitivity: float = math.nan
    """That highest sensitivity, on a scale that is the same for any width of bin and integration time."""
    covariance: BinCovariance = BinCovariance()  # noqa: RUF009  (It is frozen.)
    """That of its residuals r, which are in units of `noise`."""

    @property
    def grid(self) -> Grid:
        return self.reading.grid

    @property
    def noise_ratio(self) -> float:
        """The scatter from bin to bin, over what the radiometer equation and the covariance give."""
        return self.reading.noise_ratio / self.covariance.usual_scatter

    @property
    def noise_disagrees(self) -> bool:
        """Whether the scatter is off the radiometer equation by over 10% and five standard errors."""
        return abs(self.noise_ratio - 1) > max(0.1, 7 / self.grid.size**0.5)

    @property
    def noise(self) -> float:
        """The standard deviation of δ: the radiometer equation's, or the measured one if clearly larger."""
        excess = max(self.noise_ratio, 1) if self.noise_disagrees else 1
        return self.tuning.noise(self.grid.bin_hz) * excess


class Surveyed(NamedTuple):
    """What the first pass hands back of one spectrum."""

    survey: SpectrumSurvey
    level: NDArray[np.float32] | None
    """Its log power, interpolated across the masks. None if it has too few bins."""
    masked: Flags | None
    """None if no bin is."""


def survey_spectra(manifest: Path, settings: ProcessingSettings, tunings: Sequence[Tuning]) -> list[Surveyed]:
    """Reads each spectrum, and returns its figures and its log power."""
    seen, reader = [], SpectrumReader(manifest, settings)
    for tuning in tunings:
        spectrum = reader.read(tuning)
        grid, masked = spectrum.grid, spectrum.masked if spectrum.masked.any() else None
        level = None
        if grid.size - spectrum.masked.sum() >= _SHORTEST:
            known = slice(None) if masked is None else np.flatnonzero(~masked)
            power = spectrum.power[known]
            level = np.log((power / power[len(power) // 3]).clip(1e-30, 1e30).astype(np.float32))
            if isinstance(known, np.ndarray):
                level = np.interp(np.arange(grid.size), known, level).astype(np.float32)
        response = spectrum.response(settings)
        tuned, peak = _half_power_ranges(grid, response), float(response.max()) * grid.bin_hz
        seen.append(Surveyed(SpectrumSurvey(spectrum.tuning, spectrum.reading, tuned, peak), level, masked))
    return seen


def _half_power_ranges(grid: Grid, response: Floats) -> tuple[Band, ...]:
    """Where the response is at least half of its highest. Each end is interpolated between two bins."""
    half = response.max() / 2
    edges = stretches(response >= half).ravel()
    below, above = response[np.maximum(edges - 1, 0)], response[np.minimum(edges, grid.size - 1)]
    places = (
        edges - 1 + np.divide(half - below, above - below, np.full(len(edges), 0.5), where=above != below)
    )
    return tuple(map(tuple, (grid.first_hz + grid.bin_hz * places.reshape(-1, 2)).tolist()))


class CovarianceSample:
    """Keeps the middles of a few spectra of each bin width, from which their covariance is measured."""

    def __init__(self, n_spectra: int) -> None:
        self._stride = max(n_spectra // _SAMPLED_SPECTRA, 1)
        self._kept: dict[str, list[tuple[Floats, float, float]]] = defaultdict(list)
        self._n_offered = 0

    def offer(self, surveyed: Surveyed) -> None:
        survey, level, masked = surveyed
        kept, self._n_offered = self._kept[self._key(survey)], self._n_offered + 1
        if level is not None and (len(kept) < _FEWEST_SAMPLED or self._n_offered % self._stride == 0):
            middle = slice(max(len(level) // 2 - _SAMPLED_BINS // 2, 0), len(level) // 2 + _SAMPLED_BINS // 2)
            values = np.where(
                False if masked is None else masked[middle], np.nan, level[middle].astype(float)
            )
            kept.append((values, survey.tuning.noise(survey.grid.bin_hz), survey.noise_ratio))

    def applied_to(self, surveys: Sequence[SpectrumSurvey]) -> list[SpectrumSurvey]:
        """The same surveys, each with the covariance of its bins."""
        measured = {}
        for key, kept in self._kept.items():
            levels, noises, ratios = zip(*kept, strict=True) if kept else ((), (), (1,))
            measured[key] = measure_covariance(levels, noises, float(np.median(ratios)))
        return [replace(survey, covariance=measured[self._key(survey)]) for survey in surveys]

    @staticmethod
    def _key(survey: SpectrumSurvey) -> str:
        return f"{survey.grid.bin_hz:.3g}"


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
    _member_weights: list[float] = field(default_factory=list)

    def add(self, survey: SpectrumSurvey, level: NDArray[np.float32]) -> None:
        oscillator = survey.grid.oscillator_hz
        place = bisect.bisect(self._oscillators, (oscillator - self.line_hz, 0))
        if place == len(self._oscillators) or self._oscillators[place][0] > oscillator + self.line_hz:
            self._oscillators.insert(place, (oscillator, len(self._oscillators) % _FOLDS))
        fold, weight = self._oscillators[place][1], survey.noise**-2
        self._sums[fold] = self._sums.get(fold, 0) + np.multiply(level, weight, dtype=float)
        self._weights[fold] = self._weights.get(fold, 0) + weight
        self._spectrum_folds.append((oscillator, fold))
        self._member_weights.append(weight)
        self.members.append(survey)

    def less(self, removed: Sequence[Surveyed]) -> GridGroup:
        """The group as it would be without these spectra."""
        levels = {each.survey.tuning.row: each.level for each in removed}
        group = GridGroup(self.line_hz, _oscillators=self._oscillators)
        sums = {fold: each.copy() for fold, each in self._sums.items()}
        for survey, place, weight in zip(
            self.members, self._spectrum_folds, self._member_weights, strict=True
        ):
            if (level := levels.get(survey.tuning.row)) is not None:
                sums[place[1]] -= np.multiply(level, weight, dtype=float)
                continue
            group.members.append(survey)
            group._spectrum_folds.append(place)
            group._member_weights.append(weight)
            group._weights[place[1]] = group._weights.get(place[1], 0) + weight
        group._sums = {fold: sums[fold] for fold in group._weights}
        return group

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
                group._sums[fold][line.first_bin :][: len(level)] -= level * self._member_weights[place]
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


def share_offsets(own: Grid, grid: Grid) -> bool:
    """Whether two spectra have their bins at the same offsets from the oscillator."""
    return grid.size == own.size and abs(grid.bin_hz / own.bin_hz - 1) * own.size < _DRIFT_BINS


def add_to_group(
    groups: list[GridGroup], survey: SpectrumSurvey, level: NDArray[np.float32], line_hz: float
) -> None:
    """Adds a spectrum to the group with its grid. The number of groups is limited, to bound the memory."""
    group = next((group for group in groups if share_offsets(group.members[0].grid, survey.grid)), None)
    if group is None and len(groups) < _MOST_GROUPS:
        groups.append(group := GridGroup(line_hz))
    if group:
        group.add(survey, level)
