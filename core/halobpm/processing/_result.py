"""What processing returns: the run, its record, its summary as text, and each spectrum's stages."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Band, Flags, Floats
from .._provenance import marked_name
from .._version import __version__
from .._wording import aligned, count, first_few
from ..errors import InputError
from ..run import Run
from ..units import format_band, format_frequency
from ._baseline_choice import Fit, described
from ._baselines import FitError
from ._examination import Examination, checked_frequency, examine_jobs
from ._passes import with_lines_kept_out
from ._quality import ScanQuality, SpectrumQuality
from ._reading.spectrum import SpectrumReader
from ._reduction import FlattenedSpectrum, SpectrumJob, reread
from ._sampling import is_too_coarse
from ._settings import ProcessingSettings
from ._warnings import format_offsets

# ── What processing returns: the run, how it went, and each spectrum's stages.


@dataclass(frozen=True, eq=False, kw_only=True)
class Stages:
    """One spectrum on its way through the chain, with a value for each of its bins.

    Args:
        frequency_hz: The centre of each bin, in Hz.
        power: The raw power, on the file's own scale.
        baseline: The baseline times the common gain, on the same scale. It is NaN where there is none.
        residual: power/baseline − 1, in standard deviations of the noise. It is NaN in unused bins.
        spurs: Whether each bin was masked as a spur.
        masked: Whether each bin was masked by the settings, or had no power.
        cavity_frequency_hz: The cavity's resonance, in Hz.
    """

    frequency_hz: Floats
    power: Floats
    baseline: Floats
    residual: Floats
    spurs: Flags
    masked: Flags
    cavity_frequency_hz: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Processed:
    """The result of `process`. Printing it gives the quality figures.

    Args:
        run: The grand spectrum of each scan. Its provenance holds the settings and the quality figures.
        settings: The settings that were used. They name the baseline that "auto" chose.
        scans: The quality figures of each scan.
        spectra: The quality figures of each spectrum, in the order of the manifest.
        spurs: The ranges that were found and masked, as offsets in Hz from the local oscillator.
        warnings: What a user of the run must be told, in sentences.
    """

    run: Run
    settings: ProcessingSettings
    scans: tuple[ScanQuality, ...]
    spectra: tuple[SpectrumQuality, ...]
    spurs: tuple[Band, ...]
    warnings: tuple[str, ...]
    _manifest: Path
    _jobs: Sequence[SpectrumJob]
    _strong_lines: Sequence[Band] = ()

    def stages(self, row: int) -> Stages:
        """One spectrum's power, baseline and residuals. No spectrum is kept, so this reads its file again.

        Args:
            row: The spectrum's row of the manifest, counted from 1 below the header.
        """
        if not 1 <= row <= len(self._jobs):
            raise InputError(f"There is no row {row}. The manifest has rows 1 to {len(self._jobs):,}.")
        (job,) = with_lines_kept_out([self._jobs[row - 1]], self._strong_lines)
        spectrum = reread(SpectrumReader(self._manifest, self.settings), job)
        baseline, residual = np.full((2, spectrum.grid.size), np.nan)
        try:
            flattened = FlattenedSpectrum(spectrum, job, self.settings)
        except FitError:
            pass
        else:
            baseline[flattened.span] = np.where(flattened.usable, flattened.baseline, np.nan)
            residual[flattened.span] = np.where(flattened.usable, flattened.residual, np.nan)
        return Stages(
            frequency_hz=spectrum.grid.frequency_hz,
            power=spectrum.power,
            baseline=baseline,
            residual=residual,
            spurs=job.spurs_and_gain.spurs.copy() if job.spurs_and_gain else np.zeros_like(spectrum.masked),
            masked=spectrum.masked,
            cavity_frequency_hz=job.survey.tuning.cavity_frequency_hz,
        )

    def examine(self, frequency_hz: float) -> Examination:
        """Asks whether the excess at one frequency behaves like an axion. This reads its spectra again.

        Args:
            frequency_hz: The axion's frequency ν_a in Hz, as a candidate has it.
        """
        unfit = self.run.provenance["processing"]["baseline_unfit"]
        return examine_jobs(
            self._manifest,
            self.settings,
            self._jobs,
            checked_frequency(frequency_hz),
            strong_lines=self._strong_lines,
            simulated=self.run.simulated,
            warnings=["The baseline does not fit the spectra, so do not rely on these answers."] * unfit,
        )

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Writes one HTML file, which needs no network, that shows each stage.

        Args:
            path: The file to write.
        """
        from importlib.metadata import entry_points

        # The library draws nothing itself. The front ends register their writer in pyproject.toml.
        writer = next(iter(entry_points(group="halobpm.reports", name="processing")), None)
        if writer is None:
            raise InputError("The writer of reports is not registered. Install halobpm again, with pip.")
        writer.load()(self, path)

    def __repr__(self) -> str:
        return as_text(self)


# ── The record of processing that a run's provenance holds.

# Version 2 only adds keys, so whatever reads a record must do without them.
_VERSION = 2
_MOST_FLAGGED = 200


