"""Removes one spectrum's baseline, and finds its part of A = Σs·r and B = Σs² at each grand frequency.

r is the residual and s is the signal of an axion with g_γ = 1, both in units of the noise. The paper rescales
(G5), combines (G6, G7), rebins (G8, G9) and matches the line (G10, G11) in turn. Each of those is a weighted
sum, so together they come down to A and B.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..common.arrays import Band, Flags, Floats, stretches
from ..io.raw.grid import Grid
from ._baselines import FitError, PeakExcludingSmoother, PenalizedSpline, SavitzkyGolay, Smoother, fit_cavity
from ._excerpts import Excerpt
from ._filter_loss import LEAST_VISIBLE, FilterLoss
from ._gain import CommonGain
from ._grand import Contribution
from ._line import CumulativeLine, Lineshape, relative_line
from ._matching import GrandGrid, Matcher, Phase, Template
from ._settings import ProcessingSettings
from ._spectrum import Spectrum, SpectrumReader, offset_mask
from ._survey import SpectrumSurvey

# Lines whose widths differ by less than this lose the same share to a filter.
_WIDTH_STEP = 0.02
# In a spectrum that spans more than this ratio of frequencies, the line's width is taken anew that often.
_WIDEST_RATIO = 1.02


@dataclass(frozen=True, eq=False)
class SpursAndGain:
    """The spurs and the gain that the spectra of one `GridGroup` share."""

    spurs: Flags
    gain: CommonGain | None = None


@dataclass(frozen=True, slots=True, eq=False)
class SpectrumJob:
    """One spectrum to process, with all that it needs from the first pass."""

    survey: SpectrumSurvey
    spurs_and_gain: SpursAndGain | None = None
    kept_by_gain: tuple[float, float] = (1.0, 1.0)
    """The shares of the signal and of the variance that survive division by the common gain."""
    kept_out: tuple[Band, ...] = ()
    """The strong lines that the baseline must not follow."""
    subtracted: CumulativeLine | None = None
    """A line to take out of the power first, as the g_γ² below each frequency in Hz."""
    is_scouting: bool = False
    """Whether it serves only to find lines. η then need not allow for those kept out, which is slow."""


def reread(reader: SpectrumReader, job: SpectrumJob) -> Spectrum:
    """Reads a job's spectrum again, and refuses it if its file has changed."""
    return reader.read(job.survey.tuning, job.survey.reading)


