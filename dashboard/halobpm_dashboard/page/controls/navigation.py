"""What the mouse and the controls above the map do: zoom, select, and count, reset or omit a range."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from bokeh import events, models

from halobpm import InputError
from halobpm.results.bins import Inspection, bin_frequencies, n_bins_in, strongest_bin_hz
from halobpm.settings import parse_range

from ... import colours
from ...choices.screen import Interval
from ...scenes.update_map import candidate_points, unnamed_key
from ...views.linked import LinkedPlots
from ..bridge import Bridge
from ..links import bin_at
from ..state import EXPANDABLE, MAIN_TAB, MAP_INPUTS, State

_REACH_PIXELS = 14
_SETTLE_MS = 15
_FLATTEST_BOX = 0.06  # As a share of the map's height. A flatter one is meant to zoom in frequency alone.
_JUMP_BINS = 40
_TREATMENTS = ("count", "reset", "omit")


class Navigation:
    """The controls above the map, and once `follow_mouse` has been called the mouse on the plots."""

    def __init__(self, state: State, bridge: Bridge, plots: LinkedPlots) -> None:
        self._state, self._bridge = state, bridge
        self._map, self._shares, self._aggregate = plots.map, plots.shares, plots.aggregate
        self._moves, self._drag = 0, "zoom"
        bridge.handle(
            set_drag=self._set_drag,
            jump=lambda form: self._jump(parse_range(form["target"])),
            go_to=lambda frequency_hz: self._jump(float(frequency_hz)),
            resume_width=lambda is_narrow: setattr(state, "on_a_phone", bool(is_narrow)),
            unzoom=lambda: state.param.update(zoom=None, coupling_zoom=None),
            expand=lambda name: setattr(
                state, "expanded", name if name in EXPANDABLE and not state.expanded else ""
            ),
        )
        state.on_change(self._show_controls, *MAP_INPUTS, "show_spectrum")
        bridge.show_to_all(self._show_legend, *MAP_INPUTS)
        state.on_change(self._show_layout, "analysis", "compared", "expanded", "selected_hz", "show_spectrum")

    def follow_mouse(self) -> None:
        """Gives the plots their tools. They must have been drawn."""
        self._figure, self._range = self._map.figure, self._map.figure.x_range
        mark = models.BoxSelectTool(dimensions="width", renderers=[self._map.renderers["areas"]])
        mark.overlay.update(fill_color=colours.RESET)
        # A flat box zooms in frequency alone, and an upright one in coupling alone.
        tools = {"zoom": models.BoxZoomTool(dimensions="auto"), "pan": models.PanTool(dimensions="width")}
        self._drag_tools: dict[str, Any] = tools | dict.fromkeys(_TREATMENTS, mark)
        _equip(self._figure, *tools.values(), mark)
        _equip(self._aggregate.figure, models.BoxZoomTool(dimensions="width"))
        self._on(self._figure, events.Tap, self._tapped_map)
        self._on(self._figure, events.SelectionGeometry, self._dragged)
        self._on(self._shares.figure, events.Tap, self._tapped_bars)
        self._ranges = self._range, self._figure.y_range, self._aggregate.figure.x_range
        for axis_range in self._ranges:
            axis_range.on_change("start", self._moved)
            axis_range.on_change("end", self._moved)

    def _on(self, figure: Any, kind: Any, react: Callable[[Any], None]) -> None:
        figure.on_event(
            kind, lambda event: self._state.actions.soon(partial(react, event), keep_notices=False)
        )

    def _show_controls(self) -> None:
        state = self._state
        zoomed = bool(state.zoom or state.coupling_zoom)
        self._bridge.fill("map-controls", state=state, drag=self._drag, zoomed=zoomed)
        self._bridge.fill("spectrum-switch", state=state)

    def _show_legend(self) -> None:
        state = self._state
        self._bridge.fill("map-legend", state=state, key=unnamed_key(state.screen))
        self._bridge.fill("compared-title", screen=state.screen.beside, folder=state.compared_folder)

    def _show_layout(self) -> None:
        state = self._state
        if state.expanded == "inspector" and not state.selected_hz:
            state.expanded = ""
        self._bridge.layout = {
            "expanded": state.expanded,
            "spectrum": state.show_spectrum,
            "beside": bool(state.screen.beside),
            "inspecting": bool(state.selected_hz),
        }

    def _moved_ranges(self) -> list[Interval | None]:
        """The map's frequencies, its heights and the aggregate's couplings, if the viewer has moved them."""
        axes, moved = (self._map.scene.x, self._map.scene.y, self._aggregate.scene.x), list[Interval | None]()
        for axis, shown in zip(axes, self._ranges, strict=True):
            ends = float(shown.start), float(shown.end)
            # A zoom along the other axis can leave a rounding error on this one.
            has_moved = ends[0] < ends[1] and np.abs(axis.fraction(ends) - (0, 1)).max() > 1e-6
            moved.append(ends if has_moved else None)
        return moved

    def _moved(self, attr: str, old: Any, new: Any) -> None:
        """Adopts a moved axis once it settles, as its two ends arrive apart, and many times in a drag."""
        if any(self._moved_ranges()):
            self._moves += 1
            self._state.actions.soon(partial(self._adopt_ranges, self._moves), _SETTLE_MS)

    def _adopt_ranges(self, move: int) -> None:
        state, (frequencies, heights, couplings) = self._state, self._moved_ranges()
        if move != self._moves or not (frequencies or heights or couplings):
            return
        if frequencies:
            first, last = state.band_hz
            holds_all = frequencies[0] <= first and last <= frequencies[1]
            holds_none = frequencies[1] < first or last < frequencies[0]
            state.zoom = None if holds_all or holds_none else state.drawable_band(frequencies)
        if heights and np.ptp(self._map.scene.y.fraction(heights)) > _FLATTEST_BOX:
            least, greatest = state.screen.tilts
            couplings = heights[0] / least, heights[1] / greatest
        if couplings:
            state.coupling_zoom = state.drawable_couplings(couplings) or state.coupling_zoom
        state.update_views()
        # Where the state has not followed, as off the run's end, the axes go back to it.
        for plot, along in ((self._map, "x"), (self._map, "y"), (self._aggregate, "x")):
            plot.restore_range(along)
        if heights:
            # A box's frequencies come first, and the answer to them may have replaced the browser's heights.
            for end, height in zip(("start", "end"), self._map.scene.y.ends, strict=True):
                self._figure.y_range.trigger(end, None, float(height))

    def _set_drag(self, mode: str) -> None:
        self._figure.toolbar.active_drag = self._drag_tools[mode]
        self._drag = mode
        self._show_controls()

    def _jump(self, target: float | Interval) -> None:
        """Zooms to a range, or to the bins around one frequency, which it selects."""
        state = self._state
        state.tab = MAIN_TAB
        if isinstance(target, tuple) and target[0] < target[1]:
            if target[1] < state.band_hz[0] or target[0] > state.band_hz[1]:
                bin_at(state.analysis, target[0])  # This explains that it is outside the run.
            state.zoom = state.drawable_band(target)
            return
        state.selected_hz = hz = bin_at(state.analysis, target[0] if isinstance(target, tuple) else target)
        frequencies = bin_frequencies(state.analysis)
        ends = frequencies.take(frequencies.searchsorted(hz) + np.array([-1, 1]) * _JUMP_BINS, mode="clip")
        reach = min(filter(None, np.abs(ends - hz).tolist()), default=0)
        state.zoom = state.drawable_band((hz - reach, hz + reach)) if reach else None

    def _dragged(self, event: Any) -> None:
        if not (event.final and event.geometry["type"] == "rect" and self._drag in _TREATMENTS):
            return
        state, ends = self._state, sorted(float(event.geometry[end]) for end in ("x0", "x1"))
        # A pixel is far coarser than the digits of a double.
        digits = 3 - math.floor(math.log10(ends[1] - ends[0] or 1))
        low, high = (max(round(end, digits), 0.0) for end in ends)
        if self._drag == "count":
            state.choose(state.choices.counting((low, high), state.analysis))
        elif n_bins_in(state.analysis, (low, high)):
            state.treat((low, high), self._drag)
        else:
            raise InputError("There are no bins in the range that you dragged, so nothing has changed.")

    def _pixels_from(self, frequency_hz: float, event: Any) -> float:
        scaled = math.log if self._map.scene.x.logarithmic else float
        width = scaled(self._range.end) - scaled(self._range.start)
        return abs(scaled(frequency_hz) - scaled(event.x)) / width * self._figure.inner_width

    def _tapped_map(self, event: Any) -> None:
        state, scene = self._state, self._map.scene
        low, high = scene.y.ends
        if not (self._range.start <= event.x <= self._range.end and low <= event.y <= high):
            return
        if self._drag in _TREATMENTS and state.screen.map.columns.single_bins:
            self._toggle(self._bin_behind(event))
            return
        pixels_per_log = self._figure.inner_height / math.log(high / low)
        distances = {
            mark.x: math.hypot(self._pixels_from(mark.x, event), math.log(mark.y / event.y) * pixels_per_log)
            for mark in candidate_points(state.screen, scene.y)
        }
        state.selected_hz = _nearest(distances, _REACH_PIXELS) or self._bin_behind(event)

    def _toggle(self, frequency_hz: float) -> None:
        state, band = self._state, (frequency_hz, frequency_hz)
        if self._drag == "omit":
            state.treat(band, "omit")
        elif (is_reset := Inspection(state.analysis, frequency_hz).reset) or self._drag == "reset":
            state.switch(frequency_hz, band, counted=is_reset)

    def _bin_behind(self, event: Any) -> float:
        """The frequency of the bin that adds most to the clicked window, at the clicked coupling."""
        columns, state = self._state.screen.map.columns, self._state
        column = int(columns.low_hz.searchsorted(event.x, "right")) - 1
        in_gap = any(low < event.x < high for low, high in columns.gaps_hz)
        if column < 0 or event.x > columns.high_hz[column] or in_gap:
            raise InputError("This run has no bins there. Click where the map is shaded.")
        coupling = event.y / float(state.unit.tilt(event.x))
        return strongest_bin_hz(state.analysis, columns.span(column), coupling)

    def _tapped_bars(self, event: Any) -> None:
        state = self._state
        distances = {
            each.frequency_hz: self._pixels_from(each.frequency_hz, event)
            for each in state.analysis.candidates
        }
        state.selected_hz = _nearest(distances, 2 * _REACH_PIXELS) or state.selected_hz


def _nearest(pixels_from: dict[float, float], reach: float) -> float | None:
    """Of the frequencies that are within reach of a click, the nearest."""
    return min(
        (hz for hz in pixels_from if pixels_from[hz] <= reach), key=pixels_from.__getitem__, default=None
    )


def _equip(figure: Any, *drag_tools: Any) -> None:
    """Lets the wheel zoom a figure, and dragging use the first of these tools."""
    wheel = models.WheelZoomTool(dimensions="width", zoom_on_axis=False)
    figure.add_tools(wheel, *drag_tools)
    figure.toolbar.update(active_scroll=wheel, active_drag=drag_tools[0])
