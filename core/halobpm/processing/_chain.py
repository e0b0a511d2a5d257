"""Turns a manifest of raw spectra into a run."""

import hashlib
import os

import numpy as np

from .._support import Workers
from ..errors import InputError
from ..run import Run
from ..units import format_band, format_frequency
from ._fitting import (
    Fit,
    Passes,
    baseline_warnings,
    choose_baseline,
    line_warnings,
    record_of,
    sampling_warnings,
    try_baseline,
    wants_another_baseline,
)
from ._reading import read_manifest
from ._result import Processed
from ._settings import ProcessingSettings
from ._warnings import column_warnings, mask_warnings, spectrum_warnings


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
        fit, automatic, reason = fitted(passes, settings)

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
        spurs=tuple(band for each in reduction.shared for band in each.offsets(each.nuisances.spurs)),
        warnings=tuple(warnings),
        _manifest=manifest.path,
        _jobs=fit.first_jobs,
        _strong_lines=[line.raw for line in fit.lines],
    )


def fitted(passes: Passes, settings: ProcessingSettings) -> tuple[Fit, Fit, str | None]:
    """The fit that the settings ask for, the one to advise in its place, and why it was chosen, if it was."""
    if settings.baseline == "auto":
        fit, reason = choose_baseline(passes, settings)
        return fit, fit, reason
    fit = try_baseline(passes, settings)
    # Advice is tried before it is given.
    return fit, choose_baseline(passes, settings).fit if wants_another_baseline(fit) else fit, None


def _check_axions(passes: Passes, settings: ProcessingSettings) -> None:
    grids = [survey.grid for survey in passes.surveys]
    for axion_hz, _ in settings.inject:
        if not any(grid.reaches((axion_hz, axion_hz)) for grid in grids):
            span = min(grid.band[0] for grid in grids), max(grid.band[1] for grid in grids)
            raise InputError(
                f"The axion to inject, at {format_frequency(axion_hz)}, lies in no spectrum. They lie within "
                f"{format_band(span, 9)}, and a bare frequency is in Hz."
            )


def warnings_of(fit: Fit, automatic: Fit) -> list[str]:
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