class FlattenedSpectrum:
    """A spectrum without its baseline, over the `span` of bins that the baseline covers."""

    def __init__(self, spectrum: Spectrum, job: SpectrumJob, settings: ProcessingSettings) -> None:
        self.job, self.settings, self.grid = job, settings, spectrum.grid
        self.spectrum, self.covariance = spectrum, job.survey.covariance
        tuning, shared, grid, noise = job.survey.tuning, job.spurs_and_gain, spectrum.grid, job.survey.noise
        self._shared_mask = offset_mask(grid, settings) | (shared.spurs if shared else False)
        gain = shared.gain.shape if shared and shared.gain else None
        self.span = slice(0, grid.size)
        if settings.baseline == "cavity":
            ends = tuning.cavity_frequency_hz + np.array([-0.5, 0.5]) * settings._window_hz(tuning)
            self.span = slice(*grid.frequency_hz.searchsorted(ends))
        power = (spectrum.power if gain is None else spectrum.power / gain)[self.span]
        if job.subtracted:
            power = (
                power / (1 + job.subtracted.between(grid.edges_hz) * spectrum.response(settings))[self.span]
            )
        self.usable = ~(spectrum.masked | self._shared_mask)[self.span]
        self.bins = Grid(grid.first_hz + self.span.start * grid.bin_hz, grid.bin_hz, len(power))
        """The bins of the span."""

        line_hz = 2 * relative_line(settings.lineshape).spread * grid.first_hz
        signal_bins = min(line_hz, tuning.linewidth_hz) / grid.bin_hz
        tones, self.dropouts = find_spikes(power, self.usable, noise, signal_bins)
        self.usable &= ~self.dropouts
        lines = self.bins.within(job.kept_out)
        self.kept_out = (tones | lines) & self.usable
        # Keeping a tone's few bins out of a filter hardly changes what it takes from a line.
        spans = stretches(lines).tolist() if job.kept_out else []
        self._wide_lines = [span for span in spans if span[1] - span[0] > signal_bins / 2]

        self._jacobian: Floats | None = None
        baseline = self._fit_cavity(power) if settings.baseline == "cavity" else self._smooth(power)
        if np.any((baseline <= 0) & self.usable):
            raise FitError("its baseline falls to 0")
        # Equation G4, divided by the baseline and the noise.
        self.residual = np.divide(power - baseline, baseline * noise, np.zeros_like(power), where=self.usable)
        """r: δ in units of the noise, and 0 in masked bins."""
        self.baseline = baseline if gain is None else baseline * gain[self.span]
        # The sensitivity of equation G5, in units of the noise.
        self.response = spectrum.response(settings, self.span) / noise

    def _fit_cavity(self, power: Floats) -> Floats:
        survey, fitted = self.job.survey, self.usable & ~self.kept_out
        detuning = survey.tuning.detuning(self.bins.frequency_hz)
        baseline, jacobian = fit_cavity(detuning, power, fitted, self.settings._degree, survey.noise)
        self._jacobian, self._jacobian_kept_out = (
            jacobian * fitted[:, None],
            jacobian * self.kept_out[:, None],
        )
        return baseline

    def _smooth(self, power: Floats) -> Floats:
        settings, tuning = self.settings, self.job.survey.tuning
        self._filter = (settings.baseline, settings._window_bins(tuning, self.grid.bin_hz), settings._degree)
        self._smoother = smoother_for((~self.usable).tobytes(), *self._filter)
        self.usable = self._smoother.usable
        if not self.usable.any():
            raise FitError("too few of its bins are unmasked")
        if np.any(self.kept_out & self.usable):
            self._smoother = PeakExcludingSmoother(self._smoother, self.kept_out)
        return self._smoother.smooth(power)

    def filtered(self, weights: Floats) -> Floats:
        """Hᵀw: how much each bin's own δ counts in a weighted sum of the residuals."""
        if self._jacobian is None:
            return weights - self._smoother.transposed(weights)
        return weights - weights @ (self._jacobian + self._jacobian_kept_out) @ self._jacobian.T

    def flattened(self, signal: Floats) -> Floats:
        """Hs: what the baseline leaves of a small signal."""
        if self._jacobian is None:
            return signal - self._smoother.smooth(signal)
        return signal - (self._jacobian + self._jacobian_kept_out) @ (signal @ self._jacobian)

    @property
    def settled_residual(self) -> Floats:
        """r without what one more step of the cavity's fit would take from it."""
        return self.residual if self._jacobian is None else self.flattened(self.residual)

    @property
    def residual_with_spurs(self) -> Floats:
        """r, and in the bins that are masked as spurs or dropouts what it would be."""
        power = self.spectrum.power[self.span]
        hidden = np.flatnonzero(~(self.usable | self.spectrum.masked[self.span]) & (self.baseline > 0))
        residual = self.residual.copy()
        residual[hidden] = (power[hidden] / self.baseline[hidden] - 1) / self.job.survey.noise
        return residual

    def excerpt(self, band: Band) -> Excerpt | None:
        """The bins that reach into a range, unless all of them are masked."""
        if not self.bins.reaches(band):
            return None
        inside = self.bins.within([band])
        if not np.any(inside & self.usable):
            return None
        start, stop = stretches(inside).tolist()[0]
        grid = Grid(self.bins.first_hz + start * self.bins.bin_hz, self.bins.bin_hz, stop - start)
        residual, response = self.settled_residual[inside], (self.response * self.usable)[inside]
        return Excerpt(
            self.job.survey.tuning.row, grid, self.span.start + start, residual, response, self.covariance
        )

    def scatter(self) -> tuple[float, float]:
        """The rms of the residuals, weighted as the cavity weighs them, and its standard error."""
        weight = (self.response / self.response.max()) ** 2 * (self.usable & ~self.kept_out)
        weight /= weight.sum()
        variance, correlated = self.covariance.by_lag[0], np.linalg.norm(self.covariance.kernel)
        error = float(correlated) / variance * math.sqrt(weight @ weight / 2)
        return math.sqrt(weight @ self.residual**2 / variance), error

    def matched(self, grand_grid: GrandGrid) -> Contribution:
        """Matches the line at each grand frequency (G10, G11), allowing for what the baseline removes."""
        low, high = self.bins.band
        if high < _WIDEST_RATIO * low:
            return self._matched(grand_grid, self.job.survey.tuning.cavity_frequency_hz)
        ends = np.geomspace(high, low, 1 + math.ceil(math.log(high / low, _WIDEST_RATIO))).tolist()
        total = self._matched(grand_grid, math.sqrt(ends[0] * ends[1]))
        for top, bottom in itertools.pairwise(ends[1:]):
            total.take_below(grand_grid.above(top), self._matched(grand_grid, math.sqrt(top * bottom)))
        return total

    def _matched(self, grand_grid: GrandGrid, axion_hz: float) -> Contribution:
        """The same, with the line as wide everywhere as it is at `axion_hz`."""
        settings, grid = self.settings, self.grid
        width = axion_hz / grid.bin_hz
        coarse = grand_grid.step_hz / grid.bin_hz if grand_grid.rebin > 1 else None
        template = Template(relative_line(settings.lineshape), width, coarse)
        matcher = Matcher(self.bins.first_hz, grid.bin_hz, len(self.usable), grand_grid, template)
        response = self.response * self.usable
        residual, jacobian = self.settled_residual, self._jacobian
        if jacobian is None:
            rounded = math.exp(round(math.log(width) / _WIDTH_STEP) * _WIDTH_STEP)
            shared = self._shared_mask.tobytes(), self._filter, settings.lineshape, rounded
            loss = _shared_loss(*shared, coarse and round(coarse, 3))
            loss = loss.adapted(
                self._smoother, self.response, [] if self.job.is_scouting else self._wide_lines
            )
        else:
            directions = matcher.transform(jacobian.T * response)
            unfitted = (
                matcher.transform(self._jacobian_kept_out.T * response) if self.kept_out.any() else None
            )
            usable = matcher.transform(self.usable.astype(float))
        data, response_squared = matcher.transform(response * residual), matcher.transform(response**2)

        def projected(phase: Phase, signal: Floats, variance: Floats) -> tuple[Floats, Floats, Flags]:
            along_w, along_s = (
                matcher.sums(directions, each, phase) for each in (phase.weights, phase.signal)
            )
            seen = matcher.sums(usable, phase.weights**2, phase) >= LEAST_VISIBLE * np.sum(phase.weights**2)
            # In bins that the fit has not seen, its error adds to the noise.
            beyond = 0 if unfitted is None else matcher.sums(unfitted, phase.weights, phase)
            lost = np.sum((along_w + beyond) * along_s, axis=0)
            return signal - lost, variance - np.sum(along_w**2 - beyond**2, axis=0), seen

        total = Contribution(matcher.first, matcher.count)
        for phase in matcher.phases:
            ideal_signal = ideal_variance = matcher.sums(response_squared, phase.weights**2, phase)
            if phase.signal is not phase.weights:
                ideal_signal = matcher.sums(response_squared, phase.weights * phase.signal, phase)
            if jacobian is None:
                of_signal, of_variance = loss.at(phase)
                signal, variance, seen = ideal_signal * of_signal, ideal_variance * of_variance, of_signal > 0
            else:
                signal, variance, seen = projected(phase, ideal_signal, ideal_variance)
            signal, variance = signal * self.job.kept_by_gain[0], variance * self.job.kept_by_gain[1]
            if not self.covariance.is_white:
                smeared, widened = self._window_factors(phase)
                signal, ideal_signal = signal * smeared, ideal_signal * smeared
                variance, ideal_variance = variance * widened, ideal_variance * widened
            sums = matcher.sums(data, phase.weights, phase)
            total.put(phase, sums, signal, variance, ideal_signal, ideal_variance, seen)
        total.cover(*self._covered(grand_grid, template.signal))
        return total

    def _window_factors(self, phase: Phase) -> tuple[float, float]:
        """The factors by which correlated bins lower a matched line's sum, and raise its variance."""
        weights, signal = phase.weights, phase.signal
        if self._jacobian is None:  # A filter leaves the quicker wiggles, which a window treats differently.
            baseline, window, degree = self._filter
            margin = min(window, self.grid.size)
            weights, signal = np.pad(weights, margin), np.pad(signal, margin)
            weights -= smoother_for(bytes(len(weights)), baseline, window, degree).transposed(weights)
        smeared = weights @ self.covariance.smeared(signal) / (weights @ signal)
        return float(smeared), float(self.covariance.variance(weights) / (weights @ weights))

    def _covered(self, grand_grid: GrandGrid, line: CumulativeLine) -> tuple[int, int]:
        """The grand frequencies that lie among the usable bins, with at least half of their line."""
        first, last = self.usable.argmax(), len(self.usable) - 1 - self.usable[::-1].argmax()
        ends = float(first), last + 0.5 - line.quantile(0.5)
        start, stop = (grand_grid.above(self.bins.first_hz + end * self.grid.bin_hz) for end in ends)
        return start, stop


