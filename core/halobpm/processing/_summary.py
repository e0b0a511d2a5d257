"""The settings and quality figures as rows of text, for the terminal, the report and the page."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from .._support import aligned, count
from ..results import marked_name
from ..units import format_band, format_frequency
from ._fitting import described
from ._quality import SpectrumQuality
from ._warnings import format_offsets

if TYPE_CHECKING:
    from ._result import Processed

_MOST_LISTED = 8


def processed_title(processed: Processed) -> str:
    run, spectra = processed.run, len(processed.spectra)
    band = format_band((run.frequency_hz.min(), run.frequency_hz.max()), 9)
    facts = f"{spectra:,} {'spectrum' if spectra == 1 else 'spectra'}, {count(run.n_bins, 'bin')}, {band}"
    return f"{marked_name(run)}: {facts}"


def setting_rows(processed: Processed) -> list[list[str]]:
    settings, record = processed.settings, processed.run.provenance["processing"]
    baseline = described(settings)
    if reason := record["baseline_choice"]:
        baseline += f", chosen automatically. {reason}"
    line = settings.lineshape if isinstance(settings.lineshape, str) else "the user's own"
    grid = f", rebinned by {settings.rebin}" if settings.rebin > 1 else ""
    if settings.oversample > 1:
        grid += f", {settings.oversample} to a bin"
    widths = [format_frequency(width, 3) for width in record["common_gain_windows_hz"]]
    gain = f"divided out, smoothed over {_first_few(widths)}" if widths else "not divided out"
    masks = [
        *map(format_band, settings._masks),
        *(f"offset {format_offsets(b)}" for b in settings._offset_masks),
    ]
    spurs = _first_few([*map(format_offsets, processed.spurs)]) or "none found"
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
        ["Your masks", _first_few(masks) or "none"],
        ["Flagged spectra", f"{flagged:,}, of which {failed:,} left out" if flagged else "none"],
        ["Strong lines", f"{_first_few(strong)}, kept out of the baseline" if strong else ""],
        ["Injected axions", _first_few(axions)],
        ["Read as", " ".join(record["reading"][:3])],
    ]
    return [row for row in rows if row[1]]


def scan_rows(processed: Processed) -> list[list[str]]:
    rows = [["Scan", "Bins", "SNR kept", "ξ computed", "ξ measured", "Width after ξ"]]
    for scan in processed.scans:
        measured = (f"{scan.width * xi:.3f} ± {scan.width_error * xi:.3f}" for xi in (scan.xi, 1))
        rows.append([scan.scan, f"{scan.n_bins:,}", f"{scan.snr_kept:.3f}", f"{scan.xi:.3f}", *measured])
    return rows


def spectrum_rows(spectra: Iterable[SpectrumQuality]) -> list[list[str]]:
    rows = [["Row", "File", "Scan", "Noise / radiometer", "Residuals / noise", "Masked bins", "Flags"]]
    for each in spectra:
        ratios = (
            "–" if ratio is None else f"{ratio:.2f}" for ratio in (each.noise_ratio, each.residual_ratio)
        )
        flags = ", ".join(each.flags) + (f" (left out: {each.failure})" if each.failure else "")
        rows.append([str(each.row), each.file, each.scan, *ratios, f"{each.masked_bins:,}", flags or "none"])
    return rows


def as_text(processed: Processed) -> str:
    return "\n\n".join(
        [processed_title(processed), aligned(setting_rows(processed)), aligned(scan_rows(processed))]
    )


def _first_few(texts: list[str]) -> str:
    return ", ".join(texts[:_MOST_LISTED]) + (
        f" and {len(texts) - _MOST_LISTED:,} more" if len(texts) > _MOST_LISTED else ""
    )
