"""Panel (b): the aggregate update and the exclusion against the coupling."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from halobpm.results import Curves, Floats, error_factor, significant
from halobpm.scan_time import time_ratio

from ... import colours
from ...choices import CouplingUnit, Screen, with_powers
from .paper import (
    BPM_LINE,
    ERROR_BAND,
    FT_LINE,
    compared_line,
    coupling_label,
    legend_marks,
    mark_couplings,
    power_of_ten,
)

_HIGHEST_POWER = 3
_HARD_TO_TELL_APART = 1.12
_INSETS = (0.07, 0.13, 0.42, 0.27), (0.55, 0.72, 0.42, 0.25)
_LINES = {
    "bpm": BPM_LINE,
    "ft": FT_LINE,
    "bt1": {"color": colours.BT1, "linewidth": 0.7},
    "bt2": {"color": colours.BT2, "linewidth": 2.6, "alpha": 0.35, "zorder": 1.5},
}


@dataclass(frozen=True)
class _Curve:
    curves: Curves
    framework: str
    unit: CouplingUnit
    remark: str
    line: dict[str, Any]

    @property
    def limit(self) -> float | None:
        return getattr(self.curves.limit, self.framework, None)

    @property
    def x(self) -> Floats:
        return self.curves.couplings * self.unit.scale()

    @property
    def logs(self) -> Floats:
        return self.curves.log10_mean(self.framework)

    def draw(self, axes: Axes, level: float) -> Line2D:
        label, style = self.framework.upper() + self.remark, self.line
        if self.framework == "ft" and self.curves.ft_is_void:
            label, style = f"{label}: void, no limit", style | {"color": colours.VOID, "ls": ":"}
        elif self.framework in ("bpm", "ft"):
            label += f": {self.unit.format(self.limit)}"
        (line,) = axes.plot(self.x, 10 ** self.logs.clip(-300, 30), label=label, **style)
        if self.limit:
            colour, is_solid = style["color"], style["ls"] == "-"
            place = self.limit * self.unit.scale(), level
            axes.plot(*place, "o", ms=3, mec=colour, mfc=colour if is_solid else "white", mew=0.7, zorder=3)
        return line


def draw_aggregate(axes: Axes, screen: Screen) -> list[Artist]:
    """Draws a what-if dashed, beside the run as it was taken. Returns the legend, which gives the limits."""
    analysis, unit, level = screen.analysis, screen.unit, screen.analysis.settings.level
    frameworks = ["bpm", "ft", *(name for name in ("bt1", "bt2") if getattr(screen, name))]
    versions = [(screen.untouched, "-")] + ([(analysis, "--")] if analysis.what_if else [])
    own = [
        _Curve(screen.curves(each), name, unit, legend_marks(each), _LINES[name] | {"ls": dash})
        for each, dash in versions
        for name in frameworks
    ]
    curves = list(own)
    if other := screen.compared:
        at_its_centre, remark = unit.at(sum(other.band_hz) / 2), f", compared{legend_marks(other)}"
        curves += [
            _Curve(screen.curves(other), name, at_its_centre, remark, compared_line(name))
            for name in ("bpm", "ft")
        ]
    legend: list[Artist] = [curve.draw(axes, level) for curve in curves]
    for version, _ in versions:
        limit = screen.curves(version).limit
        ratio = significant(time_ratio(limit.ft, limit.bpm)) if limit.ft is not None and limit.bpm else "none"
        legend.append(Line2D([], [], linestyle="", label=f"Scan-time ratio{legend_marks(version)}: {ratio}"))
    legend += _draw_bands(axes, screen)

    peak = max(np.nanmax(curve.logs, initial=0) for curve in curves)
    lowest = math.floor(math.log10(level)) - 1
    span = 10.0**lowest, 10 ** min(peak + 0.2, _HIGHEST_POWER)
    axes.set(xscale="log", yscale="log", xlim=np.multiply(screen.aggregate_range, unit.scale()), ylim=span)
    axes.set_xlabel(coupling_label(unit, everywhere=bool(screen.compared)))
    axes.set_ylabel(r"Aggregate update $\mathcal{U}$", labelpad=3)
    mark_couplings(axes.xaxis, most=2 if unit.is_tiny else 5)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(round(math.log10(value)))))
    _draw_level(axes, level)
    titles = ["Visible range only"] if screen.aggregate_band else []
    titles += [f"BPM peaks near {power_of_ten(peak)}"] if peak > _HIGHEST_POWER else []
    axes.set_title("\n".join(titles), size=7)
    _add_exclusion(axes, lowest)
    _add_inset(axes, own, curves, level)
    return legend


def _draw_bands(axes: Axes, screen: Screen) -> list[Artist]:
    scale, drawn = screen.unit.scale(), list[Artist]()
    if (expected := screen.expected) and not screen.aggregate_band:
        x, rows = expected.couplings * scale, 10 ** expected.log10_update.clip(-300, 30)
        for row, (name, colour) in enumerate(colours.EXPECTED_BANDS.items()):
            label = f"Expected, {name} (simulated)"
            drawn.append(
                axes.fill_between(x, rows[row], rows[-1 - row], color=colour, lw=0, zorder=0, label=label)
            )
        drawn += axes.plot(x, rows[2], color=colours.MUTED, linewidth=0.6, zorder=1, label="Expected median")
    if error_factor(screen.analysis) > 1:
        couplings, updates = screen.aggregate_error_band().T
        axes.fill(couplings * scale, updates.clip(max=1e30), **ERROR_BAND)
    return drawn


def _draw_level(axes: Axes, level: float) -> None:
    axes.axhline(level, color="0.4", linewidth=0.6, linestyle=":")


def _add_exclusion(axes: Axes, lowest: int) -> None:
    """𝓔 = 1 − 𝒰 on the right."""
    right = axes.twinx()
    right.set(yscale="log", ylim=axes.get_ylim())
    right.minorticks_off()
    updates = [10.0**power for power in range(0, max(lowest, -4) - 1, -1)]
    if math.log10(axes.get_ylim()[1]) - lowest < 4:
        updates.append(0.5)
    right.set_yticks(updates, [f"{100 * (1 - update):.6g}" for update in updates])
    right.set_ylabel(r"FT exclusion $\mathcal{E}$ (%)", labelpad=1)


def _add_inset(axes: Axes, own: list[_Curve], every: list[_Curve], level: float) -> None:
    """Enlarges the crossings if they crowd together, and if a corner is free."""
    limits = [curve.limit * curve.unit.scale() for curve in own if curve.limit]
    if len(limits) < 2 or max(limits) / min(limits) > _HARD_TO_TELL_APART:
        return
    to_data = axes.transAxes + axes.transData.inverted()

    def is_free(left: float, bottom: float, wide: float, high: float) -> bool:
        (first, low), (last, top) = to_data.transform(
            [(left - 0.03, bottom - 0.08), (left + wide + 0.03, bottom + high)]
        )
        heights = [
            10 ** np.interp(np.geomspace(first, last, 30), curve.x, curve.logs.clip(-300, 30))
            for curve in every
        ]
        return not any(each.max() > low and each.min() < top for each in heights)

    if (place := next((each for each in _INSETS if is_free(*each)), None)) is None:
        return
    ends = min(limits) / 1.02, max(limits) * 1.02
    inset = axes.inset_axes(place, xlim=ends, ylim=(level / 1.4, level * 1.4), yscale="log")
    for curve in own:
        curve.draw(inset, level)
    _draw_level(inset, level)
    inset.set_yticks([])
    inset.minorticks_off()
    inset.xaxis.set_major_locator(MaxNLocator(2 if ends[0] > 1e-3 else 1, steps=[1, 2, 5, 10], min_n_ticks=1))
    inset.xaxis.set_major_formatter(FuncFormatter(lambda value, _: with_powers(f"{value:.4g}")))
    inset.tick_params(labelsize=6, length=2, pad=1.5)
    axes.indicate_inset_zoom(inset, edgecolor="0.4", linewidth=0.4)
