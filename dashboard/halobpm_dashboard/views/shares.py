"""The candidates' shares as logarithmic bars, on the map's frequency axis."""

import math
from typing import Any

from halobpm.results import Band, format_share, is_logarithmic, power_of_ten

from .. import colours
from . import axes, layers
from .heatmap import LEFT_MARGIN, RIGHT_MARGIN
from .layers import Label, Line, Plot
from .view_state import ViewState

_TALLEST = 3  # In log₁₀. An RF spike's share has hundreds of digits, and would flatten all the others.


class Shares:
    def __init__(self, state: ViewState, frequency_range: Any) -> None:
        self._state = state
        self.plot = Plot("shares", {"bars": layers.lines(), "labels": layers.labels()}, ylabel="Share")
        self.plot.figure.update(
            x_range=frequency_range, min_border_left=LEFT_MARGIN, min_border_right=RIGHT_MARGIN
        )
        self._frequency_axis = axes.FrequencyAxis(self.plot.figure)
        state.on_change(self._show, "analysis", "compared", "selected_hz")

    def _show(self) -> None:
        state, candidates = self._state, self._state.analysis.candidates
        heights = [min(max(found.log10_share, -12), _TALLEST) for found in candidates]
        bottom, tallest = math.floor(min(heights, default=-2) - 0.3), max(heights, default=0)
        top = tallest + 0.4 * (tallest - bottom)
        bars, labels = [], []
        for rank, (found, height) in enumerate(zip(candidates, heights, strict=True), 1):
            colour = colours.BEST_CANDIDATE if rank == 1 else colours.CANDIDATE
            bar = Line(f"Candidate {rank}", [found.frequency_hz] * 2, [bottom, height], colour, 10)
            if found.frequency_hz == state.selected_hz:
                bars.append(bar._replace(name="Selected", color=colours.INK, width=18))
            bars.append(bar._replace(dash="4 3") if found.reset else bar)
            # Shares written on every bar would run into each other, and the table has them all.
            if found is (state.selected_candidate or candidates[0]):
                text, align = (
                    f"{rank}: {format_share(found.log10_share)}",
                    _away_from_edges(found.frequency_hz, state.band_hz),
                )
                labels.append(Label(text, found.frequency_hz, height, align=align))
            elif rank <= 20:
                labels.append(Label(str(rank), found.frequency_hz, height, align="center"))
        self.plot.draw("bars", bars)
        self.plot.draw("labels", labels[::-1])
        self.plot.show_range("y", bottom, top)
        decades = range(bottom, math.floor(top) + 1, math.ceil((top - bottom) / 3.5))
        axes.set_ticks(self.plot.figure.yaxis[0], {decade: _share_label(decade) for decade in decades})
        self._frequency_axis.suit(state.band_hz[1], is_logarithmic(state.analysis))


def _share_label(decade: int) -> str:
    if decade > 0:
        return f"{10**decade}×"
    return f"{10.0 ** (decade + 2):g}%" if decade >= -4 else power_of_ten(decade)


def _away_from_edges(frequency_hz: float, band: Band) -> str:
    margin = (band[1] - band[0]) / 20
    if frequency_hz < band[0] + margin:
        return "left"
    return "right" if frequency_hz > band[1] - margin else "center"