def record_of(fit: Fit, baseline_choice: str | None) -> dict[str, Any]:
    """Describes how the spectra were processed, as plain data for the run's provenance."""
    passes, reduction = fit.passes, fit.reduction
    spectra, shared, surveys = reduction.spectra, reduction.shared, passes.surveys
    ratios = [spectrum.noise_ratio for spectrum in spectra if spectrum.noise_ratio is not None]
    flagged = sorted((spectrum for spectrum in spectra if spectrum.flags), key=lambda each: not each.failure)
    gains = [(group.spurs_and_gain.gain, group.grid.bin_hz) for group in shared]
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
        "spur_offsets_hz": [
            list(band) for each in shared for band in each.offsets(each.spurs_and_gain.spurs)
        ],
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


# ── The settings and quality figures as rows of text, for the terminal, the report and the page.


_MOST_LISTED = 8


def processed_title(processed: Processed) -> str:
    """Names the run, with its numbers of spectra and bins and its band."""
    run, spectra = processed.run, len(processed.spectra)
    band = format_band((run.frequency_hz.min(), run.frequency_hz.max()), 9)
    facts = f"{spectra:,} {'spectrum' if spectra == 1 else 'spectra'}, {count(run.n_bins, 'bin')}, {band}"
    return f"{marked_name(run)}: {facts}"


def setting_rows(processed: Processed) -> list[list[str]]:
    """Lists how the spectra were processed, as rows of a label and a text."""
    settings, record = processed.settings, processed.run.provenance["processing"]
    baseline = described(settings)
    if reason := record["baseline_choice"]:
        baseline += f", chosen automatically. {reason}"
    line = settings.lineshape if isinstance(settings.lineshape, str) else "the user's own"
    grid = f", rebinned by {settings.rebin}" if settings.rebin > 1 else ""
    if settings.oversample > 1:
        grid += f", {settings.oversample} to a bin"
    widths = [format_frequency(width, 3) for width in record["common_gain_windows_hz"]]
    gain = (
        f"divided out, smoothed over {first_few(widths, most=_MOST_LISTED)}" if widths else "not divided out"
    )
    masks = [
        *map(format_band, settings._masks),
        *(f"offset {format_offsets(b)}" for b in settings._offset_masks),
    ]
    spurs = first_few([*map(format_offsets, processed.spurs)], most=_MOST_LISTED) or "none found"
    flagged, failed = (
        sum(bool(getattr(each, name)) for each in processed.spectra) for name in ("flags", "failure")
    )
    strong = [format_frequency(each["frequency_hz"]) for each in record["strong_lines"]]
    axions = [f"g_γ = {coupling:g} at {format_frequency(hz)}" for hz, coupling in settings.inject]
    rows = [
        ["Baseline", baseline],
        ["Line", f"{line}, ρ = {settings.density:g} GeV/cm³, Λ = {settings.lambda_mev:g} MeV"],
        ["Grand bins", f"{format_frequency(record['step_hz'], 6)} apart{grid}"],
        ["Common gain", gain],
        ["Spurs, at offsets", spurs if settings.find_spurs else "not looked for"],
        ["Your masks", first_few(masks, most=_MOST_LISTED) or "none"],
        ["Flagged spectra", f"{flagged:,}, of which {failed:,} left out" if flagged else "none"],
        [
            "Strong lines",
            f"{first_few(strong, most=_MOST_LISTED)}, kept out of the baseline" if strong else "",
        ],
        ["Injected axions", first_few(axions, most=_MOST_LISTED)],
        ["Read as", " ".join(record["reading"][:3])],
    ]
    return [row for row in rows if row[1]]


def scan_rows(processed: Processed) -> list[list[str]]:
    """Gives a header, and a row of quality figures for each scan."""
    rows = [["Scan", "Bins", "SNR kept", "ξ computed", "ξ measured", "Width after ξ"]]
    for scan in processed.scans:
        measured = (f"{scan.width * xi:.3f} ± {scan.width_error * xi:.3f}" for xi in (scan.xi, 1))
        rows.append([scan.scan, f"{scan.n_bins:,}", f"{scan.snr_kept:.3f}", f"{scan.xi:.3f}", *measured])
    return rows


def spectrum_rows(spectra: Iterable[SpectrumQuality]) -> list[list[str]]:
    """Gives a header, and a row of quality figures for each spectrum."""
    rows = [["Row", "File", "Scan", "Noise / radiometer", "Residuals / noise", "Masked bins", "Flags"]]
    for each in spectra:
        ratios = (
            "–" if ratio is None else f"{ratio:.2f}" for ratio in (each.noise_ratio, each.residual_ratio)
        )
        flags = ", ".join(each.flags) + (f" (left out: {each.failure})" if each.failure else "")
        rows.append([str(each.row), each.file, each.scan, *ratios, f"{each.masked_bins:,}", flags or "none"])
    return rows


def as_text(processed: Processed) -> str:
    """Writes the summary that `halobpm process` prints."""
    return "\n\n".join(
        [processed_title(processed), aligned(setting_rows(processed)), aligned(scan_rows(processed))]
    )
