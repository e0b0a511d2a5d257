"""The map: the update of each window by coupling, with its contours and the candidates.

x is in Hz, and y is a height as `Screen` defines it.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from halobpm import Candidate
from halobpm.common.arrays import union
from halobpm.common.wording import count, one_line
from halobpm.results.formatting import format_percent
from halobpm.results.quoting import error_factor
from halobpm.results.update_map import UpdateMap
from halobpm.results.verdict import verdict_of
from halobpm.rows.provenance import VetoReasons

from .. import colours
from ..choices.screen import Interval, Screen
from .axes import Axis, coupling_axis, frequency_axis
from .labelling import ABOVE, AROUND, BELOW, Labeller, Size
from .published import published_lines
from .scene import DASH_DOT, DOTTED, Area, KeyEntry, Label, Line, Point, Scene, Strip, joined
from .shading import Shading

COMPARED_WIDTHS = {"ft": 2.0, "bpm": 3.0}
# In pixels, for windows of 1280×720 and 390×844. Ticks with powers of ten take their room from the frame.
_FRAME_ON_A_PROJECTOR, _FRAME_ON_A_PHONE, _ROOM_FOR_POWERS = (545, 370), (280, 300), 45
_SHARE_BESIDE_ANOTHER_MAP = 0.64
_SELECTED, _CAVITY, _SHORT = "Selected", "Cavity now", "Short of the goal"
_FINEST_STRETCH = 1500
_UNCLAIMED = "No limit claimed"
_MOST_VETOES_MARKED, _MOST_VETOES_NAMED, _LONGEST_REASON = 300, 6, 36


def map_scene(
    screen: Screen, marks: Sequence[str] = (), selected_hz: float | None = None, size: Size | None = None
) -> Scene:
    """The map of a screen, stamped with `marks`, and with a ring around the bin at `selected_hz`."""
    size = size or smallest_on_the_page(screen)
    x, y = _axes(screen, screen.map_range, size)
    models = [
        Line(name, *screen.level_line(coupling), colours.INK, 2, "9 6")
        for name, coupling in screen.models.items()
    ]
    lines = [*published_lines(screen.published_curves(), x, y), *_contours(screen)]
    strips, rescans, candidates = list(_strips(screen, x)), _rescans(screen, y), candidate_points(screen, y)
    errors, quoted, vetoes = _error_band(screen), _quoted_band(screen, y), _vetoes(screen, x, y)

    (shift, short), labeller = _on_shift(screen, x, y), Labeller(x, y, size)
    labeller.avoid_lines([*models, *quoted, *shift, *lines])
    labeller.avoid_points([*rescans, *candidates])
    labeller.mark(marks, ["upper left", "upper right"])
    labeller.number(candidates, AROUND, gap=11)
    _name_lines(labeller, lines)
    _name_models(labeller, models, y)
    for line in quoted:
        labeller.name(line, below=True)
    _name_goal_and_cavity(labeller, shift, y)
    _name_resets(labeller, strips, x, y)
    _name_vetoes(labeller, vetoes, y)
    _name_the_excluded(labeller, screen, strips, x, y, size)
    return Scene(
        x=x,
        y=y,
        top=frequency_axis(x.ends, x.logarithmic, "ueV"),
        shading=Shading(screen, y.ends),
        strips=strips,
        areas=[*errors, *short, *_above_excesses(screen, x, y)],
        guides=[*models, *_halos([*quoted, *shift, *lines]), *quoted, *shift],
        lines=lines,
        points=[*rescans, *vetoes, *_selection(candidates, selected_hz, y), *candidates[::-1]],
        labels=labeller.labels,
        key=_key(screen, lines, errors, candidates),
    )


def map_beside_scene(screen: Screen, size: Size = (200, 400)) -> Scene:
    """The map of the compared run, where that lies too far off to share the frequency axis."""
    other = screen.beside
    assert other
    x, y = _axes(other, screen.map_range, size)
    lines = [*published_lines(other.published_curves(), x, y), *_compared_contours(other, other.map)]
    labeller = Labeller(x, y, size)
    labeller.avoid_lines(lines)
    for line in lines[::-1]:
        labeller.name(line, line.name.removesuffix(", compared run"))
    return Scene(
        x=x,
        y=y._replace(label="", tex="", ticks=dict.fromkeys(y.ticks or (), "")),
        top=frequency_axis(x.ends, x.logarithmic, "ueV"),
        shading=Shading(other, y.ends),
        strips=list(_strips(other, x)),
        guides=_halos(lines),
        lines=lines,
        labels=labeller.labels,
    )


def smallest_on_the_page(screen: Screen, on_a_phone: bool = False) -> Size:
    """The map's frame in the smallest window of its kind."""
    width, height = _FRAME_ON_A_PHONE if on_a_phone else _FRAME_ON_A_PROJECTOR
    if screen.beside:
        width = round(width * _SHARE_BESIDE_ANOTHER_MAP)
    if screen.unit.is_tiny:
        width -= _ROOM_FOR_POWERS
    return width, height


