"""The two ways into processing: `process` for a whole manifest, and `examine` for one frequency."""

import hashlib
import math
import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Band, union
from ..common.progress import begin_step, one_bar
from ..common.wording import first_few, legible
from ..common.workers import Workers
from ..errors import InputError
from ..io.raw.manifest import Manifest, read_manifest
from ..io.raw.tuning import Tuning
from ..run import Run
from ..units import format_band, format_frequency
from ._baseline_choice import APPLYING, CHOOSING, PROCESSING, Fit, choose_baseline, try_baseline
from ._examination import Examination, Surroundings, checked_frequency, examine_at
from ._grand import summed_scans
from ._line import relative_line
from ._passes import Passes
from ._result import Processed, every_spectrum, record_of
from ._sampling import sampling_warnings
from ._settings import ProcessingSettings
from ._spectrum import SpectrumReader
from ._warnings import (
    baseline_warnings,
    column_warnings,
    cut_warnings,
    line_warnings,
    mask_warnings,
    spectrum_warnings,
    wants_another_baseline,
)

_CHECKING = "Checking the spectra"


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
    manifest = read_manifest(manifest_path, settings.reading)
    with Workers(workers, scheduler) as pool, one_bar(_steps(settings)):
        begin_step(_CHECKING)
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
        name=(name := legible(manifest.path.name)),
        simulated=passes.simulated,
        provenance={"file": name, "sha256": manifest.sha256, "processing": record},
    )
    return Processed(
        run=run,
        settings=reduction.settings,
        scans=tuple(fit.scans),
        spectra=every_spectrum(fit),
        spurs=tuple(band for each in reduction.shared for band in each.offsets(each.spurs_and_gain.spurs)),
        warnings=tuple(warnings),
        _surroundings=_surroundings(fit, run.n_bins),
        _residuals=reduction.residuals
        | {row: cut.residuals for row, cut in fit.passes.cut.items() if cut.residuals},
        _advised=automatic.reduction.settings if automatic.suits and not fit.fits else None,
    )


def _steps(settings: ProcessingSettings) -> dict[str, float]:
    """The steps of the progress bar, with their usual shares of the time."""
    if settings.baseline != "auto":
        return {_CHECKING: 0.3, PROCESSING: 0.7}
    return {_CHECKING: 0.15, PROCESSING: 0.4, CHOOSING: 0.05, APPLYING: 0.4}


def _surroundings(fit: Fit, n_bins: float) -> Surroundings:
    passes, grands = fit.passes, fit.reduction.grands.values()
    frequency, excess = summed_scans(grands) if grands else np.empty((2, 0))
    lines, step_hz = [line.raw for line in fit.lines], passes.grand_grid.step_hz
    return Surroundings(
        passes.manifest,
        fit.reduction.settings,
        fit.first_jobs,
        lines,
        frequency,
        excess,
        step_hz,
        n_bins,
        passes.simulated,
    )


def select_baseline(passes: Passes, settings: ProcessingSettings) -> tuple[Fit, Fit, str | None]:
    """Fits the baseline that the settings ask for, or chooses one.

    It returns that fit, the one to advise in its place, and the reason for the choice if one was made.
    """
    begin_step(PROCESSING)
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


def warnings_of(fit: Fit, automatic: Fit, unread: Sequence[Band] = ()) -> list[str]:
    """Collects all that a user must be told about a fit. `automatic` is the one to advise instead."""
    passes, reduction = fit.passes, fit.reduction
    readings = [survey.reading for survey in passes.surveys]
    empty = [label for label in passes.manifest.scans if reduction.grands and label not in reduction.grands]
    return [
        *passes.manifest.warnings,
        *column_warnings(reduction.spectra, readings),
        *spectrum_warnings(reduction.spectra, readings),
        *cut_warnings(passes, reduction.settings),
        *mask_warnings(reduction.settings, [survey.grid for survey in passes.surveys], unread),
        *(f"Scan {label} is not in the run: none of its spectra measured anything." for label in empty),
        *baseline_warnings(fit, automatic),
        *line_warnings(fit),
        *sampling_warnings(passes.surveys, reduction.settings),
    ]


# ── Examines one frequency of a manifest, and reads only the spectra that cover it.

# Further from resonance, a spectrum has under 0.4% of the weight that it would have on it.
_NEAR_LINEWIDTHS = 2


def examine(
    manifest_path: str | os.PathLike[str],
    frequency_hz: float,
    settings: ProcessingSettings | None = None,
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
) -> Examination:
    """Asks whether the excess at one frequency behaves like an axion.

    Only the spectra that cover the frequency are read, so the cuts, the spurs, the gain and an automatic
    baseline come from those alone. `Processed.examine` uses those of the whole run.

    Args:
        manifest_path: The table that has a row for each spectrum.
        frequency_hz: The axion's frequency ν_a in Hz, as a candidate has it. The line lies above it.
        settings: How to process the spectra. None stands for the defaults.
        workers: How many local processes to use. None is one for each core.
        scheduler: The address of a Dask cluster to use instead.
    """
    settings, axion_hz = settings or ProcessingSettings(), checked_frequency(frequency_hz)
    manifest = read_manifest(manifest_path, settings.reading, check_files=False)
    band = axion_hz, axion_hz * (1 + relative_line(settings.lineshape).quantile(0.5))
    covering, spans = _rows_covering(manifest, settings, band)
    with Workers(None if scheduler else workers, scheduler) as pool, one_bar(_steps(settings)):
        begin_step(_CHECKING)
        fit, automatic, _ = select_baseline(
            Passes(replace(manifest, tunings=covering), settings, pool), settings
        )
    warnings = warnings_of(fit, automatic, spans)
    if cut := [f"row {row} ({each.quality.failure})" for row, each in fit.passes.cut.items()]:
        warnings.append(f"The automatic cuts left out {first_few(cut)}.")
    n_bins = np.diff(union(np.array(spans))).sum() / fit.passes.grand_grid.step_hz
    return examine_at(axion_hz, _surroundings(fit, float(n_bins)), warnings)


def _rows_covering(
    manifest: Manifest, settings: ProcessingSettings, band: Band
) -> tuple[tuple[Tuning, ...], list[Band]]:
    """The rows whose spectra reach into a range, and the ranges that all the spectra are likely to span.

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
    centres = (each.cavity_frequency_hz for each in manifest.tunings)
    spans = [(centre - below, centre + above) for centre in centres if not math.isnan(centre)]
    return tuple(sorted(found, key=lambda tuning: tuning.row)), bands + spans
