"""Finds what the spectra of one receiver share: spurs to mask, and a gain to divide by."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..common.arrays import Band, Flags, Floats, stretches
from ..io.raw.grid import Grid
from ..io.raw.spectrum import SIGMAS_PER_MAD
from ._baselines import FitError, SavitzkyGolay
from ._gain import common_gain, self_subtraction
from ._line import CumulativeLine, relative_line
from ._matching import GrandGrid, Template
from ._reduction import FlattenedSpectrum, SpectrumJob, SpursAndGain, reread, smoother_for
from ._settings import ProcessingSettings
from ._spectrum import SpectrumReader, offset_mask
from ._survey import GridGroup, SpectrumSurvey

# ── Decides from the first pass which bins are spurs, and which gain to divide each spectrum by.

_TRIAL_SPECTRA = 8
_WIDEST_SPUR_ON_RESONANCE = 5
_LEAST_IMPROVEMENT = 25
# Smoothing absorbs the noise of about this many bins in each window.
_BINS_ABSORBED = 7


@dataclass(frozen=True, eq=False)
class SharedFeatures:
    """The spurs and the gain of one `GridGroup`, with a job for each of its spectra."""

    grid: Grid
    jobs: list[SpectrumJob]
    spurs_and_gain: SpursAndGain
    undecided: Flags
    """Narrow features that may be spurs, where the oscillator has too few settings to tell."""

    def offsets(self, flags: Flags) -> list[Band]:
        """Each stretch of flagged bins, as the offsets in Hz of its first and last from the oscillator."""
        middle, width = self.grid.size // 2, self.grid.bin_hz
        return [
            ((start - middle) * width, (stop - 1 - middle) * width)
            for start, stop in stretches(flags).tolist()
        ]

    def with_level_added(self, level: Floats) -> "SharedFeatures":
        """The same spurs and smoothing, for spectra whose mean log power is higher by this much."""
        gain = self.spurs_and_gain.gain
        spurs_and_gain = SpursAndGain(self.spurs_and_gain.spurs, gain and gain.with_level_added(level))
        return replace(
            self,
            spurs_and_gain=spurs_and_gain,
            jobs=[replace(job, spurs_and_gain=spurs_and_gain) for job in self.jobs],
        )


def find_shared_features(
    group: GridGroup, manifest: Path, settings: ProcessingSettings, subtracted: CumulativeLine | None
) -> SharedFeatures:
    """Finds the spurs and the gain that a group of spectra share.

    If a line has been taken out of the group's sums, `subtracted` is that line, and each job takes it out of
    its spectrum too.
    """
    surveys = group.members
    grid, typical = surveys[0].grid, surveys[len(surveys) // 2].tuning
    levels, weights = group.folds()
    spurs, undecided = np.zeros((2, grid.size), bool)
    mean, noise, cleaned = weights @ levels / weights.sum(), weights.sum() ** -0.5, levels
    for window in spur_windows(typical.linewidth_hz / grid.bin_hz):
        suspects = narrow_features(mean, noise, window)
        cleaned = np.where(suspects, smooth_through(cleaned, suspects, window), cleaned)
        if settings.find_spurs:
            spurs |= confirmed_spurs(suspects, levels, weights, window, group.folds_per_axion)
            undecided |= suspects & (len(weights) <= group.folds_per_axion)
    _spare_the_resonance(spurs, surveys)
    plain = SpursAndGain(spurs)
    jobs = [SpectrumJob(survey, plain, subtracted=subtracted) for survey in surveys]
    shared = SharedFeatures(grid, jobs, plain, undecided)
    if not settings.common_gain:
        return shared

    # The cavity baseline has about the freedom of one polynomial of four more degrees.
    cavity = settings.baseline == "cavity"
    degree = settings._degree + 4 * cavity
    width = max(settings._window_bins(typical, grid.bin_hz), 2 * degree + 5)
    masked = (spurs | offset_mask(grid, settings)).tobytes()
    baseline = smoother_for(masked, "savgol" if cavity else settings.baseline, width, degree)
    template = Template(relative_line(settings.lineshape), typical.cavity_frequency_hz / grid.bin_hz, None)
    line = template.kernels()[1]
    if not (gain := common_gain(cleaned, weights, baseline, line)):
        return shared
    kept = self_subtraction(gain, baseline, line, surveys)
    divided = SpursAndGain(spurs, gain)
    jobs = [
        replace(job, spurs_and_gain=divided, kept_by_gain=tuple(shares))
        for job, shares in zip(jobs, kept.tolist(), strict=True)
    ]
    # The gain also holds the mean of the cavity's dips, which spoils their fit unless they all lie alike.
    if cavity and not _gain_improves_fit(
        jobs, shared.jobs, min(_BINS_ABSORBED / gain.window, 1) / len(weights), manifest, settings
    ):
        return shared
    return replace(shared, jobs=jobs, spurs_and_gain=divided)


def _spare_the_resonance(spurs: Flags, surveys: Sequence[SpectrumSurvey]) -> None:
    """Unflags a "spur" that is the cavity's own dip or peak.

    A narrow resonance follows the oscillator as a spur does, but an axion would show just there.
    """
    places = [(each.tuning.cavity_frequency_hz - each.grid.first_hz) / each.grid.bin_hz for each in surveys]
    width = np.median([each.tuning.linewidth_hz / each.grid.bin_hz for each in surveys])
    for start, stop in stretches(spurs).tolist():
        holds = sum(start <= place < stop for place in places) > len(places) / 2
        if holds and stop - start > max(width / 2, _WIDEST_SPUR_ON_RESONANCE):
            spurs[start:stop] = False


def _gain_improves_fit(
    divided: Sequence[SpectrumJob],
    plain: Sequence[SpectrumJob],
    noise_taken: float,
    manifest: Path,
    settings: ProcessingSettings,
) -> bool:
    """Tests on a few spectra whether dividing by the gain lowers χ² by more than chance explains.

    The gain holds the share `noise_taken` of each spectrum's noise, which lowers χ² by itself.
    """
    improvement = misfit = 0.0
    reader = SpectrumReader(manifest, settings)
    for pair in list(zip(divided, plain, strict=True))[:: -(-len(plain) // _TRIAL_SPECTRA)]:
        spectrum = reread(reader, pair[0])
        with suppress(FitError):
            after, before = (_chi_square(FlattenedSpectrum(spectrum, job, settings), job) for job in pair)
            improvement += before * (1 - noise_taken) - after
            misfit += max(before - spectrum.grid.size, 0)
    return improvement > _LEAST_IMPROVEMENT + 0.3 * misfit


def _chi_square(flattened: FlattenedSpectrum, job: SpectrumJob) -> float:
    """The χ² of the residuals less the strongest line, so that absorbing an axion is no improvement."""
    grid = flattened.grid
    a, b = flattened.matched(GrandGrid.of(grid.first_hz, grid.bin_hz, 1, oversample=4)).terms[:2]
    line = np.max(a[b > 0].clip(0) ** 2 / b[b > 0], initial=0) * job.kept_by_gain[1]
    return float(flattened.residual @ flattened.residual - line)


# ── Finds spurs: narrow features that stay at one offset from the local oscillator.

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
    for start, stop in stretches(ndimage.binary_dilation(suspects)).tolist():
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
