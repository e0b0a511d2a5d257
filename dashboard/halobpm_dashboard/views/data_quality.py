"""The six plots of the data-quality tab."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from halobpm.results import EDGES, Band, Floats, Profile, ScanNoise, profile_of

from .. import colours
from . import axes, layers
from .layers import Line, Plot, Point

Scans = Mapping[ScanNoise, str]
"""The scans to draw, each with its colour."""
Profiles = Mapping[ScanNoise, Profile]

_LEAST_REACH = 5.0


class QualityPlots:
    def __init__(self) -> None:
        self._histogram = _plot("histogram", "Excess x (σ)", "Density (per σ)")
        self._tail = _plot("tail", "Excess x (σ)", "Share beyond x", logy=True)
        self._lags = _plot("correlation", "Lag (bins)", "Correlation", dotted=True)
        self._mean = _plot("mean", "", "Mean (σ)", dotted=True)
        self._width = _plot("width", "", "Width (σ)", dotted=True)
        self._sensitivity = _plot("sensitivity", "", "η (SNR at g_γ = 1)", dotted=True)
        self._along = {
            plot: axes.FrequencyAxis(plot.figure) for plot in (self._mean, self._width, self._sensitivity)
        }
        self.rows = list(zip((self._histogram, self._tail, self._lags), self._along, strict=True))

    def draw(self, scans: Scans, threshold: float, band_hz: Band, logarithmic: bool) -> None:
        profiles = {noise: profile_of(noise, logarithmic) for noise in scans}
        self._draw_histogram(scans, profiles, threshold)
        self._draw_tail(scans, profiles, threshold)
        self._draw_correlation(scans)
        shown_hz = axes.with_margins(band_hz, logarithmic)
        for plot, name, expected in ((self._mean, "mean", 0), (self._width, "width", 1)):
            bars = {}
            for noise in scans:
                along = profiles[noise].along
                value, error = getattr(along, name), getattr(along, f"{name}_error")
                bars[noise] = along.frequency_hz, value - error, value, value + error
            _draw_bars(plot, scans, bars, expected, [_expected(shown_hz, [expected] * 2)], size=6)
        etas = {noise: profiles[noise].sensitivity for noise in scans}
        bars = {noise: (eta.frequency_hz, eta.least, eta.mean, eta.most) for noise, eta in etas.items()}
        _draw_bars(self._sensitivity, scans, bars, 0, [], size=2)
        for plot, axis in self._along.items():
            plot.show_range("x", *shown_hz)
            axis.suit(band_hz[1], logarithmic)

    def _draw_histogram(self, scans: Scans, profiles: Profiles, threshold: float) -> None:
        lines, top, reach = [], 0.42, _LEAST_REACH
        for noise, colour in scans.items():
            edges, density = profiles[noise].histogram()
            lines.append(Line(noise.scan, np.repeat(edges, 2), np.pad(np.repeat(density, 2), 1), colour, 2))
            top, reach = max(top, density.max()), max(reach, min(3 * noise.width, EDGES[-1]))
        lines.append(_expected(EDGES, np.exp(-(EDGES**2) / 2) / np.sqrt(2 * np.pi)))
        self._histogram.draw("lines", [*lines, _threshold(threshold, 0, 2 * top)])
        self._histogram.show_range("x", -reach, reach)
        self._histogram.show_range("y", 0, 1.08 * top)

    def _draw_tail(self, scans: Scans, profiles: Profiles, threshold: float) -> None:
        lines = []
        for noise, colour in scans.items():
            values, above, below = profiles[noise].tails()
            for side, counts, width, dash in (
                ("lower", below, 2, layers.DOTTED),
                ("upper", above, 3, "solid"),
            ):
                share = counts[counts > 0] / noise.n_measured
                lines.append(Line(f"{noise.scan}, {side}", values[counts > 0], share, colour, width, dash))
        rarest = min(0.3 / max((noise.n_measured for noise in scans), default=1), 0.01)
        lines += [_expected(EDGES, ndtr(-EDGES)), _threshold(threshold, rarest, 2)]
        self._tail.draw("lines", lines)
        self._tail.show_range("x", 0, EDGES[-1])
        self._tail.show_range("y", rarest, 1.2)
        axes.set_ticks(self._tail.figure.yaxis[0], axes.log_ticks(rarest, 1, most=5))

    def _draw_correlation(self, scans: Scans) -> None:
        judged = [noise for noise in scans if noise.allowed_widths]
        n_lags = max((noise.correlation.lags_to_show for noise in judged), default=10)
        lines, points, lowest = [], [], 0.0
        for noise in judged:
            rho, colour = noise.correlation.by_lag[:n_lags], scans[noise]
            lags = np.flatnonzero(~np.isnan(rho))
            lines.append(Line(noise.scan, lags.astype(float), rho[lags], colour, 2))
            points += _points(noise, lags, rho[lags], colour, 5)
            lowest = min(lowest, rho[lags].min())
        self._lags.draw("lines", [_expected([-1, n_lags], [0, 0]), *lines])
        self._lags.draw("points", points)
        self._lags.show_range("x", -0.02 * n_lags, n_lags - 0.5)
        self._lags.show_range("y", lowest - 0.08, 1.08)


def _plot(name: str, xlabel: str, ylabel: str, dotted: bool = False, **options: Any) -> Plot:
    drawn = {"lines": layers.lines()} | ({"points": layers.points()} if dotted else {})
    plot = Plot(f"quality-{name}", drawn, xlabel=xlabel or "Frequency", ylabel=ylabel, **options)
    plot.figure.min_border_left = 75  # So that the plots of a column line up.
    return plot


def _draw_bars(
    plot: Plot,
    scans: Scans,
    bars: Mapping[ScanNoise, tuple[Floats, Floats, Floats, Floats]],
    included: float,
    guides: list[Line],
    size: float,
) -> None:
    """Points with vertical bars, from each scan's frequencies and its low, middle and high values."""
    lines, points, bottom, top = [], [], included, included
    for noise, (frequency, low, middle, high) in bars.items():
        ends = np.column_stack([low, high, np.full(len(low), np.nan)]).ravel()
        lines.append(Line(noise.scan, np.repeat(frequency, 3), ends, scans[noise], 2))
        points += _points(noise, frequency, middle, scans[noise], size if len(middle) > 50 else 6)
        bottom, top = low.min(initial=bottom), high.max(initial=top)
    plot.draw("lines", [*lines, *guides])
    plot.draw("points", points)
    room = 0.08 * (top - bottom) or 1
    plot.show_range("y", bottom - room * bool(guides), top + room)


def _points(noise: ScanNoise, x: Any, y: Floats, colour: str, size: float) -> list[Point]:
    places = zip(x.tolist(), y.tolist(), strict=True)
    return [Point(noise.scan, *place, colour, size, outline=colour) for place in places]


def _expected(x: Any, y: Any) -> Line:
    return Line("expected", np.asarray(x, float), np.asarray(y, float), colours.INK, 2, layers.DASHED)


def _threshold(threshold: float, low: float, high: float) -> Line:
    return Line("threshold", [threshold] * 2, [low, high], colours.FT, 2, layers.DOTTED)
