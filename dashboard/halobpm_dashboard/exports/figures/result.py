"""The two-panel result, after figure 3 of Palken et al. (arXiv:2003.08510), for print or for a slide."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from halobpm import Analysis
from halobpm.common.wording import one_line, significant
from halobpm.results.quoting import dark_photon, dark_photon_text
from halobpm.results.summary import result_marks
from halobpm.results.verdict import verdict_of
from halobpm.rows.provenance import array_checksum, marks_of
from halobpm.scan_time import time_ratio
from halobpm.units import format_band

from ...choices.couplings import quoted_text
from ...choices.screen import Screen
from ...colours import CLEAR, CURSOR
from ...scenes.aggregate import aggregate_scene
from ...scenes.scene import KeyEntry, Line
from ...scenes.shares import shares_scene
from ...scenes.update_map import map_beside_scene, map_scene
from ..statement import Statement
from .drawing import add_legend, draw, draw_scale, pixels
from .paper import WIDTH_INCHES, drawable

_LEGEND_LINE_INCHES = 0.125


class _Layout(NamedTuple):
    """Heights in inches, from the bottom of the key."""

    top: float
    plots_bottom: float
    plots_top: float
    shares_bottom: float | None


_PRINT, _SLIDE = _Layout(4.28, 1.62, 3.87, 0.86), _Layout(WIDTH_INCHES * 9 / 16, 0.95, 3.15, None)


def result_figure(statement: Statement) -> Figure:
    """Without a screen it shows the whole run in KSVZ units, down to the benchmark models."""
    if not (screen := statement.screen):
        screen = Screen.of(statement.analysis)
        screen = replace(screen, coupling_zoom=(float(screen.couplings[0]), float(screen.couplings[-1])))
    return _figure(statement, screen, _PRINT)


def slide_figure(statement: Statement) -> Figure:
    """The two plots at 16:9, under the run's name and any verdict that speaks against a limit."""
    return _figure(statement, statement.screen or Screen.of(statement.analysis), _SLIDE)


