"""Figures that say whether the spectra and the grand spectrum behave as noise should."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import ndtr, owens_t

from ..common.arrays import Flags, Floats
from ._grand import GrandSpectrum
from ._line import relative_line
from ._matching import Template
from ._reduction import FlattenedSpectrum, smoother_for
from ._settings import ProcessingSettings
from ._spectrum import Spectrum
from ._survey import SpectrumSurvey

FIT_FAILED, NOISE, RESIDUALS, OFF_RESONANCE, EMPTY_BINS, DROPOUTS = FLAGS = (
    "fit-failed",
    "noise",
    "residuals",
    "off-resonance",
    "empty-bins",
    "dropouts",
)


@dataclass(frozen=True, slots=True, kw_only=True)
class SpectrumQuality:
    """The quality figures of one spectrum.

    Args:
        row: Its row of the manifest, counted from 1 below the header.
        file: Its file as the manifest names it, with its place there if the file holds many.
        scan: The label of its scan.
        noise_ratio: The scatter from bin to bin, over what the radiometer equation gives.
        residual_ratio: The rms of the residuals near the cavity, over the noise. None if the fit failed.
        masked_bins: How many of its bins were not used.
        flags: Any of fit-failed, noise, residuals, off-resonance, empty-bins and dropouts.
        failure: Why the spectrum was left out, or None if it was used.
        cut: What the cut flow calls the cause of that, or None if it was used.
    """

    row: int
    file: str
    scan: str
    noise_ratio: float | None
    residual_ratio: float | None
    masked_bins: int
    flags: tuple[str, ...]
    failure: str | None
    cut: str | None = None


@dataclass(frozen=True, kw_only=True)
class ScanQuality:
    """The quality figures of one scan's grand spectrum. All are pure numbers.

    Args:
        scan: The scan's label.
        n_bins: How many grand frequencies it has.
        xi: ξ of equation G12, computed from the filter. It is 1 for the cavity baseline.
        snr_kept: The computed SNR, over what a perfectly known baseline would give.
        width: The measured rms of the excesses, after the division by ξ and away from strong lines. Noise
            alone gives 1.
        width_error: The standard error of `width`, if there is noise alone.
        weighted_width: The rms with weights η², so that the sensitive bins count most.
        weighted_width_error: The standard error of `weighted_width`.
    """

    scan: str
    n_bins: int
    xi: float
    snr_kept: float
    width: float
    width_error: float
    weighted_width: float
    weighted_width_error: float


def spectrum_quality(
    survey: SpectrumSurvey, spectrum: Spectrum, outcome: FlattenedSpectrum | str
) -> SpectrumQuality:
    """Judges one spectrum. `outcome` is the spectrum without its baseline, or why there is none."""
    tuning, (low, high) = survey.tuning, spectrum.grid.band
    fitted = isinstance(outcome, FlattenedSpectrum)
    rms, error = outcome.scatter() if isinstance(outcome, FlattenedSpectrum) else (0, 0)
    raised = {
        FIT_FAILED: not fitted,
        NOISE: survey.noise_disagrees,
        RESIDUALS: rms > 1 + max(0.15, 5 * error),
        OFF_RESONANCE: not low <= tuning.cavity_frequency_hz <= high,
        EMPTY_BINS: spectrum.empty.any(),
        DROPOUTS: isinstance(outcome, FlattenedSpectrum) and outcome.dropouts.any(),
    }
    return SpectrumQuality(
        row=tuning.row,
        file=tuning.name,
        scan=tuning.scan,
        noise_ratio=survey.noise_ratio if math.isfinite(survey.noise_ratio) else None,
        residual_ratio=rms if fitted else None,
        masked_bins=int(
            np.count_nonzero(~outcome.usable if isinstance(outcome, FlattenedSpectrum) else spectrum.masked)
        ),
        flags=tuple(flag for flag in FLAGS if raised[flag]),
        failure=outcome if isinstance(outcome, str) else None,
        cut="no baseline" if isinstance(outcome, str) else None,
    )


def filter_efficiency(survey: SpectrumSurvey, settings: ProcessingSettings) -> float:
    """The share of the SNR that a filter keeps, far from any end or mask."""
    weights, filtered = _line_weights(survey, settings, None)
    return float(filtered @ weights / (np.linalg.norm(filtered) * np.linalg.norm(weights)))


def _line_weights(
    survey: SpectrumSurvey, settings: ProcessingSettings, merged_bins: float | None
) -> tuple[Floats, Floats]:
    """The weights w that match the line, and Hᵀw. A filter's lobes reach bins that hold no part of it."""
    tuning, grid = survey.tuning, survey.grid
    width = tuning.cavity_frequency_hz / grid.bin_hz
    weights = Template(relative_line(settings.lineshape), width, merged_bins).kernels()[0]
    if settings.baseline == "cavity":
        return weights, weights
    window = min(settings._window_bins(tuning, grid.bin_hz), grid.size | 1)
    weights = np.pad(weights, 2 * window)
    smoother = smoother_for(
        np.zeros(len(weights), bool).tobytes(), settings.baseline, window, settings._degree
    )
    return weights, weights - smoother.transposed(weights)


