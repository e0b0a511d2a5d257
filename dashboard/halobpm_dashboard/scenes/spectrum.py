"""The grand spectrum with its sensitivity, and the histogram of its excesses."""

from collections.abc import Sequence

import numpy as np

from halobpm import Analysis
from halobpm.processing.curves import padded
from halobpm.results.bins import first_threshold, grand_outline, is_logarithmic
from halobpm.results.quality import EDGES, noise_of, profile_of, width_text

from .. import colours
from .axes import Axis, log_ticks, whole_run_axis
from .labelling import ABOVE, MOST_NUMBERED, Labeller, Size
from .quality import normal_density, scan_colours
from .scene import DASHED, Label, Line, Scene, Strip
from .update_map import candidate_mark

_COLUMNS, _LEAST_REACH = 800, 5


def grand_scenes(
    analysis: Analysis, x: Axis | None = None, size: Size = (500, 200), marks: Sequence[str] = ()
) -> dict[str, Scene]:
    """The plots "excess" and "sensitivity" of all scans together, by default over the whole run."""
    x, threshold = x or whole_run_axis(analysis), first_threshold(analysis)
    hz, excess, eta = grand_outline(analysis, x.at(np.linspace(0, 1, _COLUMNS + 1)))
    low, high = padded(np.r_[excess, -3, threshold])
    y = Axis("Excess (σ)", low, high + (high - low) * (60 if marks else 24) / size[1], quantity="excess")
    clicks = Line("Threshold", x.ends, [threshold] * 2, colours.FT, 2, DASHED)
    points = [
        candidate_mark(rank, found, found.excess, 9, global_p=found.global_p)
        for rank, found in enumerate(analysis.candidates, 1)
        if x.low <= found.frequency_hz <= x.high
    ]

    labeller = Labeller(x, y, size)
    labeller.avoid_lines([line := Line("Excess", hz, excess, colours.BPM, 1.2)])
    labeller.avoid_points(points[:MOST_NUMBERED])
    labeller.number(points, [ABOVE, (1, -1), (-1, -1)], gap=4)
    labeller.mark(marks, ["upper left", "upper right"])
    labeller.name(clicks, near=0.95)
    resets = [Strip("Reset", *band, colours.RESET_FILL, colours.RESET) for band in analysis.resets]
    below = Axis("η", 0, 1.15 * np.nanmax(eta, initial=0) or 1, quantity="sensitivity", tex=r"$\eta$")
    return {
        "excess": Scene(x=x, y=y, strips=resets, lines=[line, clicks], points=points, labels=labeller.labels),
        "sensitivity": Scene(x=x, y=below, lines=[Line("Sensitivity", hz, eta, colours.BPM, 2)]),
    }


def noise_scene(analysis: Analysis, size: Size = (500, 300), marks: Sequence[str] = ()) -> Scene:
    """Each scan's histogram of x against a standard normal, with its width."""
    scans = scan_colours(analysis, noise_of(analysis))
    rarest = 0.2 / max((noise.n_measured for noise in scans), default=1)
    lines, names, reach, top = [], [], _LEAST_REACH, 0.4
    for noise, colour in scans.items():
        edges, density = profile_of(noise, is_logarithmic(analysis)).histogram()
        steps = np.maximum(np.pad(np.repeat(density, 2), 1), rarest / 10)
        lines.append(Line(f"Scan {noise.scan}", np.repeat(edges, 2), steps, colour, 2))
        name = f"Scan {noise.scan[:12]}: width" if len(analysis.scans) > 1 else "Width"
        names.append(Label(f"{name} {width_text(noise)}", 0, 0, colour))
        reach, top = abs(edges[1:][density > 0]).max(initial=reach), density.max(initial=top)
    normal = Line("Standard normal", EDGES, normal_density(EDGES), colours.INK, 2, DASHED)
    x = Axis("Excess x (σ)", -reach - 0.5, reach + 0.5, quantity="excess", tex=r"Excess $x$ (σ)")
    # The names stand above the peak.
    top *= (top / rarest) ** (1 / max(1 - 24 * (len(names) + 1) / size[1], 0.4) - 1)
    y = Axis("Density (per σ)", rarest, top, True, log_ticks(rarest, 1, most=6), quantity="density")
    names = [
        label._replace(x=x.low, y=top, baseline="top", right=8, down=6 + 21 * row)
        for row, label in enumerate([*names, Label("Dashed: standard normal", 0, 0)])
    ]
    labeller = Labeller(x, y, size)
    labeller.reserve((0, 0.6), (0.5, 1))
    labeller.mark(marks, ["upper right"])
    return Scene(x=x, y=y, lines=[*lines, normal], labels=[*names, *labeller.labels])
