"""HTML from the templates. Every value is escaped, so that other people's text stays text."""

from importlib.resources import files
from typing import Any

import jinja2

from halobpm import _text, units

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("halobpm_dashboard"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters.update(
    band=_text.format_band,
    count=_text.count,
    percent=_text.format_percent,
    power=_text.format_power,
    share=_text.format_share,
    significant=_text.significant,
    frequency=units.format_frequency,
    micro_ev=lambda frequency_hz: f"{units.mass_ev(frequency_hz) * 1e6:#.7g}",
)


def render(template: str, /, **values: Any) -> str:
    """Fills templates/<template>.html."""
    return _templates.get_template(f"{template}.html").render(values)


def asset(name: str) -> str:
    return (files("halobpm_dashboard") / "assets" / name).read_text(encoding="utf-8")
