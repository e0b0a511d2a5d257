"""Removes one spectrum's baseline, and finds its part of A = Σs·r and B = Σs² at each grand frequency.

r is the residual and s is the signal of an axion with g_γ = 1, both in units of the noise. The paper rescales
(G5), combines (G6, G7), rebins (G8, G9) and matches the line (G10, G11) in turn. Each of those is a weighted
sum, so together they come down to A and B.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._support import Flags, Floats
from ..units import format_frequency
from ._baselines import FitError, PenalizedSpline, SavitzkyGolay, fit_cavity
from ._filter_loss import LEAST_VISIBLE, FilterLoss, Smoother
from ._gain import CommonGain
from ._grand import Contribution
from ._line import CumulativeLine, Lineshape, relative_line
from ._matching import GrandGrid, Matcher, Phase, Template
from ._reading import Spectrum, SpectrumReader, offset_mask
from ._settings import ProcessingSettings
from ._survey import SpectrumSurvey

# Lines whose widths differ by less than this lose the same share to a filter.
_WIDTH_STEP = 0.02


@dataclass(frozen=True, eq=False)
class Nuisances:
    """The spurs and the gain that the spectra of one `GridGroup` share."""

    spurs: Flags
    gain: CommonGain | None = None


@dataclass(frozen=True, slots=True, eq=False)
class SpectrumJob:
    """All that one spectrum needs from the first pass."""

    survey: SpectrumSurvey
    nuisances: Nuisances | None = None
    kept_by_gain: tuple[float, float] = (1.0, 1.0)
    """The shares of the signal and of the variance that survive division by the common gain."""


def reread(reader: SpectrumReader, job: SpectrumJob) -> Spectrum:
    return reader.read(job.survey.tuning, job.survey.reading)


class FlattenedSpectrum:
    """A spectrum without its baseline, over the `span` of bins that the baseline covers."""

    def __init__(self, spectrum: Spectrum, job: SpectrumJob, settings: ProcessingSettings) -> None:
        self._job, self._settings, self.grid = job, settings, spectrum.grid
        tuning, shared, grid = job.survey.tuning, job.nuisances, spectrum.grid
        frequency = grid.frequency_hz
        self._shared_mask = offset_mask(grid, settings) | (shared.spurs if shared else False)
        masked = spectrum.masked | self._shared_mask
        gain = shared.gain.shape if shared and shared.gain else None
        power = spectrum.power if gain is None else spectrum.power / gain

        self._jacobian: Floats | None = None
        if settings.baseline == "cavity":
            half = settings._window_hz(tuning) / 2
            self.span = slice(*frequency.searchsorted(tuning.cavity_frequency_hz + np.array([-half, half])))
            frequency, power, self.usable = frequency[self.span], power[self.span], ~masked[self.span]
            baseline, self._jacobian = fit_cavity(
                tuning.detuning(frequency), power, self.usable, settings._degree, job.survey.noise
            )
        else:
            self.span = slice(0, grid.size)
            self._filter = (settings.baseline, settings._window_bins(tuning, grid.bin_hz), settings._degree)
            self._smoother = smoother_for(masked.tobytes(), *self._filter)
            self.usable = self._smoother.usable
            if not self.usable.any():
                raise FitError("too few of its bins are unmasked")
            baseline = self._smoother.smooth(power)
            if np.any((baseline <= 0) & self.usable):
                spike = format_frequency(frequency[np.where(self.usable, power, 0).argmax()])
                raise FitError(f"its baseline falls to 0 beside the spike at {spike}, which needs a --mask")

        noise = job.survey.noise
        # Equation G4, divided by the baseline and the noise.
        self.residual = (np.divide(power, baseline, np.ones_like(power), where=self.usable) - 1) / noise
        """r: δ in units of the noise, and 0 in masked bins."""
        self.baseline = baseline if gain is None else baseline * gain[self.span]
        # The sensitivity of equation G5, in units of the noise.
        self.response = spectrum.response(settings, self.span) / noise
        self.first_hz = float(frequency[0])

    def scatter(self) -> tuple[float, float]:
        """The rms of the residuals, weighted as the cavity weighs them, and its standard error."""
        weight = (self.response / self.response.max()) ** 2 * self.usable
        weight /= weight.sum()
        return math.sqrt(weight @ self.residual**2), math.sqrt(weight @ weight / 2)

    def matched(self, grand_grid: GrandGrid) -> Contribution:
        """Matches the line at each grand frequency (G10, G11), allowing for what the baseline removes."""
        settings, grid = self._settings, self.grid
        width = self._job.survey.tuning.cavity_frequency_hz / grid.bin_hz
        coarse = grand_grid.step_hz / grid.bin_hz if grand_grid.rebin > 1 else None
        template = Template(relative_line(settings.lineshape), width, coarse)
        matcher = Matcher(self.first_hz, grid.bin_hz, len(self.usable), grand_grid, template)
        response = self.response * self.usable
        residual, jacobian = self.residual, self._jacobian
        if jacobian is None:
            rounded = math.exp(round(math.log(width) / _WIDTH_STEP) * _WIDTH_STEP)
            shared = self._shared_mask.tobytes(), self._filter, settings.lineshape, rounded
            loss = _shared_loss(*shared, coarse and round(coarse, 3)).adapted(self._smoother, self.response)
        else:
            residual = residual - jacobian @ (jacobian.T @ residual)
            directions, usable = (
                matcher.transform(jacobian.T * response),
                matcher.transform(self.usable.astype(float)),
            )
        data, squares = matcher.transform(response * residual), matcher.transform(response**2)

        def projected(phase: Phase, signal: Floats, variance: Floats) -> tuple[Floats, Floats, Flags]:
            along_w, along_s = (
                matcher.sums(directions, each, phase) for each in (phase.weights, phase.signal)
            )
            seen = matcher.sums(usable, phase.weights**2, phase) >= LEAST_VISIBLE * np.sum(phase.weights**2)
            return signal - np.sum(along_w * along_s, axis=0), variance - np.sum(along_w**2, axis=0), seen

        total = Contribution(matcher.first, matcher.count)
        for phase in matcher.phases:
            ideal_signal = ideal_variance = matcher.sums(squares, phase.weights**2, phase)
            if phase.signal is not phase.weights:
                ideal_signal = matcher.sums(squares, phase.weights * phase.signal, phase)
            if jacobian is None:
                of_signal, of_variance = loss.at(phase)
                signal, variance, seen = ideal_signal * of_signal, ideal_variance * of_variance, of_signal > 0
            else:
                signal, variance, seen = projected(phase, ideal_signal, ideal_variance)
            signal, variance = signal * self._job.kept_by_gain[0], variance * self._job.kept_by_gain[1]
            sums = matcher.sums(data, phase.weights, phase)
            total.put(phase, sums, signal, variance, ideal_signal, ideal_variance, seen)
        total.cover(*self._covered(grand_grid, template.signal))
        return total

    def _covered(self, grand_grid: GrandGrid, line: CumulativeLine) -> tuple[int, int]:
        """The grand frequencies that lie among the usable bins, with at least half of their line."""
        first, last = self.usable.argmax(), len(self.usable) - 1 - self.usable[::-1].argmax()
        ends = float(first), last + 0.5 - line.quantile(0.5)
        start, stop = (grand_grid.above(self.first_hz + end * self.grid.bin_hz) for end in ends)
        return start, stop


@lru_cache(4)
def smoother_for(masked: bytes, baseline: str, window: int, degree: int) -> Smoother:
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
