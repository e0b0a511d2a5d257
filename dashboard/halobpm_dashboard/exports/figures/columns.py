"""The figures that take one column of a journal: the grand spectrum, the noise and the outcomes."""

from matplotlib.figure import Figure

from halobpm.simulation import Outcomes

from ...scenes.labelling import Labeller
from ...scenes.method import OUTCOME_LOOKS, outcomes_scenes
from ...scenes.scene import Point
from ...scenes.spectrum import grand_scenes, noise_scene
from ..statement import Statement
from .drawing import add_legend, draw, pixels
from .paper import COLUMN_INCHES


def grand_spectrum_figure(statement: Statement) -> Figure:
    figure = Figure((COLUMN_INCHES, 2.7), layout="constrained")
    panels = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    scenes = grand_scenes(statement.analysis, size=pixels(2.8, 1.6), marks=statement.stamps)
    for axes, scene in zip(panels, scenes.values(), strict=True):
        draw(axes, scene, 7 if axes is panels[0] else 5)
        axes.label_outer()
    figure.align_ylabels()
    return figure


def noise_figure(statement: Statement) -> Figure:
    figure = Figure((COLUMN_INCHES, 2.5), layout="constrained")
    draw(figure.add_subplot(), noise_scene(statement.analysis, pixels(2.75, 2), statement.stamps), 9)
    return figure


def outcomes_figure(outcomes: Outcomes) -> Figure:
    figure, scenes = Figure((COLUMN_INCHES, 4.2), layout="constrained"), outcomes_scenes(outcomes)
    for axes, letter, scene in zip(figure.subplots(2), "ab", scenes, strict=True):
        labeller = Labeller(scene.x, scene.y, pixels(2.7, 1.5))
        labeller.avoid_points(scene.points or ())
        labeller.mark(["simulated"] * (letter == "b"), ["upper right", "upper left"])
        scene.labels = labeller.labels
        draw(axes, scene)
        axes.annotate(f"({letter})", (0, 1), (-38, 0), "axes fraction", "offset points", size=9)
    key = [
        Point(name.upper(), 0, 0, colour, size, marker, colour)
        for name, (colour, marker, size) in OUTCOME_LOOKS.items()
    ]
    add_legend(figure, key, loc="outside upper center", ncols=3)
    return figure
