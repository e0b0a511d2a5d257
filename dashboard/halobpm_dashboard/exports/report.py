"""One HTML file with the plots and the tables. It has no script, and loads nothing."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape

from halobpm import Analysis, __version__
from halobpm.results import (
    candidate_rows,
    extent,
    format_limit,
    format_percent,
    quality_rows,
    result_rows,
    significant,
)
from halobpm.units import format_frequency, g_agg_per_gev, mass_ev

from ..plots import BPM, FT
from .figures import quality_figure, result_figure
from .statement import Statement, one_line

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CSS = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1b1f24; background: #fff; max-width: 1120px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em; margin-bottom: 0 } h2 { font-size: 1.25em; margin-top: 1.8em; break-after: avoid }
img { width: 100% } .scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: 15px; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .25em 1.1em .25em 0;
         border-bottom: 1px solid #d8dce1 }
th { overflow-wrap: normal } tbody th, thead + tbody td { white-space: nowrap }
.headlines { display: flex; flex-wrap: wrap; gap: 1em 3em; margin: 1.2em 0 }
.headlines b { display: block; font-size: 1.6em }
.warning { background: #fff4d6; border-left: 4px solid #c98a00; padding: .4em .8em }
"""
_ABOUT_THE_RESULT = (
    "(a) The update of each window by coupling, darker where an axion became likelier, with the contours at "
    "{level}. The bars are the candidates' shares: each one's probability now, relative to the whole run's "
    "before. (b) The same update averaged over all bins. A limit is where a curve last crosses {level}."
)
_ABOUT_THE_QUALITY = (
    "Every limit assumes that the excesses are standard normal where there is no axion. Vetoed bins are left "
    "out. The mean and the width also leave out the bins near spikes, which the tail and the clicks keep."
)


def page(statement: Statement) -> str:
    analysis, title = statement.analysis, escape(statement.marked(statement.name))
    level = format_percent(analysis.settings.level)
    body = [
        f"<h1>{title}</h1>",
        _paragraph(f"{extent(analysis)}. Bayesian power measured (BPM) analysis by halobpm {__version__}."),
        _headlines(statement),
        *(f'<p class="warning"><b>Warning:</b> {escape(warning)}</p>' for warning in statement.warnings),
        _image(result_figure(statement, "svg", stated=False), "The map of updates and the aggregate"),
        _paragraph(_ABOUT_THE_RESULT.format(level=level)),
        "<h2>Limits</h2>",
        _facts(result_rows(analysis)),
        "<h2>Least-unlikely candidates</h2>",
        _table(candidate_rows(analysis)) if analysis.candidates else _paragraph("There are none to list."),
        "<h2>Data quality</h2>",
        _paragraph(_ABOUT_THE_QUALITY),
        _table(quality_rows(analysis)),
        _image(quality_figure(statement), "Each scan's tail, width, correlation and sensitivity"),
        "<h2>Input and options</h2>",
        _facts(fact[:2] for fact in statement.facts),
        f"<h2>{statement.marked('Windows')}</h2>",
        _table(_windows(analysis)),
    ]
    head = [
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"<title>{title}</title>",
        f"<style>{_CSS}.headline-bpm {{ color: {BPM} }} .headline-ft {{ color: {FT} }}</style>",
    ]
    parts = ["<!DOCTYPE html>", '<html lang="en"><head>', *head, "</head><body>", *body, "</body></html>"]
    return "\n".join(parts) + "\n"


def _headlines(statement: Statement) -> str:
    limit, ratio = statement.analysis.limit, statement.analysis.scan_time_ratio
    headlines = (
        f'<div>{statement.marked(label)}<b class="headline-{key}">{text}</b></div>'
        for key, label, text in (
            ("bpm", "BPM limit", format_limit(limit.bpm)),
            ("ft", "Threshold (FT) limit", format_limit(limit.ft)),
            ("ratio", "Scan-time ratio", "none" if ratio is None else significant(ratio)),
        )
    )
    return f'<div class="headlines">{"".join(headlines)}</div>'


def _windows(analysis: Analysis) -> list[list[str]]:
    rows = [["From", "To", "Central mass (µeV)", "Bins", "BPM limit", "BPM g_aγγ (GeV⁻¹)", "FT limit"]]
    for window in analysis.windows:
        centre, limits = (window.low_hz + window.high_hz) / 2, ["–"] * 3
        if window.n_bins:
            limits = [format_limit(window.limit_bpm), "–", format_limit(window.limit_ft)]
        if window.limit_bpm is not None:
            limits[1] = f"{g_agg_per_gev(window.limit_bpm, centre, analysis.settings.lambda_mev):.3e}"
        ends = map(format_frequency, (window.low_hz, window.high_hz))
        rows.append([*ends, f"{mass_ev(centre) * 1e6:#.9g}", f"{window.n_bins:,}", *limits])
    return rows


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _image(svg: bytes, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{b64encode(svg).decode()}">'


def _cells(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{escape(one_line(text))}</{tag}>" for text in texts)


def _table(rows: Sequence[Sequence[str]]) -> str:
    head, body = _cells("th", rows[0]), "\n".join(f"<tr>{_cells('td', row)}</tr>" for row in rows[1:])
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div>'


def _facts(rows: Iterable[Sequence[str]]) -> str:
    body = "\n".join(f"<tr>{_cells('th', row[:1])}{_cells('td', row[1:])}</tr>" for row in rows)
    return f"<table><tbody>\n{body}</tbody></table>"