def _axes(screen: Screen, heights: Interval, size: Size) -> tuple[Axis, Axis]:
    return screen_frequencies(screen), coupling_axis(heights, screen.unit, min(int(size[1] / 45), 9))


def screen_frequencies(screen: Screen) -> Axis:
    """The frequency axis that the map and the shares have in common."""
    return frequency_axis(screen.frequency_range, screen.logarithmic, screen.frequency_unit)


def _strips(screen: Screen, x: Axis) -> Iterator[Strip]:
    """Where the run has no data, where it claims no limit, and where it is reset."""
    analysis, columns = screen.analysis, screen.map.columns
    first, last = analysis.band_hz
    first, last = columns.low_hz.min(initial=first), columns.high_hz.max(initial=last)
    # A canvas cannot hatch a strip that is millions of pixels wide, and a logarithmic axis has no 0.
    least, most = max(x.low - 2 * (x.high - x.low), x.low / 100), x.high + 2 * (x.high - x.low)
    name = "No data" + (" or left out" if analysis.omitted or analysis.settings.min_sensitivity else "")
    for low, high in np.clip([(0, first), *columns.gaps_hz, (last, np.inf)], least, most).tolist():
        if low < high:
            yield Strip(name, low, high, colours.GAP, hatching=colours.HATCHING)
    for low, high in screen.map.unclaimed_hz.tolist():
        yield Strip(_UNCLAIMED, low, high, colours.UNCLAIMED, colours.UNCLAIMED)
    for low, high in analysis.resets:
        if high > least and low < most:
            yield Strip("Reset", max(low, least), min(high, most), colours.RESET_FILL, colours.RESET)


def _above_excesses(screen: Screen, x: Axis, y: Axis) -> list[Area]:
    """Grey from the red of each excess to the top, at least a pixel wide. Blue there would be a claim."""
    outlines = []
    for low, high, coupling in screen.map.above_excesses():
        hz = x.at(x.fraction([low, high]).clip(-0.1, 1.1) + np.array([-1, 1]) / _FINEST_STRETCH)
        outlines.append((np.r_[hz, hz[::-1]], np.r_[coupling * screen.unit.tilt(hz), y.high, y.high]))
    return [Area(_UNCLAIMED, *joined(outlines), colours.UNCLAIMED)] if outlines else []


def _contours(screen: Screen) -> Iterator[Line]:
    if screen.compared:
        yield from _compared_contours(screen, UpdateMap(screen.compared, screen.couplings, screen.zoom))
    if len(screen.by_bin[0]):
        yield Line("By bin", *screen.by_bin, colours.BY_BIN, 2)
    yield Line("FT", *screen.contour("ft"), colours.FT, 2)
    yield Line("BPM", *screen.contour("bpm"), colours.BPM, 3.5)


