"""The candidates' shares as logarithmic bars, on the map's frequency axis."""

import math
from collections.abc import Iterator
from typing import Any

from halobpm.results import format_share, power_of_ten

from .. import colours
from ..choices import Screen
from . import axes, layers
from .heatmap import LEFT_MARGIN, RIGHT_MARGIN
from .layers import Label, Line, Plot
from .view_state import ViewState

# In log₁₀. An RF spike's share has hundreds of digits, and would flatten all the others.
_SHORTEST, _TALLEST = -12, 3
_MOST_NUMBERED = 20


class ShareScene:
    """x is in Hz, and y is log₁₀ of the share."""

    def __init__(self, screen: Screen) -> None:
        self.screen, self._candidates = screen, screen.analysis.candidates
        self._heights = [min(max(found.log10_share, _SHORTEST), _TALLEST) for found in self._candidates]
        bottom, tallest = math.floor(min(self._heights, default=-2) - 0.3), max(self._heights, default=0)
        self.x_range, self.y_range = screen.frequency_range, (bottom, tallest + 0.3 * (tallest - bottom))

    def bars(self) -> Iterator[Line]:
        """One that is cut short has a break in it."""
        bottom = self.y_range[0]
        for rank, (found, height) in enumerate(zip(self._candidates, self._heights, strict=True), 1):
            colour = colours.BEST_CANDIDATE if rank == 1 else colours.CANDIDATE
            parts = (0, 1) if found.log10_share == height else (0, 0.8, math.nan, 0.87, 1)
            y = [bottom + part * (height - bottom) for part in parts]
            yield Line(
                f"Candidate {rank}",
                [found.frequency_hz] * len(y),
                y,
                colour,
                10,
                "4 3" if found.reset else "solid",
            )

    def labels(self, selected_hz: float | None = None) -> list[Label]:
        """Shares written on every bar would run into each other, and the table has them all."""
        frequencies = [found.frequency_hz for found in self._candidates]
        written = frequencies.index(selected_hz) if selected_hz in frequencies else 0
        numbers, shares = [], []
        for index, (found, height) in enumerate(zip(self._candidates, self._heights, strict=True)):
            arrow = "↑ " if found.log10_share > height else "↓ " if found.log10_share < height else ""
            if index == written or arrow:
                text = f"{arrow}{index + 1}: {format_share(found.log10_share)}"
                shares.append(
                    Label(text, found.frequency_hz, height, align=self._inwards(found.frequency_hz))
                )
            elif index < _MOST_NUMBERED:
                numbers.append(Label(str(index + 1), found.frequency_hz, height, align="center"))
        return numbers[::-1] + shares[::-1]

    def ticks(self) -> dict[float, str]:
        bottom, top = self.y_range
        decades = range(bottom, math.floor(top) + 1, math.ceil((top - bottom) / 4.5))
        return {decade: _share_label(decade) for decade in decades}

    def _inwards(self, frequency_hz: float) -> str:
        scaled = math.log if self.screen.logarithmic else float
        low, high = (scaled(max(end, 1e-300)) for end in self.x_range)
        place = (scaled(frequency_hz) - low) / (high - low)
        return "left" if place < 0.15 else "right" if place > 0.85 else "center"


class Shares:
    def __init__(self, state: ViewState, frequency_range: Any) -> None:
        self._state = state
        self.plot = Plot("shares", {"bars": layers.lines(), "labels": layers.labels()}, ylabel="Share")
        self.plot.figure.update(
            x_range=frequency_range, min_border_left=LEFT_MARGIN, min_border_right=RIGHT_MARGIN
        )
        self._frequency_axis = axes.FrequencyAxis(self.plot.figure)
        state.on_change(self._show, "analysis", "compared", "zoom", "selected_hz")

    def _show(self) -> None:
        screen, selected_hz = self._state.screen, self._state.selected_hz
        scene = ShareScene(screen)
        bars = list(scene.bars())
        rims = [
            bar._replace(name="Selected", color=colours.INK, width=18, dash="solid")
            for bar, found in zip(bars, screen.analysis.candidates, strict=True)
            if found.frequency_hz == selected_hz
        ]
        self.plot.draw("bars", rims + bars[::-1])
        self.plot.draw("labels", scene.labels(selected_hz))
        self.plot.show_range("y", *scene.y_range)
        axes.set_ticks(self.plot.figure.yaxis[0], scene.ticks())
        self._frequency_axis.suit(screen.band_hz[1], screen.logarithmic)


def _share_label(decade: int) -> str:
    if decade > 0:
        return f"{10**decade if decade < 4 else power_of_ten(decade)}×"
    return f"{10.0 ** (decade + 2):g}%" if decade >= -4 else power_of_ten(decade)
