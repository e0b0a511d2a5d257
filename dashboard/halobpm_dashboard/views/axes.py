"""Axes. Plots keep Hz and g_γ as their coordinates; only the ticks and hover texts know of other units."""

from collections.abc import Mapping
from typing import Any

from bokeh.models import (
    CustomJSHover,
    CustomJSTicker,
    CustomJSTickFormatter,
    FixedTicker,
    LinearAxis,
    LinearScale,
    LogScale,
    LogTicker,
    LogTickFormatter,
)

from halobpm.results import Band
from halobpm.units import HZ_PER_UNIT, frequency_unit

from ..choices import CouplingUnit
from ..choices import log_ticks as log_ticks
from .layers import style_axis

WITH_POWERS = r"""
const withPowers = (text) => text.replace(/e\+?(-?\d+)$/, (_, power) =>
  "×10" + [...power].map((sign) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[sign] ?? "⁻").join(""))
"""
_ROUND_TICKS = """
const low = cb_data.start / hz_per_unit, high = cb_data.end / hz_per_unit
const width = plot.properties.inner_width.is_unset ? 600 : plot.inner_width
if (logarithmic && high > 3 * low) {
  const perDecade = width / Math.log10(high / low), ticks = []
  const mantissas = perDecade > 170 ? [1, 2, 5] : perDecade > 110 ? [1, 3] : [1]
  const stride = Math.ceil(55 / perDecade)
  for (let decade = Math.floor(Math.log10(low)); decade <= Math.log10(high); decade += stride)
    ticks.push(...mantissas.map((mantissa) => mantissa * 10 ** decade))
  return ticks.filter((tick) => low <= tick && tick <= high).map((tick) => tick * hz_per_unit)
}
const digits = Math.max(Math.log10(Math.abs(high) / (high - low)), 0) + 3
const rough = (high - low) / Math.max(2.5, width / (9 * digits + 35))
const decade = 10 ** Math.floor(Math.log10(rough))
const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= rough)
const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1
return count > 0 && count < 50 ? Array.from({length: count}, (_, i) => (first + i) * step * hz_per_unit) : []
"""
_ENOUGH_DECIMALS = (
    WITH_POWERS
    + """
if (logarithmic && range.end > 3 * range.start) {
  const value = Number((tick / hz_per_unit).toPrecision(1))
  return value < 1e-3 ? withPowers(value.toExponential(0)).replace(/^1×/, "") : `${value}`
}
const step = (ticks.length > 1 ? ticks[1] - ticks[0] : (range.end - range.start) / 10) / hz_per_unit
return (tick / hz_per_unit).toFixed(Math.min(15, Math.max(0, Math.ceil(-Math.log10(step) - 0.01))))
"""
)
_ROUND_LOG_TICKS = """
const { start, end } = cb_data, decades = Math.log10(end / start), ticks = []
const first = Math.floor(Math.log10(start)), last = Math.log10(end)
if (decades < 0.5) {
  const decade = 10 ** Math.floor(Math.log10((end - start) / 2))
  const step = (end - start) / decade > 8 ? 2 * decade : decade
  return Array.from({length: 11}, (_, i) => (Math.ceil(start / step) + i) * step).filter((at) => at <= end)
}
const mantissas = decades < 1.2 ? [1, 1.5, 2, 3, 5, 7] : decades < 2.5 ? [1, 2, 5] : [1]
for (let decade = first; decade <= last; decade += Math.ceil(decades / 8))
  ticks.push(...mantissas.map((mantissa) => mantissa * 10 ** decade))
return ticks.filter((tick) => start <= tick && tick <= end)
"""
_LOG_TICK_TEXT = """
const value = Number(tick.toPrecision(12))
return value < 1e-3 || value >= 1e5 ? withPowers(value.toExponential()).replace(/^1×/, "") : `${value}`
"""

NAME_TOOLTIP = '<b style="font-size:14px">@name</b>'


def set_ticks(axis: Any, labels: Mapping[float, str]) -> None:
    if not isinstance(axis.ticker, FixedTicker):
        axis.ticker = FixedTicker()
    axis.ticker.ticks, axis.major_label_overrides = list(labels), dict(labels)


