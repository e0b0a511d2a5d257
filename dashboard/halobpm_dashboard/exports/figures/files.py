"""The figures for a paper by their names: as files, and as Matplotlib figures to restyle."""

import os
from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from halobpm import Analysis, InputError
from halobpm.io.published import PublishedMixing
from halobpm.results.quoting import error_factor
from halobpm.simulation import Outcomes
from halobpm.units import frequency_hz

from ...colours import RULE
from ...scenes.labelling import Labeller
from ...scenes.landscape import Box, Limits, landscape
from ...scenes.method import OUTCOME_LOOKS, outcomes_scenes
from ...scenes.scene import Point
from ...scenes.spectrum import grand_scenes, noise_scene
from ..captions import caption_of, outcomes_caption
from ..limit_curve import is_on_mixing, limit_curve
from ..overlays import read_overlay
from ..statement import Statement, plain
from .drawing import add_legend, draw, pixels
from .paper import COLUMN_INCHES, WIDTH_INCHES, drawing, saved
from .result import about_the_screen, result_figure, slide_figure


@drawing()
def paper_figure(
    result: Analysis | Outcomes,
    format: str = "figure",
    *,
    title: str = "",
    overlays: Sequence[str | os.PathLike[str]] = (),
) -> Figure:
    """A figure of `halobpm export`, or that of `halobpm outcomes`, to restyle and save.

    Args:
        result: What to draw. The result of `halobpm.simulation.outcomes` has only one figure.
        format: "figure", "landscape", "spectrum" or "noise".
        title: What the caption and the landscape call the run, by default its name.
        overlays: Published limits for the landscape, each as FILE or FILE:LABEL.

    Returns:
        A Matplotlib `Figure`, whose `get_label()` is its caption.
    """
    if isinstance(result, Outcomes):
        (figure := _outcomes_figure(result)).set_label(outcomes_caption(result))
    elif isinstance(result, Analysis):
        limits = [read_overlay(str(each), is_on_mixing(result)) for each in overlays]
        figure = _drawn(Statement(result, title=title, overlays=limits), format)
    else:
        raise InputError(f"A {type(result).__name__} cannot be drawn. Give the result of halobpm.analyze.")
    figure.draw_without_rendering()  # The ticks take their style when they are first drawn.
    return figure


@drawing()
def figure_file(statement: Statement, format: str, kind: str) -> bytes:
    """A pdf, svg or png file, with the whole statement and the caption in its metadata."""
    figure, about = _drawn(statement, format), statement.lines()
    if statement.screen and format in ("figure", "slide"):
        about += about_the_screen(statement.screen)
    about.append(f"Caption: {plain(str(figure.get_label()))}")
    return saved(figure, kind, statement.marked(statement.name), about)


@drawing()
def outcomes_file(outcomes: Outcomes, kind: str) -> bytes:
    return saved(_outcomes_figure(outcomes), kind, "Outcomes (simulated)", [outcomes_caption(outcomes)])


def _drawn(statement: Statement, format: str) -> Figure:
    makers = {
        "figure": result_figure,
        "slide": slide_figure,
        "landscape": _landscape_figure,
        "spectrum": _grand_spectrum_figure,
        "noise": _noise_figure,
    }
    if format not in makers:
        raise InputError(f"{format!r} is not a figure. The figures are: {', '.join(makers)}.")
    (figure := makers[format](statement)).set_label(caption_of(statement, format))
    return figure


def _landscape_figure(statement: Statement) -> Figure:
    """g_aγγ against mass, or χ if a polarization is chosen. Overlays of the other kind are left out."""
    analysis, curve, others = statement.analysis, limit_curve(statement.analysis), []
    for each in statement.overlays:
        heights = each.mixing if isinstance(each, PublishedMixing) else each.g_agg_per_gev
        if isinstance(each, PublishedMixing) == curve.on_mixing:
            others.append((each.name, frequency_hz(each.mass_ev), heights))
    limits = Limits(
        own=(statement.name, *curve.line),
        band_hz=analysis.band_hz,
        error_factor=error_factor(analysis),
        by_bin=curve.step == "bin",
        others=others,
        lambda_mev=None if curve.on_mixing else analysis.settings.lambda_mev,
    )
    ranges = statement.mass_range_hz, statement.coupling_range
    scene, inset = landscape(limits, statement.stamps, pixels(6.1, 3.2), *ranges)
    figure = Figure((WIDTH_INCHES, 4.1), layout="constrained")
    draw(axes := figure.add_subplot(), scene)
    if inset:
        left, bottom, width, height = _bounds(inset.place)
        panel = Rectangle((left, bottom), width, height, fc="white", ec=RULE, linewidth=0.4, zorder=4)
        panel.set_transform(axes.transAxes)
        axes.add_artist(panel)
        draw(small := axes.inset_axes(_bounds(inset.frame)), inset.scene, most_ticks=4)
        small.tick_params(labelsize=6, length=2, pad=1.5)
        small.xaxis.label.set_fontsize(6)
        small.xaxis.labelpad = 1
    return figure


def _bounds(box: Box) -> tuple[float, float, float, float]:
    (left, right), (bottom, top) = box
    return left, bottom, right - left, top - bottom


def _grand_spectrum_figure(statement: Statement) -> Figure:
    figure = Figure((COLUMN_INCHES, 2.7), layout="constrained")
    panels = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    scenes = grand_scenes(statement.analysis, size=pixels(2.8, 1.6), marks=statement.stamps)
    for axes, scene in zip(panels, scenes.values(), strict=True):
        draw(axes, scene, 7 if axes is panels[0] else 5)
        axes.label_outer()
    figure.align_ylabels()
    return figure


def _noise_figure(statement: Statement) -> Figure:
    figure = Figure((COLUMN_INCHES, 2.5), layout="constrained")
    draw(figure.add_subplot(), noise_scene(statement.analysis, pixels(2.75, 2), statement.stamps), 9)
    return figure


def _outcomes_figure(outcomes: Outcomes) -> Figure:
    figure, scenes = Figure((COLUMN_INCHES, 4.2), layout="constrained"), outcomes_scenes(outcomes)
    for axes, letter, scene in zip(figure.subplots(2), "ab", scenes, strict=True):
        labeller = Labeller(scene.x, scene.y, pixels(2.7, 1.5))
        labeller.avoid_points(scene.points or ())
        labeller.mark(["simulated"] if letter == "b" else [], ["upper right", "upper left"])
        scene.labels = labeller.labels
        draw(axes, scene)
        axes.annotate(f"({letter})", (0, 1), (-38, 0), "axes fraction", "offset points", size=9)
    key = [
        Point(name.upper(), 0, 0, colour, size, marker, colour)
        for name, (colour, marker, size) in OUTCOME_LOOKS.items()
    ]
    add_legend(figure, key, loc="outside upper center", ncols=3)
    return figure
