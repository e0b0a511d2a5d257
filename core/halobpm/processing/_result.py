"""What processing returns: the run, its record, its summary as text, and each spectrum's stages."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._version import __version__
from ..common.arrays import Band, Flags, Floats, union
from ..common.wording import aligned, count, first_few
from ..errors import InputError
from ..io.raw.manifest import Manifest
from ..rows.provenance import marked_name
from ..run import Run
from ..units import format_band, format_frequency
from ._baseline_choice import Fit, described
from ._baselines import FitError
from ._examination import Examination, Surroundings, checked_frequency, examine_at, examine_peak
from ._passes import job_for_unused, with_lines_kept_out
from ._quality import ScanQuality, SpectrumQuality
from ._reduction import FlattenedSpectrum, reread
from ._residuals import Residuals
from ._sampling import is_too_coarse
from ._settings import ProcessingSettings
from ._spectrum import SpectrumReader
from ._warnings import format_offsets

if TYPE_CHECKING:
    from pandas import DataFrame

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
        spectra: The quality figures of each spectrum, in the order of the manifest, used or not.
        spurs: The ranges that were found and masked, as offsets in Hz from the local oscillator.
        warnings: What a user of the run must be told, in sentences.
    """

    run: Run
    settings: ProcessingSettings
    scans: tuple[ScanQuality, ...]
    spectra: tuple[SpectrumQuality, ...]
    spurs: tuple[Band, ...]
    warnings: tuple[str, ...]
    _surroundings: Surroundings
    _residuals: Mapping[int, Residuals]
    """What is kept of the residuals of each row that was read."""
    _advised: ProcessingSettings | None = None
    """Settings with a baseline that fits, if this one does not."""

    def stages(self, row: int) -> Stages:
        """One spectrum's power, baseline and residuals. No spectrum is kept, so this reads its file again.

        Args:
            row: The spectrum's row of the manifest, counted from 1 below the header.
        """
        manifest, jobs = self._surroundings.manifest, self._surroundings.jobs
        if not 1 <= row <= len(manifest.rows):
            raise InputError(f"There is no row {row}. The manifest has rows 1 to {len(manifest.rows):,}.")
        job = next((job for job in jobs if job.survey.tuning.row == row), None)
        job = job or job_for_unused(manifest.path, self.settings, manifest.rows[row - 1], jobs)
        (job,) = with_lines_kept_out([job], self._surroundings.strong_lines)
        spectrum = reread(SpectrumReader(manifest.path, self.settings), job)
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
        return examine_at(checked_frequency(frequency_hz), self._surroundings, _doubts(self))

    def to_frame(self) -> DataFrame:
        """A row for each spectrum: its quality figures, any cut with its reason, and its row of the manifest.

        `line_residual_ratio` is the rms of its residuals' sums over a line's width, over the noise.
        """
        from pandas import DataFrame  # It takes longer to import than all of halobpm.

        return DataFrame(spectrum_columns(self))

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


def examine_in_scans(processed: Processed, frequency_hz: float, scans: Sequence[str]) -> Examination:
    """As `Processed.examine`, but in these scans alone, and at the peak if the frequency is on its flank."""
    return examine_peak(frequency_hz, processed._surroundings, processed.run, scans, _doubts(processed))


def _doubts(processed: Processed) -> list[str]:
    unfit = processed.run.provenance["processing"]["baseline_unfit"]
    return ["The baseline does not fit the spectra, so do not rely on these answers."] * unfit


# ── The record of processing that a run's provenance holds.

# Each version only adds keys, so whatever reads a record must do without them.
_VERSION = 3
_MOST_FLAGGED = 200


