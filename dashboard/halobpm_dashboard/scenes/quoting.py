"""The ways of quoting a run, side by side on one axis of couplings."""

import numpy as np

from halobpm import Analysis
from halobpm.common.arrays import within
from halobpm.results.summary import result_marks
from halobpm.settings import CONVENTIONS

from .. import colours
from ..choices.couplings import CouplingUnit
from .axes import Axis, coupling_axis
from .labelling import Labeller
from .scene import Label, Line, Point, Scene

_SMALLEST_ON_THE_PAGE = (1050, 190)


def quoting_scene(analysis: Analysis, unit: CouplingUnit) -> Scene:
    """A row for each way, with a point at its limit, or at the median and middle 80% of the bins' limits."""
    rows: dict[str, tuple[str, list[float]]] = {}
    quoted = analysis.quoted
    for name, colour in (("bpm", colours.BPM), ("ft", colours.FT)):
        if limit := getattr(quoted.limit, name):
            rows[f"{name.upper()}, {quoted.name or 'aggregate'}"] = colour, [limit] * 3
    for convention in CONVENTIONS:
        if (by_bin := analysis.replace(convention=convention).quoted.limit_by_bin) and by_bin.median:
            low, high = np.nanquantile(
                by_bin.couplings[within(by_bin.frequency_hz, quoted.ranges_hz)], [0.1, 0.9]
            ).tolist()
            rows[f"By bin, {convention}"] = colours.MUTED, [low, by_bin.median, high]
    every = [coupling for _, couplings in rows.values() for coupling in couplings if coupling > 0] or [1]
    x = coupling_axis((min(every) / 1.1, max(every) * 1.25), unit, 10, at_centre=True)
    y = Axis("", 0.4 - max(len(rows), 1), 0.6, ticks={-row: name for row, name in enumerate(rows)})
    lines, points, labels = [], [], []
    for row, (name, (colour, (low, middle, high))) in enumerate(rows.items()):
        lines.append(Line(name, [low, high], [-row] * 2, colours.RULE, 6))
        points.append(Point(name, middle, -row, colour, 13, outline=colours.PAPER))
        labels.append(Label(unit.number(middle), high, -row, colour, baseline="middle", right=14))
    labeller = Labeller(x, y, _SMALLEST_ON_THE_PAGE)
    labeller.avoid_points(points)
    labeller.mark(result_marks(analysis), ["lower right", "upper left"])
    return Scene(x=x, y=y, lines=lines, points=points, labels=[*labels, *labeller.labels])
