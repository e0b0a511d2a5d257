"""How limits, updates and shares read, the same in the terminal and in HTML."""

import math
from functools import cached_property
from typing import Any

from ..common.wording import count, one_line, significant
from ..rows.provenance import marked_name, marks_of
from ..units import KSVZ, format_band, format_frequency, mass_ev

# ── How limits, updates and shares read, the same in the terminal, a notebook and the page.

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def format_limit(coupling: float | None) -> str:
    """Writes a coupling g_γ as a multiple of KSVZ, or None as "no limit"."""
    return "no limit" if coupling is None else f"{significant(coupling / KSVZ)} × KSVZ"


def format_mixing(mixing: float | None) -> str:
    """Writes a kinetic mixing χ, or None as "no limit"."""
    return "no limit" if mixing is None else f"χ = {mixing:.3e}"


def format_power(log10_value: float) -> str:
    """A number from its logarithm, even where the number itself would overflow."""
    if -3 <= log10_value < 4:
        value = 10**log10_value
        return f"{value:,.0f}" if value >= 999.5 else significant(value, 3)
    exponent = math.floor(log10_value)
    mantissa = round(10 ** (log10_value - exponent), 1)
    if mantissa == 10:
        mantissa, exponent = 1, exponent + 1
    return f"{mantissa:.1f}×{power_of_ten(exponent)}"


def power_of_ten(exponent: int) -> str:
    """Writes 10 with a raised exponent."""
    return f"10{str(exponent).translate(_SUPERSCRIPTS)}"


def format_share(log10_share: float) -> str:
    """Writes a share of the run's prior as a percentage, or from 100% on as a factor, such as "2.50×"."""
    if log10_share < math.log10(0.9995):
        return f"{format_power(log10_share + 2)}%"
    if log10_share < 6:
        return f"{float(f'{10**log10_share:.3g}'):,.{2 if log10_share < 1 else 0}f}×"
    return f"{power_of_ten(round(log10_share))}×"


def significance_of(log10_update: float) -> float:
    """A bin's A/√B in standard deviations, from log₁₀ of its update at the best fit."""
    return math.sqrt(2 * math.log(10) * max(log10_update, 0))


def format_sigma(log10_update: float) -> str:
    """Writes that significance, as in "6.4σ"."""
    return f"{significance_of(log10_update):.1f}σ"


def format_chance(log10_chance: float) -> str:
    """Writes a probability to two digits: as a percentage, or under 0.1% with a power of ten."""
    if log10_chance < -3:
        return format_power(log10_chance) if log10_chance > -99.5 else power_of_ten(round(log10_chance))
    return f"{10 ** (log10_chance + 2):.2g}%" if log10_chance < math.log10(0.99) else ">99%"


def format_with_error(value: float, error: float) -> str:
    """Writes a value and its error, both as far as the error's second digit."""
    decimals = max(1 - math.floor(math.log10(error)), 0) if error > 0 else 0
    if decimals > 6 or error > 1e6:
        return f"{value:.3g} ± {error:.2g}"
    return f"{value:z,.{decimals}f} ± {error:,.{decimals}f}"


def format_percent(fraction: float) -> str:
    """Writes a fraction as a percentage, with only the digits that it needs."""
    return f"{100 * fraction:.6g}%"


# ── HTML from Jinja templates. Every value is escaped, so that other people's text stays text.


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
            chance=format_chance,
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
            sigma=format_sigma,
            significant=significant,
            **self._filters,
        )
        return environment