def every_spectrum(fit: Fit) -> tuple[SpectrumQuality, ...]:
    """The quality of every row of the manifest. One that the user left out has no figures."""
    manifest = fit.passes.manifest
    found = {
        each.row: each for each in (*fit.reduction.spectra, *(cut.quality for cut in fit.passes.cut.values()))
    }
    for row, (cause, reason) in manifest.left_out.items():
        name, scan = manifest.rows[row - 1].name, manifest.rows[row - 1].scan
        found[row] = SpectrumQuality(row=row, file=name, scan=scan, noise_ratio=None, residual_ratio=None,
                                     masked_bins=0, flags=(), failure=reason, cut=cause)  # fmt: skip
    return tuple(found[row] for row in sorted(found))


def _cut_flow(spectra: Sequence[SpectrumQuality], manifest: Manifest) -> list[dict[str, Any]]:
    """How many spectra and how much time each cut took, the user's first, and then what is used."""
    flow: dict[str, list[float]] = {}
    for each in sorted(spectra, key=lambda each: (not each.cut, each.row not in manifest.left_out, each.cut)):
        flow.setdefault(each.cut or "used", []).append(manifest.rows[each.row - 1].integration_time_s)
    return [
        {"cut": cut, "n_spectra": len(times), "integration_time_s": sum(t for t in times if 0 < t < math.inf)}
        for cut, times in flow.items()
    ]


def record_of(fit: Fit, baseline_choice: str | None) -> dict[str, Any]:
    """Describes how the spectra were processed, as plain data for the run's provenance."""
    passes, reduction = fit.passes, fit.reduction
    spectra, shared, surveys = reduction.spectra, reduction.shared, passes.surveys
    ratios = [spectrum.noise_ratio for spectrum in spectra if spectrum.noise_ratio is not None]
    flagged = sorted((spectrum for spectrum in spectra if spectrum.flags), key=lambda each: not each.failure)
    gains = [(group.spurs_and_gain.gain, group.grid.bin_hz) for group in shared]
    fields = [survey.tuning.field_t for survey in surveys if not math.isnan(survey.tuning.field_t)]
    used = [survey for survey, spectrum in zip(surveys, spectra, strict=True) if not spectrum.failure]
    every, covariances = every_spectrum(fit), {survey.covariance: survey.grid.bin_hz for survey in used}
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
        "n_spectra": len(every),
        "tuned_hz": union(np.reshape([band for survey in used for band in survey.tuned], (-1, 2))).tolist(),
        "bin_covariance": [
            {"bin_hz": bin_hz, "by_lag": list(each.by_lag)}
            for each, bin_hz in covariances.items()
            if not each.is_white
        ],
        "cut_flow": _cut_flow(every, passes.manifest),
        "cuts": [{"row": e.row, "file": e.file, "cut": e.cut, "reason": e.failure} for e in every if e.cut],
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
        "left_out_rows": [spectrum.row for spectrum in every if spectrum.failure],
        "flagged": [asdict(each) | {"flags": list(each.flags)} for each in flagged[:_MOST_FLAGGED]],
    }


# ── The settings and quality figures as rows of text, for the terminal, the report and the page.


_MOST_LISTED = 8
_TUNING_COLUMNS = (
    "cavity_frequency_hz",
    "loaded_q",
    "beta",
    "system_temperature_k",
    "integration_time_s",
    "field_t",
    "effective_volume_l",
)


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
    flagged = sum(bool(each.flags) and not each.failure for each in processed.spectra)
    strong = [format_frequency(each["frequency_hz"]) for each in record["strong_lines"]]
    axions = [f"g_γ = {coupling:g} at {format_frequency(hz)}" for hz, coupling in settings.inject]
    rows = [
        ["Baseline", baseline],
        ["Tuned band", first_few([format_band(band, 8) for band in record["tuned_hz"]])],
        ["Line", f"{line}, ρ = {settings.density:g} GeV/cm³, Λ = {settings.lambda_mev:g} MeV"],
        ["Grand bins", f"{format_frequency(record['step_hz'], 6)} apart{grid}"],
        ["Raw bins", " ".join(map(_described_covariance, record["bin_covariance"]))],
        ["Common gain", gain],
        ["Spurs, at offsets", spurs if settings.find_spurs else "not looked for"],
        ["Your masks", first_few(masks, most=_MOST_LISTED) or "none"],
        ["Flagged spectra", f"{flagged:,} of those that are used" if flagged else "none"],
        [
            "Strong lines",
            f"{first_few(strong, most=_MOST_LISTED)}, kept out of the baseline" if strong else "",
        ],
        ["Injected axions", first_few(axions, most=_MOST_LISTED)],
        ["Read as", " ".join(record["reading"][:3])],
    ]
    return [row for row in rows if row[1]]


