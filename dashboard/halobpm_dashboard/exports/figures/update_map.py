"""The upper part of panel (a): the update by frequency and coupling."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from halobpm import Analysis
from halobpm.results import Floats, UpdateMap, format_percent
from halobpm.units import DFSZ, KSVZ, mass_ev

from ...colours import BEST_CANDIDATE, CANDIDATE, LOG10_UPDATE_RANGE, UNCLAIMED, UPDATE_PALETTE
from .paper import (
    BPM_LINE,
    COUPLING_LABEL,
    FT_LINE,
    Ruler,
    frequency_ruler,
    halo,
    legend_marks,
    mass_ruler,
    plain_log_ticks,
    power_of_ten,
)

MOST_DRAWN = 200
_GAP: dict[str, Any] = {"facecolor": "#fdf6e7", "edgecolor": "#b08d57", "hatch": "/////", "linewidth": 0}
# The edge keeps a range in sight that is narrower than a line.
_UNCLAIMED: dict[str, Any] = {"facecolor": UNCLAIMED, "edgecolor": UNCLAIMED, "linewidth": 0.3}
_RESCAN: dict[str, Any] = {"marker": "o", "markersize": 1.8, "color": "black", "linestyle": ""}
_RESET: dict[str, Any] = {"marker": "v", "markersize": 4, "color": "black", "linestyle": ""}


def draw_map(axes: Axes, scale_axes: Axes, analysis: Analysis, update_map: UpdateMap) -> Ruler:
    columns, couplings = update_map.columns, update_map.couplings / KSVZ
    band = float(columns.low_hz[0]), float(columns.high_hz[-1])
    ruler = frequency_ruler(band, update_map.logarithmic)
    axes.set(
        xscale=ruler.scale, yscale="log", xlim=ruler(band), ylim=couplings[[0, -1]], ylabel=COUPLING_LABEL
    )
    axes.tick_params(which="both", labelbottom=False)
    plain_log_ticks(axes.yaxis)
    mass, mass_axes = mass_ruler(band, update_map.logarithmic), axes.twiny()
    mass_axes.set(xscale=mass.scale, xlim=mass(mass_ev(band)))
    mass.mark(mass_axes.xaxis)

    _shade(axes, scale_axes, update_map, ruler)
    axes.add_collection(_full_height(axes, ruler(columns.gaps_hz), **_GAP), autolim=False)
    axes.add_collection(_full_height(axes, ruler(update_map.unclaimed_hz), **_UNCLAIMED), autolim=False)
    for name, model in (("KSVZ", 1), ("DFSZ", DFSZ / KSVZ)):
        if couplings[0] < model < couplings[-1]:
            axes.axhline(model, color="black", linewidth=0.6, linestyle=":")
            place = axes.get_yaxis_transform()
            axes.annotate(name, (0, model), (2, 2), place, "offset points", size=7, path_effects=halo(1.5))
    for framework, line in (("bpm", BPM_LINE), ("ft", FT_LINE)):
        frequency, coupling = update_map.contour(framework)
        axes.plot(ruler(frequency), coupling / KSVZ, path_effects=halo(line["linewidth"] + 0.6), **line)
    frequency, coupling, _ = update_map.rescans()
    axes.plot(ruler(frequency), coupling / KSVZ, **_RESCAN)
    _mark_resets(axes, np.clip(np.reshape(analysis.resets, (-1, 2)), *band), ruler)
    _mark_candidates(axes, analysis, ruler)
    return ruler


def map_key(analysis: Analysis, update_map: UpdateMap) -> list[Artist]:
    level, mark = format_percent(analysis.settings.level), legend_marks(analysis)
    is_cut = analysis.omitted or analysis.settings.min_sensitivity
    exclusion = format_percent(1 - analysis.settings.level)
    entries: list[tuple[object, Artist]] = [
        (True, Line2D([], [], label=f"BPM, {level} update{mark}", **BPM_LINE)),
        (
            True,
            Line2D([], [], label=f"FT, {exclusion} exclusion{mark}", **FT_LINE),
        ),
        (analysis.candidates, Line2D([], [], label="Best candidate", **_candidate(1, False))),
        (analysis.candidates[1:], Line2D([], [], label="Other candidates", **_candidate(2, False))),
        (
            any(each.reset for each in analysis.candidates),
            Line2D([], [], label="Reset candidate", **_candidate(2, True)),
        ),
        (len(update_map.rescans()[0]), Line2D([], [], label="Rescanned", **_RESCAN)),
        (
            len(update_map.columns.gaps_hz),
            Patch(label="Not scanned" + (" or left out" if is_cut else ""), **_GAP),
        ),
        (len(update_map.unclaimed_hz), Patch(label="No limit claimed", **_UNCLAIMED)),
        (analysis.resets, Line2D([], [], label="Reset to $U = 1$", **_RESET)),
    ]
    return [handle for shown, handle in entries if shown]


def _shade(axes: Axes, scale_axes: Axes, update_map: UpdateMap, ruler: Ruler) -> None:
    columns, logs = update_map.columns, np.log(update_map.couplings / KSVZ)
    half_step = (logs[1] - logs[0]) / 2
    # Single bins need not touch, so each gets both its own edges and an empty cell after it.
    edges = np.column_stack([columns.low_hz, columns.high_hz]).ravel()
    values = np.full((len(logs), len(edges) - 1), np.nan)
    low, high = LOG10_UPDATE_RANGE
    values[:, ::2] = update_map.log10_update.T.clip(low - 1, high + 1)
    rows = np.exp(np.append(logs - half_step, logs[-1] + half_step))
    mesh = axes.pcolormesh(
        ruler(edges), rows, values, cmap=ListedColormap(UPDATE_PALETTE), vmin=low, vmax=high, rasterized=True
    )
    scale = axes.figure.colorbar(mesh, scale_axes, extend="both", ticks=MaxNLocator(integer=True))
    scale_axes.yaxis.set_major_formatter(FuncFormatter(lambda power, _: power_of_ten(power)))
    scale_axes.axhline(0, color="black", linewidth=1.2)
    scale.set_label(
        "Update $U_s$ of the window" if not columns.single_bins else "Update $U$ of the bin", labelpad=1.5
    )


def _full_height(axes: Axes, ranges: Floats, **style: Any) -> PolyCollection:
    corners = [[(low, 0), (low, 1), (high, 1), (high, 0)] for low, high in ranges]
    return PolyCollection(corners, transform=axes.get_xaxis_transform(), **style)


def _mark_resets(axes: Axes, bands_hz: Floats, ruler: Ruler) -> None:
    """A bar along the top, under a pointer, as most resets are far narrower than a line."""
    ends, along_top = ruler(bands_hz), axes.get_xaxis_transform()
    axes.hlines(np.full(len(ends), 0.985), *ends.T, color="black", linewidth=1.2, transform=along_top)
    axes.plot(ends.mean(axis=1), np.full(len(ends), 0.975), transform=along_top, **_RESET)


def _mark_candidates(axes: Axes, analysis: Analysis, ruler: Ruler) -> None:
    low, high = axes.get_ylim()
    for rank, candidate in reversed(list(enumerate(analysis.candidates[:MOST_DRAWN], 1))):
        coupling, style = candidate.coupling / KSVZ, _candidate(rank, candidate.reset)
        if not low <= coupling <= high:
            style["marker"] = "^" if coupling > high else "v"
        axes.plot(
            ruler(candidate.frequency_hz), min(max(coupling, low), high), clip_on=False, zorder=4, **style
        )


def _candidate(rank: int, reset: bool) -> dict[str, Any]:
    colour = BEST_CANDIDATE if rank == 1 else CANDIDATE
    look = (
        {"mfc": "white", "mec": colour, "mew": 1.2} if reset else {"mfc": colour, "mec": "black", "mew": 0.4}
    )
    return {"marker": "o", "markersize": 5.5 if rank == 1 else 4.5, "linestyle": "", **look}
