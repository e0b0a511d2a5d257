"""The page's templates and assets."""

from importlib.resources import files

from halobpm import Analysis
from halobpm.results.formatting import Templates
from halobpm.results.quoting import dark_photon, dark_photon_text
from halobpm.results.summary import headline_of

from .. import colours
from ..choices import short_band, tuned_text, with_powers


def _photon(analysis: Analysis) -> str:
    """The field and the polarization that χ is for."""
    return dark_photon_text(photon) if (photon := dark_photon(analysis)) else ""


_templates = Templates(
    __package__,
    css=colours.css,
    headline=headline_of,
    photon=_photon,
    powers=with_powers,
    short_band=short_band,
    tuned=tuned_text,
)


def render(template: str, /, **values: object) -> str:
    """The HTML of templates/<template>.html, in which every value is escaped."""
    return _templates.render(template, colours=colours, **values)


def asset(name: str) -> str:
    """The text of a file in assets/."""
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")
