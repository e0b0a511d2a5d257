"""Examines one frequency of a manifest, and reads only the spectra that cover it."""

import math
import os
from dataclasses import replace

import numpy as np

from .._support import Band, Workers
from ..errors import InputError
from ..units import format_band, format_frequency
from ._chain import fitted, warnings_of
from ._examining import Examination, checked_frequency, examine_jobs
from ._fitting import Fit, Passes
from ._line import relative_line
from ._reading import Manifest, SpectrumReader, read_manifest
from ._settings import ProcessingSettings
from ._tuning import Tuning
from ._warnings import format_exactly

# Further from resonance, a spectrum has under 0.4% of the weight that it would have on it.
_NEAR_LINEWIDTHS = 2


def examine(
    manifest_path: str | os.PathLike[str], frequency_hz: float, settings: ProcessingSettings | None = None
) -> Examination:
    """Asks whether the excess at one frequency behaves like an axion.

    Only the spectra that cover the frequency are read, so the spurs, the gain and an automatic baseline come
    from those alone. `Processed.examine` uses those of the whole run.

    Args:
        manifest_path: The table that has a row for each spectrum.
        frequency_hz: The axion's frequency ν_a in Hz, as a candidate has it. The line lies above it.
        settings: How to process the spectra. None stands for the defaults.
    """
    settings, axion_hz = settings or ProcessingSettings(), checked_frequency(frequency_hz)
    manifest = read_manifest(manifest_path, settings, check_files=False)
    band = axion_hz, axion_hz * (1 + relative_line(settings.lineshape).quantile(0.5))
    manifest = replace(manifest, tunings=_covering(manifest, settings, band))
    with Workers(1, None) as pool:
        passes = Passes(manifest, settings, pool)
        fit, automatic, _ = fitted(passes, settings)
    return examine_jobs(
        manifest.path,
        fit.reduction.settings,
        fit.first_jobs,
        axion_hz,
        strong_lines=[line.raw for line in fit.lines],
        simulated=passes.simulated,
        warnings=[*warnings_of(fit, automatic), *_higher_nearby(fit, axion_hz)],
    )


def _covering(manifest: Manifest, settings: ProcessingSettings, band: Band) -> tuple[Tuning, ...]:
    """The rows whose spectra reach into a range.

    A manifest does not say what each spectrum spans. So the rows are taken by their distance from the range,
    and one is read only if its cavity is near, or if a spectrum read before reaches that far from its own.
    """
    reader, found = SpectrumReader(manifest.path, settings), []
    bands: list[Band] = []
    below = above = 0.0
    distances = np.nan_to_num([abs(tuning.cavity_frequency_hz - band[0]) for tuning in manifest.tunings])
    for tuning in (manifest.tunings[index] for index in distances.argsort(kind="stable")):
        cavity_hz = tuning.cavity_frequency_hz
        is_beyond = band[1] < cavity_hz - below or band[0] > cavity_hz + above
        if bands and is_beyond and not abs(band[0] - cavity_hz) < _NEAR_LINEWIDTHS * tuning.linewidth_hz:
            continue
        grid = reader.read(tuning).grid
        bands.append(grid.band)
        below = max(below, cavity_hz - grid.band[0] + grid.bin_hz / 2)
        above = max(above, grid.band[1] - cavity_hz + grid.bin_hz / 2)
        if grid.reaches(band):
            found.append(tuning)
    if not found:
        nearest = min(bands, key=lambda each: abs(sum(each) / 2 - band[0]))
        raise InputError(
            f"{manifest.path.name}: no spectrum covers {format_frequency(band[0])}. The nearest spans "
            f"{format_band(nearest, 9)}, and a bare frequency is in Hz."
        )
    return tuple(sorted(found, key=lambda tuning: tuning.row))


def _higher_nearby(fit: Fit, axion_hz: float) -> list[str]:
    """Warns if the frequency lies on the flank of a peak, as a rounded one does."""
    step_hz = fit.passes.grand_grid.step_hz
    reach_hz = axion_hz * relative_line(fit.reduction.settings.lineshape).quantile(0.95) + step_hz
    steps = axion_hz + step_hz * np.arange(-math.ceil(reach_hz / step_hz), math.ceil(reach_hz / step_hz) + 1)
    origin_hz = fit.passes.grand_grid.origin_hz
    frequency = origin_hz + np.rint((steps - origin_hz) / step_hz) * step_hz
    a, b = np.zeros((2, len(steps)))
    for grand in fit.reduction.grands.values():
        rows = grand.frequency_hz.searchsorted(frequency - step_hz / 2).clip(0, len(grand.excess) - 1)
        sensitivity = grand.sensitivity[rows] * (np.abs(grand.frequency_hz[rows] - frequency) < step_hz / 2)
        a, b = a + sensitivity * np.nan_to_num(grand.excess[rows]), b + sensitivity**2
    excess = np.divide(a, np.sqrt(b), np.zeros_like(a), where=b > 0)
    if excess.max() < max(3.5, 1.1 * excess[len(steps) // 2], excess[len(steps) // 2] + 0.5):
        return []
    peak = format_exactly(float(frequency[excess.argmax()]), step_hz).replace(" ", "")
    return [f"The excess is higher nearby, at {excess.max():.1f}σ. To examine its peak, pass --at {peak}"]
