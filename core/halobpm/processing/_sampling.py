"""Whether the grand frequencies lie close enough to catch an axion that falls between them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from ..common.arrays import Floats
from ..units import format_frequency
from ._matching import Template
from ._spectra import Spectrum
from .lineshapes import CumulativeLine, relative_line
from .settings import ProcessingSettings

# The share of its SNR that a line keeps at the worst place between two grand frequencies.
_LEAST_SAMPLED, _WELL_SAMPLED = 0.9, 0.97
# An axion at a 90% limit has about this SNR, and is missed this often.
_SNR_AT_THE_LIMIT, _MISSED_ON_THE_GRID = 5, 0.1
_NOTABLY_MISSED, _MOST_MISSED = 0.13, 0.2


def is_too_coarse(spectra: Sequence[Spectrum], settings: ProcessingSettings) -> bool:
    """Whether so many axions would fall between the grand frequencies that no limit may be quoted."""
    return _share_missed(spectra, settings) > _MOST_MISSED


def _share_missed(spectra: Sequence[Spectrum], settings: ProcessingSettings) -> float:
    """How often an axion at the limit is excluded by the grand bin that it lies in, wherever in that bin."""
    grid = _coarsest(spectra).grid
    step = spectra[0].grid.bin_hz / grid.bin_hz * settings.rebin / settings.oversample
    line = relative_line(settings.lineshape)
    template = Template(line, grid.first_hz / grid.bin_hz, step if settings.rebin > 1 else None)
    if template.signal.spread > 10 * step:
        return _MISSED_ON_THE_GRID
    edges = np.arange(-template.lead - 1, template.length + 1)
    places, seen = step * np.linspace(-0.5, 0.5, 201), []
    for centre in np.unique((0.5 + (settings.rebin - 1) / 2 + step * np.arange(settings.oversample)) % 1):
        weights = template.weights.between(edges - centre)
        signals = template.signal.between(edges - centre - places[:, None])
        seen.append(signals @ weights / (template.signal.between(edges - centre) @ weights))
    return float(np.mean(ndtr(ndtri(_MISSED_ON_THE_GRID) + _SNR_AT_THE_LIMIT * (1 - np.array(seen)))))


def _coarsest(spectra: Sequence[Spectrum]) -> Spectrum:
    return min(spectra, key=lambda each: each.grid.first_hz / each.grid.bin_hz)


def sampling_warnings(spectra: Sequence[Spectrum], settings: ProcessingSettings) -> list[str]:
    """Warns of bins that are too wide for the line, with the flag that mends it.

    There is at most one warning, since a bin that is too wide by itself must not be merged at all.
    """
    return list(_about_wide_bins(spectra, settings)) or list(_about_merged_bins(spectra, settings))


def _about_merged_bins(spectra: Sequence[Spectrum], settings: ProcessingSettings) -> Iterator[str]:
    if settings.rebin > 1 and (missed := _share_missed(spectra, settings)) > _NOTABLY_MISSED:
        most = settings.rebin // 2
        while most > 1 and _share_missed(spectra, replace(settings, rebin=most)) > _NOTABLY_MISSED:
            most //= 2
        width = format_frequency(spectra[0].grid.bin_hz * settings.rebin, 4)
        yield (
            f"Merged bins of {width} are wider than the line, so an axion near the top of one shows in the "
            f"next. At a 90% limit, {missed:.0%} of axions would be excluded at their own frequency. Pass "
            f"--rebin {most} or less."
        )


def _about_wide_bins(spectra: Sequence[Spectrum], settings: ProcessingSettings) -> Iterator[str]:
    step_hz = spectra[0].grid.bin_hz
    lowest = _coarsest(spectra)
    bin_hz, lowest_hz = lowest.grid.bin_hz, lowest.grid.first_hz
    line = relative_line(settings.lineshape).scaled(lowest_hz / bin_hz)

    def kept(oversample: int) -> float:
        return _least_snr_between(line, step_hz / bin_hz / oversample)

    is_within_a_bin = line.quantile(0.9) < 1
    if kept(settings.oversample) > _LEAST_SAMPLED and not (is_within_a_bin and settings.oversample == 1):
        return
    enough = next((factor for factor in (2, 4, 8, 16, 32) if kept(factor) > _WELL_SAMPLED), 64)
    if enough > settings.oversample:
        yield (
            f"The line is {'narrower' if is_within_a_bin else 'hardly wider'} than a bin of "
            f"{format_frequency(bin_hz, 4)}, so an axion between two grand frequencies comes back too weak, "
            f"with as little as {kept(settings.oversample):.0%} of its SNR. Pass --oversample {enough}"
            + (" in place of --rebin." if settings.rebin > 1 else ".")
        )


def _least_snr_between(line: CumulativeLine, step: float) -> float:
    """The least share of its SNR that a line has at a grand frequency beside it. Lengths are in bins."""
    if line.spread > 10 * step:
        return 1
    edges = np.arange(-math.ceil(step) - 1, math.ceil(line.offset[-1] + step) + 3)

    def shapes(places: Floats) -> Floats:
        shares = np.diff(np.interp(edges - places[:, None], line.offset, line.below))
        return shares / np.linalg.norm(shares, axis=1, keepdims=True)

    places = np.linspace(0, 1, 512, endpoint=False)
    below = 0.5 + step * np.floor((places - 0.5) / step)
    overlaps = [np.sum(shapes(places) * shapes(nearby), axis=1) for nearby in (below, below + step)]
    return float(np.maximum(*overlaps).min())