def tick_roundly(axis: Any) -> None:
    """Over less than two decades, Bokeh's own ticks leave the lower part of a logarithmic axis bare."""
    if isinstance(axis.ticker, LogTicker) and isinstance(axis.formatter, LogTickFormatter):
        axis.ticker = CustomJSTicker(major_code=_ROUND_LOG_TICKS)
        axis.formatter = CustomJSTickFormatter(code=WITH_POWERS + _LOG_TICK_TEXT)


def label_couplings(
    axis: Any,
    low: float,
    high: float,
    unit: CouplingUnit,
    most: int = 10,
    everywhere: bool = False,
    upright: bool = False,
) -> None:
    """`everywhere` says that what is drawn has been tilted, so that the axis needs no frequency."""
    scale, wide_labels = unit.scale(), unit.is_tiny and not upright
    ticks = log_ticks(low * scale, high * scale, *((min(most, 5), 0.16) if wide_labels else (most, 0.06)))
    set_ticks(axis, {value / scale: label for value, label in ticks.items()})
    axis.axis_label = unit.axis_label.partition(" at ")[0] if everywhere else unit.axis_label


class FrequencyAxis:
    """The bottom axis of a plot in Hz, and optionally the axion's mass along its top."""

    def __init__(self, figure: Any, with_mass: bool = False) -> None:
        self._figure, self._unit, self._logarithmic = figure, "", False
        self._frequency = figure.xaxis[0]
        self._mass = style_axis(LinearAxis(axis_label="Axion mass (µeV)")) if with_mass else None
        if self._mass:
            figure.add_layout(self._mass, "above")

    def suit(self, frequency_hz: float, logarithmic: bool = False) -> None:
        unit = frequency_unit(frequency_hz)
        if (unit, logarithmic) == (self._unit, self._logarithmic):
            return
        if logarithmic != self._logarithmic:
            self._figure.x_scale = LogScale() if logarithmic else LinearScale()
        self._unit, self._logarithmic = unit, logarithmic
        self._frequency.axis_label = f"Frequency ({unit})"
        self._count_in(self._frequency, HZ_PER_UNIT[unit])
        if self._mass:
            self._count_in(self._mass, HZ_PER_UNIT["ueV"])

    def _count_in(self, axis: Any, hz_per_unit: float) -> None:
        given = {"hz_per_unit": hz_per_unit, "range": self._figure.x_range, "logarithmic": self._logarithmic}
        axis.ticker = CustomJSTicker(args={**given, "plot": self._figure}, major_code=_ROUND_TICKS)
        axis.formatter = CustomJSTickFormatter(args=given, code=_ENOUGH_DECIMALS)


def with_margins(band_hz: Band, logarithmic: bool) -> Band:
    """A range of frequencies, with a hundredth of its length on the screen added at each end."""
    low, high = band_hz
    if logarithmic and low < high:
        return low / (high / low) ** 0.01, high * (high / low) ** 0.01
    margin = 0.01 * (high - low) or 1e-6 * low
    return low - margin, high + margin


def hover(code: str, **args: Any) -> CustomJSHover:
    return CustomJSHover(code=WITH_POWERS + code, args=args)


def coupling_hover(value: str = "value") -> CustomJSHover:
    """Formats a g_γ, given by this JavaScript, in the unit that `set_hover_unit` has set."""
    code = f"""
    const shown = ({value}) * scale
    return pattern.replace("{{}}", withPowers(shown < 1e-4 ? shown.toExponential(3) : shown.toPrecision(4)))
    """
    return hover(code)


def set_hover_unit(formatter: CustomJSHover, unit: CouplingUnit, **more: float) -> None:
    formatter.args = {"scale": unit.scale(), "pattern": unit.pattern, **more}


def tooltip(**rows: str) -> str:
    """HTML for a hover, in type that survives a screen share. Bokeh escapes the values."""
    cells = "".join(f"<tr><td>{name}&nbsp;</td><td><b>{field}</b></td></tr>" for name, field in rows.items())
    return f'<table style="font-size:14px">{cells}</table>'