def _figure(statement: Statement, screen: Screen, layout: _Layout) -> Figure:
    marks, left = statement.stamps, 0.85 if screen.unit.is_tiny else 0.6
    wide = 3.66 - left - (0.95 if screen.beside else 0)
    on_map = map_scene(screen, marks, size=pixels(wide, layout.plots_top - layout.plots_bottom - 0.2))
    key = [*on_map.key, *_compared_key(screen)]
    key_columns = _columns_for(key, 4 if layout is _PRINT else 3)
    key_rows = -(-len(key) // key_columns)
    spare = max(key_rows - 3, 0) * _LEGEND_LINE_INCHES
    below = spare if layout is _PRINT else 0
    height = layout.top + below
    figure = Figure(figsize=(WIDTH_INCHES, height))

    def box(
        left: float, bottom: float, wide: float = 0, high: float = 0
    ) -> tuple[float, float, float, float]:
        return left / WIDTH_INCHES, (bottom + below) / height, wide / WIDTH_INCHES, high / height

    bottom = layout.plots_bottom + (spare if layout is _SLIDE else 0)
    high = layout.plots_top - bottom
    draw(map_axes := figure.add_axes(box(left, bottom, wide, high)), on_map, 4 if screen.beside else 6)
    draw_scale(figure, figure.add_axes(box(3.72, bottom, 0.09, high)), map_axes, on_map)
    if screen.beside:
        beside = figure.add_axes(box(2.86, bottom, 0.8, high))
        draw(beside, replace(map_beside_scene(screen, pixels(0.8, high)), top=None), most_ticks=2)
        beside.set_xlabel(beside.get_xlabel().replace("Frequency", "ν"), size=6.5)
        beside.set_title("Compared", size=7)
    if layout.shares_bottom:
        map_axes.tick_params(which="both", labelbottom=False)
        map_axes.set_xlabel("")
        shares = shares_scene(screen, size=pixels(wide, 0.7))
        draw(figure.add_axes(box(left, layout.shares_bottom, wide, 0.7)), shares, 4 if screen.beside else 6)

    # The aggregate gives way to a long legend.
    curves = [*aggregate_scene(screen).key, *_ratio_key(screen)]
    legend_top = max(bottom - 0.38, len(curves) * _LEGEND_LINE_INCHES + 0.15)
    inches = 1.52, layout.plots_top - legend_top - 0.38
    aggregate_axes = figure.add_axes(box(4.9, legend_top + 0.38, *inches))
    draw(aggregate_axes, aggregate_scene(screen, marks, pixels(*inches)))
    aggregate_axes.set_title(_scope(screen), size=6.5)
    place = box(4.3, legend_top)[:2]
    add_legend(figure, curves, loc="upper left", bbox_to_anchor=place, labelspacing=0.25, fontsize=6.5)
    place = box(0, 0.42 + (spare + 0.08 if layout is _SLIDE else 0))[:2]
    spacing = {"columnspacing": 0.8, "handlelength": 1.3, "handletextpad": 0.4, "labelspacing": 0.25}
    add_legend(
        figure, key, loc="upper left", bbox_to_anchor=place, ncols=key_columns, fontsize=6.3, **spacing
    )

    if layout is _PRINT:
        for letter, start in (("(a)", 0.08), ("(b)", 4.4)):
            figure.text(*box(start, 4.08)[:2], letter, size=9)
        return figure
    title, plain = statement.marked(drawable(statement.name, 45)), {"parse_math": False, "weight": "bold"}
    figure.text(*box(0.08, layout.top - 0.18)[:2], title, plain, size=9)
    figure.text(*box(0.08, layout.top - 0.31)[:2], _verdict(screen), plain, size=6.3, color=CURSOR)
    return figure


def _columns_for(key: list[KeyEntry], most: int) -> int:
    """As many columns as keep the map's legend clear of the aggregate's."""
    lengths = [len(drawable(entry.name, 48)) for entry in key]
    for columns in range(most, 1, -1):
        longest = sum(column.max(initial=0) for column in np.array_split(lengths, columns))
        if 0.05 * longest + 0.2 * columns < 4.25:  # In inches.
            return columns
    return 1


def _scope(screen: Screen) -> str:
    """What the aggregate's leading curves are over, unless that is the whole run."""
    if screen.aggregate_band:
        return "Visible range only"
    name = screen.analysis.quoted.name
    return name and f"{name.capitalize()}\n{quoted_text(screen.analysis)}"


def _words(text: str) -> KeyEntry:
    """A legend's entry that has no sample."""
    return Line(text, [], [], CLEAR)


def _compared_key(screen: Screen) -> list[KeyEntry]:
    other = screen.compared
    if not other:
        return []
    excess = [_words("The compared run has an excess")] if verdict_of(other).excess else []
    return [_words(f"Compared: {_name_of(other, screen.compared_folder, 18)}"), *excess]


def _name_of(analysis: Analysis, folder: str, most: int | None = None) -> str:
    """A run's name with its marks, fit to draw."""
    marks = marks_of(analysis.run) + result_marks(analysis)
    return drawable(folder + analysis.run.name, most) + (f" ({', '.join(marks)})" if marks else "")


def _ratio_key(screen: Screen) -> Iterator[KeyEntry]:
    """The scan-time ratio of the result, and of the untouched run beside a what-if. An excess has none."""
    versions = {"what-if": screen.analysis, "untouched": screen.untouched}
    for name, analysis in (versions if screen.analysis.is_adjusted else {"": screen.analysis}).items():
        if not verdict_of(analysis).excess:
            limit = screen.curves(analysis).limit
            ratio = significant(time_ratio(limit.ft, limit.bpm)) if limit.ft and limit.bpm else "none"
            yield _words(f"Scan-time ratio{name and ', '}{name}: {ratio}")


def _verdict(screen: Screen) -> str:
    verdict, unit = verdict_of(screen.analysis), screen.unit
    if verdict.name == "excess" and (excess := verdict.excess):
        at = excess.frequency_hz
        return f"Excess at {excess.described(lambda coupling: unit.format(coupling, at))}"
    return f"Verdict: {verdict}" if verdict.name == "unreliable" else ""


def about_the_screen(screen: Screen) -> Iterator[str]:
    """What the figure shows that the statement does not cover."""
    if screen.zoom:
        yield f"Frequencies shown: {format_band(screen.zoom)}"
    if screen.aggregate_band:
        yield "Aggregate shown: over the frequencies shown alone"
    if screen.unit.name == "chi" and (photon := dark_photon(screen.analysis)):
        yield f"Kinetic mixing: for {dark_photon_text(photon)}"
    if other := screen.compared:
        checksum = other.run.provenance.get("sha256") or array_checksum(other.run)
        name = one_line(_name_of(other, screen.compared_folder))
        yield f"Compared with: {name}, verdict {other.verdict}, SHA-256 {checksum}"
    yield from (f"Overlay: {one_line(name)}" for name, *_ in screen.published_curves())
    if expected := screen.expected_bands:
        yield f"Expected bands: from {expected.trials:,} simulated runs without an axion"
