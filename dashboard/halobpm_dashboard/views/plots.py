"""The views as HoloViews objects of the user's own. They are drawn from the same scenes as the page."""

import os
import re
from collections.abc import Iterable
from typing import Any

import holoviews as hv
import numpy as np

from halobpm import Analysis, InputError, Run, analyze
from halobpm.results import Band, checked_band, marks_of, one_line, result_marks, verdict_of
from halobpm.units import HZ_PER_UNIT, format_band, unit_named

from .. import colours
from ..choices import Interval, Screen, units_of
from . import axes
from .aggregate_scene import LEVEL_STYLE, AggregateScene
from .elements import Axis, Elements, styled
from .layers import FONT_SIZE, Label, Line, Point
from .map_scene import SHADING, STRIP_STYLES, MapScene
from .shares import ShareScene

_STRIP_LABELS = {"gaps": "No data", "unclaimed": "No limit claimed", "resets": "Reset"}
_LOG10_UPDATE = hv.Dimension("log10_update", label="log₁₀ U")
_WIDTH, _MAP_HEIGHT = 800, 480


def plot_map(
    analysis: Analysis, *, unit: str = "gamma", frequency_unit: str = "Hz", band: Band | str | None = None
) -> hv.Overlay:
    """The update of each window by coupling, with the BPM and FT contours and the candidates.

    The updates are the `QuadMesh`, and the contours the `Curve`s labelled BPM and FT. Those end wherever no
    limit is claimed.

    Args:
        analysis: What to draw.
        unit: The couplings' unit: "gamma" for g_γ, "ksvz", "gev" for g_aγγ in GeV⁻¹, or "chi".
        frequency_unit: "Hz", "kHz", "MHz" or "GHz", or "eV" or "ueV" for the mass.
        band: A range to cut into windows instead of the whole run: (low, high) in Hz, or text such as
            "5.66GHz:5.67GHz".
    """
    screen = _screen(analysis, unit, band, "zoom")
    scene, found = MapScene(screen), screen.analysis.candidates
    label = screen.unit.axis_label.partition(" at ")[0]  # The map is true at every frequency.
    draw = Elements(
        _frequency_axis(screen, frequency_unit),
        Axis.of("coupling", label, scene.y_range, screen.unit.scale()),
    )
    shown = [index for index, each in enumerate(found) if _is_in_view(screen, each.frequency_hz)]
    marks = scene.candidates()
    parts = [_mesh(scene, draw)]
    for kind, style in STRIP_STYLES.items():
        parts += draw.strips(_STRIP_LABELS[kind], getattr(scene, kind)(), style)
    parts += draw.area("Error on η", scene.error_band(), colours.ERROR_BAND)
    parts += [draw.curve(line, show_legend=False) for line in scene.models()]
    parts += [draw.curve(line) for line in scene.lines()]
    parts += draw.points("Rescans", scene.rescans())
    parts += draw.points(
        "Candidates",
        [marks[index] for index in shown],
        best_fit=[found[at].coupling * screen.unit.scale(found[at].frequency_hz) for at in shown],
        log10_update=[found[at].log10_update for at in shown],
    )
    parts += draw.labels([*scene.labels(), *_marks(screen, scene.x_range, scene.y_range)])
    return _overlay(screen, parts, logx=screen.logarithmic, logy=True, height=_MAP_HEIGHT)


