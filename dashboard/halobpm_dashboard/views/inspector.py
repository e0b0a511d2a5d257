"""The selected bin: what each scan saw around it, and its update after each."""

from functools import cached_property

import numpy as np
import panel as pn

from halobpm.results import Inspection, ScanNearby, first_threshold
from halobpm.units import HZ_PER_UNIT, frequency_unit

from .. import colours
from . import axes, layers
from .aggregate_scene import plottable
from .layers import Line, Plot
from .view_state import ViewState


class InspectorPlots:
    def __init__(self, state: ViewState) -> None:
        self._state = state
        self.panel = pn.Row(sizing_mode="stretch_both", margin=0)
        state.on_change(self._show, "analysis", "selected_hz", "unit_name")

    @cached_property
    def _plots(self) -> dict[str, Plot]:
        """Built on first use, so that the page opens sooner."""
        plots = {}
        for name, label in (
            ("excess", "Excess x (σ)"),
            ("sensitivity", "Sensitivity η"),
            ("update", "Update U"),
        ):
            logarithmic = name == "update"
            plots[name] = Plot(
                f"inspector-{name}",
                {"lines": layers.lines()},
                ylabel=label,
                logx=logarithmic,
                logy=logarithmic,
            )
            if not logarithmic:
                plots[name].figure.axis.ticker.desired_num_ticks = 4
        # In a narrow box, two plots can be read and three cannot.
        plots["sensitivity"].figure.stylesheets = [
            "@container (width < 620px) { :host { display: none !important } }"
        ]
        self.panel.objects = [plot.pane for plot in plots.values()]
        return plots

    def _show(self) -> None:
        state = self._state
        if state.selected_hz is not None:
            seen = Inspection(state.screen.analysis, state.selected_hz)
            scans = seen.scans_nearby()
            colour_of = colours.by_scan(scan.scan for scan in scans)
            self._show_scans(seen, scans, colour_of)
            self._show_updates(seen, colour_of)

    def _show_scans(self, seen: Inspection, scans: list[ScanNearby], colour_of: dict[str, str]) -> None:
        reach_hz = float(np.abs(seen.nearby_hz - seen.frequency_hz).max()) or 1.0
        unit, threshold = frequency_unit(reach_hz), first_threshold(self._state.screen.analysis)
        offset, reach = (seen.nearby_hz - seen.frequency_hz) / HZ_PER_UNIT[unit], reach_hz / HZ_PER_UNIT[unit]
        # Steps, so that a bin that was measured alone still shows.
        half_bin = np.diff(offset).min() / 2 if len(offset) > 1 else reach / 4
        steps = np.column_stack([offset - half_bin, offset + half_bin]).ravel()
        for name, least_top in (("excess", threshold), ("sensitivity", 0)):
            plot, values = self._plots[name], [getattr(scan, name) for scan in scans]
            low, high = np.nanmin(values, initial=0), np.nanmax(values, initial=least_top) or 1
            low, high = low - 0.05 * (high - low) * (low < 0), high + 0.1 * (high - low)
            lines = [Line("bin", [0, 0], [low, high], "#b9c2c9", 2)]
            if name == "excess":
                lines.append(
                    Line("threshold", [-2 * reach, 2 * reach], [threshold] * 2, colours.FT, 2, layers.DASHED)
                )
            lines += [
                Line(scan.scan, steps, np.repeat(own, 2), colour_of[scan.scan], 2)
                for scan, own in zip(scans, values, strict=True)
            ]
            plot.draw("lines", lines)
            plot.show_range("x", -reach - half_bin, reach + half_bin)
            plot.show_range("y", low, high)
            plot.figure.xaxis.axis_label = f"Offset ({unit})"

    def _show_updates(self, seen: Inspection, colour_of: dict[str, str]) -> None:
        plot, plotted = self._plots["update"], self._state.screen.couplings
        best = seen.coupling or plotted[0]
        g = np.geomspace(min(plotted[0], max(best / 1.5, plotted[0] / 10)), max(plotted[-1], best * 1.7), 300)
        g = np.union1d(g, np.clip(best, g[0], g[-1]))
        updates = plottable(seen.log10_updates(g))
        lines = [Line("U = 1", g[[0, -1]], [1, 1], "#b9c2c9", 2)]
        for number, (measured, values) in enumerate(zip(seen.measurements, updates, strict=True), 1):
            if measured.scan in colour_of or number == len(updates):
                colour = colour_of.get(measured.scan, colours.INK)
                lines.append(Line(measured.scan, g, values, colour, 4 if number == len(updates) else 2))
        plot.draw("lines", lines)
        top = 5 * updates.max(initial=2)
        plot.show_range("x", g[0], g[-1])
        plot.show_range("y", 1e-3, top)
        axes.set_ticks(plot.figure.yaxis[0], axes.log_ticks(1e-3, top, most=4))
        unit = self._state.screen.unit.at(seen.frequency_hz)
        axes.label_couplings(plot.figure.xaxis[0], g[0], g[-1], unit, most=3, everywhere=True)
