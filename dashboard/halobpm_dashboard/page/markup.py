"""The page's templates and assets."""

from importlib.resources import files

from halobpm import Analysis
from halobpm.results import Templates, dark_photon, dark_photon_text, result_marks

from ..choices import with_powers


def _photon(analysis: Analysis) -> str:
    return dark_photon_text(photon) if (photon := dark_photon(analysis)) else ""


render = Templates(__package__, photon=_photon, powers=with_powers, result_marks=result_marks).render


def asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")
