"""HTML from the templates. Every value is escaped, so that other people's text stays text."""

from importlib.resources import files
from typing import Any

import jinja2

from halobpm import units
from halobpm.results import count, format_percent, format_power, format_share, significant
from halobpm.units import format_band

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("halobpm_dashboard"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters.update(
    band=format_band,
    count=count,
    percent=format_percent,
    power=format_power,
    share=format_share,
    significant=significant,
    frequency=units.format_frequency,
    micro_ev=lambda frequency_hz: f"{units.mass_ev(frequency_hz) * 1e6:#.7g}",
)


def render(template: str, /, **values: Any) -> str:
    """Fills templates/<template>.html."""
    return _templates.get_template(f"{template}.html").render(values)


def asset(name: str) -> str:
    return (files("halobpm_dashboard") / "assets" / name).read_text(encoding="utf-8")
