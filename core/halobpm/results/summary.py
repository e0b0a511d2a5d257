"""An analysis as text, as HTML for a notebook, and as plain data for JSON."""

from dataclasses import asdict
from typing import Any

from .._support import Floats, aligned, count, significant
from .._version import __version__
from ..analysis import Analysis
from ..candidates import Candidate
from ..units import KSVZ, format_band, format_frequency, g_agg_per_gev, mass_ev
from .markup import Templates
from .numbers import format_limit, format_percent, format_power, format_share

_templates = Templates(__package__)
_JSON_VERSION = 1
_CANDIDATE_KEYS = ("frequency_hz", "coupling", "log10_update", "log10_share", "reset", "status")


def as_dict(analysis: Analysis, couplings: Floats) -> dict[str, Any]:
    return {
        "format_version": _JSON_VERSION,
        "halobpm_version": __version__,
        "name": analysis.run.name,
        "simulated": analysis.run.simulated,
        "what_if": analysis.what_if,
        "level": analysis.settings.level,
        "resets": [list(band) for band in analysis.resets],
        "omitted": [list(band) for band in analysis.omitted],
        "dropped_scans": list(analysis.settings.drop_scan),
        "n_bins": analysis.n_bins,
        "scans": list(analysis.scans),
        "limit": asdict(analysis.limit),
        "scan_time_ratio": analysis.scan_time_ratio,
        "threshold": {"positive_bins": analysis.positive_bins, "unfinished_bins": analysis.unfinished_bins},
        "warnings": list(analysis.warnings),
        "candidates": [
            {key: getattr(found, key) for key in _CANDIDATE_KEYS} for found in analysis.candidates
        ],
        "couplings": couplings.tolist(),
        "log10_update": {
            "bpm": analysis.log10_update(couplings, "bpm").tolist(),
            "bt1": analysis.log10_update(couplings, "bt1").tolist(),
            "bt2": analysis.log10_update(couplings, "bt2").tolist(),
        },
        "exclusion": analysis.exclusion(couplings).tolist(),
        "windows": [asdict(window) for window in analysis.windows],
    }


def as_text(analysis: Analysis, with_warnings: bool = True) -> str:
    sections = [title(analysis), aligned(result_rows(analysis))]
    if analysis.candidates:
        sections.append("Least-unlikely candidates\n" + aligned(candidate_rows(analysis)))
    if with_warnings and analysis.warnings:
        sections.append("\n".join(f"Warning: {warning}" for warning in analysis.warnings))
    return "\n\n".join(sections)


def as_html(analysis: Analysis) -> str:
    rows = {"results": result_rows(analysis), "candidates": candidate_rows(analysis)}
    return _templates.render("notebook", analysis=analysis, title=title(analysis), **rows)


def title(analysis: Analysis) -> str:
    return f"{analysis.run.name}{' (simulated)' if analysis.run.simulated else ''}: {extent(analysis)}"


def extent(analysis: Analysis) -> str:
    band = format_band(analysis.band_hz, digits=8)
    return f"{count(analysis.n_bins, 'bin')}, {band}, {count(len(analysis.scans), 'scan')}"


def scan_excesses(candidate: Candidate) -> str:
    return "; ".join(f"{seen.scan}: {seen.excess:.2f}" for seen in candidate.measurements)


def result_rows(analysis: Analysis) -> list[list[str]]:
    settings, ratio = analysis.settings, analysis.scan_time_ratio
    mark = " (what-if)" if analysis.what_if else ""
    centre = sum(analysis.band_hz) / 2

    def described(limit: float | None) -> str:
        if limit is None:
            return format_limit(limit) + mark
        g_agg = g_agg_per_gev(limit, centre, settings.lambda_mev)
        return f"{format_limit(limit)}{mark}, g_γ = {significant(limit)}, g_aγγ = {g_agg:.3e} GeV⁻¹"

    return [
        ["BPM limit", described(analysis.limit.bpm)],
        ["Threshold (FT) limit", described(analysis.limit.ft)],
        ["Scan-time ratio", ("none" if ratio is None else significant(ratio)) + mark],
        ["Quoted at", f"an update of {format_percent(settings.level)}, with the {settings.prior} prior"],
        ["FT protocol", f"x_T = {settings.threshold:g}, {count(settings.planned_scans, 'planned scan')}"],
        [
            "g_aγγ is for",
            f"the band's centre, {format_frequency(centre, 6)}, and Λ = {settings.lambda_mev:g} MeV",
        ],
        *(["Reset to U = 1", format_band(band)] for band in analysis.resets),
        *(["Dropped scan", str(label)] for label in settings.drop_scan),
        *(["Omitted", f"{format_band(band)} (the limits say nothing here)"] for band in analysis.omitted),
    ]


def candidate_rows(analysis: Analysis) -> list[list[str]]:
    header = ["#", "Frequency", "Mass (µeV)", "g/KSVZ", "Update", "Share", "x by scan", "Threshold"]
    return [header] + [
        [
            str(rank),
            format_frequency(candidate.frequency_hz),
            f"{mass_ev(candidate.frequency_hz) * 1e6:.7g}",
            significant(candidate.coupling / KSVZ),
            format_power(candidate.log10_update),
            format_share(candidate.log10_share),
            scan_excesses(candidate),
            candidate.status + (", reset" if candidate.reset else ""),
        ]
        for rank, candidate in enumerate(analysis.candidates, 1)
    ]
