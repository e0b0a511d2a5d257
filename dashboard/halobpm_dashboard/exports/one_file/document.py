"""Puts the file together, and keeps it small enough to mail."""

import hashlib
import itertools
from base64 import b64encode
from collections.abc import Iterator
from importlib.resources import files

from halobpm import InputError, __version__
from halobpm.results.formatting import Templates
from halobpm.results.notices import notices_for
from halobpm.results.summary import extent
from halobpm.results.tables import candidate_rows
from halobpm.results.verdict import verdict_of
from halobpm.rows.provenance import marks_of

from ... import colours
from ...theme import theme_css, theme_script
from ..statement import Statement
from .payload import payload

MOST_BYTES = 5_000_000
_MOST_WINDOWS, _MOST_CANDIDATES = 1000, 250
_MOST_FACTS_OF_A_KIND, _MOST_CHARACTERS = 200, 5000
_SCRIPTS = ("sums.js", "numbers.js", "frame.js", "map.js", "shares.js", "aggregate.js", "page.js")
_templates = Templates(__package__)


def one_file_page(statement: Statement) -> bytes:
    """The file's bytes. It has fewer windows and candidates than asked for, if that keeps it small."""
    settings = statement.analysis.settings
    windows, top = min(settings.windows, _MOST_WINDOWS), min(settings.top, _MOST_CANDIDATES)
    while len(content := _page(statement, windows, top)) >= MOST_BYTES:
        if windows == 1 and top == 0:
            raise InputError(
                f"This result does not fit in a page of {MOST_BYTES / 1e6:g} MB. Use fewer resets, or export "
                "a report."
            )
        # A candidate takes about as much room as three windows.
        windows, top = (windows, top // 2) if 3 * top >= windows else (windows // 2, top)
    return content


def _page(statement: Statement, windows: int, top: int) -> bytes:
    whole = statement.analysis
    analysis = whole.replace(windows=windows, top=top)
    script = "\n".join(['"use strict"', theme_script(), *map(_asset, _SCRIPTS)])
    return _templates.render(
        "page",
        statement=statement,
        analysis=analysis,
        whole=whole,
        run_marks=marks_of(whole.run),
        verdict=verdict_of(whole),
        headline=whole.quoted,
        notices=notices_for(whole),
        extent=extent(whole),
        candidates=[[_cut(cell, 200) for cell in row] for row in candidate_rows(analysis)],
        facts=list(_facts(statement)),
        data=payload(analysis),
        script=script,
        script_hash=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        style=theme_css() + _asset("page.css"),
        colours=colours,
        version=__version__,
    ).encode()


def _facts(statement: Statement) -> Iterator[tuple[str, str]]:
    """The statement, in which a run with very many vetoes, say, has only the first of them listed."""
    as_exported = [fact._replace(label=f"{fact.label}, as exported") for fact in statement.further_limits]
    for label, alike in itertools.groupby([*as_exported, *statement.facts], lambda fact: fact.label):
        texts = [fact.text for fact in alike]
        yield from ((label, _cut(text, _MOST_CHARACTERS)) for text in texts[:_MOST_FACTS_OF_A_KIND])
        if (others := len(texts) - _MOST_FACTS_OF_A_KIND) > 0:
            yield label, f"and {others:,} more, which the csv export lists"


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[:most]}… (cut short)"


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")
