"""The upper part of panel (a): the update by frequency and coupling."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from halobpm import Candidate
from halobpm.results import Band, Floats, UpdateMap, format_percent
from halobpm.units import mass_ev

from ... import colours
from ...choices import Screen
from ...colours import BEST_CANDIDATE, CANDIDATE, LOG10_UPDATE_RANGE, UNCLAIMED, UPDATE_PALETTE
from .paper import (
    BPM_LINE,
    ERROR_BAND,
    FT_LINE,
    Ruler,
    compared_line,
    coupling_label,
    drawable,
    frequency_ruler,
    halo,
    legend_marks,
    mark_couplings,
    mass_ruler,
    name_of,
    power_of_ten,
)

_MOST_DRAWN, _MOST_NUMBERED = 200, 20
_BY_BIN: dict[str, Any] = {"color": colours.BY_BIN, "linewidth": 0.5}
_GAP: dict[str, Any] = {"facecolor": "#fdf6e7", "edgecolor": "#b08d57", "hatch": "/////", "linewidth": 0}
# The edge keeps a range in sight that is narrower than a line.
_UNCLAIMED: dict[str, Any] = {"facecolor": UNCLAIMED, "edgecolor": UNCLAIMED, "linewidth": 0.3}
_RESCAN: dict[str, Any] = {"marker": "o", "markersize": 1.8, "color": "black", "linestyle": ""}
_RESET: dict[str, Any] = {"marker": "v", "markersize": 4, "color": "black", "linestyle": ""}


def draw_map(axes: Axes, scale_axes: Axes, screen: Screen) -> Ruler:
    band, scale = _band(screen), screen.unit.scale()
    axes.set(yscale="log", ylim=np.multiply(screen.map_range, scale), ylabel=coupling_label(screen.unit))
    ruler, mesh = _draw_ground(axes, screen)
    mark_couplings(axes.yaxis, most=7)
    mass, mass_axes = mass_ruler(band, screen.logarithmic), axes.twiny()
    mass_axes.set(xscale=mass.scale, xlim=mass(mass_ev(band)))
    mass.mark(mass_axes.xaxis, most=4 if screen.beside else 6)
    _add_scale(scale_axes, mesh, screen.map.columns.single_bins)
    _mark_models(axes, screen, ruler)

    pieces = screen.map_error_band()
    corners = np.stack([ruler(pieces[..., 0]), pieces[..., 1] * scale], axis=-1)
    axes.add_collection(PolyCollection(list(corners), **ERROR_BAND), autolim=False)
    lines = [(*screen.by_bin, _BY_BIN)]
    if screen.compared:
        other = UpdateMap(screen.compared, screen.couplings, screen.zoom)
        lines += [(*screen.contour(name, other), compared_line(name)) for name in ("bpm", "ft")]
    lines += [(*screen.contour("bpm"), BPM_LINE), (*screen.contour("ft"), FT_LINE)]
    _draw_lines(axes, screen, ruler, lines)
    rescanned = ruler(screen.map.rescans()[0])
    axes.plot(rescanned, np.full(len(rescanned), 0.98), transform=axes.get_xaxis_transform(), **_RESCAN)
    resets = np.reshape(screen.analysis.resets, (-1, 2))
    _mark_resets(axes, np.clip(resets[(resets[:, 1] >= band[0]) & (resets[:, 0] <= band[1])], *band), ruler)
    _mark_candidates(axes, screen, ruler)
    return ruler


def draw_map_beside(axes: Axes, screen: Screen) -> None:
    """The map of a compared run that lies far from the other. It shares that one's axis of couplings."""
    ruler, _ = _draw_ground(axes, screen)
    _draw_lines(axes, screen, ruler, [(*screen.contour(name), compared_line(name)) for name in ("bpm", "ft")])
    ruler.mark(axes.xaxis, most=2)
    axes.set_xlabel(ruler.label.replace("Frequency ", "").replace(" (", "\n("), size=6.5)
    axes.tick_params(which="both", labelleft=False)
    axes.set_title("Compared", size=7)


