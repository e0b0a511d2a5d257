"""Turns a manifest of raw spectra into a run, in two passes that each hold only a few spectra at a time.

The first pass checks the spectra and finds the spurs and the gain that they share. The second removes each
spectrum's baseline and adds it to the grand spectrum of its scan (equations G4 to G13 of the paper).
"""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._support import Workers
from .._version import __version__
from ..errors import InputError
from ..run import Run
from ._baselines import FitError
from ._grand import GrandSpectrum, ScanSums
from ._line import relative_line
from ._matching import GrandGrid, Template
from ._nuisances import SharedFeatures, find_shared_features
from ._quality import ScanQuality, SpectrumQuality, correlated_bins, scan_quality, spectrum_quality
from ._reading import Manifest, SpectrumReader, read_manifest
from ._reduction import FlattenedSpectrum, SpectrumJob, reread
from ._result import Processed
from ._settings import ProcessingSettings
from ._survey import GridGroup, SpectrumSurvey, add_to_group, survey_spectra
from ._warnings import mask_warnings, scan_warnings, spectrum_warnings

Item = TypeVar("Item")

_RECORD_VERSION = 1
# The size of a batch is fixed, so that the sums do not depend on the number of workers.
_BATCH = 32
_FLAGGED_IN_RECORD = 200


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
    if settings.baseline == "auto":
        settings = replace(settings, baseline="savgol")
    with Workers(workers, scheduler) as pool:
        surveys, shared = _first_pass(manifest, settings, pool)
        grouped_jobs = {job.survey.tuning.row: job for group in shared for job in group.jobs}
        jobs = [grouped_jobs.get(survey.tuning.row) or SpectrumJob(survey) for survey in surveys]
        grid = surveys[0].grid
        grand_grid = GrandGrid.of(grid.first_hz, grid.bin_hz, settings.rebin, settings.oversample)
        grands, spectra = _second_pass(manifest, settings, grand_grid, jobs, pool)

    scans: list[ScanQuality] = []
    warnings = [
        *manifest.warnings,
        *spectrum_warnings(spectra, [(each.reading.sha256, each.reading.checksum) for each in surveys]),
    ]
    warnings += mask_warnings(settings, [each.grid for each in surveys], shared)
    for label in manifest.scans:
        if label not in grands:
            warnings.append(f"Scan {label} is not in the run, because none of its spectra measured anything.")
            continue
        first = next(survey for survey in surveys if survey.tuning.scan == label)
        width = first.tuning.cavity_frequency_hz / first.grid.bin_hz
        line = Template(relative_line(settings.lineshape), width, None).kernels()[1]
        correlated = correlated_bins(line, first.grid.bin_hz / grand_grid.step_hz)
        scans.append(scan_quality(label, grands[label], correlated))
        warnings += scan_warnings(scans[-1], grands[label], correlated, settings.baseline)
    if not grands:
        reasons = "".join(f"{warning} " for warning in warnings[: -len(manifest.scans)])
        raise InputError(
            f"{manifest_path}: no spectrum measured anything. {reasons}Try a wider "
            "--window-hz, fewer masks or another --baseline."
        )

    digest = hashlib.sha256("".join(survey.reading.sha256 for survey in surveys).encode()).hexdigest()
    record = _record(settings, grand_grid, shared, scans, spectra) | {
        "spectra_sha256": digest,
        "warnings": warnings,
    }
    run = Run(
        np.concatenate([grand.frequency_hz for grand in grands.values()]),
        np.concatenate([grand.excess for grand in grands.values()]),
        np.concatenate([grand.sensitivity for grand in grands.values()]),
        np.repeat(list(grands), [len(grand.excess) for grand in grands.values()]),
        name=manifest.path.name,
        simulated=manifest.simulated or any(survey.reading.simulated for survey in surveys),
        provenance={"file": manifest.path.name, "sha256": manifest.sha256, "processing": record},
    )
    return Processed(
        run=run,
        settings=settings,
        scans=tuple(scans),
        spectra=tuple(spectra),
        spurs=tuple(band for each in shared for band in each.offsets(each.nuisances.spurs)),
        warnings=tuple(warnings),
        _manifest=manifest.path,
        _jobs=jobs,
    )


def _batches(items: Sequence[Item]) -> list[Sequence[Item]]:
    return [items[start : start + _BATCH] for start in range(0, len(items), _BATCH)]