def plot_aggregate(analysis: Analysis, *, unit: str = "gamma", band: Band | str | None = None) -> hv.Overlay:
    """The aggregate update by coupling, with the limits where it crosses the level.

    The `Curve` labelled BPM has 𝒰 as its value, cut off at 10^±300, and that labelled FT has 1 − 𝓔. A what-if
    also has the curves "BPM, untouched" and "FT, untouched".

    Args:
        analysis: What to draw.
        unit: The couplings' unit, as for `plot_map`. GeV⁻¹ is for the centre of the run.
        band: A range to average over instead of the whole run, as for `plot_map`.
    """
    screen = _screen(analysis, unit, band, "aggregate_band")
    scene = AggregateScene(screen)
    draw = Elements(
        Axis.of("coupling", screen.unit.axis_label, scene.x_range, screen.unit.scale()),
        Axis.of("update", "Aggregate update (FT: 1 − exclusion)", scene.y_range),
    )
    ends = screen.couplings[[0, -1]]
    rules = [
        Line("", ends, [y, y], LEVEL_STYLE["color"], LEVEL_STYLE["line_width"]) for y in (1, scene.level)
    ]
    parts = [*draw.paths(rules), *draw.area("Error on η", screen.aggregate_error_band(), colours.ERROR_BAND)]
    for line in scene.lines():
        name = line.name.replace(", what-if", "")
        if screen.analysis.what_if and name == line.name:
            name += ", untouched"
        parts.append(draw.curve(line._replace(name=name), tools=["hover"]))
    parts += draw.points("Limits", list(scene.crossings()))
    parts += draw.labels([*scene.labels(), *_marks(screen, scene.x_range, scene.y_range)])
    return _overlay(screen, parts, logx=True, logy=True, height=_MAP_HEIGHT)


def plot_candidates(
    analysis: Analysis, *, unit: str = "gamma", frequency_unit: str = "Hz", band: Band | str | None = None
) -> hv.Overlay:
    """Each candidate's share as a bar, on the frequency axis of `plot_map`.

    The `Points` labelled Candidates hold their numbers. A bar that is cut short has a break in it.

    Args:
        analysis: What to draw.
        unit: The unit of the best-fit couplings, as for `plot_map`.
        frequency_unit: As for `plot_map`.
        band: The range whose candidates to draw, as for `plot_map`.
    """
    screen = _screen(analysis, unit, band, "zoom")
    scene = ShareScene(screen)
    draw = Elements(
        _frequency_axis(screen, frequency_unit), Axis.of("log10_share", "log₁₀ share", scene.y_range)
    )
    shown = [
        (bar, found)
        for bar, found in zip(scene.bars(), screen.analysis.candidates, strict=True)
        if _is_in_view(screen, found.frequency_hz)
    ]
    parts = draw.paths([bar for bar, _ in shown] or [Line("", [], [], colours.CANDIDATE)])
    parts += draw.points(
        "Candidates",
        [Point(bar.name, found.frequency_hz, found.log10_share, bar.color, 6) for bar, found in shown],
        best_fit=[found.coupling * screen.unit.scale(found.frequency_hz) for _, found in shown],
        log10_update=[found.log10_update for _, found in shown],
        reset=[found.reset for _, found in shown],
    )
    parts += draw.labels([*scene.labels(), *_marks(screen, scene.x_range, scene.y_range)])
    ticks = list(scene.ticks().items())
    return _overlay(
        screen, parts, logx=screen.logarithmic, height=_MAP_HEIGHT // 2, yticks=ticks, ylabel="Share"
    )


def as_analysis(given: Analysis | Run | str | os.PathLike[str]) -> Analysis:
    if isinstance(given, Analysis):
        return given
    if not isinstance(given, Run | str | os.PathLike):
        raise InputError(f"A {type(given).__name__} cannot be drawn. Give the result of halobpm.analyze.")
    return analyze(given)


def _screen(given: Analysis, unit: str, entry: Band | str | None, band_field: str) -> Screen:
    analysis = as_analysis(given)
    if (name := str(unit).lower()) not in (units := units_of(analysis)):
        raise InputError(f"The unit is {unit!r}, but for this analysis it must be one of {', '.join(units)}.")
    band = checked_band(analysis, entry)
    if band and band[0] == band[1]:
        raise InputError(f"The range {entry!r} has no width. Give two different ends, or one frequency.")
    if band:  # A logarithmic axis cannot start at 0.
        band = max(band[0], analysis.band_hz[0] / 10), band[1]
    return Screen.of(analysis, name, **{band_field: band})


def _is_in_view(screen: Screen, frequency_hz: float) -> bool:
    return screen.frequency_range[0] <= frequency_hz <= screen.frequency_range[1]


