"""What the mouse and the controls above the map do: zoom, select and reset a range."""

import math
from functools import partial
from typing import Any

from bokeh import events, models

from halobpm import InputError
from halobpm.results import Band, bin_frequencies, is_logarithmic, n_bins_in, strongest_bin_hz
from halobpm.settings import parse_range

from ... import colours
from ...views import HeatMap, Shares
from ..bridge import Bridge
from ..links import select
from ..state import State

_REACH_PIXELS = 14
_SETTLE_MS = 15
_JUMP_BINS = 40


class Navigation:
    def __init__(self, state: State, bridge: Bridge, heatmap: HeatMap, shares: Shares) -> None:
        self._state, self._bridge, self._heatmap = state, bridge, heatmap
        self._figure, self._range = heatmap.plot.figure, heatmap.plot.figure.x_range
        self._moves, self._drag = 0, "zoom"
        self._shown: Band | None = None
        self._drag_tools = {
            "zoom": models.BoxZoomTool(dimensions="width"),
            "pan": models.PanTool(dimensions="width"),
            "reset": models.BoxSelectTool(dimensions="width", renderers=[heatmap.plot.renderers["cursor"]]),
        }
        self._drag_tools["reset"].overlay.update(fill_color=colours.RESET)
        wheel = models.WheelZoomTool(dimensions="width", zoom_on_axis=False)
        self._figure.add_tools(wheel, *self._drag_tools.values())
        self._figure.toolbar.update(active_scroll=wheel, active_drag=self._drag_tools[self._drag])
        self._figure.on_event(events.Tap, self._tapped_map)
        self._figure.on_event(events.SelectionGeometry, self._dragged)
        shares.plot.figure.on_event(events.Tap, self._tapped_bars)
        state.on_change(self._show_zoom, "zoom", "analysis", "compared")
        for end in ("start", "end"):
            self._range.on_change(end, self._moved)
        bridge.handle(set_drag=self._set_drag, jump=self._jump, unzoom=lambda: setattr(state, "zoom", None))
        state.on_change(self._show_controls, "zoom", "analysis", "compared", "published", "unit_name")

    def _show_controls(self) -> None:
        state = self._state
        self._bridge.fill(
            "map-controls", drag=self._drag, zoomed=state.zoom is not None, band=state.analysis.band_hz
        )
        shown = self._heatmap.map
        self._bridge.fill(
            "map-legend",
            state=state,
            columns=shown.columns,
            unclaimed=len(shown.unclaimed_hz),
            colours=colours,
        )

    def _whole_range(self) -> Band:
        low, high = self._state.band_hz
        if is_logarithmic(self._state.analysis) and high > 1.01 * low:
            factor = (high / low) ** (1 / 150)
            return low / factor, high * factor
        margin = (
            (high - low) / min(2 * self._state.analysis.n_bins - 2, 150)
            if self._state.analysis.n_bins > 1
            else 0
        )
        margin = margin or 5e-7 * high
        return low - margin, high + margin

    def _show_zoom(self) -> None:
        wanted = self._state.zoom or self._whole_range()
        if wanted != self._shown:
            self._shown = wanted
            self._range.update(start=wanted[0], end=wanted[1], min_interval=1e-11 * wanted[1])

    def _moved(self, attr: str, old: Any, new: Any) -> None:
        """The two ends arrive apart, and many times in a drag, so wait for them to settle."""
        self._moves += 1
        self._state.actions.soon(partial(self._adopt_range, self._moves), _SETTLE_MS)

    def _adopt_range(self, move: int) -> None:
        low, high = float(self._range.start), float(self._range.end)
        if move == self._moves and (low, high) != self._shown and low < high:
            self._shown = low, high
            first, last = self._state.band_hz
            holds_all, holds_none = low <= first and last <= high, high < first or last < low
            self._state.zoom = None if holds_all or holds_none else (max(low, 0.0), high)
            self._show_zoom()

    def _set_drag(self, mode: str) -> None:
        self._figure.toolbar.active_drag = self._drag_tools[mode]
        self._drag = mode
        self._show_controls()

    def _jump(self, form: dict[str, str]) -> None:
        state, target = self._state, parse_range(form["target"])
        if isinstance(target, tuple) and target[0] < target[1]:
            if target[1] < state.band_hz[0] or target[0] > state.band_hz[1]:
                select(state, target[0])  # This explains that it is outside the run.
            state.zoom = target
            return
        select(state, target[0] if isinstance(target, tuple) else target)
        frequency = bin_frequencies(state.analysis)
        index = int(frequency.searchsorted(state.selected_hz or 0))
        low, high = (
            frequency[max(index - _JUMP_BINS, 0)],
            frequency[min(index + _JUMP_BINS, len(frequency) - 1)],
        )
        reach = min(side for side in (frequency[index] - low, high - frequency[index], math.inf) if side)
        state.zoom = (
            (float(frequency[index] - reach), float(frequency[index] + reach)) if reach < math.inf else None
        )

    def _dragged(self, event: Any) -> None:
        if event.final and event.geometry["type"] == "rect":
            with self._state.actions.attempt():
                # A pixel is far coarser than the digits of a double.
                digits = 4 - math.floor(math.log10(self._range.end - self._range.start))
                low, high = sorted(
                    max(round(float(event.geometry[end]), digits), 0.0) for end in ("x0", "x1")
                )
                if not n_bins_in(self._state.analysis, (low, high)):
                    raise InputError("There are no bins in the range that you dragged, so nothing was reset.")
                self._state.choose(self._state.choices.adding((low, high)))

    def _pixels_from(self, frequency_hz: float, event: Any) -> float:
        scaled = math.log if is_logarithmic(self._state.analysis) else float
        width = scaled(self._range.end) - scaled(self._range.start)
        return abs(scaled(frequency_hz) - scaled(event.x)) / width * self._figure.inner_width

    def _tapped_map(self, event: Any) -> None:
        low, high = self._heatmap.coupling_range()
        if not (self._range.start <= event.x <= self._range.end and low <= event.y <= high):
            return
        pixels_per_log = self._figure.inner_height / math.log(high / low)
        marks = [
            (
                math.hypot(self._pixels_from(mark.x, event), math.log(mark.y / event.y) * pixels_per_log),
                mark.x,
            )
            for mark in self._heatmap.candidate_marks
        ]
        distance, frequency_hz = min(marks, default=(math.inf, 0))
        with self._state.actions.attempt():
            self._state.selected_hz = frequency_hz if distance <= _REACH_PIXELS else self._bin_behind(event)

    def _bin_behind(self, event: Any) -> float:
        columns = self._heatmap.map.columns
        column = int(columns.low_hz.searchsorted(event.x, "right")) - 1
        in_gap = any(low < event.x < high for low, high in columns.gaps_hz)
        if column < 0 or event.x > columns.high_hz[column] or in_gap:
            raise InputError("This run has no bins there. Click where the map is shaded.")
        return strongest_bin_hz(self._state.analysis, columns.span(column), event.y)

    def _tapped_bars(self, event: Any) -> None:
        near = [
            (self._pixels_from(found.frequency_hz, event), found.frequency_hz)
            for found in self._state.analysis.candidates
        ]
        if near and min(near)[0] <= 2 * _REACH_PIXELS:
            with self._state.actions.attempt():
                self._state.selected_hz = min(near)[1]
