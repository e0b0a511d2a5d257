"""The candidates' shares as logarithmic bars, on the map's frequency axis. y is log₁₀ of the share."""

import math
from collections.abc import Sequence

from halobpm.results.formatting import format_share, power_of_ten

from .. import colours
from ..choices.screen import Screen
from .axes import Axis
from .labelling import ABOVE, MOST_NUMBERED, Labeller, Size
from .scene import SOLID, Label, Line, Point, Scene
from .update_map import screen_frequencies, smallest_on_the_page

# In log₁₀. An RF spike's share has hundreds of digits, and would flatten all the others.
_SHORTEST, _TALLEST = -12, 1
HEIGHT_ON_THE_PAGE = 64


def shares_scene(
    screen: Screen,
    marks: Sequence[str] = (),
    selected_hz: float | None = None,
    size: Size | None = None,
    with_points: bool = False,
) -> Scene:
    """A bar for each candidate in view. `with_points` adds a point at each true share, with its numbers."""
    size = size or (smallest_on_the_page(screen)[0], HEIGHT_ON_THE_PAGE)
    x, candidates = screen_frequencies(screen), screen.analysis.candidates
    heights = [min(max(found.log10_share, _SHORTEST), _TALLEST) for found in candidates]
    bottom, tallest = math.floor(min(heights, default=-2) - 0.3), max(heights, default=0)
    top = tallest + (tallest - bottom) * min(12 / size[1], 0.3)
    y = Axis("Share", bottom, top, ticks=_ticks(bottom, top, size), quantity="log10_share")

    bars, rims, tips = [], [], []
    for rank, (found, height) in enumerate(zip(candidates, heights, strict=True), 1):
        if not x.low <= found.frequency_hz <= x.high:
            continue
        colour = colours.BEST_CANDIDATE if rank == 1 else colours.CANDIDATE
        # A bar that is cut short has a break in it.
        parts = (0, 1) if found.log10_share == height else (0, 0.74, math.nan, 0.84, 1)
        across, up = [found.frequency_hz] * len(parts), [bottom + part * (height - bottom) for part in parts]
        bars.append(Line(f"Candidate {rank}", across, up, colour, 7, "4 3" if found.reset else SOLID))
        if found.frequency_hz == selected_hz:
            rims.append(Line("Selected", across, up, colours.INK, 10))
        best_fit = found.coupling * screen.unit.scale(found.frequency_hz)
        facts = {"rank": rank, "best_fit": best_fit, "log10_update": found.log10_update, "reset": found.reset}
        place = found.frequency_hz, found.log10_share
        tips.append(Point(f"Candidate {rank}", *place, colour, 6, group="Candidates", facts=facts))

    labeller = Labeller(x, y, size)
    labeller.avoid_lines(bars, weight=4)
    _label_bars(labeller, tips[:MOST_NUMBERED])
    labeller.mark(marks, ["upper right", "upper left"])
    return Scene(
        x=x, y=y, guides=rims + bars[::-1], points=tips if with_points else None, labels=labeller.labels
    )


def _label_bars(labeller: Labeller, tips: Sequence[Point]) -> None:
    """Numbers the bars, and gives the share of the best and of any that is cut short."""
    sides, others = [(1, 0), (-1, 0), ABOVE, (1, -1), (-1, -1)], []
    for index, tip in enumerate(tips):
        height = min(max(tip.y, _SHORTEST), _TALLEST)
        arrow = "↑ " if tip.y > height else "↓ " if tip.y < height else ""
        if arrow or not index:
            text = f"{arrow}{tip.facts['rank']}: {format_share(tip.y)}"
            labeller.beside(Label(text, tip.x, height), sides, gap=4, optional=bool(index))
        else:
            others.append(tip)
    labeller.number(others, [ABOVE, *sides], gap=3, reach=(14, math.inf))


def _ticks(bottom: int, top: float, size: Size) -> dict[float, str]:
    """Whole decades, as many as fit."""
    stride = math.ceil((top - bottom) * 20 / min(size[1], 100))
    return {decade: _share_text(decade) for decade in range(math.floor(top), bottom, -stride)}


def _share_text(decade: int) -> str:
    """A percentage, or from 100% up a factor."""
    if decade >= 0:
        return f"{10**decade}×"
    return f"{10.0 ** (decade + 2):g}%" if decade >= -3 else power_of_ten(decade)