def map_key(screen: Screen) -> list[Artist]:
    analysis, update_map = screen.analysis, screen.map
    settings, mark = analysis.settings, legend_marks(analysis)
    candidates = dict(ranked_in_view(screen))
    is_cut = analysis.omitted or settings.min_sensitivity
    entries: list[tuple[object, Artist]] = [
        (True, Line2D([], [], label=f"BPM, {format_percent(settings.level)} update{mark}", **BPM_LINE)),
        (True, Line2D([], [], label=f"FT, {format_percent(1 - settings.level)} exclusion{mark}", **FT_LINE)),
        (settings.sensitivity_error, Patch(label="±1σ error on η", **ERROR_BAND)),
        (len(screen.by_bin[0]), Line2D([], [], label=f"By bin, {settings.convention}", **_BY_BIN)),
        (1 in candidates, Line2D([], [], label="Best candidate", **_candidate(1, False))),
        (candidates.keys() - {1}, Line2D([], [], label="Other candidates", **_candidate(2, False))),
        (
            any(each.reset for each in candidates.values()),
            Line2D([], [], label="Reset candidate", **_candidate(2, True)),
        ),
        (len(update_map.rescans()[0]), Line2D([], [], label="Rescanned", **_RESCAN)),
        (len(_unscanned(screen)), Patch(label="Not scanned" + (" or left out" if is_cut else ""), **_GAP)),
        (len(update_map.unclaimed_hz), Patch(label="No limit claimed", **_UNCLAIMED)),
        (analysis.resets, Line2D([], [], label="Reset to U = 1", **_RESET)),
    ]
    key = [handle for shown, handle in entries if shown]
    if screen.compared:
        name = name_of(screen.compared, screen.compared_folder, 18)
        key.append(Line2D([], [], label=f"Compared: {name}", **compared_line("bpm")))
    return key + [
        Line2D([], [], label=f" {drawable(name, 24)}", **line) for name, _, _, line in _published(screen)
    ]


def ranked_in_view(screen: Screen) -> list[tuple[int, Candidate]]:
    low, high = _band(screen)
    ranked = enumerate(screen.analysis.candidates[:_MOST_DRAWN], 1)
    return [(rank, found) for rank, found in ranked if low <= found.frequency_hz <= high]


def _band(screen: Screen) -> Band:
    if screen.zoom:
        return screen.zoom
    columns, (low, high) = screen.map.columns, screen.band_hz
    return min(float(columns.low_hz[0]), low), max(float(columns.high_hz[-1]), high)


def _unscanned(screen: Screen) -> Floats:
    """The gaps, and all beyond the run's ends, where white would read as excluded."""
    columns, (first, last) = screen.map.columns, screen.analysis.band_hz
    first, last = columns.low_hz.min(initial=first), columns.high_hz.max(initial=last)
    strips = np.clip([(0, first), *columns.gaps_hz, (last, np.inf)], *_band(screen))
    return strips[strips[:, 0] < strips[:, 1]]


def _published(screen: Screen) -> list[tuple[str, Floats, Floats, dict[str, Any]]]:
    curves = zip(screen.published_curves(), cycle(colours.PUBLISHED))
    return [(*curve, {"color": colour, "linewidth": 0.9}) for curve, colour in curves]


def _draw_ground(axes: Axes, screen: Screen) -> tuple[Ruler, Any]:
    ruler = frequency_ruler(_band(screen), screen.logarithmic)
    axes.set(xscale=ruler.scale, xlim=ruler(_band(screen)))
    mesh = _shade(axes, screen, ruler)
    axes.add_collection(_full_height(axes, ruler(_unscanned(screen)), **_GAP), autolim=False)
    axes.add_collection(_full_height(axes, ruler(screen.map.unclaimed_hz), **_UNCLAIMED), autolim=False)
    return ruler, mesh


def _draw_lines(
    axes: Axes, screen: Screen, ruler: Ruler, lines: list[tuple[Floats, Floats, dict[str, Any]]]
) -> None:
    for hz, heights, line in [*(each[1:] for each in _published(screen)), *lines]:
        axes.plot(
            ruler(hz), heights * screen.unit.scale(), path_effects=halo(line["linewidth"] + 0.6), **line
        )


