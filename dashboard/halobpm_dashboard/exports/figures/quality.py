"""The report's picture of each scan's noise and sensitivity."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtr

from halobpm.results import (
    ScanNoise,
    first_threshold,
    is_logarithmic,
    most_telling,
    noise_of,
    one_line,
    profile_of,
)

from ...colours import SCANS
from ..statement import Statement
from .paper import WIDTH_INCHES, Ruler, drawable, drawing, frequency_ruler, saved

_EXPECTED = {"color": "black", "linewidth": 0.8, "linestyle": "--"}


def quality_figure(statement: Statement) -> bytes:
    """An SVG of the scans, or of the most telling if there are many."""
    analysis = statement.analysis
    measured = [noise for noise in noise_of(analysis) if noise.n_measured]
    shown = most_telling(measured, len(SCANS))
    ruler = frequency_ruler(analysis.band_hz, is_logarithmic(analysis))
    with drawing():
        figure = Figure(figsize=(WIDTH_INCHES, 4), layout="constrained")
        (tail, width), (lags, eta) = figure.subplots(2, 2, width_ratios=[2, 3])
        for axes in (width, eta):
            axes.set_xscale(ruler.scale)
        key = []
        for noise, colour in zip(shown, SCANS, strict=False):
            _draw_scan(noise, colour, ruler, tail, width, lags, eta)
            key.append(Line2D([], [], color=colour, label=f"Scan {drawable(one_line(noise.scan), 20)}"))
        values = np.linspace(0, 8, 81)
        key += tail.plot(values, ndtr(-values), label="Standard normal", **_EXPECTED)
        key.append(tail.axvline(first_threshold(analysis), color="0.4", lw=0.8, ls=":", label="Threshold"))
        rarest = 0.3 / max((noise.n_measured for noise in shown), default=1)
        tail.set(yscale="log", xlim=(0, 8), ylim=(rarest, 1.2), xlabel="Excess $x$ (σ)")
        tail.set(ylabel="Share at or above $x$")
        lags.set(xlabel="Lag (bins)", ylabel="Correlation")
        lags.xaxis.set_major_locator(MaxNLocator(integer=True))
        lags.axhline(0, **_EXPECTED)
        width.axhline(1, **_EXPECTED)
        width.set_ylabel("Width (σ)")
        eta.set(ylabel=r"$\eta$ (SNR at $g_\gamma = 1$)", ylim=(0, None))
        eta.set_xlim(width.set_xlim(eta.get_xlim()))
        for axes in (width, eta):
            ruler.mark(axes.xaxis)
        title = f"{len(shown)} of {len(measured)} scans" if len(shown) < len(measured) else None
        for text in figure.legend(handles=key, loc="outside upper center", ncols=4, title=title).get_texts():
            text.set_parse_math(False)
        return saved(figure, "svg", statement)


def _draw_scan(
    noise: ScanNoise, colour: str, ruler: Ruler, tail: Axes, width: Axes, lags: Axes, eta: Axes
) -> None:
    profile = profile_of(noise, ruler.scale == "log")
    values, above, _ = profile.tails()
    tail.plot(values[above > 0], above[above > 0] / noise.n_measured, ".-", color=colour, lw=0.8, ms=2)
    along, sensitivity = profile.along, profile.sensitivity
    width.errorbar(
        ruler(along.frequency_hz), along.width, along.width_error, fmt="o", color=colour, ms=1.5, lw=0.5
    )
    if noise.allowed_widths:
        lags.plot(
            noise.correlation.by_lag[: noise.correlation.lags_to_show], ".-", color=colour, lw=0.8, ms=3
        )
    eta.vlines(ruler(sensitivity.frequency_hz), sensitivity.least, sensitivity.most, color=colour, lw=0.5)
    eta.plot(ruler(sensitivity.frequency_hz), sensitivity.mean, ".", color=colour, ms=1.5)
