"""The report of processing: each stage from the raw spectra to the run, in one HTML file."""

from collections.abc import Iterator

import numpy as np

from halobpm import __version__
from halobpm.processing import (
    Processed,
    grand_spectra,
    processed_title,
    scan_rows,
    setting_rows,
    spectrum_rows,
)
from halobpm.results import report_progress

from .documents import document, embedded
from .figures import grand_figure, noise_figure, spectrum_figure

_MOST_SPECTRA, _MOST_SCANS, _MOST_ROWS = 8, 8, 500


def processing_page(processed: Processed) -> str:
    origin = [
        ["Manifest's SHA-256", processed.run.provenance["sha256"]],
        ["Made by", f"halobpm {__version__}"],
    ]
    scans = list(grand_spectra(processed))[:_MOST_SCANS]
    listed = processed.spectra
    if len(listed) > _MOST_ROWS:
        listed = tuple(spectrum for spectrum in listed if spectrum.flags)
    return document(
        "processing-report",
        title=processed_title(processed),
        processed=processed,
        settings=[*setting_rows(processed), *origin],
        spectrum_figures=list(_spectrum_figures(processed)),
        scans=scan_rows(processed),
        scan_figures=[
            (f"Scan {label}", embedded(grand_figure(*columns), "png")) for label, *columns in scans
        ],
        noise_figure=embedded(noise_figure(processed.spectra), "png"),
        spectra=spectrum_rows(listed),
    )


def _spectrum_figures(processed: Processed) -> Iterator[tuple[str, str]]:
    rows = _notable_rows(processed, _MOST_SPECTRA)
    for done, row in enumerate(rows, 1):
        spectrum = processed.spectra[row - 1]
        flagged = f" (flagged: {', '.join(spectrum.flags)})" if spectrum.flags else ""
        yield f"Row {row}: {spectrum.file}{flagged}", embedded(spectrum_figure(processed.stages(row)), "png")
        report_progress("Drawing the report", done, len(rows))


def _notable_rows(processed: Processed, most: int) -> list[int]:
    """Rows of the manifest: flagged ones, up to half of `most`, and others spread evenly."""
    flagged = [spectrum.row for spectrum in processed.spectra if spectrum.flags][: most // 2]
    if len(processed.spectra) <= most:
        return [spectrum.row for spectrum in processed.spectra]
    spread = np.linspace(1, len(processed.spectra), most - len(flagged)).round().astype(int).tolist()
    return sorted({*flagged, *spread})
