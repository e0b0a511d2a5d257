"""The selected bin in words, and what resetting it would do."""

from halobpm import Analysis
from halobpm.results import Band, Inspection

from ... import colours
from ..bridge import Bridge
from ..state import State


def add_inspector(state: State, bridge: Bridge) -> None:
    def switched(seen: Inspection, band: Band) -> Analysis:
        analysis, choices = state.analysis, state.choices
        other = choices.restoring(seen.frequency_hz, band, analysis) if seen.reset else choices.adding(band)
        return Analysis(analysis.run, other.settings)

    def show() -> None:
        if state.selected_hz is None:
            bridge.fill("inspector", seen=None)
            return
        seen = Inspection(state.analysis, state.selected_hz)
        scans = [each.scan for each in seen.scans_nearby()]
        bands = {"this bin": (seen.frequency_hz, seen.frequency_hz)}
        if seen.n_cluster_bins > 1:
            bands["its cluster"] = seen.cluster_hz
        bridge.fill(
            "inspector",
            seen=seen,
            state=state,
            scans=scans,
            measured={each.scan: each for each in seen.measurements},
            effects={name: (band, switched(seen, band)) for name, band in bands.items()},
            colour_of=colours.by_scan(scans),
        )

    bridge.handle(switch_band=lambda peak_hz, low, high, counted: state.switch(peak_hz, (low, high), counted))
    state.on_change(show, "analysis", "selected_hz", "unit_name", "expanded")
