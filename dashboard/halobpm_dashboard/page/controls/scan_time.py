"""Feeds the scan-time slider, which assets/scan_time.js runs in the browser."""

import numpy as np

from halobpm.results import result_marks
from halobpm.scan_time import time_ratio

from ...views import MapScene, plottable
from ..bridge import Bridge
from ..state import State

_SHORTEST, _LONGEST = 0.25, 10.0


def add_scan_time(state: State, bridge: Bridge) -> None:
    def show() -> None:
        curves = state.screen.curves(state.analysis)
        across, tilts = MapScene(state.screen).level_line(1)
        ft, bpm, curve = curves.limit.ft, curves.limit.bpm, plottable(curves.log10_mean("ft"))
        drawn = np.isfinite(curve)
        bridge.scan_time = {
            "time": state.relative_time,
            "shortest": _SHORTEST,
            "longest": _LONGEST,
            "ft": ft,
            "bpm": bpm,
            "match": time_ratio(ft, bpm) if ft and bpm else None,
            "couplings": curves.couplings[drawn].tolist(),
            "curve": curve[drawn].tolist(),
            "across": across.tolist(),
            "tilts": tilts.tolist(),
            "scale": state.unit.scale(),
            "pattern": state.unit.pattern,
            "scope": (" in the visible range" if state.aggregate_band else "")
            + (f" ({', '.join(marks)})" if (marks := result_marks(state.analysis)) else ""),
        }

    def set_time(relative_time: float) -> None:
        state.relative_time = relative_time

    bridge.handle(set_time=set_time)
    state.on_change(show, "analysis", "compared", "aggregate_band", "unit_name", "zoom", "relative_time")