def _frequency_axis(screen: Screen, text: str) -> Axis:
    if (unit := unit_named(str(text))) is None:
        raise InputError(f"frequency_unit is {text!r}, but it must be one of {', '.join(HZ_PER_UNIT)}.")
    name, label = ("mass", "Axion mass") if unit.endswith("eV") else ("frequency", "Frequency")
    return Axis.of(name, label, screen.frequency_range, 1 / HZ_PER_UNIT[unit], unit.replace("u", "µ"))


def _mesh(scene: MapScene, draw: Elements) -> Any:
    """An `Image` would be quicker, but reports wrong coordinates on a logarithmic axis."""
    columns, screen = scene.map.columns, scene.screen
    edges = np.union1d(columns.low_hz, columns.high_hz)
    if len(edges) == len(columns) + 1:
        updates = scene.map.log10_update
    else:  # Single bins with gaps between them.
        updates = np.full((len(edges) - 1, len(screen.couplings)), np.nan)
        updates[edges.searchsorted(columns.low_hz)] = scene.map.log10_update
    x, y = edges, screen.couplings
    if screen.tilts != (1, 1):  # Each row then rises with frequency, so every cell needs its own corners.
        half_row = np.sqrt(y[1] / y[0])
        x, y = np.meshgrid(edges, np.append(y / half_row, y[-1] * half_row))
        y = y * screen.unit.tilt(x)
    mesh = hv.QuadMesh(
        (draw.x(x), draw.y(y), updates.T), [draw.x.dimension, draw.y.dimension], _LOG10_UPDATE, label="Update"
    )
    options = {"colorbar": True, "clabel": _LOG10_UPDATE.label, "tools": ["hover"], "show_legend": False}
    # Where nothing was computed, white would read as excluded.
    return styled(
        mesh, **SHADING, **options, bgcolor=STRIP_STYLES["gaps"]["fill_color"], hooks=[_close_seams]
    )


def _close_seams(plot: Any, _: Any) -> None:
    """Cells without an outline let the background through, and so look less likely than they are."""
    glyph = plot.handles["glyph"]
    glyph.update(line_color=glyph.fill_color, line_alpha=1, line_width=1)


def _tick_roundly(plot: Any, _: Any) -> None:
    for axis in plot.state.axis:
        axes.tick_roundly(axis)


def _all_marks(screen: Screen) -> list[str]:
    return marks_of(screen.analysis.run) + result_marks(screen.analysis)


def _marks(screen: Screen, x_range: Interval, y_range: Interval) -> Iterable[Label]:
    """They stand within the plot as well as in its title, since a title is so easily replaced."""
    if marks := _all_marks(screen) + (["excess"] if screen.analysis.verdict == "excess" else []):
        yield Label(", ".join(marks), x_range[0], y_range[0], colours.CURSOR, right=8, down=-4)


def _overlay(screen: Screen, parts: list[Any], **options: Any) -> hv.Overlay:
    """The options go on the first element, from which any overlay takes them, also after a `*`."""
    marks, verdict = _all_marks(screen), verdict_of(screen.analysis)
    title = one_line(screen.analysis.run.name) + (f" ({', '.join(marks)})" if marks else "")
    if verdict.name in ("excess", "no-limit"):
        title += f". Verdict: {verdict.title.lower()}"
    if screen.aggregate_band:
        title += f"\nAveraged over {format_band(screen.aggregate_band, 9)} only"
    # HoloViews would fill in braces, and Bokeh would read $$ or \( as the start of mathematics.
    title = re.sub(r"[$\\]", "\\g<0>\N{ZERO WIDTH SPACE}", re.sub("[{}]", r"\g<0>\g<0>", title))
    fonts = dict.fromkeys(("title", "labels", "ticks", "cticks", "legend"), FONT_SIZE)
    hooks = [*parts[0].opts.get(backend="bokeh").kwargs.get("hooks", ()), _tick_roundly]
    styled(parts[0], hooks=hooks, title=title, width=_WIDTH, fontsize=fonts, **options)
    return styled(
        hv.Overlay(parts), legend_position="bottom", legend_cols=6, legend_opts={"margin": 0, "spacing": 14}
    )
