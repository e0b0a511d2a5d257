"""HTML from Jinja templates. Every value is escaped, so that other people's text stays text."""

from functools import cached_property
from typing import Any

from .._support import count, one_line, significant
from ..units import format_band, format_frequency, mass_ev
from .numbers import format_limit, format_percent, format_power, format_share
from .provenance import marked_name, marks_of


class Templates:
    """The templates in a package's `templates` folder. They may all use the macros of `_tables.html`."""

    def __init__(self, package: str, **filters: Any) -> None:
        self._package, self._filters = package, filters

    def render(self, template: str, /, **values: Any) -> str:
        """Fills templates/<template>.html."""
        return self._environment.get_template(f"{template}.html").render(values)

    @cached_property
    def _environment(self) -> Any:
        import jinja2  # A command that prints text does without it.

        environment = jinja2.Environment(
            loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name) for name in (self._package, __package__)]),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
        )
        environment.filters.update(
            band=format_band,
            count=count,
            frequency=format_frequency,
            limit=format_limit,
            marked_name=marked_name,
            marks=marks_of,
            micro_ev=lambda frequency_hz: f"{mass_ev(frequency_hz) * 1e6:#.7g}",
            one_line=one_line,
            percent=format_percent,
            power=format_power,
            share=format_share,
            significant=significant,
            **self._filters,
        )
        return environment
