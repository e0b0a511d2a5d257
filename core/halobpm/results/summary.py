"""An analysis as text, as HTML for a notebook, and as plain data for JSON."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from .._version import __version__
from ..common.arrays import Floats
from ..common.checks import as_entries
from ..common.wording import aligned, count, significant
from ..limits import Limits, Weakening
from ..rows.provenance import marked_name, marks_of
from ..settings import planned_scans_of
from ..units import format_band, format_frequency, g_agg_per_gev
from .band import BandLimits
from .claims import Claims
from .formatting import Templates, format_limit, format_percent
from .notices import notices_for
from .quoting import (
    NO_LOOK_ELSEWHERE,
    chosen_inputs,
    chosen_ways,
    dark_photon,
    density_text,
    wants_dark_photon,
)
from .tables import candidate_records, candidate_rows
from .verdict import verdict_of

if TYPE_CHECKING:
    from ..analysis import Analysis

_templates = Templates(__package__)
_JSON_VERSION = 1


def as_dict(analysis: Analysis, couplings: Floats) -> dict[str, Any]:
    """Gives all that `halobpm analyze --json` prints, with the curves at these couplings."""
    verdict, selection = verdict_of(analysis), analysis._sums.cache.selection
    notices, quoted = notices_for(analysis), analysis.quoted
    return {
        "format_version": _JSON_VERSION,
        "halobpm_version": __version__,
        "name": analysis.run.name,
        "simulated": analysis.run.simulated,
        "injected": "injected" in marks_of(analysis.run),
        "what_if": analysis.what_if,
        "verdict": verdict.name,
        "excess": verdict.excess and asdict(verdict.excess),
        "level": analysis.settings.level,
        "resets": [list(band) for band in analysis.resets],
        "omitted": [list(band) for band in analysis.omitted],
        "dropped_scans": list(analysis.settings.drop_scan),
        "trimmed_bins": selection.n_trimmed,
        "normalized": [correction._asdict() for correction in selection.corrections],
        "n_bins": analysis.n_bins,
        "scans": list(analysis.scans),
        "quoted": {
            "ranges_hz": [*map(list, quoted.ranges_hz)],
            "n_bins": quoted.n_bins,
            **_limit_data(analysis, quoted),
            "scan_time_ratio": quoted.scan_time_ratio,
            "weakened_by": quoted.weakened_by and asdict(quoted.weakened_by),
        },
        **_limit_data(analysis, analysis._every_bin),
        **_tuned_data(analysis),
        **chosen_inputs(analysis),
        "density": analysis.density,
        "scan_time_ratio": analysis.scan_time_ratio,
        "threshold": {"positive_bins": analysis.positive_bins, "unfinished_bins": analysis.unfinished_bins},
        "warnings": [notice.text for notice in notices],
        "severities": [notice.severity for notice in notices],
        "candidates": candidate_records(analysis),
        "couplings": couplings.tolist(),
        "log10_update": {
            "bpm": analysis.log10_update(couplings, "bpm").tolist(),
            "bt1": analysis.log10_update(couplings, "bt1").tolist(),
            "bt2": analysis.log10_update(couplings, "bt2").tolist(),
        },
        "exclusion": analysis.exclusion(couplings).tolist(),
        "windows": [asdict(window) for window in analysis.windows],
        "unclaimed": [band._asdict() for band in Claims(analysis).unclaimed()],
    }


def _tuned_data(analysis: Analysis) -> dict[str, Any]:
    tuned = analysis.limit_tuned
    return {"limit_tuned": asdict(tuned) | {"ranges_hz": [*map(list, tuned.ranges_hz)]}} if tuned else {}


def _limit_data(analysis: Analysis, band: BandLimits) -> dict[str, Any]:
    """The limits over a band, with the further ones that the settings ask for."""
    data: dict[str, Any] = {"limit": asdict(band.limit)}
    if analysis.resets:
        data["limit_outside_resets"] = asdict(band.limit_outside_resets)
    if by_bin := band.limit_by_bin:
        data["limit_by_bin"] = {"convention": by_bin.convention, "median": by_bin.median, "mean": by_bin.mean}
    if band.limit_with_error:
        data["limit_with_error"] = asdict(band.limit_with_error)
    if wants_dark_photon(analysis) and dark_photon(analysis):
        data["limit_dark_photon"] = band.limit_dark_photon
    return data


def as_text(analysis: Analysis, with_warnings: bool = True) -> str:
    """Writes the summary that `halobpm analyze` prints."""
    sections = [title(analysis), aligned(result_rows(analysis))]
    if analysis.candidates:
        sections.append("Least-unlikely candidates\n" + aligned(candidate_rows(analysis)))
    if with_warnings and (notices := notices_for(analysis)):
        sections.append("\n".join(f"Warning: {notice.text}" for notice in notices))
    return "\n\n".join(sections)


def as_html(analysis: Analysis) -> str:
    """Writes the summary for a notebook."""
    rows = {"results": result_rows(analysis), "candidates": candidate_rows(analysis)}
    return _templates.render("notebook", analysis=analysis, title=title(analysis), **rows)


def title(analysis: Analysis) -> str:
    """Names the run, with its extent."""
    return f"{marked_name(analysis.run)}: {extent(analysis)}"


def extent(analysis: Analysis) -> str:
    """Gives the number of bins, the band and the number of scans."""
    band = format_band(analysis.band_hz, digits=8)
    return f"{count(analysis.n_bins, 'bin')}, {band}, {count(len(analysis.scans), 'scan')}"


def result_marks(analysis: Analysis) -> list[str]:
    """The words that must stand beside every number of this result, besides the run's own marks."""
    applies = {"what-if": analysis.what_if, "unreliable": verdict_of(analysis).name == "unreliable"}
    return [mark for mark in applies if applies[mark]]