def _first_pass(
    manifest: Manifest, settings: ProcessingSettings, pool: Workers
) -> tuple[list[SpectrumSurvey], list[SharedFeatures]]:
    highest_hz = max(tuning.cavity_frequency_hz for tuning in manifest.tunings)
    line_hz = relative_line(settings.lineshape).quantile(0.995) * highest_hz
    surveys: list[SpectrumSurvey] = []
    groups: list[GridGroup] = []
    task = partial(survey_spectra, manifest.path, settings)
    for batch in pool.map(task, _batches(manifest.tunings), task="Checking the spectra"):
        for survey, level in batch:
            _check_window(survey, settings)
            surveys.append(survey)
            if level is not None:
                add_to_group(groups, survey, level, line_hz + 2 * survey.grid.bin_hz)
    return surveys, [find_shared_features(group, manifest.path, settings) for group in groups]


def _check_window(survey: SpectrumSurvey, settings: ProcessingSettings) -> None:
    tuning, bin_hz = survey.tuning, survey.grid.bin_hz
    bins = settings._window_bins(tuning, bin_hz)
    if settings.baseline != "cavity" and bins < settings._degree + 3:
        raise InputError(
            f"A window of {settings._window_hz(tuning):g} Hz holds too few of the {bin_hz:g} Hz bins in row "
            f"{tuning.row} ({tuning.file}) for degree {settings._degree}. Give a wider --window-hz, in Hz."
        )


def _second_pass(
    manifest: Manifest,
    settings: ProcessingSettings,
    grand_grid: GrandGrid,
    jobs: Sequence[SpectrumJob],
    pool: Workers,
) -> tuple[dict[str, GrandSpectrum], list[SpectrumQuality]]:
    sums = {label: ScanSums() for label in manifest.scans}
    spectra: list[SpectrumQuality] = []
    task = partial(_reduce_batch, manifest.path, settings, grand_grid)
    for parts, qualities in pool.map(task, _batches(jobs), task="Processing the spectra"):
        spectra += qualities
        for label, part in parts.items():
            sums[label].merge(part)
    grands = {
        label: scan.grand_spectrum(grand_grid, settings.baseline == "cavity") for label, scan in sums.items()
    }
    return {label: grand for label, grand in grands.items() if grand}, spectra


def _reduce_batch(
    manifest: Path, settings: ProcessingSettings, grand_grid: GrandGrid, jobs: Sequence[SpectrumJob]
) -> tuple[dict[str, ScanSums], list[SpectrumQuality]]:
    sums: dict[str, ScanSums] = {}
    qualities, reader = [], SpectrumReader(manifest, settings)
    for job in jobs:
        spectrum = reread(reader, job)
        try:
            flattened = FlattenedSpectrum(spectrum, job, settings)
        except FitError as error:
            qualities.append(spectrum_quality(job.survey, spectrum, str(error)))
        else:
            qualities.append(spectrum_quality(job.survey, spectrum, flattened))
            sums.setdefault(job.survey.tuning.scan, ScanSums()).add(flattened.matched(grand_grid))
    return sums, qualities


def _record(
    settings: ProcessingSettings,
    grand_grid: GrandGrid,
    shared: Sequence[SharedFeatures],
    scans: Sequence[ScanQuality],
    spectra: Sequence[SpectrumQuality],
) -> dict[str, Any]:
    ratios = [spectrum.noise_ratio for spectrum in spectra if spectrum.noise_ratio is not None]
    flagged = sorted((spectrum for spectrum in spectra if spectrum.flags), key=lambda each: not each.failure)
    gains = [(group.nuisances.gain, group.grid.bin_hz) for group in shared]
    return {
        "format_version": _RECORD_VERSION,
        "halobpm_version": __version__,
        "settings": settings._record(),
        "step_hz": grand_grid.step_hz,
        "n_spectra": len(spectra),
        "median_noise_ratio": float(np.median(ratios)) if ratios else None,
        "spur_offsets_hz": [list(band) for each in shared for band in each.offsets(each.nuisances.spurs)],
        "common_gain_windows_hz": [gain.window * bin_hz for gain, bin_hz in gains if gain],
        "scans": [asdict(scan) for scan in scans],
        "n_flagged": len(flagged),
        "left_out_rows": [spectrum.row for spectrum in flagged if spectrum.failure],
        "flagged": [asdict(each) | {"flags": list(each.flags)} for each in flagged[:_FLAGGED_IN_RECORD]],
    }
