"""What surrounds the aggregate: its menu of curves, the expected bands and the scan-time slider."""

import threading
from collections.abc import Hashable
from functools import partial
from math import inf, nextafter
from weakref import WeakKeyDictionary

import numpy as np

from halobpm import Analysis
from halobpm.common.arrays import Floats
from halobpm.common.caching import RecentValues
from halobpm.results.bins import bins_key
from halobpm.results.verdict import verdict_of
from halobpm.scan_time import time_ratio
from halobpm.simulation import Expected, expected

from ... import colours
from ...scenes.aggregate import STYLES, plottable
from ..bridge import Bridge
from ..state import AGGREGATE_INPUTS, CURVES, State

_SWITCHES = (*CURVES, "visible_only", "show_expected", "show_spectrum")
_SHORTEST, _LONGEST = 0.25, 10.0
_expectations: WeakKeyDictionary[Hashable, RecentValues[Expected]] = WeakKeyDictionary()
_one_at_a_time = threading.Lock()  # However many pages are open, simulations take one core.


def add_aggregate_menu(state: State, bridge: Bridge) -> None:
    """Adds the aggregate's title, the menu that switches its curves, and the remarks on what it covers."""

    def show() -> None:
        bridge.fill(
            "aggregate-legend",
            state=state,
            styles=STYLES,
            unit=state.screen.aggregate_unit,
            curves=state.screen.curves(state.analysis),
            compared=state.compared and state.screen.curves(state.compared),
            compared_unit=state.compared and state.screen.unit_for(state.compared),
        )

    def toggle(name: str, on: bool) -> None:
        if name in _SWITCHES:
            setattr(state, name, on)

    bridge.handle(toggle=toggle)
    bridge.show_to_all(show, *AGGREGATE_INPUTS, "visible_only", "show_expected", "expected_progress")


def add_scan_time(state: State, bridge: Bridge) -> None:
    """Feeds the scan-time slider, which assets/scan_time.js runs in the browser."""

    def show() -> None:
        curves = state.screen.curves(state.analysis)
        across, tilts = state.screen.level_line(1)
        ft, bpm, curve = curves.limit.ft, curves.limit.bpm, plottable(curves.log10_mean("ft"))
        drawn = np.isfinite(curve)
        # Beside an excess, the weaker limit is the honest one.
        compares = not verdict_of(state.analysis).excess
        scope = "visible range" if state.aggregate_band else curves.band_name
        bridge.scan_time = {
            "time": state.relative_time,
            "shortest": _SHORTEST,
            "longest": _LONGEST,
            "ft": ft,
            "bpm": bpm,
            "compares": compares,
            "match": time_ratio(ft, bpm) if ft and bpm and compares else None,
            "level": state.analysis.settings.level,
            "colour": colours.CURSOR,
            "couplings": curves.couplings[drawn].tolist(),
            "curve": curve[drawn].tolist(),
            "across": across.tolist(),
            "tilts": tilts.tolist(),
            "scale": state.screen.aggregate_unit.scale(),
            "pattern": state.unit.pattern,
            "scope": scope and f" in the {scope}",
        }

    bridge.handle(set_time=lambda relative_time: setattr(state, "relative_time", relative_time))
    state.on_change(show, "analysis", "compared", "aggregate_band", "unit_name", "zoom", "relative_time")


def add_expectation(state: State) -> None:
    """Simulates the run without an axion in the background, for the bands."""
    simulated = None

    def update() -> None:
        nonlocal simulated
        before = simulated
        simulated = (bins_key(state.analysis), _protocol(state.analysis)) if state.show_expected else None
        if simulated == before:
            return
        state.actions.cancel("expected")
        state.param.update(expected=None, expected_progress=0.0 if simulated else None)
        if simulated:
            state.actions.in_background(
                "expected",
                partial(_shared_expectation, state.analysis, state.couplings),
                lambda result: state.param.update(expected=result, expected_progress=None),
                lambda _task, fraction: state.param.update(expected_progress=fraction),
                failed,
            )

    def failed(error: Exception) -> None:
        state.show_expected = False
        raise error

    state.on_change(update, "analysis", "show_expected")


def _protocol(analysis: Analysis) -> Hashable:
    settings = analysis.settings
    return settings.threshold, settings.planned_scans, settings.rescan_depth, settings.band


def _shared_expectation(analysis: Analysis, couplings: Floats) -> Expected:
    """The simulation for an analysis, made once for all the pages that show its bins."""

    def simulate() -> Expected:
        with _one_at_a_time:
            if not analysis.quoted.name:
                return expected(analysis, couplings)
            ends = [0.0, *np.ravel(analysis.quoted.ranges_hz).tolist(), 2 * analysis.band_hz[1]]
            wings = [
                (nextafter(low, inf), nextafter(high, 0))
                for low, high in zip(ends[::2], ends[1::2], strict=True)
            ]
            return expected(analysis.replace(omit=[*analysis.omitted, *wings]), couplings)

    return _expectations.setdefault(bins_key(analysis), RecentValues()).get(_protocol(analysis), simulate)
