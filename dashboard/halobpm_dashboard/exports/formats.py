"""The export formats, as files and as downloads."""

from __future__ import annotations

import io
import os
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from halobpm import Analysis, InputError
from halobpm.common.atomic_output import atomic_output
from halobpm.results.summary import result_marks
from halobpm.rows.provenance import marks_of

from . import axionlimits, spreadsheets
from .captions import caption_of
from .limit_curve import is_on_mixing
from .statement import Statement

if TYPE_CHECKING:
    from halobpm.processing import Processed

FIGURES = ("figure", "landscape", "spectrum", "noise")
FORMATS = ("axionlimits", "hepdata", "csv", *FIGURES, "report", "page")


def check_request(format: str, path: str | os.PathLike[str]) -> None:
    """Refuses what can be refused before any work is done."""
    if format not in FORMATS:
        raise InputError(f"{format!r} is not an export format. The formats are: {', '.join(FORMATS)}.")
    if format in FIGURES:
        figure_kind(path)


def figure_kind(path: str | os.PathLike[str]) -> str:
    """The type of figure that a file's name asks for."""
    if (suffix := Path(path).suffix.lower()) not in (".pdf", ".svg", ".png"):
        raise InputError(f"{path}: the ending chooses a figure's type. End the name in .pdf, .svg or .png.")
    return suffix[1:]


def write_file(content: bytes, path: str | os.PathLike[str]) -> None:
    with atomic_output(path) as draft:
        draft.write_bytes(content)


def write_export(analysis: Analysis, format: str, path: str | os.PathLike[str], **details: Any) -> str:
    """Writes one of `FORMATS`, whole or not at all. It returns the caption, if that is a figure.

    `details` are further fields of `Statement`, such as the `reasons` for the resets.
    """
    check_request(format, path)
    statement = Statement(analysis, **details)
    made = _make(statement, format, Path(path).suffix.lower())
    with atomic_output(path) as draft:
        if isinstance(made, bytes):
            draft.write_bytes(made)
        else:
            draft.mkdir()
            for name, text in made.items():
                (draft / name).write_bytes(text.encode())
    return caption_of(statement, format) if format in FIGURES else ""


@dataclass(frozen=True)
class Download:
    """An export as the page offers it."""

    label: str
    description: str
    format: str
    suffix: str

    def file_name(self, analysis: Analysis) -> str:
        """A name that says the run, its marks and the format."""
        run = analysis.run
        stem = Path(run.name).stem if "file" in run.provenance else run.name
        words = [re.sub(r"[^A-Za-z0-9_]+", "-", stem).strip("-")[:60] or "run"]
        words += marks_of(run) + result_marks(analysis)
        if self.format in ("axionlimits", "landscape") and is_on_mixing(analysis):
            words.append("dark-photon")
        return "-".join([*words, self.format]) + self.suffix

    def content(self, analysis: Analysis, **details: Any) -> bytes:
        """The file's bytes. `details` are further fields of `Statement`."""
        made = _make(Statement(analysis, **details), self.format, self.suffix)
        return made if isinstance(made, bytes) else _zipped(made)


DOWNLOADS: Mapping[str, Download] = {
    "figure-pdf": Download("Figure (PDF)", "What is on the screen, for print.", "figure", ".pdf"),
    "figure-svg": Download("Figure (SVG)", "The same figure, for a drawing program.", "figure", ".svg"),
    "figure-png": Download("Figure (PNG)", "The same figure, for chat.", "figure", ".png"),
    "slide-png": Download(
        "Slide (PNG)", "The same at 16:9, with the small print in its metadata.", "slide", ".png"
    ),
    "landscape-pdf": Download(
        "Limit by mass (PDF)", "This run among the models and the overlays.", "landscape", ".pdf"
    ),
    "spectrum-pdf": Download(
        "Grand spectrum (PDF)", "With the candidates, and η beneath.", "spectrum", ".pdf"
    ),
    "noise-pdf": Download("Noise (PDF)", "The excesses against a standard normal.", "noise", ".pdf"),
    "report": Download(
        "Report (HTML)", "The plots and tables in one file that opens offline.", "report", ".html"
    ),
    "page": Download(
        "Page (HTML)", "One file that opens offline, in which the candidates still switch.", "page", ".html"
    ),
    "csv": Download(
        "Tables (CSV)",
        "The limits, windows, curves, candidates and unclaimed ranges, in a zip file.",
        "csv",
        ".zip",
    ),
    "axionlimits": Download(
        "AxionLimits", "The limit of each window or bin, by mass in eV.", "axionlimits", ".txt"
    ),
    "hepdata": Download("HEPData", "The tables as a submission, in a zip file.", "hepdata", ".zip"),
}


def _make(statement: Statement, format: str, suffix: str) -> bytes | dict[str, str]:
    """The content of a file, or of each file in a folder."""
    if format == "axionlimits":
        return axionlimits.text(statement).encode()
    if format in (*FIGURES, "slide"):
        from .figures.files import figure_file

        return figure_file(statement, format, suffix[1:])
    if format == "report":
        from .reports import report_page

        return report_page(statement).encode()
    if format == "page":
        from .one_file.document import one_file_page

        return one_file_page(statement)
    if format == "hepdata":
        from .hepdata import submission

        files = submission(statement)
    elif suffix == ".csv":
        return spreadsheets.combined(statement).encode()
    else:
        files = spreadsheets.separate(statement)
    return _zipped(files) if suffix == ".zip" else files


def _zipped(files: dict[str, str]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            entry = zipfile.ZipInfo(name)  # Without the time of day, so that equal results give equal files.
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, text, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def write_processing_report(processed: Processed, path: str | os.PathLike[str]) -> None:
    """Writes each stage of processing into one HTML file."""
    from .reports import processing_page

    write_file(processing_page(processed).encode(), path)