def _compared_contours(screen: Screen, other: UpdateMap) -> Iterator[Line]:
    for name, width in COMPARED_WIDTHS.items():
        label = f"{name.upper()}, compared run"
        yield Line(label, *screen.contour(name, other), colours.COMPARED[name], width, DASH_DOT)


def _halos(lines: Sequence[Line]) -> list[Line]:
    """A rim in the page's own colour, which keeps a line legible on any shade.

    The limits by bin have none, as it would hide the band of errors.
    """
    return [Line("", *line[1:3], colours.PAPER, line.width + 2.5) for line in lines if line.name != "By bin"]


def _quoted_band(screen: Screen, y: Axis) -> list[Line]:
    """A bracket along the top over each range of the quoted band, unless that is every bin."""
    if not (quoted := screen.analysis.quoted).name:
        return []
    hz = [end for low, high in quoted.ranges_hz for end in (low, low, high, high, math.nan)]
    heights = y.at([0.955, 0.98, 0.98, 0.955, math.nan] * len(quoted.ranges_hz))
    return [Line(quoted.name.capitalize(), np.array(hz), heights, colours.INK, 2)]


def _on_shift(screen: Screen, x: Axis, y: Axis) -> tuple[list[Line], list[Area]]:
    """Lines for the cavity and the goal, and a shade below the goal where the run falls short of it."""
    lines = [Line(_CAVITY, [hz, hz], y.ends, colours.INK, 2, DOTTED) for hz in [screen.cavity_hz] if hz]
    if not (screen.goal and screen.reach):
        return lines, []
    lines.append(Line("Goal", *screen.level_line(screen.goal), colours.GOAL, 2.5))
    # Stretches are widened to a pixel or so, which also bounds their number.
    places = x.fraction(screen.reach.short_hz).clip(-0.1, 1.1)
    if not len(places):
        return lines, []
    hz = x.at(union(places + np.array([-1, 1]) / _FINEST_STRETCH))
    tops, gaps = screen.goal * screen.unit.tilt(hz), np.full(len(hz), np.nan)
    outlines = np.c_[hz, hz[:, ::-1], gaps], np.c_[tops, np.full(hz.shape, y.low), gaps]
    return lines, [Area(_SHORT, outlines[0].ravel()[:-1], outlines[1].ravel()[:-1], colours.SHORT_FILL)]


def _name_goal_and_cavity(labeller: Labeller, lines: Sequence[Line], y: Axis) -> None:
    for line in lines:
        if line.name == _CAVITY:
            label = Label(line.name, float(np.max(line.x)), float(y.at(0.86)))
            labeller.beside(label, [(1, 0), (-1, 0)], gap=3, optional=True)
        else:
            labeller.name(line, near=0.5)


def _error_band(screen: Screen) -> list[Area]:
    """The band of errors on η around the BPM contour, as four corners for each of its pieces."""
    if (factor := error_factor(screen.analysis)) == 1:
        return []
    hz, heights = screen.contour("bpm")
    corners = np.add.outer(np.flatnonzero(np.abs(np.diff(hz)) > 0), [0, 1, 1, 0])
    pieces = zip(hz[corners], heights[corners] * factor ** np.array([-1, -1, 1, 1]), strict=True)
    return [Area("Error on η", *joined(pieces), colours.ERROR_ON_THE_MAP)] if len(corners) else []


def _rescans(screen: Screen, y: Axis) -> list[Point]:
    hz, _, numbers = screen.map.rescans()
    dot = Point("", 0, float(y.at(0.012)), colours.MUTED, 5, outline=colours.CLEAR, group="Rescans")
    places = zip(hz.tolist(), numbers.tolist(), strict=True)
    return [dot._replace(name=f"{count(number, 'bin')} rescanned here", x=at) for at, number in places]


