"""The figures that check a result: its data quality, the stages of its processing, and an examination."""

import io
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from halobpm._arrays import Floats
from halobpm.processing import Examination, SpectrumQuality, Stages
from halobpm.processing._curves import fitted_bins
from halobpm.processing._examination import examination_title
from halobpm.results.quality import noise_of

from ...scenes.processing import examination_scenes, grand_scenes, noise_scene, spectrum_scenes
from ...scenes.quality import quality_scenes, scan_colours
from ...scenes.scene import Scene
from ..statement import Statement
from .drawing import add_legend, draw
from .paper import WIDTH_INCHES, drawing, saved

_NO_DATE: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {"Software": None}}


def quality_figure(statement: Statement) -> bytes:
    """An SVG of each scan's noise and sensitivity, or of the most telling scans if there are many."""
    measured = [noise for noise in noise_of(statement.analysis) if noise.n_measured]
    shown = scan_colours(statement.analysis, measured)
    scenes = quality_scenes(statement.analysis, shown)
    with drawing():
        figure = _grid([["tail", "width"], ["correlation", "sensitivity"]], scenes, 4, width_ratios=[2, 3])
        if len(shown) < len(measured):
            figure.legends[0].set_title(f"{len(shown)} of {len(measured)} scans")
        return saved(figure, "svg", statement)


def spectrum_figure(stages: Stages) -> bytes:
    """A PNG of a raw spectrum with its baseline and masks, and below it the residuals."""
    scenes, places = spectrum_scenes(stages, whole=False), [["raw"], ["residual"]]
    if len(stages.power[fitted_bins(stages)]) < 0.8 * len(stages.power):
        scenes["whole"] = spectrum_scenes(stages, whole=True)["raw"]
        places = [["whole", "raw"], ["residual", "residual"]]
    with drawing():
        return _image(_grid(places, scenes, 3.2))


def grand_figure(scan: str, frequency_hz: Floats, excess: Floats, sensitivity: Floats) -> bytes:
    """A PNG of one scan's grand spectrum, its sensitivity and the histogram of its excesses."""
    scenes = grand_scenes(scan, frequency_hz, excess, sensitivity)
    with drawing():
        places = [["excess", "histogram"], ["sensitivity", "histogram"]]
        return _image(_grid(places, scenes, 3.2, width_ratios=[3, 1]))


def noise_figure(spectra: Sequence[SpectrumQuality]) -> bytes:
    """A PNG of each spectrum's noise over what it should be."""
    with drawing():
        return _image(_grid([["noise"]], {"noise": noise_scene(spectra)}, 1.9))


def examination_figure(examination: Examination, kind: str) -> bytes:
    """Each spectrum's g² by row and by detuning, and the summed residuals. `kind` is pdf, png or svg."""
    scenes = examination_scenes(examination)
    with drawing():
        figure = _grid([list(scenes)], scenes, 2.4)
        figure.suptitle(examination_title(examination), parse_math=False)
        return _image(figure, kind, dpi=260)


def _grid(places: Any, scenes: dict[str, Scene], height_inches: float, **options: Any) -> Figure:
    """A figure with the scenes whose names are in the rows of `places`, under the legend of their keys."""
    figure = Figure((WIDTH_INCHES, height_inches), layout="constrained")
    panels = figure.subplot_mosaic(places, **options)
    for name, axes in panels.items():
        draw(axes, scenes[name], most_ticks=5)
    if key := {entry.name: entry for name in panels for entry in scenes[name].key}:
        add_legend(figure, key.values(), loc="outside upper center", ncols=4)
    return figure


def _image(figure: Figure, kind: str = "png", dpi: int = 170) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=kind, metadata=_NO_DATE[kind], dpi=dpi)
    return content.getvalue()