def _described_covariance(found: dict[str, Any]) -> str:
    variance, *others = found["by_lag"]
    return (
        f"Those of {format_frequency(found['bin_hz'], 4)} are correlated, as after an FFT window: by "
        f"{', '.join(f'{value / variance:.2f}' for value in others)} from one bin apart. That widens a "
        "line's noise by "
        f"{math.sqrt(variance + 2 * sum(others)):.2f}, which x and η allow for."
    )


def advised_settings(processed: Processed) -> ProcessingSettings | None:
    """Settings with a baseline that fits, if the one that was asked for does not."""
    return processed._advised


def cut_rows(processed: Processed) -> list[list[str]]:
    """Gives the cut flow: a header, and the spectra and the time that each cut took. Empty without cuts."""
    flow = processed.run.provenance["processing"]["cut_flow"]
    total = sum(step["integration_time_s"] for step in flow)
    rows = [["Cut", "Spectra", "Integration time", "Share of it"]]
    for cut, n_spectra, seconds in (step.values() for step in flow):
        rows.append(
            [
                "left to use" if cut == "used" else cut,
                f"{n_spectra:,}",
                f"{seconds / 3600:,.2f} h",
                f"{seconds / total:.1%}",
            ]
        )
    return rows if len(flow) > 1 else []


def spectrum_columns(processed: Processed) -> dict[str, list[Any]]:
    """The table of `Processed.to_frame`. A column of the manifest holds numbers if all its cells are such."""
    spectra, residuals = processed.spectra, processed._residuals

    def figures(name: str) -> list[float]:
        return [math.nan if (value := getattr(each, name)) is None else value for each in spectra]

    columns: dict[str, list[Any]] = {
        **{name: [getattr(each, name) for each in spectra] for name in ("row", "file", "scan")},
        "used": [not each.cut for each in spectra],
        "cut": [each.cut or "" for each in spectra],
        "reason": [each.failure or "" for each in spectra],
        **{name: figures(name) for name in ("noise_ratio", "residual_ratio", "masked_bins")},
        "line_residual_ratio": [
            residuals[each.row].scatter.by_line if each.row in residuals else math.nan for each in spectra
        ],
        "flags": [" ".join(each.flags) for each in spectra],
    }
    manifest = processed._surroundings.manifest
    for name in _TUNING_COLUMNS:
        columns[name] = [getattr(tuning, name) for tuning in manifest.rows]
    for tuning in manifest.magnet_off:
        columns["field_t"][tuning.row - 1] = 0.0
    for name, cells in manifest.cells.items():
        try:
            columns.setdefault(name, [float(cell or "nan") for cell in cells])
        except ValueError:
            columns.setdefault(name, list(cells))
    return columns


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
        flags = (", ".join(each.flags) + (f" (left out: {each.failure})" if each.failure else "")).strip()
        rows.append([str(each.row), each.file, each.scan, *ratios, f"{each.masked_bins:,}", flags or "none"])
    return rows


def as_text(processed: Processed) -> str:
    """Writes the summary that `halobpm process` prints."""
    tables = setting_rows(processed), cut_rows(processed), scan_rows(processed)
    return "\n\n".join([processed_title(processed), *(aligned(rows) for rows in tables if rows)])
