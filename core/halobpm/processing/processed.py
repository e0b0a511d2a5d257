"""What processing returns: the run, its record, its summary as text, and each spectrum's stages."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._version import __version__
from ..analysis import Analysis
from ..common.arrays import Band, Flags, Floats, union
from ..common.wording import aligned, count, first_few
from ..errors import InputError
from ..io.raw.cuts import format_rows
from ..io.raw.manifest import Manifest
from ..io.raw.tuning import Axis
from ..results.systematics import injection_rows, outcome_of, systematics_rows
from ..rows.provenance import marked_name
from ..run import Run
from ..units import format_band, format_frequency
from ._automatic_cuts import contradicted
from ._quality import ScanQuality, SpectrumQuality
from ._reduction import Reduction
from ._sampling import is_too_coarse
from ._terms import Terms
from ._warnings import described, format_offsets
from .examination import Examination, checked_frequency, examine_at
from .settings import ProcessingSettings

if TYPE_CHECKING:
    from pandas import DataFrame

# ── What processing returns: the run, how it went, and each spectrum's stages.


@dataclass(frozen=True, eq=False, kw_only=True)
class Stages:
    """One spectrum on its way through the chain, with a value for each of its bins.

    Args:
        frequency_hz: The centre of each bin, in Hz.
        power: The raw power, on the file's own scale.
        baseline: The baseline, on the same scale. It is NaN where there is none.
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
        settings: The settings that were used. They have the terms that "auto" chose.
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
    _reduction: Reduction
    _is_auto_better: bool = False
    """Whether this baseline does not fit, and the automatic model does."""

    def stages(self, row: int) -> Stages:
        """One spectrum's power, baseline and residuals.

        Args:
            row: The spectrum's row of the manifest, counted from 1 below the header.
        """
        run, rows = self._reduction, self._reduction.manifest.rows
        if not 1 <= row <= len(rows):
            raise InputError(f"There is no row {row}. The manifest has rows 1 to {len(rows):,}.")
        spectrum = next((each for each in run.spectra if each.row == row), None)
        fits = [fit for model in reversed(run.models) for fit in model.fits]
        if spectrum is None:
            (spectrum,), fits = run.fitted_apart([rows[row - 1]])
        grid, baseline = spectrum.grid, np.full(spectrum.grid.size, np.nan)
        # A strong line keeps the baseline of the last model that has it in view.
        for fit in (fit for fit in fits if row in fit.stack.rows):
            (batch,) = fit.batches(fit.stack, np.flatnonzero(fit.stack.rows == row))
            level, usable = fit.bins(batch)
            np.copyto(baseline[fit.stack.span], fit.baseline(batch, level, usable)[0], where=usable[0])
        level = run.source.store.get([spectrum.level_place], slice(0, grid.size))[0].astype(float)
        return Stages(
            frequency_hz=grid.frequency_hz,
            power=spectrum.usual_power * np.exp(level),
            baseline=spectrum.usual_power * np.exp(baseline),
            residual=np.expm1(level - baseline) / spectrum.noise,
            spurs=run.source.spurs.get(run.source.offsets_of(grid), np.zeros(grid.size, bool)).copy(),
            masked=np.isnan(level) | run.source.masked_by_user(grid),
            cavity_frequency_hz=spectrum.tuning.cavity_frequency_hz,
        )

    def examine(self, frequency_hz: float) -> Examination:
        """Asks whether the excess at one frequency behaves like an axion.

        Args:
            frequency_hz: The axion's frequency ν_a in Hz, as a candidate has it.
        """
        return examine_in_scans(self, frequency_hz, None)

    def to_dict(self) -> dict[str, Any]:
        """What `halobpm process --json` prints: the quoted limits, the best candidate, and the record."""
        record = {"variations": [], "injections": []} | self.run.provenance["processing"]
        del record["fingerprints"]
        return record | (record.pop("nominal", None) or outcome_of(Analysis(self.run)))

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


def manifest_of(processed: Processed) -> Manifest:
    """The rows that a run was made from."""
    return processed._reduction.manifest


