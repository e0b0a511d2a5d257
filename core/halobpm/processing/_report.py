"""The report of each stage: one HTML file that needs no network."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from html import escape

from .._support import report_progress
from .._version import __version__
from ._curves import grand_spectra, notable_rows
from ._figures import grand_figure, noise_figure, spectrum_figure
from ._result import Processed
from ._summary import scan_rows, setting_rows, spectrum_rows, title

_MOST_SPECTRA, _MOST_SCANS, _MOST_ROWS = 8, 8, 500
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<link rel="icon" href="data:,"><style>
body { font: 16px/1.4 sans-serif; color: #14202b; max-width: 1200px; margin: 1em auto; padding: 0 1em }
h1 { font-size: 24px } img { max-width: 100% } table { border-collapse: collapse; margin: 1em 0 }
td, th { text-align: left; padding: 3px 24px 3px 0; border-bottom: 1px solid #d4e0e1 }
.warning { background: #fff4d6; border-left: 4px solid #e0a800; padding: 6px 10px }
</style>"""


def report_html(processed: Processed) -> str:
    heading = escape(title(processed))
    return "\n".join(
        [
            _HEAD,
            f"<title>{heading}</title></head><body><h1>{heading}</h1>",
            *_body(processed),
            "</body></html>\n",
        ]
    )


def _body(processed: Processed) -> Iterator[str]:
    if processed.run.simulated:
        yield '<p class="warning">These spectra are simulated, not measured.</p>'
    yield from (f'<p class="warning">{escape(warning)}</p>' for warning in processed.warnings)
    provenance = processed.run.provenance
    origin = [["Manifest's SHA-256", provenance["sha256"]], ["Made by", f"halobpm {__version__}"]]
    yield "<h2>Settings, and what was masked</h2>" + _table([*setting_rows(processed), *origin], header=False)

    rows = notable_rows(processed, _MOST_SPECTRA)
    yield "<h2>Raw spectra, baselines and residuals</h2>"
    if len(rows) < len(processed.spectra):
        yield f"<p>{len(rows)} of {len(processed.spectra):,} are drawn. halobpm serve shows any.</p>"
    for done, row in enumerate(rows, 1):
        spectrum = processed.spectra[row - 1]
        caption = f"Row {row}: {spectrum.file}" + f" (flagged: {', '.join(spectrum.flags)})" * bool(
            spectrum.flags
        )
        yield _figure(caption, spectrum_figure(processed.stages(row)))
        report_progress("Drawing the report", done, len(rows))

    yield "<h2>Grand spectrum</h2>" + _table(scan_rows(processed))
    for label, *columns in list(grand_spectra(processed))[:_MOST_SCANS]:
        yield _figure(f"Scan {label}", grand_figure(*columns))
    if len(processed.scans) > _MOST_SCANS:
        yield f"<p>The first {_MOST_SCANS} scans are drawn.</p>"

    yield "<h2>Each spectrum</h2>" + _figure("Noise and residuals", noise_figure(processed.spectra))
    listed = processed.spectra
    if len(listed) > _MOST_ROWS:
        listed = tuple(spectrum for spectrum in listed if spectrum.flags)
        yield f"<p>Only the {len(listed):,} flagged spectra are listed.</p>"
    yield _table(spectrum_rows(listed))


def _table(rows: Sequence[Sequence[str]], header: bool = True) -> str:
    tags = ["th" if header else "td", *["td"] * (len(rows) - 1)]
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in zip(tags, rows, strict=True)
    )
    return "<table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _figure(caption: str, png: bytes) -> str:
    caption = escape(caption)
    return f'<h3>{caption}</h3><img alt="{caption}" src="data:image/png;base64,{b64encode(png).decode()}">'
