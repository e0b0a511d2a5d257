"""Figures that say whether the spectra and the grand spectrum behave as noise should."""

import math
from dataclasses import dataclass

import numpy as np

from .._support import Floats
from ._grand import GrandSpectrum
from ._reduction import Flattened
from ._spectrum import Spectrum
from ._survey import SpectrumSurvey

FIT_FAILED, NOISE, RESIDUALS, OFF_RESONANCE, EMPTY_BINS = FLAGS = (
    "fit-failed",
    "noise",
    "residuals",
    "off-resonance",
    "empty-bins",
)


@dataclass(frozen=True, slots=True, kw_only=True)
class SpectrumQuality:
    """How one spectrum fared."""

    row: int
    """Of the manifest, counted from 1 below the header."""
    file: str
    scan: str
    noise_ratio: float | None
    """The scatter from bin to bin, over what the radiometer equation gives."""
    residual_ratio: float | None
    """The rms of the residuals near the cavity, over the noise. None if the fit failed."""
    masked_bins: int
    flags: tuple[str, ...]
    """Any of fit-failed, noise, residuals, off-resonance and empty-bins."""
    failure: str | None
    """Why the spectrum was left out, or None if it was used."""


@dataclass(frozen=True, kw_only=True)
class ScanQuality:
    """How one scan's grand spectrum fared."""

    scan: str
    n_bins: int
    xi: float
    """ξ, computed from the filter. It is 1 for a fitted baseline, which is projected out."""
    snr_kept: float
    """The computed SNR, over what a perfectly known baseline would give."""
    width: float
    """The measured rms of the excesses, after the division by ξ. Noise alone gives 1."""
    width_error: float
    """The standard error of that, if there is noise alone."""
    weighted_width: float
    """The same with weights η², so that the sensitive bins count most."""
    weighted_width_error: float


def spectrum_quality(survey: SpectrumSurvey, spectrum: Spectrum, outcome: Flattened | str) -> SpectrumQuality:
    """`outcome` is the spectrum without its baseline, or why there is none."""
    tuning, (low, high) = survey.tuning, spectrum.grid.band
    fitted = isinstance(outcome, Flattened)
    rms, error = outcome.scatter() if isinstance(outcome, Flattened) else (0, 0)
    raised = {
        FIT_FAILED: not fitted,
        NOISE: survey.noise_disagrees,
        RESIDUALS: rms > 1 + max(0.15, 5 * error),
        OFF_RESONANCE: not low <= tuning.cavity_frequency_hz <= high,
        EMPTY_BINS: spectrum.empty.any(),
    }
    return SpectrumQuality(
        row=tuning.row,
        file=tuning.file,
        scan=tuning.scan,
        noise_ratio=survey.noise_ratio if math.isfinite(survey.noise_ratio) else None,
        residual_ratio=rms if fitted else None,
        masked_bins=int(
            np.count_nonzero(~outcome.usable if isinstance(outcome, Flattened) else spectrum.masked)
        ),
        flags=tuple(flag for flag in FLAGS if raised[flag]),
        failure=outcome if isinstance(outcome, str) else None,
    )


def correlated_bins(line: Floats, steps_per_bin: float) -> float:
    """Σρ² over all lags: how many grand bins count as one when a width is measured."""
    spectrum = np.abs(np.fft.fft(line, 2 * len(line))) ** 2
    return max(float(np.mean(spectrum**2) / np.mean(spectrum) ** 2) * steps_per_bin, 1)


def scan_quality(scan: str, grand: GrandSpectrum, correlated: float) -> ScanQuality:
    measured = grand.sensitivity > 0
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