def _shade(axes: Axes, screen: Screen, ruler: Ruler) -> Any:
    columns, logs = screen.map.columns, np.log(screen.couplings)
    # Single bins need not touch, so each gets both its own edges and an empty cell after it.
    edges = (
        np.column_stack([columns.low_hz, columns.high_hz]).ravel()
        if len(columns)
        else np.array(_band(screen))
    )
    values = np.full((len(logs), len(edges) - 1), np.nan)
    low, high = LOG10_UPDATE_RANGE
    if len(columns):
        values[:, ::2] = screen.map.log10_update.T.clip(low - 1, high + 1)
    # The end rows continue outwards, since white below them would read as excluded.
    rows = np.exp(np.r_[logs[0] - 30, (logs[:-1] + logs[1:]) / 2, logs[-1] + 30]) * screen.unit.scale()
    heights = np.outer(rows, screen.unit.tilt(edges))
    places = np.broadcast_to(ruler(edges), heights.shape)
    return axes.pcolormesh(
        places, heights, values, cmap=ListedColormap(UPDATE_PALETTE), vmin=low, vmax=high, rasterized=True
    )


def _add_scale(axes: Axes, mesh: Any, single_bins: bool) -> None:
    scale = axes.figure.colorbar(mesh, axes, extend="both", ticks=MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda power, _: power_of_ten(power)))
    axes.axhline(0, color="black", linewidth=1.2)
    scale.set_label("Update $U$ of the bin" if single_bins else "Update $U_s$ of the window", labelpad=1.5)


def _mark_models(axes: Axes, screen: Screen, ruler: Ruler) -> None:
    low, high = _band(screen)
    hz, (bottom, top), below = np.geomspace(max(low, 1e-9 * high), high, 60), axes.get_ylim(), []
    for name, coupling in screen.models.items():
        heights = coupling * screen.unit.tilt(hz) * screen.unit.scale()
        if len(inside := np.flatnonzero((heights > bottom) & (heights < top))):
            axes.plot(ruler(hz), heights, color="black", linewidth=0.6, linestyle=":")
            place = float(ruler(hz[inside[0]])), heights[inside[0]]
            axes.annotate(name, place, (2, 2), textcoords="offset points", size=7, path_effects=halo(1.5))
        elif heights[0] <= bottom:
            below.append(name)
    if below:
        text = f"↓ {' and '.join(below)}"
        axes.text(0.99, 0.015, text, transform=axes.transAxes, ha="right", size=7, path_effects=halo(1.5))


def _full_height(axes: Axes, ranges: Floats, **style: Any) -> PolyCollection:
    corners = [[(low, 0), (low, 1), (high, 1), (high, 0)] for low, high in ranges]
    return PolyCollection(corners, transform=axes.get_xaxis_transform(), **style)


def _mark_resets(axes: Axes, bands_hz: Floats, ruler: Ruler) -> None:
    """A bar along the top, under a pointer, as most resets are far narrower than a line."""
    ends, along_top = ruler(bands_hz), axes.get_xaxis_transform()
    axes.hlines(np.full(len(ends), 0.985), *ends.T, color="black", linewidth=1.2, transform=along_top)
    axes.plot(ends.mean(axis=1), np.full(len(ends), 0.975), transform=along_top, **_RESET)


def _mark_candidates(axes: Axes, screen: Screen, ruler: Ruler) -> None:
    low, high = axes.get_ylim()
    for rank, candidate in reversed(ranked_in_view(screen)):
        coupling = candidate.coupling * screen.unit.scale(candidate.frequency_hz)
        style = _candidate(rank, candidate.reset)
        if not low <= coupling <= high:
            style["marker"] = "^" if coupling > high else "v"
        place = float(ruler(candidate.frequency_hz)), min(max(coupling, low), high)
        axes.plot(*place, clip_on=False, zorder=4, **style)
        if rank <= _MOST_NUMBERED:
            offset = (0, -9) if place[1] > low * (high / low) ** 0.08 else (0, 4)
            look = {"ha": "center", "size": 6.5, "weight": "bold", "path_effects": halo(1.5), "zorder": 5}
            axes.annotate(str(rank), place, offset, textcoords="offset points", **look)  # type: ignore[arg-type]


def _candidate(rank: int, reset: bool) -> dict[str, Any]:
    colour = BEST_CANDIDATE if rank == 1 else CANDIDATE
    look = (
        {"mfc": "white", "mec": colour, "mew": 1.2} if reset else {"mfc": colour, "mec": "black", "mew": 0.4}
    )
    return {"marker": "o", "markersize": 5.5 if rank == 1 else 4.5, "linestyle": "", **look}
