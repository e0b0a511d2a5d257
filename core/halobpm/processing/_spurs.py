"""Finds spurs: narrow features that stay at one offset from the local oscillator."""

import math

import numpy as np
from scipy import ndimage

from .._support import Flags, Floats
from ._baselines import SavitzkyGolay, stretches
from ._reading import SIGMAS_PER_MAD

_FOUND_SIGMAS = 5.0
_CONFIRMED_SIGMAS = 4.0
_LEAST_SHARE_LEFT = 0.2
_MOST_ROUNDS = 30
_LARGEST_SUSPECT_SHARE = 0.3


def spur_windows(cavity_bins: float) -> tuple[int, int]:
    """The widths in bins of the two filters against which spurs are looked for.

    The first suits broad spurs, yet follows the cavity's own dip or peak. The second follows a short ripple.
    """
    return 2 * int(np.clip(cavity_bins / 4, 10, 50)) + 1, 15


def narrow_features(level: Floats, noise: float, window: int, sigmas: float = _FOUND_SIGMAS) -> Flags:
    """The bins that stand out from their surroundings, upwards or downwards."""
    found = np.zeros(len(level), bool)
    for _ in range(_MOST_ROUNDS):
        size = np.abs(level - smooth_through(level, found, window)) * ~found
        # A ripple or a poor fit raises the scatter of a whole neighbourhood, and a spur does not.
        scatter = SIGMAS_PER_MAD * ndimage.median_filter(size, min(3 * window, len(level)))
        # The tallest features are taken first, because a spur also pulls the filter off its neighbours.
        tallest = size >= 0.8 * ndimage.maximum_filter1d(size, 2 * window)
        new = tallest & (size > sigmas * np.maximum(scatter, noise))
        if not new.any() or np.mean(found | new) > _LARGEST_SUSPECT_SHARE:
            break
        found |= new
    return found


def smooth_through(levels: Floats, gaps: Flags, window: int) -> Floats:
    """A smooth curve through the bins outside the gaps, which stays level in a gap at either end."""
    outside = np.flatnonzero(~gaps)
    smooth = SavitzkyGolay(gaps, window, 4, widest_bridge=math.inf).smooth(levels)
    return smooth[..., np.clip(np.arange(len(gaps)), outside[0], outside[-1])]


def confirmed_spurs(
    suspects: Flags, levels: Floats, weights: Floats, window: int, folds_per_axion: int
) -> Flags:
    """Flags the suspects that remain without the folds that show them best, and a bin to either side.

    `levels` has a row for each fold of oscillator settings, and `weights` their inverse variances. An axion
    stays at one absolute frequency, so at any one offset it can be in `folds_per_axion` of them at most.
    """
    spurs = np.zeros_like(suspects)
    if len(weights) <= folds_per_axion:
        return spurs
    for start, stop in stretches(ndimage.binary_dilation(suspects)):
        if stop - start > 2 * window:  # This is too broad for a spur.
            continue
        around = slice(max(start - 2 * window, 0), stop + 2 * window)
        local, own = levels[:, around], slice(start - around.start, stop - around.start)
        excess = (local - smooth_through(local, suspects[around], window))[:, own] * weights[:, None]
        peak = int(np.abs(excess.sum(axis=0)).argmax())
        significance = excess[:, peak] * np.sign(excess[:, peak].sum()) / np.sqrt(weights)
        others = np.argsort(significance)[:-folds_per_axion]
        level = np.average(local[others], axis=0, weights=weights[others])
        again = narrow_features(level, weights[others].sum() ** -0.5, window, _CONFIRMED_SIGMAS)
        left = (level - smooth_through(level, again, window))[own][peak] * weights.sum()
        if again[own][peak] and left / excess[:, peak].sum() > _LEAST_SHARE_LEFT:
            # Fewer spectra show less of a spur's skirts, so those are masked somewhat further out.
            width = int(again[own].sum())
            spurs[start:stop] = ndimage.binary_dilation(again, iterations=width // 2 + 1)[own]
    return spurs
