"""The aggregate: the whole run's update by coupling, with the limits where it crosses the level.

x is g_γ, and y is the aggregate update 𝒰, or 1 − 𝓔 for FT, whose exclusion 𝓔 is ruled on the right.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from halobpm.common.arrays import Floats
from halobpm.results.formatting import power_of_ten
from halobpm.results.quoting import error_factor
from halobpm.results.update_map import Curves

from .. import colours
from ..choices.screen import Interval, Screen
from .axes import Axis, coupling_axis, log_ticks
from .labelling import ABOVE, BELOW, Labeller, Size
from .scene import DASH_DOT, DASHED, DOTTED, SOLID, Area, KeyEntry, Label, Line, Point, Scene
from .update_map import COMPARED_WIDTHS

STYLES = {
    "bt2": (colours.BT2_BAND, 9),  # It nearly equals FT, and shows as a band around it.
    "bt1": (colours.BT1, 2),
    "ft": (colours.FT, 2.5),
    "bpm": (colours.BPM, 4),
}
MOST_DECADES = 300
_COMPARED, _EVERY_BIN, _UNTOUCHED = "compared run", "every bin", "untouched"
# In log₁₀. A peak up to the first is shown whole. Beside a higher one, the plot ends at the second.
_HIGHEST_PEAK, _TOP_BELOW_A_SPIKE = 30, 4
_HIGHEST_OTHER_PEAK = 1.5  # That of an untouched or a compared run must not squash the result.
FRAME_ON_A_PROJECTOR, FRAME_ON_A_PHONE = (485, 220), (235, 250)

# Places for the inset, as fractions of the plot's width and height: upper right, lower left, upper left.
_INSET_PLACES = (((0.66, 0.985), (0.69, 0.97)), ((0.02, 0.36), (0.04, 0.32)), ((0.02, 0.36), (0.6, 0.86)))
_LEAST_ENLARGEMENT = 2
_INSET_HEIGHT = 1.3  # It shows updates within this factor of the level.


class _Curve(NamedTuple):
    """One framework's curve for one version of the run."""

    framework: str
    version: str
    """Empty for the result itself, and otherwise what sets it apart, such as "untouched"."""
    line: Line
    limit: float | None
    """Where it crosses the level, on the plot's axis."""
    log10_peak: float


def plottable(log10_values: Floats) -> Floats:
    """Updates from their logarithms, cut off where a float would overflow."""
    return 10 ** np.clip(log10_values, -MOST_DECADES, MOST_DECADES)


def aggregate_scene(
    screen: Screen, marks: Sequence[str] = (), size: Size = FRAME_ON_A_PROJECTOR, with_inset: bool = True
) -> Scene:
    """The aggregate of a screen, stamped with `marks`. The inset enlarges crossings that crowd together."""
    level, curves = screen.analysis.settings.level, list(_curves(screen))
    most_ticks = int(size[0] / (100 if screen.aggregate_unit.is_tiny else 50))
    x = coupling_axis(
        screen.aggregate_range, screen.aggregate_unit, most_ticks, at_centre=not screen.compared
    )
    y, right = _vertical_axes(curves, level, size)
    areas, median = _bands(screen)
    lines, points = [*median, *(curve.line for curve in curves)], list(_crossings(curves, level))
    rules = [Line("", screen.couplings[[0, -1]], [at, at], colours.RULE, 2) for at in (1, level)]

    labeller = Labeller(x, y, size)
    leading = list(_crossings([curve for curve in curves if curve.version != _EVERY_BIN], level))
    labeller.avoid_lines([*median, *(curve.line for curve in curves if curve.version)], weight=0.9)
    labeller.avoid_lines([curve.line for curve in curves if not curve.version], weight=2)
    has_inset = with_inset and y.high < 1e3 and curves[-1].limit
    inset = _Inset.fitted(labeller, x, y, curves, leading, level) if has_inset else None
    labeller.avoid_lines(rules, weight=0.2)
    labeller.avoid_points(points)
    if inset:
        labeller.reserve(inset.across, inset.up)
        rules = [*map(inset.cut, rules), *inset.lines()]
        areas, points = [*areas, inset.ground()], [*points, *inset.points()]
        labeller.labels.append(inset.label())
    labeller.mark(marks, ["lower left", "upper right", "lower right"])
    _name_curves(labeller, screen, curves, x, y)
    for line in median:
        labeller.name(line, "Expected", near=0.85, colour=colours.MUTED, below=True)
    return Scene(
        x=x,
        y=y,
        right=right,
        areas=areas,
        guides=rules,
        lines=lines,
        points=points,
        labels=labeller.labels,
        key=[*_key(screen, curves), *_band_key(areas, median)],
    )


