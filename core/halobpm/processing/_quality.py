"""Figures that say whether the spectra and the grand spectrum behave as noise should."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ..common.arrays import Flags, Floats
from ._grand import GrandSpectrum
from ._matching import GrandGrid, Template
from ._spectra import Spectrum
from ._stack import Stack

UNFIT, WORTH_A_TRY = 2e-4, 3e-3
"""How often noise alone is too wide for a limit, and how often so wide that a larger model is tried."""
# A width may always be off by this much.
_TOLERANCE = 0.05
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
        residual_ratio: The rms of its residuals, over the noise. None if the fit failed.
        masked_bins: How many of its bins were not used.
        flags: Any of fit-failed, noise, residuals, off-resonance, empty-bins and dropouts.
        failure: Why the spectrum was left out, or None if it was used.
        cut: What the cut flow calls the cause of that, or None if it was used.
        credit: The share of its row's sensitivity with which it counts. It is under 1 while the row is held.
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
    credit: float = 1


@dataclass(frozen=True, kw_only=True)
class ScanQuality:
    """The quality figures of one scan's grand spectrum. All are pure numbers.

    Args:
        scan: The scan's label.
        n_bins: How many grand frequencies it has.
        xi: ξ of equation G12, computed: the share of the noise in a matched line that the baseline leaves.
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
    spectrum: Spectrum, masked_bins: int, rms: float | None, n_values: float
) -> SpectrumQuality:
    """Judges one spectrum, from the rms of so many of its residuals. That is None if it has no baseline."""
    tuning, (low, high) = spectrum.tuning, spectrum.grid.band
    raised = {
        FIT_FAILED: rms is None,
        NOISE: spectrum.noise_disagrees,
        RESIDUALS: (rms or 0) > 1 + max(0.15, 5 / math.sqrt(2 * n_values)),
        OFF_RESONANCE: not low <= tuning.cavity_frequency_hz <= high,
        EMPTY_BINS: spectrum.has_empty_bins,
        DROPOUTS: bool(spectrum.dropouts),
    }
    return SpectrumQuality(
        row=tuning.row,
        file=tuning.name,
        scan=tuning.scan,
        noise_ratio=spectrum.noise_ratio if math.isfinite(spectrum.noise_ratio) else None,
        residual_ratio=rms,
        masked_bins=masked_bins,
        flags=tuple(flag for flag in FLAGS if raised[flag]),
        failure="too few unmasked bins lie where the baseline is fitted" if rms is None else None,
        cut="no baseline" if rms is None else None,
        credit=spectrum.credit,
    )


def correlations(stack: Stack, grid: GrandGrid, snr_kept: float) -> Floats:
    """The correlation of two excesses that are 1, 2, 3... grand frequencies apart.

    The baseline is taken to remove the slowest part of the line's noise, as much as it removes of its SNR.
    """
    bin_hz = stack.bin_hz[0]
    coarse = grid.rebinned_hz and grid.rebinned_hz / bin_hz
    weights = Template(stack.source.line, stack.low_hz.mean() / bin_hz, coarse).kernels()[0]
    kernel, step = stack.spectra[0].covariance.kernel, grid.step_hz / bin_hz
    reach = 2 * len(weights) + len(kernel) + math.ceil(step)
    power = np.abs(np.fft.rfft(weights, 8 * reach)) ** 2 * np.abs(np.fft.rfft(kernel, 8 * reach))
    power = np.diff(
        np.maximum(np.cumsum(power) - (1 - np.clip(snr_kept, 0.1, 1) ** 2) * power.sum(), 0), prepend=0
    )
    overlap = np.fft.irfft(power)[: reach + 1]
    return np.interp(np.arange(step, reach, step), np.arange(reach + 1), overlap / overlap[0])


def scan_quality(
    scan: str, grand: GrandSpectrum, under_lines: Flags, stack: Stack, grid: GrandGrid
) -> ScanQuality:
    """Measures the width of a grand spectrum, away from the bins `under_lines`. `stack` is one of its own."""
    measured = (grand.sensitivity > 0) & ~under_lines
    if not measured.any():  # Nothing is left to measure, so the errors allow any width.
        return ScanQuality(scan=scan, n_bins=len(measured), xi=grand.xi, snr_kept=grand.snr_kept, width=1,
                           width_error=1, weighted_width=1, weighted_width_error=1)  # fmt: skip
    squares, weight = (
        grand.excess[measured] ** 2,
        (grand.sensitivity[measured] / grand.sensitivity.max()) ** 2,
    )
    weight /= weight.sum()
    # So many grand bins count as one.
    correlated = 1 + 2 * float(np.sum(correlations(stack, grid, grand.snr_kept) ** 2))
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


def too_wide(scans: Sequence[ScanQuality], chance: float) -> list[tuple[ScanQuality, float]]:
    """The scans that are wider than noise is with this chance, plainly or weighted, each with that width."""
    found = []
    for scan in scans:
        widths, errors = np.array(
            [[scan.width, scan.weighted_width], [scan.width_error, scan.weighted_width_error]]
        )
        freedom = 0.5 / errors**2
        if np.any(is_wide := widths > np.maximum(np.sqrt(chdtri(freedom, chance) / freedom), 1 + _TOLERANCE)):
            found.append((scan, float(widths[is_wide].max())))
    return found
