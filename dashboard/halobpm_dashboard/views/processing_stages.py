"""The four plots of the processing tab."""

from collections.abc import Iterable

import numpy as np
from bokeh.models import BoxZoomTool, ResetTool

from halobpm.processing import (
    Processed,
    Stages,
    envelope,
    fitted_bins,
    grand_spectra,
    masked_bands,
    padded,
    relative_power,
)
from halobpm.results import Band, Floats

from .. import colours
from . import axes, layers
from .layers import Line, Plot

_DATA, _BASELINE, _SPUR, _MASK = colours.BPM, colours.FT, colours.CANDIDATE, colours.MUTED
KEY = (
    ("Raw", _DATA, 4),
    ("Baseline", _BASELINE, 2),
    ("Masked spur", _SPUR, 10),
    ("Your mask, or no power", _MASK, 10),
)
"""The name, colour and width of each entry of the legend."""
_POINTS = 6000


class StagePlots:
    def __init__(self) -> None:
        self._raw = _plot("raw", "Raw power / median")
        self._residual = _plot("residual", "Residual (σ)")
        self._excess = _plot("excess", "Grand excess x (σ)")
        self._sensitivity = _plot("sensitivity", "Grand η (SNR at g_γ = 1)")
        self.rows = (self._raw, self._excess), (self._residual, self._sensitivity)
        self._residual.figure.x_range = self._raw.figure.x_range
        self._sensitivity.figure.x_range = self._excess.figure.x_range
        self._axes = {plot: axes.FrequencyAxis(plot.figure) for row in self.rows for plot in row}

    def clear_spectrum(self) -> None:
        for plot in (self._raw, self._residual):
            for layer in plot.renderers:
                plot.draw(layer, [])

    def draw_spectrum(self, stages: Stages, whole: bool) -> None:
        shown = slice(None) if whole else fitted_bins(stages)
        frequency = stages.frequency_hz[shown]
        power, baseline, limits = relative_power(stages, shown)
        curves = ("power", power, _DATA, 4), ("baseline", baseline, _BASELINE, 2)
        self._draw(self._raw, frequency, curves, limits)
        residual = stages.residual[shown]
        self._draw(
            self._residual, frequency, [("residual", residual, _DATA, 2)], padded(np.r_[residual, -3, 3])
        )
        for plot in (self._raw, self._residual):
            plot.draw("spurs", masked_bands(stages, stages.spurs))
            plot.draw("masks", masked_bands(stages, stages.masked))

    def draw_grand(self, processed: Processed, scan: str) -> None:
        """The scan with this label, or the first if it measured nothing."""
        scans = {label: columns for label, *columns in grand_spectra(processed)}
        label = scan if scan in scans else next(iter(scans))
        frequency, excess, sensitivity = scans[label]
        self._draw(self._excess, frequency, [(label, excess, _DATA, 2)], padded(np.r_[excess, -3, 3]))
        self._draw(
            self._sensitivity, frequency, [(label, sensitivity, _DATA, 2)], (0, padded(sensitivity)[1])
        )

    def _draw(
        self, plot: Plot, frequency: Floats, curves: Iterable[tuple[str, Floats, str, int]], limits: Band
    ) -> None:
        plot.draw(
            "lines",
            [
                Line(name, *envelope(frequency, y, _POINTS), colour, width)
                for name, y, colour, width in curves
            ],
        )
        for along, (low, high) in (("x", (frequency[0] - 1, frequency[-1] + 1)), ("y", limits)):
            plot.show_range(along, low, high)
            getattr(plot.figure, f"{along}_range").update(reset_start=float(low), reset_end=float(high))
        self._axes[plot].suit(frequency[-1])


def _plot(name: str, ylabel: str) -> Plot:
    strips = {
        layer: layers.strips(
            fill_color=colour, fill_alpha=0.4, line_color=colour, line_alpha=0.6, line_width=3
        )
        for layer, colour in (("masks", _MASK), ("spurs", _SPUR))
    }
    plot = Plot(f"processing-{name}", strips | {"lines": layers.lines()}, xlabel="Frequency", ylabel=ylabel)
    zoom = BoxZoomTool(dimensions="width")
    plot.figure.update(tools=[zoom, ResetTool()], toolbar_location="right", min_border_left=75)
    plot.figure.toolbar.update(logo=None, active_drag=zoom)
    return plot