def _curves(screen: Screen) -> Iterator[_Curve]:
    """Every curve, the result's own last. A what-if is dashed, beside the run as it was taken."""
    shown = [name for name in ("bt2", "bt1") if getattr(screen, name)] + ["ft", "bpm"]
    now, what_if = screen.curves(screen.analysis), screen.analysis.is_adjusted
    if screen.compared:
        for name, width in COMPARED_WIDTHS.items():
            style = colours.COMPARED[name], width, DASH_DOT
            yield _curve(screen.curves(screen.compared), name, _COMPARED, style, screen.compared_tilt)
    if now.band_name and screen.every_bin:
        every_bin = screen.curves(screen.analysis, every_bin=True)
        for name in ("ft", "bpm"):
            yield _curve(every_bin, name, _EVERY_BIN, (colours.PALE[name], 2, DASHED if what_if else SOLID))
    if what_if:
        untouched = screen.curves(screen.untouched)
        for name in shown:
            colour, width = STYLES[name]
            yield _curve(untouched, name, _UNTOUCHED, (colours.PALE.get(name, colour), width, SOLID))
    for name in shown:
        yield _curve(now, name, "", (*STYLES[name], DASHED if what_if else SOLID))


def _curve(
    curves: Curves, framework: str, version: str, style: tuple[str, float, str], tilt: float = 1
) -> _Curve:
    """A curve whose line has a plain name, such as "BPM", only if it is over every bin, as `limit` is."""
    words = [framework.upper(), curves.band_name, version * (version != _EVERY_BIN)]
    if framework == "ft" and curves.ft_is_void:
        words, style = [*words, "void"], (colours.PALE["ft"], 2, DOTTED)
    limit, logs = getattr(curves.limit, framework, None), curves.log10_mean(framework)
    line = Line(", ".join(filter(None, words)), curves.couplings * tilt, plottable(logs), *style)
    return _Curve(framework, version, line, limit and limit * tilt, float(np.nanmax(logs, initial=0)))


def _vertical_axes(curves: Sequence[_Curve], level: float, size: Size) -> tuple[Axis, Axis]:
    """The axis of updates, which holds the result's peak, and that of the exclusion beside it."""
    own = max(curve.log10_peak for curve in curves if curve.version in ("", _EVERY_BIN))
    others = min(max(curve.log10_peak for curve in curves), _HIGHEST_OTHER_PEAK)
    peak = max(own, others) if own <= _HIGHEST_PEAK else _TOP_BELOW_A_SPIKE
    top, bottom = 10 ** (1.08 * peak + 0.35), min(level / 30, level * 10 ** (-0.2 * peak))
    ticks = log_ticks(bottom, top, most=int(size[1] / 34))
    y = Axis("Aggregate update", bottom, top, True, ticks, 1, "update", r"Aggregate update $\mathcal{U}$")
    kept: list[float] = []
    for update in (level, 1, *(10.0**power for power in range(-1, -5, -1)), 0.3, 0.03):
        if update >= bottom and all(abs(np.ptp(y.fraction([update, at]))) * size[1] > 22 for at in kept):
            kept.append(update)
    exclusions = {update: f"{100 * (1 - update):.12g}%" for update in sorted(kept)}
    return y, y._replace(label="Exclusion (FT)", ticks=exclusions, tex=r"FT exclusion $\mathcal{E}$")