def correlated_bins(survey: SpectrumSurvey, settings: ProcessingSettings, step_hz: float) -> float:
    """Σρ² over all lags: how many grand bins count as one when a width is measured."""
    at_steps = _correlation(survey, settings, step_hz)
    return 1 + 2 * float(at_steps @ at_steps)


def lobe_depth(survey: SpectrumSurvey, settings: ProcessingSettings) -> float:
    """How far below 0 a filter leaves the excess beside a line, over the line's own."""
    return -float(_correlation(survey, settings, survey.grid.bin_hz * settings.rebin).min(initial=0))


def chance_of_noise(
    excess: float, n_bins: float, survey: SpectrumSurvey, settings: ProcessingSettings, step_hz: float
) -> float:
    """How often noise alone reaches this excess somewhere among so many grand frequencies."""
    neighbours = float(np.clip(np.append(_correlation(survey, settings, step_hz), 0)[0], 0, 1))
    rises = 2 * owens_t(max(excess, 0), math.sqrt((1 - neighbours) / (1 + neighbours)))
    return float(1 - ndtr(excess) * np.exp(-n_bins * rises) if excess < 7 else n_bins * rises)


def _correlation(survey: SpectrumSurvey, settings: ProcessingSettings, step_hz: float) -> Floats:
    """The correlation of two excesses that are 1, 2, 3... grand frequencies apart."""
    step = step_hz / survey.grid.bin_hz
    weights = _line_weights(survey, settings, step if settings.rebin > 1 else None)[1]
    overlap = np.fft.irfft(np.abs(np.fft.rfft(weights, 2 * len(weights))) ** 2)
    overlap = convolve1d(overlap, survey.covariance.kernel, mode="wrap")[: len(weights) + 1]
    return np.interp(np.arange(step, len(weights), step), np.arange(len(overlap)), overlap / overlap[0])


def scan_quality(scan: str, grand: GrandSpectrum, correlated: float, under_lines: Flags) -> ScanQuality:
    """Measures the width of a grand spectrum, away from the bins `under_lines`."""
    measured = (grand.sensitivity > 0) & ~under_lines
    if not measured.any():  # Nothing is left to measure, so the errors allow any width.
        return ScanQuality(scan=scan, n_bins=len(measured), xi=grand.xi, snr_kept=grand.snr_kept, width=1,
                           width_error=1, weighted_width=1, weighted_width_error=1)  # fmt: skip
    squares, weight = (
        grand.excess[measured] ** 2,
        (grand.sensitivity[measured] / grand.sensitivity.max()) ** 2,
    )
    weight /= weight.sum()
    return ScanQuality(
        scan=scan,
        n_bins=len(measured),
        xi=grand.xi,
        snr_kept=grand.snr_kept,
        width=math.sqrt(squares.mean()),
        width_error=math.sqrt(correlated / len(squares) / 2),
        weighted_width=math.sqrt(weight @ squares),
        weighted_width_error=math.sqrt(correlated * (weight @ weight) / 2),
    )
