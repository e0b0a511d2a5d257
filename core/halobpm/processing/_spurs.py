"""Finds spurs: narrow features that stay at one offset from the local oscillator.

A spur is a bin of the gain with a term of its own, so its bins leave the fit and the sums.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..common.arrays import Band, Flags, Floats, stretches
from ..io.raw.grid import Grid
from ..io.raw.spectrum import SIGMAS_PER_MAD
from ._filter import SavitzkyGolay
from ._spectra import Spectra, Spectrum

_FOUND_SIGMAS = 5.0
_CONFIRMED_SIGMAS = 4.0
_LEAST_SHARE_LEFT = 0.2
_MOST_ROUNDS = 30
_LARGEST_SUSPECT_SHARE = 0.3
_FOLDS, _FEWEST_BINS, _WIDEST_SPUR_ON_RESONANCE = 16, 64, 5


class Spurs(NamedTuple):
    """The narrow features of the spectra that share a grid of offsets."""

    grid: Grid
    masked: Flags
    undecided: Flags
    """Those that may be spurs, where the oscillator has too few settings to tell."""

    def offsets(self, flags: Flags) -> list[Band]:
        """Each stretch of flagged bins, as the offsets in Hz of its first and last from the oscillator."""
        ends = (stretches(flags) - [0, 1]) * self.grid.bin_hz + (self.grid.first_hz - self.grid.oscillator_hz)
        return [(low, high) for low, high in ends.round(3).tolist()]


def find_spurs(source: Spectra, spectra: Sequence[Spectrum]) -> list[Spurs]:
    """Finds the spurs of each grid of offsets."""
    groups: dict[Grid, list[Spectrum]] = {}
    for spectrum in spectra:
        if spectrum.grid.size >= _FEWEST_BINS and not math.isnan(spectrum.noise_ratio):
            groups.setdefault(source.offsets_of(spectrum.grid), []).append(spectrum)
    found = []
    for grid, members in groups.items():
        levels, weights, folds_per_axion = _folds(source, members)
        spurs = Spurs(grid, *np.zeros((2, grid.size), bool))
        cavity_bins = float(np.median([each.tuning.linewidth_hz for each in members])) / grid.bin_hz
        for window in _spur_windows(cavity_bins):
            suspects = _narrow_features(weights @ levels / weights.sum(), weights.sum() ** -0.5, window)
            spurs.masked[:] |= _confirmed_spurs(suspects, levels, weights, window, folds_per_axion)
            spurs.undecided[:] |= suspects & (len(weights) <= folds_per_axion)
        # A narrow resonance follows the oscillator as a spur does, but an axion would show just there.
        places = (
            np.array([each.tuning.cavity_frequency_hz - each.grid.first_hz for each in members]) / grid.bin_hz
        )
        for flags in spurs[1:]:
            for start, stop in stretches(flags).tolist():
                is_wide = stop - start > max(cavity_bins / 2, _WIDEST_SPUR_ON_RESONANCE)
                flags[start:stop] = not (is_wide and np.mean((start <= places) & (places < stop)) > 0.5)
        found.append(spurs)
    return found


def without_spurs(source: Spectra, spectrum: Spectrum) -> Spectrum:
    """The same spectrum, without those of its dropouts that are masked as spurs."""
    if not spectrum.dropouts or (spurs := source.spurs.get(source.offsets_of(spectrum.grid))) is None:
        return spectrum
    return replace(spectrum, dropouts=tuple(at for at in spectrum.dropouts if not spurs[at]))


def _folds(source: Spectra, spectra: Sequence[Spectrum]) -> tuple[Floats, Floats, int]:
    """The mean levels of a few subsets called folds, their inverse variances, and how many hold an axion.

    Oscillator frequencies within a line's width of one another count as one setting, and each setting belongs
    to one fold. So at any one offset from the oscillator, an axion shows in one fold, or in two if settings
    lie close together. A spur shows in all of them.
    """
    grid = spectra[0].grid
    line_hz = source.line.quantile(0.995) * max(each.grid.band[1] for each in spectra) + 2 * grid.bin_hz
    spectra = sorted(spectra, key=lambda each: each.grid.oscillator_hz)
    oscillators = [each.grid.oscillator_hz for each in spectra]
    starts = [0]
    while (start := bisect.bisect(oscillators, oscillators[starts[-1]] + line_hz)) < len(spectra):
        starts.append(start)
    n_folds = min(len(starts), _FOLDS)
    sums, weights = np.zeros((n_folds, grid.size)), np.zeros(n_folds)
    for index, spectrum in enumerate(spectra):
        fold = (bisect.bisect(starts, index) - 1) % n_folds
        sums[fold] += source.levels(
            [replace(spectrum, dropouts=()) if spectrum.dropouts else spectrum], slice(0, grid.size)
        )[0][0] * np.float64(spectrum.noise**-2)
        weights[fold] += spectrum.noise**-2
    are_close = any(oscillators[start] - oscillators[start - 1] < line_hz for start in starts[1:])
    return sums / weights[:, None], weights, (1 + are_close) * (1 + source.settings.folded)


def _spur_windows(cavity_bins: float) -> tuple[int, int]:
    """The widths in bins of the two filters against which spurs are looked for.

    The first suits broad spurs, yet follows the cavity's own dip or peak. The second follows a short ripple.
    """
    return 2 * int(np.clip(cavity_bins / 4, 10, 50)) + 1, 15


def _narrow_features(level: Floats, noise: float, window: int, sigmas: float = _FOUND_SIGMAS) -> Flags:
    """The bins that stand out from their surroundings, upwards or downwards."""
    found = np.zeros(len(level), bool)
    for _ in range(_MOST_ROUNDS):
        size = np.abs(level - _smooth_through(level, found, window)) * ~found
        # A ripple or a poor fit raises the scatter of a whole neighbourhood, and a spur does not.
        scatter = SIGMAS_PER_MAD * ndimage.median_filter(size, min(3 * window, len(level)))
        # The tallest features are taken first, because a spur also pulls the filter off its neighbours.
        tallest = size >= 0.8 * ndimage.maximum_filter1d(size, 2 * window)
        new = tallest & (size > sigmas * np.maximum(scatter, noise))
        if not new.any() or np.mean(found | new) > _LARGEST_SUSPECT_SHARE:
            break
        found |= new
    return found


def _smooth_through(levels: Floats, gaps: Flags, window: int) -> Floats:
    """A smooth curve through the bins outside the gaps, which stays level in a gap at either end."""
    outside = np.flatnonzero(~gaps)
    smooth = SavitzkyGolay(gaps, window, 4, widest_bridge=math.inf).smooth(levels)
    return smooth[..., np.clip(np.arange(len(gaps)), outside[0], outside[-1])]


def _confirmed_spurs(
    suspects: Flags, levels: Floats, weights: Floats, window: int, folds_per_axion: int
) -> Flags:
    """Flags the suspects that remain without the folds that show them best, and a bin to either side.

    `levels` has a row for each fold of oscillator settings, and `weights` their inverse variances. An axion
    stays at one absolute frequency, so at any one offset it can be in `folds_per_axion` of them at most.
    """
    spurs = np.zeros_like(suspects)
    if len(weights) <= folds_per_axion:
        return spurs
    for start, stop in stretches(ndimage.binary_dilation(suspects)).tolist():
        if stop - start > 2 * window:  # This is too broad for a spur.
            continue
        around = slice(max(start - 2 * window, 0), stop + 2 * window)
        local, own = levels[:, around], slice(start - around.start, stop - around.start)
        excess = (local - _smooth_through(local, suspects[around], window))[:, own] * weights[:, None]
        peak = int(np.abs(excess.sum(axis=0)).argmax())
        significance = excess[:, peak] * np.sign(excess[:, peak].sum()) / np.sqrt(weights)
        others = np.argsort(significance)[:-folds_per_axion]
        level = np.average(local[others], axis=0, weights=weights[others])
        again = _narrow_features(level, weights[others].sum() ** -0.5, window, _CONFIRMED_SIGMAS)
        left = (level - _smooth_through(level, again, window))[own][peak] * weights.sum()
        if again[own][peak] and left / excess[:, peak].sum() > _LEAST_SHARE_LEFT:
            # Fewer spectra show less of a spur's skirts, so those are masked somewhat further out.
            width = int(again[own].sum())
            spurs[start:stop] = ndimage.binary_dilation(again, iterations=width // 2 + 1)[own]
    return spurs