def _bands(screen: Screen) -> tuple[list[Area], list[Line]]:
    """The bands expected without an axion with their median, and the band of errors on η."""
    areas, median = [], []
    if expected := screen.expected_bands:
        g, rows = expected.couplings, plottable(expected.log10_update)
        for row, (name, colour) in enumerate(colours.EXPECTED_BANDS.items()):
            areas.append(Area(name, np.r_[g, g[::-1]], np.r_[rows[row], rows[-1 - row, ::-1]], colour))
        median.append(Line("Expected median", g, rows[2], colours.HATCHING, 2))
    if (factor := error_factor(screen.analysis)) > 1:
        g, updates = screen.couplings, plottable(screen.curves(screen.analysis).log10_mean("bpm"))
        outline = np.r_[g / factor, g[::-1] * factor], np.r_[updates, updates[::-1]]
        areas.append(Area("Error on η", *outline, colours.ERROR_BAND))
    return areas, median


def _crossings(curves: Sequence[_Curve], level: float) -> Iterator[Point]:
    for _, version, line, limit, _ in curves:
        if limit and version != _COMPARED:
            fill, size, outline = (
                (colours.PAPER, 9, line.color) if version else (line.color, 12, colours.PAPER)
            )
            yield Point(line.name, limit, level, fill, size, "circle", outline, "Limits")


def _name_curves(labeller: Labeller, screen: Screen, curves: Sequence[_Curve], x: Axis, y: Axis) -> None:
    """Names each of the result's curves at its limit, and the others along their way."""
    level, own = screen.analysis.settings.level, [curve for curve in curves if not curve.version]
    limits = [curve.limit for curve in own if curve.limit]
    leftmost = min(limits, default=None)
    highest = max(curves[::-1], key=lambda curve: curve.log10_peak)
    if is_too_high := highest.log10_peak > math.log10(y.high):
        text = f"{highest.version or 'BPM'} ↑ {power_of_ten(round(highest.log10_peak))}"
        labeller.name(highest.line, text, near=0.3, colour=colours.MUTED if highest.version else colours.BPM)
    for framework, version, line, limit, _ in curves[::-1]:
        name, ink = framework.upper(), colours.BT2 if framework == "bt2" else STYLES[framework][0]
        if version == _COMPARED:
            labeller.name(line, f"{name}, compared")
        elif version and (framework != "bpm" or (is_too_high and line is highest.line)):
            continue
        elif version != _UNTOUCHED and limit and x.low <= limit <= x.high:
            # Each of two close limits keeps to its own side, or it would seem to be the other's.
            sides = [(-1, 1), (-1, -1)] if limit == leftmost or version else [(1, -1), (1, 1)]
            label = Label(f"{version or name} {screen.aggregate_unit.number(limit)}", limit, level, ink)
            label = label._replace(color=colours.MUTED) if version else label
            if abs(float(x.fraction(limit)) - 0.5) > 0.22 or len(limits) < 2 or version:
                sides += [(-sideways, down) for sideways, down in sides]
            labeller.beside(label, [*sides, BELOW, ABOVE], gap=11, optional=bool(version))
            if version and not any(each.text == label.text for each in labeller.labels):
                labeller.beside(label._replace(text=version), optional=True)  # It may fit without its number.
        elif version:
            labeller.name(line, version, near=0.4 if version == _UNTOUCHED else 0.9, colour=colours.MUTED)
        else:
            labeller.name(
                line, f"{name} is void" if line.name.endswith("void") else name, near=0.7, colour=ink
            )


def _key(screen: Screen, curves: Sequence[_Curve]) -> Iterator[KeyEntry]:
    for framework, version, line, limit, _ in curves[::-1]:
        name = f"{line.name}, {version}" if version == _EVERY_BIN else line.name
        if screen.analysis.what_if and version in ("", _EVERY_BIN):
            name += ", what-if"
        if framework in ("bpm", "ft"):
            name += f": {screen.aggregate_unit.format(limit)}"
        yield line._replace(name=name)


def _band_key(areas: Sequence[Area], median: Sequence[Line]) -> Iterator[KeyEntry]:
    for area in areas:
        if area.name in colours.EXPECTED_BANDS:
            yield area._replace(name=f"Expected, {area.name} (simulated)")
    yield from median


