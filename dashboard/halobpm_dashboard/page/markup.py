"""The page's templates and assets."""

import re
from functools import cache
from importlib.resources import files
from pathlib import Path

from markupsafe import Markup

from halobpm import Analysis
from halobpm.results.formatting import Templates
from halobpm.results.quoting import dark_photon, dark_photon_text
from halobpm.results.summary import weakening_text

from .. import colours
from ..choices.couplings import quoted_text, short_band, with_powers

_PACKAGE = Path(__file__).parents[1]
MANUAL = _PACKAGE / "manual" if (_PACKAGE / "manual").is_dir() else _PACKAGE.parents[1] / "docs"
"""The folder of the manual's pages. A wheel holds a copy, and a clone has them where they are written."""


@cache
def definition(term: str) -> str:
    """What the glossary says of a term."""
    glossary = (MANUAL / "glossary.md").read_text(encoding="utf-8")
    return dict(re.findall(r"(?m)^## (.+)\n(.+)", glossary))[term]


def _defined(*terms: str) -> Markup:
    return Markup("").join(Markup("<p><b>{}.</b> {}</p>").format(term, definition(term)) for term in terms)


def _photon(analysis: Analysis) -> str:
    """The field and the polarization that χ is for."""
    return dark_photon_text(photon) if (photon := dark_photon(analysis)) else ""


_templates = Templates(
    __package__,
    css=colours.css,
    photon=_photon,
    powers=with_powers,
    short_band=short_band,
    quoted=quoted_text,
    weakening=weakening_text,
)


def render(template: str, /, **values: object) -> str:
    """The HTML of templates/<template>.html, in which every value is escaped."""
    return _templates.render(template, colours=colours, defined=_defined, **values)


def asset(name: str) -> str:
    """The text of a file in assets/."""
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def main_view_html() -> str:
    """The frame of the main view, with its explanations filled in from the glossary."""
    return re.sub(r'\{\{ defined\("(.+?)"\) \}\}', lambda match: _defined(match[1]), asset("main_view.html"))
