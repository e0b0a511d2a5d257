"""One bin up close: what each scan saw around it, and its update after each."""

import numpy as np

from halobpm.results.bins import Inspection, ScanNearby, first_threshold
from halobpm.units import HZ_PER_UNIT, frequency_unit

from .. import colours
from ..choices.screen import Screen
from .aggregate import plottable
from .axes import Axis, coupling_axis, log_ticks
from .scene import DASHED, Label, Line, Scene


def inspector_scenes(screen: Screen, frequency_hz: float) -> dict[str, Scene]:
    """The plots "excess", "sensitivity" and "update" of the bin nearest to a frequency."""
    seen = Inspection(screen.analysis, frequency_hz)
    scans = seen.scans_nearby()
    colour_of = colours.by_scan(scan.scan for scan in scans)
    return {
        "excess": _nearby(seen, scans, colour_of, first_threshold(screen.analysis)),
        "sensitivity": _nearby(seen, scans, colour_of, None),
        "update": _updates(screen, seen, colour_of),
    }


def _nearby(
    seen: Inspection, scans: list[ScanNearby], colour_of: dict[str, str], threshold: float | None
) -> Scene:
    """Each scan's excesses under the threshold, or without a threshold its sensitivities."""
    reach_hz = float(np.abs(seen.nearby_hz - seen.frequency_hz).max()) or 1.0
    unit = frequency_unit(reach_hz)
    offset, reach = (seen.nearby_hz - seen.frequency_hz) / HZ_PER_UNIT[unit], reach_hz / HZ_PER_UNIT[unit]
    # Steps, so that a bin that was measured alone still shows.
    half_bin = np.diff(offset).min() / 2 if len(offset) > 1 else reach / 4
    steps = np.column_stack([offset - half_bin, offset + half_bin]).ravel()
    values = [scan.sensitivity if threshold is None else scan.excess for scan in scans]
    low, high = np.nanmin(values, initial=0), np.nanmax(values, initial=threshold or 0) or 1
    low, high = low - 0.05 * (high - low) * (low < 0), high + (0.32 if threshold else 0.1) * (high - low)
    x = Axis(f"Offset ({unit})", -reach - half_bin, reach + half_bin)
    y = Axis("Sensitivity η" if threshold is None else "Excess (σ)", float(low), float(high))
    lines = [Line("bin", [0, 0], [low, high], colours.RULE, 2)]
    lines += [
        Line(scan.scan, steps, np.repeat(own, 2), colour_of[scan.scan], 2)
        for scan, own in zip(scans, values, strict=True)
    ]
    if threshold is None:
        return Scene(x=x, y=y, lines=lines)
    lines.insert(1, Line("threshold", list(x.ends), [threshold] * 2, colours.FT, 2, DASHED))
    label = Label("threshold", x.low, threshold, colours.FT, right=5, down=-2, backing=colours.CLEAR)
    return Scene(x=x, y=y, lines=lines, labels=[label])


def _updates(screen: Screen, seen: Inspection, colour_of: dict[str, str]) -> Scene:
    """The bin's total update by coupling, after each scan."""
    plotted = screen.couplings
    best = seen.coupling or plotted[0]
    g = np.geomspace(min(plotted[0], max(best / 1.5, plotted[0] / 10)), max(plotted[-1], best * 1.7), 300)
    g = np.union1d(g, np.clip(best, g[0], g[-1]))
    updates = plottable(seen.log10_updates(g))
    lines = [Line("U = 1", g[[0, -1]], [1, 1], colours.RULE, 2)]
    for number, (measured, values) in enumerate(zip(seen.measurements, updates, strict=True), 1):
        if measured.scan in colour_of or number == len(updates):
            colour = colour_of.get(measured.scan, colours.INK)
            lines.append(Line(measured.scan, g, values, colour, 3.5 if number == len(updates) else 2))
    top = 5 * float(updates.max(initial=2))
    x = coupling_axis(g[[0, -1]].tolist(), screen.unit.at(seen.frequency_hz), 2 if screen.unit.is_tiny else 4)
    return Scene(x=x, y=Axis("Update U", 1e-3, top, True, log_ticks(1e-3, top, most=3)), lines=lines)
