"""The plots of the Explainer and the Planner: one measurement, ideal runs' outcomes, and a plan's steps."""

import math
from collections.abc import Mapping

import numpy as np

from halobpm import Analysis
from halobpm.planning import Plan
from halobpm.results.formatting import power_of_ten
from halobpm.simulation import Outcomes
from halobpm.simulation.distributions import Histogram
from halobpm.updates import log_bpm, log_bt1

from .. import colours
from .axes import Axis, log_ticks, whole_run_axis
from .labelling import Labeller
from .quality import normal_density
from .scene import DASHED, DOTTED, Area, Label, Line, Point, Scene, stems

OUTCOME_LOOKS = {
    "bpm": (colours.BPM, "circle", 5),
    "bt1": (colours.BT1, "square", 7),
    "bt2": (colours.BT2, "triangle", 11),
}
"""The colour, the marker and its size for each framework."""

_EXCESS = np.linspace(-4, 10, 281)
_EXCESS_AXIS = Axis("Excess x (σ)", -4, 10)
_DECADES = 8
_LN10 = math.log(10)
_SMALLEST_ON_THE_PAGE = (560, 320)


def gaussians_scene(mu: float, threshold: float, excess: float) -> Scene:
    """The excess with and without an axion of mean `mu`, the threshold's two errors, and one measurement."""
    areas = []
    for name, far_end, mean, fill in (
        ("missed", _EXCESS[0], mu, colours.ERROR_BAND),
        ("false alarms", _EXCESS[-1], 0, colours.PALE["ft"]),
    ):
        x = np.linspace(threshold, far_end, 100)
        areas.append(Area(name, np.r_[threshold, x, far_end], np.r_[0, normal_density(x, mean), 0], fill))
    lines = [
        Line("No axion", _EXCESS, normal_density(_EXCESS, 0), colours.INK),
        Line("Axion", _EXCESS, normal_density(_EXCESS, mu), colours.BPM, 3.5),
        Line("Threshold", [threshold] * 2, [0, 0.48], colours.FT, dash=DASHED),
        Line("Measured", [excess] * 2, [0, 0.43], colours.CANDIDATE),
    ]
    means = {"No axion": 0, "Axion": mu}
    points = [
        Point(name, excess, float(normal_density(excess, at)), colours.CANDIDATE)
        for name, at in means.items()
    ]
    labels = [
        Label("No axion", -0.7, 0.34, align="right"),
        Label("Axion", mu + 0.7, 0.34, colours.BPM),
        Label("Threshold", threshold, 0.48, colours.FT, "center"),
        Label("Measured", excess, 0.43, align="center"),
    ]
    y = Axis("Probability density (per σ)", 0, 0.53)
    return Scene(x=_EXCESS_AXIS, y=y, areas=areas, lines=lines, points=points, labels=labels)


def single_update_scene(mu: float, threshold: float, excess: float) -> Scene:
    """The update from one measurement, under a threshold and under BPM. y is log₁₀u."""
    below, above = log_bt1([False, True], mu, threshold) / _LN10
    step = [_EXCESS[0], threshold, threshold, _EXCESS[-1]], [below, below, above, above]
    lines = [
        Line("No change", _EXCESS[[0, -1]], [0, 0], colours.MUTED, 2, DOTTED),
        Line("Threshold", *step, colours.FT, dash=DASHED),
        Line("BPM", _EXCESS, log_bpm(_EXCESS, mu) / _LN10, colours.BPM, 3.5),
        Line("Measured", [excess] * 2, [-_DECADES, _DECADES], colours.CANDIDATE),
    ]
    points = [
        Point("Threshold", excess, above if excess >= threshold else below, colours.FT),
        Point("BPM", excess, float(log_bpm(excess, mu)) / _LN10, colours.BPM),
    ]
    y = Axis(
        "Update u (dimensionless)", -_DECADES, _DECADES, ticks=_powers(range(-_DECADES, _DECADES + 1, 4))
    )
    labeller = Labeller(_EXCESS_AXIS, y, _SMALLEST_ON_THE_PAGE)
    labeller.avoid_lines(lines)
    labeller.name(lines[2], "BPM: u = exp(μx − μ²/2)", near=0.2, below=True)
    labeller.name(lines[1], "Threshold: click or no click", near=0.8)
    return Scene(x=_EXCESS_AXIS, y=y, lines=lines, points=points, labels=labeller.labels)


def outcomes_scenes(outcomes: Outcomes) -> tuple[Scene, Scene]:
    """The distributions of one bin's update, and of a whole run's."""
    return (
        _distribution("Total update U of one bin", outcomes.total_histogram, {}),
        _distribution("Aggregate update of a run", outcomes.aggregate_histogram, outcomes.median),
    )


def _distribution(label: str, histogram: Histogram, medians: Mapping[str, float]) -> Scene:
    """How an update is distributed under each framework. Both coordinates are log₁₀."""
    edges, bottom, top = histogram.log10_edges, -math.log10(histogram.draws) - 0.5, 0.3
    lines, points = [], []
    for name in ("bt2", "bt1", "bpm"):
        colour, marker, size = OUTCOME_LOOKS[name]
        seen, places = histogram.simulated[name], histogram.log10_places[name]
        for x, y in zip(places[seen > 0], np.log10(seen[seen > 0]), strict=True):
            points.append(Point(name, x, y, colour, size, marker, colour))
        if name in histogram.analytic:
            heights = np.log10(np.maximum(histogram.analytic[name], 10 ** (bottom - 1)))
            if name == "bpm":
                lines.append(Line(name, places, heights, colour))
            else:  # The threshold frameworks take separate values, so each is a stem.
                lines.append(Line(name, *stems(places, bottom - 1, heights), colour))
    guides = [
        Line(name, [math.log10(median)] * 2, [bottom, top], OUTCOME_LOOKS[name][0], 2, DASHED)
        for name, median in medians.items()
    ]
    ticks = log_ticks(10 ** edges[0], 10 ** edges[-1], least_gap=0.1)
    return Scene(
        x=Axis(label, edges[0], edges[-1], ticks={math.log10(value): text for value, text in ticks.items()}),
        y=Axis("Probability per cell", bottom, top, ticks=_powers(range(math.ceil(bottom), 1))),
        guides=guides,
        lines=lines,
        points=points,
    )


def plan_scene(plan: Plan, analysis: Analysis) -> Scene:
    """A bar for each step of a plan that has some, and a point at each bin to interrogate by hand."""
    scale, unit = (plan.scan_seconds / 60, "min") if plan.scan_seconds else (100.0, "% of the initial scan")
    top = 1.1 * scale * max(step.relative_time for step in plan.steps)
    width, bars = max(2, min(8, 40 / math.sqrt(len(plan.steps)))), []
    for number, step in enumerate(plan.steps, 1):
        heights = [0, scale * step.relative_time]
        bars.append(Line(f"Step {number}", [step.frequency_hz] * 2, heights, colours.BPM, width))
    flags = [Point("Flagged", each.frequency_hz, 0.96 * top, colours.BEST_CANDIDATE) for each in plan.flagged]
    y = Axis(f"Time to integrate ({unit})", 0, top)
    return Scene(x=whole_run_axis(analysis), y=y, lines=bars, points=flags)


def _powers(decades: range) -> dict[float, str]:
    return {decade: power_of_ten(decade) if decade else "1" for decade in decades}