def candidate_mark(rank: int, found: Candidate, y: float, size: float, **facts: float) -> Point:
    """A candidate's point at a height. The best has a colour of its own, and a reset one is hollow."""
    colour = colours.BEST_CANDIDATE if rank == 1 else colours.CANDIDATE
    fill, outline = (colours.PAPER, colour) if found.reset else (colour, colours.ON_LIGHT_MARK)
    name, facts = f"Candidate {rank}{' (reset)' if found.reset else ''}", {"rank": rank, **facts}
    return Point(name, found.frequency_hz, y, fill, size, "circle", outline, "Candidates", facts)


def candidate_points(screen: Screen, y: Axis) -> list[Point]:
    """The candidates in view, best first. One whose coupling is off the map is an arrow at its edge."""
    points, (low, high) = [], screen.frequency_range
    for rank, found in enumerate(screen.analysis.candidates, 1):
        if not low <= found.frequency_hz <= high:
            continue
        true = found.coupling * float(screen.unit.tilt(found.frequency_hz))
        height = float(np.clip(true, *y.at([0.04, 0.975])))
        marker = "circle" if height == true else "triangle" if height < true else "inverted_triangle"
        best_fit = found.coupling * screen.unit.scale(found.frequency_hz)
        point = candidate_mark(rank, found, height, 14, best_fit=best_fit, log10_update=found.log10_update)
        points.append(point._replace(marker=marker))
    return points


def _selection(candidates: Sequence[Point], selected_hz: float | None, y: Axis) -> list[Point]:
    rings = [
        Point(_SELECTED, each.x, each.y, colours.BACKING, 24) for each in candidates if each.x == selected_hz
    ]
    if selected_hz and not rings:
        return [Point(_SELECTED, selected_hz, float(y.at(0.975)), colours.PAPER, 17, "inverted_triangle")]
    return rings


def _name_lines(labeller: Labeller, lines: Sequence[Line]) -> None:
    for line in lines[::-1]:
        if line.name == "BPM":
            labeller.name(line, "BPM limit", near=0.22, below=True)
        elif line.name == "FT":
            labeller.name(line, "Threshold (FT) limit", near=0.78)
        else:
            labeller.name(line, line.name.removesuffix(" run"))


def _name_models(labeller: Labeller, models: Sequence[Line], y: Axis) -> None:
    """Names each benchmark model on its line, or points to it if it is off the map."""
    below = [line.name for line in models if np.max(line.y) <= y.low]
    above = [line.name for line in models if np.min(line.y) >= y.high]
    for line in models:
        labeller.name(line, near=0.06)
    for arrow, names, side in (("↓", below, "lower"), ("↑", above, "upper")):
        if names:
            label = Label(f"{arrow} {' and '.join(names)}", 0, 0, colours.MUTED)
            labeller.in_a_corner(label, [f"{side} right", f"{side} left"])


def _name_resets(labeller: Labeller, strips: Sequence[Strip], x: Axis, y: Axis) -> None:
    """Names the first reset in view, which explains the others."""
    for strip in strips:
        if strip.name == "Reset" and strip.x1 >= x.low and strip.x0 <= x.high:
            middle = float(x.at(x.fraction([strip.x0, strip.x1]).clip(0, 1).mean()))
            labeller.beside(Label("reset", middle, float(y.at(0.1))), [(1, 0), (-1, 0)], gap=3, optional=True)
            return


def _vetoes(screen: Screen, x: Axis, y: Axis) -> list[Point]:
    """A mark at the foot of each veto in view that has a reason, which is its name."""
    first, last = max(x.low, screen.analysis.band_hz[0]), min(x.high, screen.analysis.band_hz[1])
    mark = Point("", 0, float(y.at(0.03)), colours.UNCLAIMED, 11, "triangle", group="Vetoes")
    return [
        mark._replace(name=f"vetoed: {one_line(reason)}", x=(max(low, first) + min(high, last)) / 2)
        for low, high, reason in VetoReasons(screen.analysis.run)
        if low <= last and first <= high
    ][:_MOST_VETOES_MARKED]


