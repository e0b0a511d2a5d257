"""A run's limit by mass, among the models and other experiments' limits, as on a paper's last page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from halobpm.common.arrays import Band, Floats
from halobpm.units import DFSZ, KSVZ, MODEL_BAND, g_agg_per_gev

from .. import colours
from .axes import Axis, frequency_axis, log_ticks
from .labelling import Labeller, Size
from .published import Curve, is_in_view, published_lines
from .scene import Area, Label, Line, Scene, joined, pieces_of

Box = tuple[tuple[float, float], tuple[float, float]]
"""A range of each axis, in fractions of its length."""

_MARGIN, _MEDIANS = 0.04, 40
_NARROW, _THIN = 0.15, 0.01  # A run that takes less of the axis gets an inset, and with less still a stem.
_LEFT, _RIGHT, _LOWER, _UPPER = (0.008, 0.43), (0.57, 0.992), (0.015, 0.46), (0.54, 0.985)
_INSET_PLACES = ((_RIGHT, _LOWER), (_LEFT, _LOWER), (_LEFT, _UPPER), (_RIGHT, _UPPER))
_INSET_MARGINS = ((0.08, -0.015), (0.105, -0.02))  # Room for its own axes' numbers, within its place.


class Inset(NamedTuple):
    """A small plot of the run alone. `place` holds it with its axes' numbers, and `frame` without."""

    scene: Scene
    place: Box
    frame: Box


class Landscape(NamedTuple):
    """The main plot, and an inset if the run is narrow in it."""

    scene: Scene
    inset: Inset | None


@dataclass(frozen=True)
class Limits:
    """What a landscape shows. The heights are g_aγγ in GeV⁻¹, or χ if `lambda_mev` is None."""

    own: Curve
    band_hz: Band
    """The range of the run, which may have a limit in none of it."""
    error_factor: float
    by_bin: bool
    others: Sequence[Curve]
    lambda_mev: float | None

    def model(self, coupling: float, hz: Floats) -> Floats:
        """The g_aγγ of a model with this g_γ."""
        assert self.lambda_mev
        return g_agg_per_gev(coupling, hz, self.lambda_mev)


def landscape(
    limits: Limits, marks: Sequence[str], size: Size, band_hz: Band | None = None, heights: Band | None = None
) -> Landscape:
    """Lays the limits out in a frame of `size`. A range that is not given holds all that there is to see."""
    every_hz = np.concatenate([limits.band_hz, *(hz for _, hz, _ in limits.others)])
    x = _mass_axis(band_hz or _with_margin(every_hz[every_hz > 0]))
    run = x.fraction(limits.band_hz)
    wants_inset = bool(np.ptp(run) < _NARROW and run[0] <= 1 and run[1] >= 0 and len(limits.own[1]))
    low, high = heights or _height_range(limits, x, with_others=True)
    y, place = _height_axis(limits, low, high, 8), None
    if wants_inset and not (place := _free_place(limits, x, y, size)) and not heights:
        # The plot grows downwards, to make room below the limits.
        place = _INSET_PLACES[0 if run.mean() < 0.5 else 1]
        lowest = _height_range(limits, x, with_others=True, with_models=False)[0]
        y = _height_axis(limits, min(low, high * (lowest / high) ** (1 / (1 - _LOWER[1]))), high, 8)

    scene = _drawn(limits, x, y)
    scene.top = frequency_axis(x.ends, x.logarithmic)
    labeller = Labeller(x, y, size)
    labeller.avoid_lines([*(scene.guides or ()), *(scene.lines or ())])
    if place:
        labeller.reserve(*place)
    for line in (scene.lines or ())[::-1]:
        lowest_at = x.fraction(line.x)[np.nanargmin(np.where(np.isfinite(line.x), line.y, np.nan))]
        # The limits of single bins scatter far about their line.
        labeller.name(line, near=float(np.clip(lowest_at, 0, 1)), below=True, gap=26 if limits.by_bin else 5)
    _name_models(labeller, limits, scene, with_band=True)
    n_names = len(labeller.labels)
    labeller.mark(marks, ["upper left", "upper right", "lower left", "lower right"])
    scene.labels = [*_without_backing(labeller.labels[:n_names]), *labeller.labels[n_names:]]
    return Landscape(scene, _inset(limits, place, size) if place else None)


def _free_place(limits: Limits, x: Axis, y: Axis, size: Size) -> Box | None:
    """The first corner in which an inset would hide no limit, nor what one excludes."""
    finder = Labeller(x, y, size)
    for area in _drawn(limits, x, y).areas or ():
        if area.fill != colours.MODELS:
            finder.avoid_lines([Line("", area.x, area.y, area.fill)])
    return next((place for place in _INSET_PLACES if finder.is_free(*place)), None)


def _inset(limits: Limits, place: Box, size: Size) -> Inset:
    across, up = (
        (ends[0] + margins[0], ends[1] + margins[1])
        for ends, margins in zip(place, _INSET_MARGINS, strict=True)
    )
    x = _mass_axis(_with_margin(np.array(limits.band_hz)))
    low, high = _height_range(limits, x, with_others=False, with_models=False)
    lowest = _height_range(limits, x, with_others=True, with_models=False)[0]
    y = _height_axis(limits, lowest if lowest > low / 5 else low, high, 4)
    scene = _drawn(limits, x, y._replace(label="", tex=""))
    labeller = Labeller(x, y, (size[0] * float(np.ptp(across)), size[1] * float(np.ptp(up))))
    labeller.avoid_lines([*(scene.guides or ()), *(scene.lines or ())])
    labeller.in_a_corner(Label(limits.own[0][:28], 0, 0, colours.BPM), ["upper left", "upper right"])
    _name_models(labeller, limits, scene, with_band=False)
    scene.labels = _without_backing(labeller.labels)
    return Inset(scene, place, (across, up))


