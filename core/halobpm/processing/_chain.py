"""The two ways into processing: `process` for a whole manifest, and `examine` for one frequency."""

import hashlib
import math
import os
from dataclasses import replace

import numpy as np

from .._arrays import Band
from .._workers import Workers
from ..errors import InputError
from ..run import Run
from ..units import format_band, format_frequency
from ._baseline_choice import Fit, choose_baseline, try_baseline
from ._examination import Examination, checked_frequency, examine_jobs
from ._line import relative_line
from ._passes import Passes
from ._reading.manifest import Manifest, read_manifest
from ._reading.spectrum import SpectrumReader
from ._result import Processed, record_of
from ._sampling import sampling_warnings
from ._settings import ProcessingSettings
from ._tuning import Tuning
from ._warnings import (
    baseline_warnings,
    column_warnings,
    format_exactly,
    line_warnings,
    mask_warnings,
    spectrum_warnings,
    wants_another_baseline,
)

# ── Turns a manifest of raw spectra into a run.


def process(
    manifest_path: str | os.PathLike[str],
    settings: ProcessingSettings | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Processed:
    """Turns the raw spectra that a manifest lists into the grand spectrum of each scan.

    These are steps 4 to 10 of the paper's appendix G. The result does not depend on where the work runs.

    Args:
        manifest_path: The table that has a row for each spectrum.
        settings: How to process them. None stands for the defaults.
        workers: How many local processes to use. None is one for each core.
        scheduler: The address of a Dask cluster to use instead. Its workers must see the same files.
    """
    settings = settings or ProcessingSettings()
    manifest = read_manifest(manifest_path, settings)
    with Workers(workers, scheduler) as pool:
        passes = Passes(manifest, settings, pool)
        _check_axions(passes, settings)
        fit, automatic, reason = select_baseline(passes, settings)

    reduction, warnings = fit.reduction, warnings_of(fit, automatic)
    if not (grands := reduction.grands):
        raise InputError(f"{manifest_path}: no spectrum measured anything. {' '.join(warnings)}")
    digest = hashlib.sha256("".join(survey.reading.sha256 for survey in passes.surveys).encode()).hexdigest()
    record = record_of(fit, reason) | {"spectra_sha256": digest, "warnings": warnings}
    run = Run(
        np.concatenate([grand.frequency_hz for grand in grands.values()]),
        np.concatenate([grand.excess for grand in grands.values()]),
        np.concatenate([grand.sensitivity for grand in grands.values()]),
        np.repeat(list(grands), [len(grand.excess) for grand in grands.values()]),
        name=manifest.path.name,
        simulated=passes.simulated,
        provenance={"file": manifest.path.name, "sha256": manifest.sha256, "processing": record},
    )
    return Processed(
        run=run,
        settings=reduction.settings,
        scans=tuple(fit.scans),
        spectra=tuple(reduction.spectra),
        spurs=tuple(band for each in reduction.shared for band in each.offsets(each.spurs_and_gain.spurs)),
        warnings=tuple(warnings),
        _manifest=manifest.path,
        _jobs=fit.first_jobs,
        _strong_lines=[line.raw for line in fit.lines],
    )


def select_baseline(passes: Passes, settings: ProcessingSettings) -> tuple[Fit, Fit, str | None]:
    """Fits the baseline that the settings ask for, or chooses one.

    It returns that fit, the one to advise in its place, and the reason for the choice if one was made.
    """
    if settings.baseline == "auto":
        fit, reason = choose_baseline(passes, settings)
        return fit, fit, reason
    fit = try_baseline(passes, settings)
    # Advice is tried before it is given.
    return fit, choose_baseline(passes, settings).fit if wants_another_baseline(fit) else fit, None


def _check_axions(passes: Passes, settings: ProcessingSettings) -> None:
    """Refuses an axion to inject that lies in no spectrum."""
    grids = [survey.grid for survey in passes.surveys]
    for axion_hz, _ in settings.inject:
        if not any(grid.reaches((axion_hz, axion_hz)) for grid in grids):
            span = min(grid.band[0] for grid in grids), max(grid.band[1] for grid in grids)
            raise InputError(
                f"The axion to inject, at {format_frequency(axion_hz)}, lies in no spectrum. They lie within "
                f"{format_band(span, 9)}, and a bare frequency is in Hz."
            )


def warnings_of(fit: Fit, automatic: Fit) -> list[str]:
    """Collects all that a user must be told about a fit. `automatic` is the one to advise instead."""
    passes, reduction = fit.passes, fit.reduction
    readings = [survey.reading for survey in passes.surveys]
    empty = [label for label in passes.manifest.scans if reduction.grands and label not in reduction.grands]
    return [
        *passes.manifest.warnings,
        *column_warnings(reduction.spectra, readings),
        *spectrum_warnings(reduction.spectra, readings),
        *mask_warnings(reduction.settings, [survey.grid for survey in passes.surveys]),
        *(f"Scan {label} is not in the run: none of its spectra measured anything." for label in empty),
        *baseline_warnings(fit, automatic),
        *line_warnings(fit),
        *sampling_warnings(passes.surveys, reduction.settings),
    ]


# ── Examines one frequency of a manifest, and reads only the spectra that cover it.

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
    manifest = replace(manifest, tunings=_rows_covering(manifest, settings, band))
    with Workers(1, None) as pool:
        passes = Passes(manifest, settings, pool)
        fit, automatic, _ = select_baseline(passes, settings)
    return examine_jobs(
        manifest.path,
        fit.reduction.settings,
        fit.first_jobs,
        axion_hz,
        strong_lines=[line.raw for line in fit.lines],
        simulated=passes.simulated,
        warnings=[*warnings_of(fit, automatic), *_higher_peak_warning(fit, axion_hz)],
    )


def _rows_covering(manifest: Manifest, settings: ProcessingSettings, band: Band) -> tuple[Tuning, ...]:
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


def _higher_peak_warning(fit: Fit, axion_hz: float) -> list[str]:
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