def examine_in_scans(processed: Processed, frequency_hz: float, analysis: Analysis | None) -> Examination:
    """As `Processed.examine`, but in an analysis' scans alone, and at the peak if this is its flank."""
    run = processed._reduction
    doubts = [] if run.fits else ["The baseline does not fit the spectra, so do not rely on these answers."]
    peaks = (analysis or Analysis(processed.run))._sums.noise_peaks
    return examine_at(
        checked_frequency(frequency_hz), run, peaks, doubts, analysis.scans if analysis else None
    )


# ── The record of processing that a run's provenance holds.

# Each version only adds keys, so whatever reads a record must do without them.
_VERSION = 4
_MOST_FLAGGED = 200


def _cut_flow(spectra: Sequence[SpectrumQuality], manifest: Manifest) -> list[dict[str, Any]]:
    """How many spectra and how much time each cut took, the user's first, and then what is used."""
    flow: dict[str, list[float]] = {}
    for each in sorted(spectra, key=lambda each: (not each.cut, each.row not in manifest.left_out, each.cut)):
        flow.setdefault(each.cut or "used", []).append(manifest.rows[each.row - 1].integration_time_s)
    return [
        {"cut": cut, "n_spectra": len(times), "integration_time_s": sum(t for t in times if 0 < t < math.inf)}
        for cut, times in flow.items()
    ]