class _Inset(NamedTuple):
    """The crossings enlarged, as in figure 3b of the paper.

    It is drawn in the coordinates of the plot that holds it, which spares the browser another figure.
    """

    x: Axis
    y: Axis
    across: Interval
    up: Interval
    """Its place, in fractions of those two axes."""
    shown: tuple[Axis, Axis]
    """The ranges that it enlarges."""
    curves: Sequence[_Curve]
    crossings: Sequence[Point]

    @classmethod
    def fitted(
        cls,
        labeller: Labeller,
        x: Axis,
        y: Axis,
        curves: Sequence[_Curve],
        crossings: Sequence[Point],
        level: float,
    ) -> "_Inset | None":
        """The inset for these crossings. None if it would enlarge nothing, or no corner is free."""
        free = [
            (across, up)
            for across, up in _INSET_PLACES
            if labeller.is_free(across, (up[0] - 0.03, up[1]))
            and not up[0] - 0.03 < y.fraction(level) < up[1]
        ]
        for some in (crossings, [point for point in crossings if point.name.startswith("BPM")]):
            if not free or len(some) < 2:
                continue
            low, high = min(point.x for point in some), max(point.x for point in some)
            margin = max((high / low) ** 0.3, 1.005)
            near = Axis("", low / margin, high * margin, True)
            if np.ptp(free[0][0]) >= _LEAST_ENLARGEMENT * np.ptp(x.fraction(near.ends)):
                heights = Axis("", level / _INSET_HEIGHT, level * _INSET_HEIGHT, True)
                return cls(x, y, *free[0], (near, heights), curves, some)
        return None

    def _moved(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """Where these places of the main plot lie in the inset."""
        across = np.interp(self.shown[0].fraction(x), (0, 1), self.across)
        return self.x.at(across), self.y.at(np.interp(self.shown[1].fraction(y), (0, 1), self.up))

    def _outline(self) -> tuple[Floats, Floats]:
        """The corners of what is enlarged."""
        return np.take(self.shown[0].ends, [0, 1, 1, 0, 0]), np.take(self.shown[1].ends, [0, 0, 1, 1, 0])

    def ground(self) -> Area:
        return Area("", *self._moved(*self._outline()), colours.PAPER)

    def cut(self, rule: Line) -> Line:
        """A rule of the main plot, broken where it would run through the inset."""
        (first, last), height = np.asarray(rule.x), np.asarray(rule.y)[0]
        if not self.up[0] <= self.y.fraction(height) <= self.up[1]:
            return rule
        left, right = self.x.at(self.across)
        return rule._replace(x=np.array([first, left, np.nan, right, last]), y=np.full(5, height))

    def lines(self) -> Iterator[Line]:
        near, heights = self.shown
        yield Line("", *self._moved(near.ends, heights.at([0.5, 0.5])), colours.RULE, 2)
        g = near.at(np.linspace(0, 1, 120))
        for line in (curve.line for curve in self.curves):
            updates = np.exp(np.interp(np.log(g), np.log(line.x), np.log(line.y)))
            x, y = self._moved(
                g, np.where((updates >= heights.low) & (updates <= heights.high), updates, np.nan)
            )
            yield Line(f"{line.name} (inset)", x, y, line.color, min(line.width, 3), line.dash)
        for corners in (self._outline(), self._moved(*self._outline())):
            yield Line("", *corners, colours.HATCHING, 1.5)

    def points(self) -> Iterator[Point]:
        for point in self.crossings:
            x, y = self._moved(point.x, point.y)
            yield point._replace(x=float(x), y=float(y))

    def label(self) -> Label:
        """How much it enlarges, in a corner that falling curves leave free."""
        factor = np.ptp(self.across) / np.ptp(self.x.fraction(self.shown[0].ends))
        place = float(self.x.at(self.across[0])), float(self.y.at(self.up[0]))
        return Label(f"{factor:.0f}×", *place, colours.MUTED, right=6, down=-3)
