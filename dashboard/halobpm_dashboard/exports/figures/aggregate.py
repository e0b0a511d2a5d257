"""Panel (b): the aggregate update and the exclusion against the coupling."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from halobpm import Analysis
from halobpm.results import Curves, Floats, format_limit, significant
from halobpm.units import KSVZ

from .paper import BPM_LINE, COUPLING_LABEL, FT_LINE, legend_marks, plain_log_ticks, power_of_ten

_HIGHEST_POWER = 3
_HARD_TO_TELL_APART = 1.12
_INSET = 0.07, 0.1, 0.46, 0.3


@dataclass(frozen=True)
class _Curve:
    analysis: Analysis
    framework: str
    line: dict[str, Any]

    @property
    def limit(self) -> float | None:
        return getattr(self.analysis.limit, self.framework)

    def logs(self, couplings: Floats) -> Floats:
        return Curves(self.analysis, couplings).log10_mean(self.framework)

    def draw(self, axes: Axes, couplings: Floats) -> Line2D:
        what_if, colour = self.analysis.what_if, self.line["color"]
        label = f"{self.framework.upper()}{legend_marks(self.analysis)}: {format_limit(self.limit)}"
        updates = 10 ** self.logs(couplings).clip(-300, 30)
        (line,) = axes.plot(couplings / KSVZ, updates, ls="--" if what_if else "-", label=label, **self.line)
        if self.limit:
            crossing = self.limit / KSVZ, self.analysis.settings.level
            axes.plot(*crossing, "o", ms=3, mec=colour, mfc="white" if what_if else colour, mew=0.7, zorder=3)
        return line


def draw_aggregate(axes: Axes, analysis: Analysis, unadjusted: Analysis, couplings: Floats) -> list[Artist]:
    """Draws a what-if dashed, beside the run as it was taken. Returns the legend, which gives the limits."""
    versions = [unadjusted] + ([analysis] if analysis.what_if else [])
    curves = [_Curve(each, *kind) for each in versions for kind in (("bpm", BPM_LINE), ("ft", FT_LINE))]
    legend: list[Artist] = [curve.draw(axes, couplings) for curve in curves]
    for version in versions:
        ratio = "none" if version.scan_time_ratio is None else significant(version.scan_time_ratio)
        legend.append(Line2D([], [], linestyle="", label=f"Scan-time ratio{legend_marks(version)}: {ratio}"))

    level, peak = analysis.settings.level, max(0, *(curve.logs(couplings).max() for curve in curves))
    lowest = math.floor(math.log10(level)) - 1
    span = 10.0**lowest, 10 ** min(peak + 0.2, _HIGHEST_POWER)
    axes.set(xscale="log", yscale="log", xlim=couplings[[0, -1]] / KSVZ, ylim=span, xlabel=COUPLING_LABEL)
    axes.set_ylabel(r"Aggregate update $\mathcal{U}$", labelpad=3)
    plain_log_ticks(axes.xaxis)
    _draw_level(axes, level)
    if peak > _HIGHEST_POWER:
        axes.set_title(f"BPM peaks near {power_of_ten(peak)}", size=7)
    _add_exclusion(axes, lowest)
    _add_inset(axes, curves, couplings, level)
    return legend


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


def _add_inset(axes: Axes, curves: list[_Curve], couplings: Floats, level: float) -> None:
    """Enlarges the crossings if they crowd together, and if the lower left corner is free."""
    limits = [curve.limit for curve in curves[-2:] if curve.limit]
    if len(limits) < 2 or max(limits) / min(limits) > _HARD_TO_TELL_APART:
        return
    left, bottom, wide, high = _INSET
    to_data = axes.transAxes + axes.transData.inverted()
    edge, top = to_data.transform((left + wide + 0.04, bottom + high + 0.02))
    if any(np.any(curve.logs(couplings)[couplings / KSVZ < edge] < math.log10(top)) for curve in curves):
        return
    near = np.linspace(min(limits) / 1.04, max(limits) * 1.04, 12)
    inset = axes.inset_axes(_INSET, xlim=near[[0, -1]] / KSVZ, ylim=(level / 1.5, level * 1.5), yscale="log")
    for curve in curves:
        curve.draw(inset, near)
    _draw_level(inset, level)
    inset.set_yticks([])
    inset.minorticks_off()
    inset.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    inset.tick_params(labelsize=6, length=2, pad=1.5)
    axes.indicate_inset_zoom(inset, edgecolor="0.4", linewidth=0.4)
