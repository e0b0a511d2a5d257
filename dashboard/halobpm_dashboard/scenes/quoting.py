"""The limit by frequency under each way of quoting it."""

import numpy as np

from halobpm import Analysis
from halobpm.results.limit_steps import bin_steps
from halobpm.results.summary import result_marks
from halobpm.settings import CONVENTIONS

from .. import colours
from ..choices import Screen
from .axes import coupling_axis
from .labelling import Labeller
from .scene import DASHED, Line, Scene
from .update_map import screen_frequencies

_MOST_STEPS = 100
_SMALLEST_ON_THE_PAGE = (1100, 215)


def quoting_scene(analysis: Analysis, unit_name: str) -> Scene:
    """The limits of the windows and of the bins, and the aggregate's right across them."""
    screen, lines = Screen.of(analysis, unit_name), []
    for convention, colour in zip(CONVENTIONS, (*colours.PUBLISHED[:3], colours.COMPARED["ft"]), strict=True):
        hz, limits = bin_steps(analysis.replace(convention=convention), _MOST_STEPS, None, drawn=True).line()
        lines.append(Line(f"By bin, {convention}", hz, limits * screen.unit.tilt(hz), colour, 2))
    lines.append(Line("BPM, by window", *screen.contour("bpm"), colours.BPM, 3))
    if limit := analysis.limit.bpm:
        lines.append(Line("BPM, aggregate", *screen.level_line(limit), colours.INK, 2, DASHED))
    if (tuned := analysis.limit_tuned) and tuned.bpm:
        hz = np.array([end for band in tuned.ranges_hz for end in (*band, np.nan)])
        lines.append(Line("BPM, tuned band", hz, tuned.bpm * screen.unit.tilt(hz), colours.INK, 3))
    heights = np.concatenate([np.asarray(line.y) for line in lines])
    heights = heights[heights > 0]
    # The run's edges would otherwise take most of the plot.
    ends = np.quantile(heights, [0.005, 0.97]) * [0.85, 1.25] if len(heights) else screen.map_range
    x, y = screen_frequencies(screen), coupling_axis(ends, screen.unit, 6)
    labeller = Labeller(x, y, _SMALLEST_ON_THE_PAGE)
    labeller.avoid_lines(lines)
    labeller.mark(result_marks(analysis), ["upper left", "upper right"])
    for number, line in enumerate(lines):
        labeller.name(line, near=(number + 0.5) / len(lines))
    return Scene(x=x, y=y, lines=lines, labels=labeller.labels)
