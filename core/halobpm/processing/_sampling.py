"""Whether the grand frequencies lie close enough to catch an axion that falls between them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..units import format_frequency
from ._matching import Template
from ._spectra import MOST_BINS, Spectrum
from .lineshapes import relative_line
from .settings import ProcessingSettings

# An axion at a 90% limit has about this SNR, and is missed this often.
_SNR_AT_THE_LIMIT, _MISSED_ON_THE_GRID = 5, 0.1
_WELL_SAMPLED, _NOTABLY_MISSED, _MOST_MISSED = 0.11, 0.13, 0.2
_FACTORS = (1, 2, 4, 8, 16, 32, 64)


def is_too_coarse(spectra: Sequence[Spectrum], settings: ProcessingSettings) -> bool:
    """Whether so many axions would fall between the grand frequencies that no limit may be quoted."""
    return _share_missed(spectra, settings) > _MOST_MISSED


def _share_missed(spectra: Sequence[Spectrum], settings: ProcessingSettings) -> float:
    """How often an axion at the limit is excluded by the grand bin that it lies in, wherever in that bin."""
    grid, oversample = _coarsest(spectra).grid, settings.oversample or 1
    step = spectra[0].grid.bin_hz / grid.bin_hz * settings.rebin / oversample
    line = relative_line(settings.lineshape)
    template = Template(line, grid.first_hz / grid.bin_hz, step if settings.rebin > 1 else None)
    if template.signal.spread > 10 * step:
        return _MISSED_ON_THE_GRID
    edges = np.arange(-template.lead - 1, template.length + 1)
    places, seen = step * np.linspace(-0.5, 0.5, 201), []
    for centre in np.unique((0.5 + (settings.rebin - 1) / 2 + step * np.arange(oversample)) % 1):
        weights = template.weights.between(edges - centre)
        signals = template.signal.between(edges - centre - places[:, None])
        seen.append(signals @ weights / (template.signal.between(edges - centre) @ weights))
    return float(np.mean(ndtr(ndtri(_MISSED_ON_THE_GRID) + _SNR_AT_THE_LIMIT * (1 - np.array(seen)))))


def _coarsest(spectra: Sequence[Spectrum]) -> Spectrum:
    return min(spectra, key=lambda each: each.grid.first_hz / each.grid.bin_hz)


def enough_oversampling(spectra: Sequence[Spectrum], settings: ProcessingSettings) -> int:
    """One grand frequency to a bin if that keeps a limit's promise, and else as many as catch any line."""
    if settings.rebin > 1 or _keeps_the_promise(spectra, settings):
        return 1
    most = MOST_BINS // max(each.grid.size for each in spectra)
    missed = {
        each: _share_missed(spectra, replace(settings, oversample=each)) for each in _FACTORS if each <= most
    }
    return min(missed, key=lambda each: max(missed[each], _WELL_SAMPLED))


def _keeps_the_promise(spectra: Sequence[Spectrum], settings: ProcessingSettings, **changes: Any) -> bool:
    return _share_missed(spectra, replace(settings, **changes)) <= _NOTABLY_MISSED


def sampling_warnings(spectra: Sequence[Spectrum], settings: ProcessingSettings) -> Iterator[str]:
    """Warns of a grid that was asked for and is too coarse for the line, with the flag that mends it."""
    if (missed := _share_missed(spectra, settings)) > _NOTABLY_MISSED:
        halved = (settings.rebin >> times for times in range(1, settings.rebin.bit_length() - 1))
        most = next((each for each in halved if _keeps_the_promise(spectra, settings, rebin=each)), None)
        step = format_frequency(spectra[0].grid.bin_hz * settings.rebin / (settings.oversample or 1), 4)
        remedy = "Leave out --rebin and --oversample, or save finer bins"
        yield (
            f"{f'Pass --rebin {most} or less' if most else remedy}. With grand frequencies {step} apart, "
            f"{missed:.0%} of axions at a 90% limit would be excluded at their own frequency."
        )
