"""A scene's axes in Bokeh. Those without fixed ticks get round ones from the browser, which follow a zoom."""

from typing import Any

from bokeh.models import CustomJSTicker, CustomJSTickFormatter, FixedTicker, LinearAxis, LogAxis

from .. import colours
from ..scenes.axes import Axis

FONT_SIZE = "14px"
WITH_POWERS = r"""
const withPowers = (text) => text.replace(/e\+?(-?\d+)$/, (_, power) =>
  "×10" + [...power].map((sign) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[sign] ?? "⁻").join(""))
"""
_ROUND_TICKS = """
const low = cb_data.start / hz_per_unit, high = cb_data.end / hz_per_unit
const width = (!plot.properties.inner_width.is_unset && plot.inner_width) || 600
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
const round = count > 0 && count < 50 ? Array.from({length: count}, (_, i) => (first + i) * step) : []
// A label at the very end would be cut off.
return round.filter((tick) => ((high - tick) / (high - low)) * width > 5 * digits - 18)
  .map((tick) => tick * hz_per_unit)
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


def style(axis: Any) -> Any:
    """Gives a Bokeh axis type that survives a screen share, and returns it."""
    axis.update(
        axis_label_text_font=colours.FONTS,
        axis_label_text_font_size=FONT_SIZE,
        axis_label_text_font_style="normal",
        axis_label_text_color=colours.MUTED,
        axis_label_standoff=3,
        major_label_text_font=colours.FONTS,
        major_label_text_font_size=FONT_SIZE,
        major_label_text_color=colours.INK,
        major_label_standoff=3,
        major_tick_line_color=colours.HATCHING,
        major_tick_in=0,
        major_tick_out=5,
        minor_tick_line_color=None,
        axis_line_color=None,
    )
    return axis


def add(figure: Any, side: str, axis: Axis, scale: float) -> None:
    """Adds a second Bokeh axis, "above" or to the "right" of a figure."""
    figure.add_layout(
        drawn := style(LogAxis() if axis.logarithmic and side == "right" else LinearAxis()), side
    )
    rule(figure, drawn, axis, scale)


def rule(figure: Any, drawn: Any, axis: Axis, scale: float = 1) -> None:
    """Gives a Bokeh axis the label and the ticks of a scene's. The figure holds coordinates times `scale`."""
    drawn.axis_label = axis.label or None
    if axis.ticks is not None:
        if not isinstance(drawn.ticker, FixedTicker):
            drawn.ticker = FixedTicker()
        texts = {place * scale: text for place, text in axis.ticks.items()}
        drawn.ticker.ticks, drawn.major_label_overrides = list(texts), texts
    elif axis.quantity in ("frequency", "mass"):
        given = {"hz_per_unit": scale / axis.scale, "range": figure.x_range, "logarithmic": axis.logarithmic}
        if getattr(drawn.formatter, "args", None) != given:
            drawn.ticker = CustomJSTicker(args={**given, "plot": figure}, major_code=_ROUND_TICKS)
            drawn.formatter = CustomJSTickFormatter(args=given, code=_ENOUGH_DECIMALS)
    elif axis.logarithmic:
        # Over less than two decades, Bokeh's own ticks leave the lower part of the axis bare.
        drawn.ticker = CustomJSTicker(major_code=_ROUND_LOG_TICKS)
        drawn.formatter = CustomJSTickFormatter(code=WITH_POWERS + _LOG_TICK_TEXT)
    else:
        drawn.ticker.desired_num_ticks = 4
