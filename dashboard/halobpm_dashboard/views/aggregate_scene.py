"""What the plot of the aggregate shows, as rows for its layers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from halobpm.results import Floats, format_percent, format_power

from .. import colours
from ..choices import Screen
from .layers import DASH_DOT, DASHED, DOTTED, Label, Line, Point

CURVE_STYLES = {
    "bt2": (f"{colours.BT2}55", 9),  # It nearly equals FT, and shows as a band around it.
    "bt1": (colours.BT1, 2),
    "ft": (colours.FT, 2.5),
    "bpm": (colours.BPM, 4.5),
}
_COMPARED_STYLES = {"ft": (colours.COMPARED["ft"], 2.0), "bpm": (colours.COMPARED["bpm"], 3.0)}
LEVEL_STYLE: dict[str, Any] = {"color": "#9aa5ad", "line_width": 2}
MOST_DECADES = 300
_HIGHEST_SHOWN = 1e4


def plottable(log10_values: Floats) -> Floats:
    return 10 ** np.clip(log10_values, -MOST_DECADES, MOST_DECADES)


class AggregateScene:
    """x is g_γ, and y is the aggregate update, or 1 − 𝓔 for FT."""

    def __init__(self, screen: Screen) -> None:
        self.screen, self.level = screen, screen.analysis.settings.level
        self.now, self.untouched = screen.curves(screen.analysis), screen.curves(screen.untouched)
        self._expected = None if screen.aggregate_band else screen.expected  # It is for the whole run.
        self.curves = list(self._curves())
        highest = max(np.nanmax(line.y, initial=1) for line in self.curves)
        self.x_range = screen.aggregate_range
        self.y_range = self.level / 30, float(min(2 * highest, _HIGHEST_SHOWN))

    def _curves(self) -> Iterator[Line]:
        screen, g = self.screen, self.screen.couplings
        versions = [("", self.untouched, "solid", g)]
        if screen.analysis.what_if:
            versions.append((", what-if", self.now, DASHED, g))
        if screen.compared:
            versions.insert(
                0, (", compared run", screen.curves(screen.compared), DASH_DOT, g * screen.compared_tilt)
            )
        shown = {"bt1": screen.bt1, "bt2": screen.bt2, "ft": True, "bpm": True}
        for suffix, curves, dash, x in versions:
            styles = _COMPARED_STYLES if dash == DASH_DOT else CURVE_STYLES
            for name in filter(shown.get, styles):
                line = Line(name.upper() + suffix, x, plottable(curves.log10_mean(name)), *styles[name], dash)
                if name == "ft" and curves.ft_is_void:
                    line = line._replace(name=f"{line.name}, void", color=colours.VOID, width=2, dash=DOTTED)
                yield line

    def lines(self) -> list[Line]:
        if self._expected is None:
            return self.curves
        median = plottable(self._expected.log10_update[2])
        return [Line("Expected median", self._expected.couplings, median, colours.MUTED, 2), *self.curves]

    def band(self, name: str) -> list[list[float]]:
        """The outline of the expected band "95%" or "68%"."""
        if self._expected is None:
            return []
        g, row = self._expected.couplings, list(colours.EXPECTED_BANDS).index(name)
        low, high = plottable(self._expected.log10_update[[row, -1 - row]])
        return np.column_stack([np.r_[g, g[::-1]], np.r_[low, high[::-1]]]).tolist()

    def crossings(self) -> Iterator[Point]:
        for name in ("ft", "bpm"):
            colour, before = CURVE_STYLES[name][0], getattr(self.untouched.limit, name)
            if self.screen.analysis.what_if and before:
                yield Point(f"{name.upper()} untouched", before, self.level, "white", 9, outline=colour)
            if coupling := getattr(self.now.limit, name):
                yield Point(name.upper(), coupling, self.level, colour, 12, outline="white")

    def labels(self) -> Iterator[Label]:
        (low, high), top, limit = self.x_range, self.y_range[1], self.now.limit
        yield Label(format_percent(self.level), low, self.level, colours.MUTED, right=4, down=-2)
        if self.now.ft_is_void:
            yield Label("FT is void", high, self.level, colours.FT, "right", right=-4, down=-2)
        peak = np.nanmax(self.untouched.log10_mean("bpm"), initial=0)
        if peak > np.log10(top):
            text = (
                f"↑ {'Untouched ' if self.screen.analysis.what_if else ''}BPM peaks near {format_power(peak)}"
            )
            yield Label(text, low, top, colours.BPM, baseline="top", right=6, down=4)
        bpm_is_left = (limit.bpm or 0) <= (limit.ft or np.inf)
        for name, on_left in (("ft", not bpm_is_left), ("bpm", bpm_is_left)):
            if coupling := getattr(limit, name):
                text = f"{name.upper()} {self.screen.unit.number(coupling)}"
                place = np.log(coupling / low) / np.log(high / low)
                align, right = (
                    ("right", -14)
                    if place > (0.74 if self.screen.unit.is_tiny else 0.82) or (on_left and place > 0.2)
                    else ("left", 14)
                )
                baseline, down = ("top", 6) if on_left else ("bottom", -6)
                yield Label(text, coupling, self.level, CURVE_STYLES[name][0], align, baseline, right, down)
