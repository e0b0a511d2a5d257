"""The record of processing that a run's provenance holds."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ..._version import __version__
from .fit import Fit
from .sampling import is_too_coarse

# Version 2 only adds keys, so whatever reads a record must do without them.
_VERSION = 2
_MOST_FLAGGED = 200


def record_of(fit: Fit, baseline_choice: str | None) -> dict[str, Any]:
    passes, reduction = fit.passes, fit.reduction
    spectra, shared, surveys = reduction.spectra, reduction.shared, passes.surveys
    ratios = [spectrum.noise_ratio for spectrum in spectra if spectrum.noise_ratio is not None]
    flagged = sorted((spectrum for spectrum in spectra if spectrum.flags), key=lambda each: not each.failure)
    gains = [(group.nuisances.gain, group.grid.bin_hz) for group in shared]
    fields = [survey.tuning.field_t for survey in surveys if not math.isnan(survey.tuning.field_t)]
    used = [survey for survey, spectrum in zip(surveys, spectra, strict=True) if not spectrum.failure]
    notes = dict.fromkeys([*passes.manifest.notes, *(survey.reading.note for survey in surveys)])
    return {
        "format_version": _VERSION,
        "halobpm_version": __version__,
        "settings": reduction.settings._record(),
        "baseline_choice": baseline_choice,
        "baseline_unfit": not fit.fits,
        "grid_too_coarse": is_too_coarse(surveys, reduction.settings),
        "injected": [list(axion) for axion in reduction.settings.inject],
        "field_t": max(fields, default=None),
        "field_range_t": [min(fields), max(fields)] if fields else None,
        "own_sensitivity": any(survey.reading.has_sensitivity for survey in surveys),
        "reading": [note for note in notes if note][:_MOST_FLAGGED],
        "step_hz": passes.grand_grid.step_hz,
        "n_spectra": len(spectra),
        "fingerprints": " ".join(survey.reading.fingerprint for survey in used),
        "median_noise_ratio": float(np.median(ratios)) if ratios else None,
        "spur_offsets_hz": [list(band) for each in shared for band in each.offsets(each.nuisances.spurs)],
        "common_gain_windows_hz": [gain.window * bin_hz for gain, bin_hz in gains if gain],
        "strong_lines": [
            {"frequency_hz": line.frequency_hz, "excess": line.excess, "kept_out_hz": list(line.raw)}
            for line in fit.lines
        ],
        "scans": [asdict(scan) for scan in fit.scans],
        "n_flagged": len(flagged),
        "left_out_rows": [spectrum.row for spectrum in flagged if spectrum.failure],
        "flagged": [asdict(each) | {"flags": list(each.flags)} for each in flagged[:_MOST_FLAGGED]],
    }