def _name_vetoes(labeller: Labeller, vetoes: Sequence[Point], y: Axis) -> None:
    """Writes the reasons of the first few vetoes, where there is room."""
    for veto in vetoes[:_MOST_VETOES_NAMED]:
        text = veto.name[:_LONGEST_REASON] + ("…" if len(veto.name) > _LONGEST_REASON else "")
        n_labels = len(labeller.labels)
        for height in y.at([0.1, 0.17, 0.24, 0.9, 0.83]).tolist():
            if len(labeller.labels) == n_labels:
                labeller.beside(Label(text, veto.x, height), [(1, 0), (-1, 0), (0, 0)], gap=3, optional=True)


def _name_the_excluded(
    labeller: Labeller, screen: Screen, strips: Sequence[Strip], x: Axis, y: Axis, size: Size
) -> None:
    """Writes "Excluded" on the map, but only over a stretch in which every window does exclude."""
    columns, level = screen.map.columns, math.log10(screen.analysis.settings.level)
    if screen.analysis.verdict == "unreliable" or not len(columns):
        return
    reach, updates = (48 / size[0], 22 / size[1]), screen.map.log10_update
    blocked = x.fraction(np.reshape([(strip.x0, strip.x1) for strip in strips], (-1, 2)))
    blocked = blocked[np.diff(blocked)[:, 0] > 0.5 / size[0]]  # A hairline may pass behind the word.
    if excess := verdict_of(screen.analysis).excess:  # No limit is claimed there, at any coupling.
        blocked = np.r_[blocked, x.fraction([[excess.frequency_hz] * 2])]
    for up in (0.82, 0.74):
        for across in 0.5 + np.array([0, -1, 1, -2, 2, -3, 3]) / 9:
            left, right = across - reach[0], across + reach[0]
            under = (x.fraction(columns.high_hz) > left) & (x.fraction(columns.low_hz) < right)
            lowest = float(y.at(up - reach[1]) / screen.unit.tilt(x.at(right)))
            rows = screen.couplings >= lowest
            is_clear = not ((blocked[:, 0] < right) & (blocked[:, 1] > left)).any()
            if is_clear and under.any() and rows.any() and (updates[under][:, rows] < level).all():
                word = Label("Excluded", float(x.at(across)), float(y.at(up)))
                labeller.beside(word, [(0, 0), ABOVE, BELOW], gap=0, optional=True)
                return


def _key(
    screen: Screen, lines: Sequence[Line], errors: Sequence[Area], candidates: Sequence[Point]
) -> list[KeyEntry]:
    settings = screen.analysis.settings
    meanings = {
        "BPM": f"BPM, {format_percent(settings.level)} update",
        "FT": f"FT, {format_percent(1 - settings.level)} exclusion",
        "By bin": f"By bin, {settings.convention}",
    }
    samples: dict[str, KeyEntry] = {meanings.get(line.name, line.name): line for line in lines[::-1]}
    samples |= dict(zip(["±1σ error on η"], errors, strict=False))
    for point in candidates:
        kind = "Best candidate" if point.facts["rank"] == 1 else "Other candidates"
        samples.setdefault("Reset candidate" if point.fill == colours.PAPER else kind, point)
    return [*(sample._replace(name=name) for name, sample in samples.items()), *unnamed_key(screen)]


def unnamed_key(screen: Screen) -> list[KeyEntry]:
    """The part of the map's key that is about its strips and its dots, which have no labels on it."""
    x, y = _axes(screen, screen.map_range, smallest_on_the_page(screen))
    strips = {strip.name: strip for strip in _strips(screen, x)}
    if screen.map.above_excesses():
        strips[_UNCLAIMED] = Strip(_UNCLAIMED, 0, 0, colours.UNCLAIMED)
    if screen.reach and len(screen.reach.short_hz):
        strips[_SHORT] = Strip(_SHORT, 0, 0, colours.SHORT_FILL)
    return [*strips.values(), *(point._replace(name="Rescans") for point in _rescans(screen, y)[:1])]
