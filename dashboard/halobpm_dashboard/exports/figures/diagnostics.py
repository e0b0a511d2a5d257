"""The figures that check a result: its data quality, the stages of its processing, and an examination."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from halobpm import Analysis, Run, Settings
from halobpm.common.arrays import Floats
from halobpm.processing import Examination, Stages
from halobpm.processing.curves import fitted_bins
from halobpm.processing.examination import examination_title
from halobpm.results.quality import noise_of

from ...scenes.campaign import NOISE, ROW, Campaign
from ...scenes.processing import examination_scenes, spectrum_scenes
from ...scenes.quality import quality_scenes, scan_colours
from ...scenes.scene import Scene
from ...scenes.spectrum import grand_scenes, noise_scene
from ..statement import Statement
from .drawing import add_legend, draw, pixels
from .paper import WIDTH_INCHES, drawable, drawing, saved

_MOST_STRIPES, _MOST_TRENDS, _DPI = 400, 16, 170


@drawing()
def quality_figure(statement: Statement) -> bytes:
    """An SVG of each scan's noise and sensitivity, or of the most telling scans if there are many."""
    measured = [noise for noise in noise_of(statement.analysis) if noise.n_measured]
    shown = scan_colours(statement.analysis, measured)
    scenes = quality_scenes(statement.analysis, shown)
    figure = _grid([["tail", "width"], ["correlation", "sensitivity"]], scenes, 4, width_ratios=[2, 3])
    if len(shown) < len(measured):
        figure.legends[0].set_title(f"{len(shown)} of {len(measured)} scans")
    return saved(figure, "svg")


@drawing()
def spectrum_figure(stages: Stages) -> bytes:
    """A PNG of a raw spectrum with its baseline and masks, and below it the residuals."""
    scenes, places = spectrum_scenes(stages, whole=False), [["raw"], ["residual"]]
    if len(stages.power[fitted_bins(stages)]) < 0.8 * len(stages.power):
        scenes["whole"] = spectrum_scenes(stages, whole=True)["raw"]
        places = [["whole", "raw"], ["residual", "residual"]]
    return saved(_grid(places, scenes, 3.2), "png", dpi=_DPI)


@drawing()
def grand_figure(scan: str, frequency_hz: Floats, excess: Floats, sensitivity: Floats) -> bytes:
    """A PNG of one scan's grand spectrum, its sensitivity and the histogram of its excesses."""
    analysis = Analysis(Run(frequency_hz, excess, sensitivity, scan), Settings(top=0))
    scenes = grand_scenes(analysis) | {"histogram": noise_scene(analysis, pixels(1.8, 2.7))}
    places = [["excess", "histogram"], ["sensitivity", "histogram"]]
    return saved(_grid(places, scenes, 3.2, width_ratios=[2, 1]), "png", dpi=_DPI)


@drawing()
def waterfall_figure(campaign: Campaign) -> bytes:
    """A PNG of every spectrum's residuals, by offset and by frequency."""
    scenes = {
        name: campaign.waterfall_scene(campaign.waterfall(campaign.all_rows, name == "offset", _MOST_STRIPES))
        for name in ("offset", "frequency")
    }
    figure = _grid([list(scenes)], scenes, 3.6)
    (image,) = figure.axes[0].images
    figure.colorbar(image, ax=figure.axes, extend="both", label="Residual (σ)", aspect=35, pad=0.015)
    return saved(figure, "png", dpi=_DPI)


@drawing()
def trends_figure(campaign: Campaign) -> bytes:
    """A PNG of the noise, and of each other figure that differs among the spectra, by row of the manifest."""
    known = campaign.quantities
    differing = [name for name, (_, values) in known.items() if np.nanmax(values) > np.nanmin(values)]
    names = [name for name in dict.fromkeys([NOISE, *differing]) if name != ROW and name in known] or [ROW]
    # They are numbered, since a column could be named ".", which stands for an empty place.
    scenes = {
        str(number): campaign.trend_scene(ROW, name, campaign.all_rows)
        for number, name in enumerate(names[:_MOST_TRENDS])
    }
    places = np.reshape([*scenes, *"." * (len(scenes) % 2)], (-1, 2)).tolist()
    figure = _grid(places, scenes, 0.3 + 1.55 * len(places))
    for axes in figure.axes:  # A column's name is the user's text.
        axes.set_title(drawable(axes.get_ylabel()), size="medium", parse_math=False)
        axes.set_ylabel("")
    return saved(figure, "png", dpi=_DPI)


@drawing()
def examination_figure(examination: Examination, kind: str) -> bytes:
    """Each spectrum's g² by row and by detuning, and the summed residuals. `kind` is pdf, png or svg."""
    scenes = examination_scenes(examination)
    figure = _grid([list(scenes)], scenes, 2.4)
    figure.suptitle(examination_title(examination), parse_math=False)
    return saved(figure, kind, dpi=260)


def _grid(places: Any, scenes: dict[str, Scene], height_inches: float, **options: Any) -> Figure:
    """A figure with the scenes whose names are in the rows of `places`, under the legend of their keys."""
    figure = Figure((WIDTH_INCHES, height_inches), layout="constrained")
    panels = figure.subplot_mosaic(places, **options)
    for name, axes in panels.items():
        draw(axes, scenes[name], most_ticks=5)
    if key := {entry.name: entry for name in panels for entry in scenes[name].key}:
        add_legend(figure, key.values(), loc="outside upper center", ncols=4)
    return figure