def result_rows(analysis: Analysis) -> list[list[str]]:
    """Lists the verdict, the limits and all that qualifies them, as rows of a label and a text."""
    settings, verdict, quoted = analysis.settings, verdict_of(analysis), analysis.quoted
    leading, ratio, centre = quoted.limit, quoted.scan_time_ratio, quoted.centre_hz
    marks = result_marks(analysis)
    mark = f" ({', '.join(marks)})" if marks else ""

    def described(limit: float | None) -> str:
        if limit is None:
            return format_limit(limit) + mark
        g_agg = g_agg_per_gev(limit, centre, settings.lambda_mev)
        return f"{format_limit(limit)}{mark}, g_γ = {significant(limit)}, g_aγγ = {g_agg:.3e} GeV⁻¹"

    return [
        ["Verdict", f"{verdict}{' (what-if)' if analysis.what_if else ''}"],
        ["BPM limit", described(leading.bpm)],
        *([["Weakened by", weakening_text(quoted.weakened_by)]] if quoted.weakened_by else []),
        ["Threshold (FT) limit", described(leading.ft)],
        *(
            [[f"Over the {quoted.name}", f"{quoted.text}, {count(quoted.n_bins, 'bin')}"]]
            if quoted.name
            else []
        ),
        *([] if verdict.excess else [["Scan-time ratio", (significant(ratio) if ratio else "none") + mark]]),
        *(
            [["Outside the resets", both_limits(quoted.limit_outside_resets) + mark]]
            if analysis.resets
            else []
        ),
        *quoting_rows(analysis, mark),
        *([["Over every bin", both_limits(analysis.limit) + mark]] if quoted.name else []),
        ["Quoted at", f"an update of {format_percent(settings.level)}, with the {settings.prior} prior"],
        ["FT protocol", _protocol(analysis)],
        ["Dark matter density", density_text(analysis)],
        [
            "g_aγγ is for",
            f"the band's centre, {format_frequency(centre, 6)}, and Λ = {settings.lambda_mev:g} MeV",
        ],
        *(["Reset to U = 1", format_band(band)] for band in analysis.resets),
        *(["Dropped scan", str(label)] for label in settings.drop_scan),
        *(["Omitted", f"{format_band(band)} (the limits say nothing here)"] for band in analysis.omitted),
        *selection_rows(analysis),
        *([["No limit is claimed in", text]] if (text := unclaimed_counts(analysis)) else []),
    ]


def quoting_rows(analysis: Analysis, mark: str) -> list[list[str]]:
    """The further limits that the settings ask for, each with its meaning in the row below."""
    rows = [row for way in chosen_ways(analysis) for row in ([way.name, way.value + mark], ["", way.meaning])]
    return [*rows, ["", NO_LOOK_ELSEWHERE]] if analysis.settings.convention != "none" else rows


def both_limits(limit: Limits) -> str:
    return f"BPM {format_limit(limit.bpm)}, FT {format_limit(limit.ft)}"


def weakening_text(found: Weakening) -> str:
    """Says by how much one candidate weakens the limit."""
    place = format_frequency(found.frequency_hz)
    return f"{found.factor - 1:.0%}, through one candidate of {found.excess:.1f}σ at {place}. Rescan it first"


def selection_rows(analysis: Analysis) -> list[list[str]]:
    """What trimming and normalizing did, as labels and texts."""
    selection, share = analysis._sums.cache.selection, analysis.settings.min_sensitivity
    rows = [
        ["Normalized", f"scan {each.scan}, from a mean of {each.mean:.4g} and a width of {each.width:.4g}"]
        for each in selection.corrections
    ]
    if share:
        weak = f"{count(selection.n_trimmed, 'bin')} below {share:g} of the upper quartile of η"
        rows.insert(0, ["Trimmed", f"{weak} (the limits say nothing there)"])
    return rows


def unclaimed_counts(analysis: Analysis) -> str:
    """Counts the unclaimed ranges of each cause that lies in the data."""
    claims = Claims(analysis)
    found = {
        cause: len(claims.ranges(cause))
        for cause in ("vetoed", "unmeasured", "offset", "blind", "deficit", "excess")
    }
    return ", ".join(count(number, f"{cause} range") for cause, number in found.items() if number)


def _protocol(analysis: Analysis) -> str:
    def listed(values: Any) -> str:
        return ", ".join(f"{value:g}" for value in as_entries(values))

    settings, credited = analysis.settings, analysis._sums.protocol.scans
    text = f"x_T = {listed(settings.threshold)}, {count(settings.planned_scans, 'planned scan')}"
    if tuple(credited) != planned_scans_of(settings):
        depths = listed([round(scan.depth, 3) for scan in credited[1:]])
        return f"{text}, rescans at the {depths} of the first η that they reached"
    if settings.rescan_depth != 1:
        return f"{text}, rescans at {listed(settings.rescan_depth)} of the first η"
    return text
