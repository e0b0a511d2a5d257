"""Whether each scan's excesses are the noise that the limits assume, in six plots."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from halobpm import Analysis
from halobpm.common.arrays import Floats
from halobpm.results.bins import first_threshold, is_logarithmic
from halobpm.results.quality import EDGES, Profile, most_telling, profile_of
from halobpm.rows.noise import ScanNoise

from .. import colours
from .axes import Axis, linear_axis, log_ticks, whole_run_axis
from .scene import DASHED, DOTTED, SOLID, Line, Point, Scene, stems

ScanColours = Mapping[ScanNoise, str]
_Profiles = Mapping[ScanNoise, Profile]

_LEAST_REACH = 5.0
_EXCESS = "Excess x (σ)"


def scan_colours(analysis: Analysis, scans: Sequence[ScanNoise]) -> ScanColours:
    """The scans to draw, each with its colour. Of more than there are colours, those that tell most."""
    shown, palette = most_telling(scans, len(colours.SCANS)), colours.by_scan(analysis.run.scans)
    if len({palette[noise.scan] for noise in shown}) < len(shown):
        palette = colours.by_scan(noise.scan for noise in shown)
    return {noise: palette[noise.scan] for noise in shown if noise.n_measured}


def quality_scenes(analysis: Analysis, scans: ScanColours) -> dict[str, Scene]:
    """The plots "histogram", "tail" and "correlation", and by frequency "mean", "width" and "sensitivity"."""
    logarithmic, threshold = is_logarithmic(analysis), first_threshold(analysis)
    profiles = {noise: profile_of(noise, logarithmic) for noise in scans}
    x = whole_run_axis(analysis)
    scenes = {
        "histogram": _histogram(scans, profiles, threshold),
        "tail": _tails(scans, profiles, threshold),
        "correlation": _correlation(scans),
    }
    for name, expected in (("mean", 0), ("width", 1)):
        bars = {}
        for noise, profile in profiles.items():
            value, error = getattr(profile.along, name), getattr(profile.along, f"{name}_error")
            bars[noise] = profile.along.frequency_hz, value - error, value, value + error
        scenes[name] = _bars(x, f"{name.capitalize()} (σ)", scans, bars, expected)
    etas = {noise: profile.sensitivity for noise, profile in profiles.items()}
    bars = {noise: (eta.frequency_hz, eta.least, eta.mean, eta.most) for noise, eta in etas.items()}
    return scenes | {"sensitivity": _bars(x, "η (SNR at gᵧ = 1)", scans, bars, None)}


def normal_density(x: ArrayLike, mean: float = 0) -> Floats:
    """The density of an excess whose noise has a width of 1."""
    return np.exp(-(np.subtract(x, mean) ** 2) / 2) / np.sqrt(2 * np.pi)


def _histogram(scans: ScanColours, profiles: _Profiles, threshold: float) -> Scene:
    lines, top, reach = [], 0.42, _LEAST_REACH
    for noise, colour in scans.items():
        edges, density = profiles[noise].histogram()
        lines.append(Line(noise.scan, np.repeat(edges, 2), np.pad(np.repeat(density, 2), 1), colour, 2))
        top, reach = max(top, density.max()), max(reach, min(3 * noise.width, EDGES[-1]))
    lines += [_expected(EDGES, normal_density(EDGES)), _threshold(threshold, 0, 2 * top)]
    return Scene(x=Axis(_EXCESS, -reach, reach), y=Axis("Density (per σ)", 0, 1.08 * top), lines=lines)


def _tails(scans: ScanColours, profiles: _Profiles, threshold: float) -> Scene:
    """The share of excesses above each x, and mirrored that below −x."""
    lines = []
    for noise, colour in scans.items():
        values, above, below = profiles[noise].tails()
        for side, counts, width, dash in (("lower", below, 2, DOTTED), ("upper", above, 3, SOLID)):
            share = counts[counts > 0] / noise.n_measured
            lines.append(Line(f"{noise.scan}, {side}", values[counts > 0], share, colour, width, dash))
    rarest = min(0.3 / max((noise.n_measured for noise in scans), default=1), 0.01)
    expected, clicks = _expected(EDGES, ndtr(-EDGES)), _threshold(threshold, rarest, 2)
    key = [Line(f"Scan {noise.scan}", [], [], colour, 3) for noise, colour in scans.items()]
    key += [
        expected._replace(name="Standard normal noise"),
        clicks._replace(name=f"Threshold, {threshold:g} σ"),
        Line("Lower tail, mirrored", [], [], colours.MUTED, 2, DOTTED),
    ]
    y = Axis("Share beyond x", rarest, 1.2, True, log_ticks(rarest, 1, most=5))
    return Scene(x=Axis(_EXCESS, 0, EDGES[-1]), y=y, lines=[*lines, expected, clicks], key=key)


def _correlation(scans: ScanColours) -> Scene:
    judged = [noise for noise in scans if noise.allowed_widths]
    n_lags = max((noise.correlation.lags_to_show for noise in judged), default=10)
    lines, points, lowest = [_expected([-1, n_lags], [0, 0])], [], 0.0
    for noise in judged:
        rho, colour = noise.correlation.by_lag[:n_lags], scans[noise]
        lags = np.flatnonzero(~np.isnan(rho)).astype(float)
        rho = rho[~np.isnan(rho)]
        lines.append(Line(noise.scan, lags, rho, colour, 2))
        points += _dots(noise, lags, rho, colour, 5)
        lowest = min(lowest, rho.min())
    x = linear_axis("Lag (bins)", (-0.02 * n_lags, n_lags - 0.5), least_step=1)
    return Scene(x=x, y=Axis("Correlation", lowest - 0.08, 1.08), lines=lines, points=points)


def _bars(
    x: Axis,
    label: str,
    scans: ScanColours,
    bars: Mapping[ScanNoise, tuple[Floats, Floats, Floats, Floats]],
    expected: float | None,
) -> Scene:
    """Points with vertical bars, from each scan's frequencies and its low, middle and high values."""
    lines, points, bottom, top = [], [], expected or 0, expected or 0
    for noise, (frequency, low, middle, high) in bars.items():
        lines.append(Line(noise.scan, *stems(frequency, low, high), scans[noise], 2))
        points += _dots(noise, frequency, middle, scans[noise], 2 if len(middle) > 110 else 5)
        bottom, top = low.min(initial=bottom), high.max(initial=top)
    room = 0.08 * (top - bottom) or 1
    if expected is not None:
        lines, bottom = [*lines, _expected(x.ends, [expected] * 2)], bottom - room
    return Scene(x=x, y=Axis(label, bottom, top + room), lines=lines, points=points)


def _dots(noise: ScanNoise, x: Floats, y: Floats, colour: str, size: float) -> list[Point]:
    places = zip(x.tolist(), y.tolist(), strict=True)
    return [Point(noise.scan, *place, colour, size, outline=colour) for place in places]


def _expected(x: ArrayLike, y: ArrayLike) -> Line:
    return Line("expected", np.asarray(x, float), np.asarray(y, float), colours.INK, 2, DASHED)


def _threshold(threshold: float, low: float, high: float) -> Line:
    return Line("threshold", [threshold] * 2, [low, high], colours.FT, 2, DOTTED)
