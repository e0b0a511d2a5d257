"""The reports of an analysis and of its processing: HTML files that have no script and load nothing."""

from base64 import b64encode
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from halobpm import Analysis, InputError, Run, __version__
from halobpm.common.progress import report_progress
from halobpm.processing import Processed
from halobpm.processing.curves import grand_spectra
from halobpm.processing.processed import (
    check_tables,
    cut_rows,
    processed_title,
    scan_rows,
    setting_rows,
    spectrum_rows,
)
from halobpm.results.claims import Claims
from halobpm.results.formatting import Templates, format_limit
from halobpm.results.quality import quality_rows
from halobpm.results.summary import extent, result_rows
from halobpm.results.systematics import systematics_rows
from halobpm.results.tables import candidate_rows
from halobpm.results.verdict import verdict_of
from halobpm.rows.provenance import at, processing_records
from halobpm.units import format_frequency, g_agg_per_gev, mass_ev

from .. import colours
from ..choices.minutes import minute_rows
from ..choices.screen import comparison_with
from ..scenes.campaign import Campaign
from .captions import caption_of
from .figures.diagnostics import (
    grand_figure,
    quality_figure,
    spectrum_figure,
    trends_figure,
    waterfall_figure,
)
from .figures.files import figure_file
from .statement import Statement

_MOST_SPECTRA, _MOST_SCANS, _MOST_ROWS = 8, 8, 500
_templates = Templates(__package__)


def _document(template: str, /, title: str, **values: Any) -> str:
    return _templates.render(template, title=title, colours=colours, version=__version__, **values)


def _embedded(image: bytes, kind: str) -> str:
    """The source of an image that is in the file itself. `kind` is png or svg+xml."""
    return f"data:image/{kind};base64,{b64encode(image).decode()}"


def report_page(statement: Statement) -> str:
    """The plots and tables of an analysis."""
    analysis, earlier = statement.analysis, statement.screen and statement.screen.compared
    whole = replace(statement, screen=None)

    def drawn(name: str) -> tuple[str, str]:
        return _embedded(figure_file(whole, name, "svg"), "svg+xml"), caption_of(whole, name)

    return _document(
        "report",
        title=statement.marked(statement.name),
        statement=statement,
        analysis=analysis,
        verdict=verdict_of(analysis),
        headline=analysis.quoted,
        comparison=comparison_with(analysis, earlier) if earlier else statement.comparison,
        extent=extent(analysis),
        results=result_rows(analysis),
        candidates=candidate_rows(analysis),
        systematics=systematics_rows(analysis),
        minutes=list(minute_rows(statement.topics)),
        quality=quality_rows(analysis),
        windows=_windows(analysis),
        cuts=_cut_spectra(analysis.run),
        figures={name: drawn(name) for name in ("figure", "spectrum")},
        quality_figure=_embedded(quality_figure(statement), "svg+xml"),
    )


def _windows(analysis: Analysis) -> list[list[str]]:
    rows = [["From", "To", "Central mass (µeV)", "Bins", "BPM limit", "BPM g_aγγ (GeV⁻¹)", "FT limit"]]
    for window in Claims(analysis).rows():
        centre = (window.low_hz + window.high_hz) / 2
        limits = ["not claimed" if window.n_bins else "–", "–", "–"]
        if not window.unclaimed:
            limits = [format_limit(window.limit_bpm), "–", format_limit(window.limit_ft)]
        if window.limit_bpm is not None:
            limits[1] = f"{g_agg_per_gev(window.limit_bpm, centre, analysis.settings.lambda_mev):.3e}"
        ends = map(format_frequency, (window.low_hz, window.high_hz))
        rows.append([*ends, f"{mass_ev(centre) * 1e6:#.9g}", f"{window.n_bins:,}", *limits])
    return rows


def _cut_spectra(run: Run) -> list[list[str]]:
    """A header, and a row for each raw spectrum that the run's records say was cut. Empty if none was."""
    lists = (at(record, "cuts") for record in processing_records(run.provenance))
    cuts = [cut for each in lists if isinstance(each, list) for cut in each]
    rows = [[str(at(cut, key)) for key in ("row", "file", "cut", "reason")] for cut in cuts]
    return [["Row", "File", "Cut", "Reason"], *rows] if rows else []


def processing_page(processed: Processed) -> str:
    """Each stage from the raw spectra to the run."""
    checksum = ["Manifest's SHA-256", processed.run.provenance["sha256"]]
    scans = list(grand_spectra(processed))[:_MOST_SCANS]
    listed, campaign = tuple(each for each in processed.spectra if not each.cut), Campaign(processed)
    n_used = len(listed)
    if len(listed) > _MOST_ROWS:
        listed = tuple(spectrum for spectrum in listed if spectrum.flags)
    return _document(
        "processing-report",
        title=processed_title(processed),
        processed=processed,
        settings=[*setting_rows(processed), checksum, ["Made by", f"halobpm {__version__}"]],
        spectrum_figures=list(_spectrum_figures(processed)),
        scans=scan_rows(processed),
        scan_figures=[
            (f"Scan {label}", _embedded(grand_figure(label, *columns), "png")) for label, *columns in scans
        ],
        waterfall_figure=_embedded(waterfall_figure(campaign), "png"),
        trends_figure=_embedded(trends_figure(campaign), "png"),
        checks=check_tables(processed),
        flow=cut_rows(processed),
        cuts=_cut_spectra(processed.run),
        n_used=n_used,
        spectra=spectrum_rows(listed),
    )


def _spectrum_figures(processed: Processed) -> Iterator[tuple[str, str]]:
    rows = _notable_rows(processed, _MOST_SPECTRA)
    for done, row in enumerate(rows, 1):
        spectrum = processed.spectra[row - 1]
        flagged = f" (flagged: {', '.join(spectrum.flags)})" if spectrum.flags else ""
        caption = f"Row {row}: {spectrum.file}" + (f" (cut: {spectrum.failure})" if spectrum.cut else flagged)
        # The user may have cut a row because its file is lost.
        with suppress(InputError) if spectrum.cut else nullcontext():
            yield caption, _embedded(spectrum_figure(processed.stages(row)), "png")
        report_progress("Drawing the report", done, len(rows))


def _notable_rows(processed: Processed, most: int) -> list[int]:
    """Rows of the manifest: up to half of `most` for the kinds of cut and flag, and others spread evenly."""
    kinds = {
        each.cut or each.flags: each.row for each in reversed(processed.spectra) if each.cut or each.flags
    }
    flagged = sorted(kinds.values())[: most // 2]
    if len(processed.spectra) <= most:
        return [spectrum.row for spectrum in processed.spectra]
    spread = np.linspace(1, len(processed.spectra), most - len(flagged)).round().astype(int).tolist()
    return sorted({*flagged, *spread})