@lru_cache(8)
def smoother_for(masked: bytes, baseline: str, window: int, degree: int) -> Smoother:
    """Returns the filter for these masked bins. Most spectra share theirs, so the last few are kept."""
    return {"savgol": SavitzkyGolay, "spline": PenalizedSpline}[baseline](
        np.frombuffer(masked, bool), window, degree
    )


@lru_cache(16)
def _shared_loss(
    masked: bytes,
    filter_: tuple[str, int, int],
    lineshape: str | Lineshape,
    width: float,
    coarse: float | None,
) -> FilterLoss:
    return FilterLoss(smoother_for(masked, *filter_), Template(relative_line(lineshape), width, coarse))


# ── Finds the features of one spectrum that are far too narrow for an axion.

_FOUND_SIGMAS, _SKIRT_SIGMAS = 7, 3
_NARROWEST_MEDIAN, _WIDEST_MEDIAN = 5, 11
_LARGEST_SHARE = 0.02


def find_spikes(power: Floats, usable: Flags, noise: float, signal_bins: float) -> tuple[Flags, Flags]:
    """The bins that stand far above the running median, and those that lie far below it.

    `signal_bins` is the width of the narrowest thing that belongs in the spectrum: the line or the resonance.
    The median is no wider, so it follows most of that. A bin counts only if it also stands out from its
    neighbours by more than they stand out from theirs, which the tip of a strong line does not.
    """
    above, below = np.zeros((2, len(power)), bool)
    width = min(2 * int((signal_bins - 1) / 2) + 1, _WIDEST_MEDIAN)
    values = power if usable.all() else power[usable]
    if width < _NARROWEST_MEDIAN or len(values) < 4 * width:
        return above, below
    steps = values[1:] / values[:-1]
    if max(steps.max() - 1, 1 - steps.min()) < _FOUND_SIGMAS * noise:
        return above, below
    median = ndimage.median_filter(values, width, mode="mirror")
    height = values / median - 1
    slope = ndimage.maximum_filter1d(median, 2 * width + 1) / ndimage.minimum_filter1d(median, 2 * width + 1)
    for flags, signed in ((above, height), (below, -height)):
        found = signed > np.maximum(_FOUND_SIGMAS * noise, slope - 1)
        flags[usable] = ndimage.binary_dilation(found, iterations=width, mask=signed > _SKIRT_SIGMAS * noise)
    if np.count_nonzero(above | below) > max(_LARGEST_SHARE * len(values), width):  # The noise is not normal.
        above[:] = below[:] = False
    return above, below
