"""The report of an analysis: its plots and tables in one HTML file."""

from halobpm import Analysis
from halobpm.results import (
    Claims,
    candidate_rows,
    extent,
    format_limit,
    quality_rows,
    result_rows,
    verdict_of,
)
from halobpm.units import format_frequency, g_agg_per_gev, mass_ev

from .documents import document, embedded
from .figures import quality_figure, result_figure
from .statement import Statement


def page(statement: Statement) -> str:
    analysis = statement.analysis
    return document(
        "report",
        title=statement.marked(statement.name),
        statement=statement,
        analysis=analysis,
        verdict=verdict_of(analysis),
        extent=extent(analysis),
        results=result_rows(analysis),
        candidates=candidate_rows(analysis),
        quality=quality_rows(analysis),
        windows=_windows(analysis),
        result_figure=embedded(result_figure(statement, "svg", stated=False), "svg+xml"),
        quality_figure=embedded(quality_figure(statement), "svg+xml"),
    )


def _windows(analysis: Analysis) -> list[list[str]]:
    rows = [["From", "To", "Central mass (µeV)", "Bins", "BPM limit", "BPM g_aγγ (GeV⁻¹)", "FT limit"]]
    for window in Claims(analysis).rows():
        centre, limits = (
            (window.low_hz + window.high_hz) / 2,
            ["not claimed" if window.n_bins else "–", "–", "–"],
        )
        if not window.unclaimed:
            limits = [format_limit(window.limit_bpm), "–", format_limit(window.limit_ft)]
        if window.limit_bpm is not None:
            limits[1] = f"{g_agg_per_gev(window.limit_bpm, centre, analysis.settings.lambda_mev):.3e}"
        ends = map(format_frequency, (window.low_hz, window.high_hz))
        rows.append([*ends, f"{mass_ev(centre) * 1e6:#.9g}", f"{window.n_bins:,}", *limits])
    return rows