def record_of(run: Reduction) -> dict[str, Any]:
    """Describes how the spectra were processed, as plain data for the run's provenance."""
    every, used, terms, asked = run.qualities, run.used, run.model.terms, run.source.settings
    flagged = [each for each in every if each.flags and each.row not in run.cuts.made]
    flagged.sort(key=lambda each: not each.failure)
    fields = [each.tuning.field_t for each in used if not math.isnan(each.tuning.field_t)]
    covariances = {each.covariance: each.grid.bin_hz for each in used}
    notes = dict.fromkeys([*run.manifest.notes, *(each.reading.note for each in run.spectra)])
    is_chosen = asked.baseline == "auto" and not asked.terms
    return {
        "format_version": _VERSION,
        "halobpm_version": __version__,
        "settings": run.settings._record(),
        "terms": str(terms),
        "baseline_choice": "The spectra ask for these terms." if is_chosen else None,
        "baseline_unfit": not run.fits,
        "grid_too_coarse": is_too_coarse(run.spectra, asked),
        "noise_too_low": run.is_noise_too_low,
        "wrong_cavity": contradicted(run.spectra, asked)[1],
        "injected": [list(axion) for axion in asked.inject],
        "field_t": max(fields, default=None),
        "field_range_t": [min(fields), max(fields)] if fields else None,
        "own_sensitivity": any(each.reading.has_sensitivity for each in used),
        "reading": [note for note in notes if note][:_MOST_FLAGGED],
        "step_hz": run.grid.step_hz,
        "n_spectra": len(every),
        "tuned_hz": union(np.reshape([band for each in used for band in each.tuned], (-1, 2))).tolist(),
        "bin_covariance": [
            {"bin_hz": bin_hz, "by_lag": list(each.by_lag)}
            for each, bin_hz in covariances.items()
            if not each.is_white
        ],
        "cut_flow": _cut_flow(every, run.manifest),
        "cuts": [{"row": e.row, "file": e.file, "cut": e.cut, "reason": e.failure} for e in every if e.cut],
        "peak_detector": any(each.reading.peak_setting for each in run.used),
        "held": [
            {"row": e.row, "file": e.file, "credit": e.credit} for e in every if e.credit < 1 and not e.cut
        ],
        "fingerprints": " ".join(each.reading.fingerprint for each in used),
        "median_noise_ratio": run.noise_ratio,
        "spur_offsets_hz": [list(band) for each in run.spurs for band in each.offsets(each.masked)],
        "common_gain_windows_hz": [terms.gain_hz] if terms.gain_hz else [],
        "strong_lines": [
            dict(zip(("frequency_hz", "excess"), run.peak_of(line), strict=True), kept_out_hz=list(line.raw))
            for line in run.model.distinct_lines
        ],
        "scans": [asdict(scan) for scan in run.scans],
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
    settings, record = processed.settings, processed.run._provenance["processing"]
    terms = Terms.from_text(record["terms"])
    baseline = f"{described(settings)}{', chosen automatically' if record['baseline_choice'] else ''}"
    line = settings.lineshape if isinstance(settings.lineshape, str) else "the user's own"
    grid = f", rebinned by {settings.rebin}" if settings.rebin > 1 else ""
    if (settings.oversample or 1) > 1:
        grid += f", {settings.oversample} to a bin"
    masks = [
        *map(format_band, settings._masks),
        *(f"offset {format_offsets(b)}" for b in settings._offset_masks),
    ]
    spurs = first_few([*map(format_offsets, processed.spurs)], most=_MOST_LISTED) or "none found"
    flagged = sum(bool(each.flags) and not each.failure for each in processed.spectra)
    strong = [format_frequency(each["frequency_hz"]) for each in record["strong_lines"]]
    rows = [
        ["Baseline", baseline],
        ["Terms", "" if settings.baseline == "savgol" and not terms.gain_hz else str(terms)],
        ["Tuned band", first_few([format_band(band, 8) for band in record["tuned_hz"]])],
        ["Line", f"{line}, ρ = {settings.density:g} GeV/cm³, Λ = {settings.lambda_mev:g} MeV"],
        ["Grand bins", f"{format_frequency(record['step_hz'], 6)} apart{grid}"],
        ["Sidebands", "both, folded about the oscillator" if settings.folded else ""],
        ["Raw bins", " ".join(map(_described_covariance, record["bin_covariance"]))],
        ["Spurs, at offsets", spurs if settings.find_spurs else "not looked for"],
        ["Your masks", first_few(masks, most=_MOST_LISTED) or "none"],
        ["Flagged spectra", f"{flagged:,} of those that are used" if flagged else "none"],
        ["Held rows", format_rows([each["row"] for each in record["held"]])],
        [
            "Strong lines",
            f"{first_few(strong, most=_MOST_LISTED)}, kept out of the baseline" if strong else "",
        ],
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
    automatic = replace(processed.settings, baseline="auto", degree=None, window_hz=None, terms=None)
    return automatic if processed._is_auto_better else None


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
    spectra, residuals = processed.spectra, processed._reduction.residual_ratios

    def figures(name: str) -> list[float]:
        return [math.nan if (value := getattr(each, name)) is None else value for each in spectra]

    columns: dict[str, list[Any]] = {
        **{name: [getattr(each, name) for each in spectra] for name in ("row", "file", "scan")},
        "used": [not each.cut for each in spectra],
        "cut": [each.cut or "" for each in spectra],
        "held": [each.credit < 1 and not each.cut for each in spectra],
        "reason": [each.failure or "" for each in spectra],
        **{name: figures(name) for name in ("noise_ratio", "residual_ratio", "masked_bins")},
        "line_residual_ratio": [
            residuals[each.row][1] if each.row in residuals else math.nan for each in spectra
        ],
        "flags": [" ".join(each.flags) for each in spectra],
    }
    manifest = processed._reduction.manifest
    for name in _TUNING_COLUMNS:
        columns[name] = [getattr(tuning, name) for tuning in manifest.rows]
    for name in Axis._fields:
        if np.isfinite(values := [getattr(tuning.axis, name) for tuning in manifest.rows]).any():
            columns[name] = values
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


def check_tables(processed: Processed) -> dict[str, list[list[str]]]:
    """The tables of injections and of variations by their titles, where they have rows."""
    record = processed.run._provenance["processing"]
    tables = {
        "Injections": injection_rows(record.get("injections", [])),
        "Systematics": systematics_rows(Analysis(processed.run)) if "variations" in record else [],
    }
    return {title: rows for title, rows in tables.items() if rows}


def as_text(processed: Processed) -> str:
    """Writes the summary that `halobpm process` prints."""
    tables = (
        setting_rows(processed),
        cut_rows(processed),
        scan_rows(processed),
        *check_tables(processed).values(),
    )
    return "\n\n".join([processed_title(processed), *(aligned(rows) for rows in tables if rows)])