def _without_backing(labels: Sequence[Label]) -> list[Label]:
    return [label._replace(backing=colours.CLEAR) for label in labels]


def _drawn(limits: Limits, x: Axis, y: Axis) -> Scene:
    """The models and the limits between two axes, without names."""
    areas, guides = [], []
    if limits.lambda_mev:
        hz = x.at(np.linspace(0, 1, 50))
        below, above = (limits.model(coupling, hz) for coupling in MODEL_BAND)
        areas.append(Area("Models", np.r_[hz, hz[::-1]], np.r_[below, above[::-1]], colours.MODELS))
        for name, coupling in (("KSVZ", KSVZ), ("DFSZ", DFSZ)):
            guides.append(Line(name, hz, limits.model(coupling, hz), colours.INK, 1.6, "9 6"))
    lines = list(published_lines(limits.others, x, y, width=1.8))
    name, hz, heights = limits.own
    own = Line(name, hz, heights, colours.BPM, 0.9 if limits.by_bin else 2.2)
    areas += [_above(line, y) for line in (*lines, own)]
    errors: list[Line] = []
    if limits.error_factor > 1:
        # The limits of single bins scatter by more than their error, so it is shown about their median.
        middles = [
            (band, median_filter(values, len(values) // _MEDIANS * 2 + 1) if limits.by_bin else values)
            for band, values in pieces_of(hz, heights)
        ]
        outlines = [
            (np.r_[band, band[::-1]], np.r_[values / limits.error_factor, values[::-1] * limits.error_factor])
            for band, values in middles
        ]
        errors = [Line("±1σ error on η", *joined(outlines), colours.INK, 1.4)] if limits.by_bin else []
        areas.append(Area("Error on η", *joined(outlines), colours.ERROR_BAND))
    # A stem keeps a thin run in sight. One for each band would close the holes of a wider run.
    if len(hz) and np.ptp(x.fraction(limits.band_hz)) < _THIN and np.nanmin(heights) < y.high:
        at = hz[np.nanargmin(heights)]
        own = own._replace(x=np.r_[hz, np.nan, at, at], y=np.r_[heights, np.nan, np.nanmin(heights), y.high])
    lines += [line for line in (own, *errors) if is_in_view(line, x, y)]
    return Scene(x=x, y=y, areas=[area for area in areas if np.size(area.x)], guides=guides, lines=lines)


def _above(line: Line, y: Axis) -> Area:
    """What a limit excludes: each of its bands, closed at the top of the plot, in its colour made pale."""
    outlines = [
        (np.r_[hz[0], hz, hz[-1]], np.r_[y.high, np.minimum(heights, y.high), y.high])
        for hz, heights in pieces_of(line.x, line.y)
    ]
    return Area(line.name, *joined(outlines), f"{line.color}33")


def _name_models(labeller: Labeller, limits: Limits, scene: Scene, with_band: bool) -> None:
    for line in scene.guides or ():
        labeller.name(line, near=0.9)
    if with_band and limits.lambda_mev:
        hz = scene.x.at(np.linspace(0, 1, 50))
        edge = Line("Models, E/N = 5/3 to 44/3", hz, limits.model(MODEL_BAND[0], hz), colours.MUTED)
        labeller.name(edge, near=0.2)


def _with_margin(hz: Floats) -> Band:
    low, high = float(hz.min()), float(hz.max())
    margin = max(high / low, 1 + 1e-6) ** _MARGIN
    return low / margin, high * margin


def _mass_axis(band_hz: Band) -> Axis:
    return frequency_axis(band_hz, band_hz[1] > 2 * band_hz[0], "ueV")


def _height_axis(limits: Limits, low: float, high: float, most_ticks: int) -> Axis:
    label, tex = "|g_aγγ| (GeV⁻¹)", r"$|g_{a\gamma\gamma}|$ (GeV$^{-1}$)"
    if not limits.lambda_mev:
        label, tex = "Kinetic mixing χ", r"Kinetic mixing $\chi$"
    return Axis(label, low, high, True, log_ticks(low, high, most_ticks, 0.6 / most_ticks), tex=tex)


def _height_range(limits: Limits, x: Axis, with_others: bool, with_models: bool = True) -> Band:
    """The heights that hold what is in the range of `x`, with room above for the shading."""
    lows, highs = [], []
    for _, hz, heights in (limits.own, *(limits.others if with_others else ())):
        # A step may cross the whole range without a point in it.
        crosses = (np.minimum(hz[1:], hz[:-1]) <= x.high) & (np.maximum(hz[1:], hz[:-1]) >= x.low)
        is_within = (hz >= x.low) & (hz <= x.high)
        seen = heights[is_within] if is_within.any() else heights[1:][crosses]
        if len(seen := seen[np.isfinite(seen) & (seen > 0)]):
            lows.append(seen.min())
            # An excess can put one window's limit many decades up, which would squash all the rest.
            highs.append(min(seen.max(), 30 * np.quantile(seen, 0.9)))
    if limits.lambda_mev and (with_models or not lows):
        below, above = (limits.model(coupling, np.array(x.ends)) for coupling in MODEL_BAND)
        # Over many decades of mass, the models matter only near the run.
        near_the_run = limits.model(MODEL_BAND[0], np.clip(limits.band_hz, *x.ends)).min() / 10
        lows.append(max(below.min(), near_the_run))
        highs.append(above.min())
    return float(min(lows, default=1e-13) / 1.5), float(3 * max(highs, default=1e-12))
