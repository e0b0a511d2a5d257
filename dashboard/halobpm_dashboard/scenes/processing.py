"""The stages from a raw spectrum to the grand spectrum, and the examination of one frequency in them."""

import numpy as np

from halobpm.common.arrays import Floats
from halobpm.processing import Examination, Stages
from halobpm.processing.curves import (
    envelope,
    fitted_bins,
    masked_bands,
    padded,
    relative_power,
    shown_squares,
)
from halobpm.processing.examination import summed_residuals
from halobpm.units import KSVZ

from .. import colours
from ..choices.couplings import CouplingUnit
from .axes import Axis, frequency_axis, linear_axis
from .labelling import Labeller
from .scene import KeyEntry, Label, Line, Point, Scene, Strip, stems

_MOST_POINTS = 6000
_SPUR = Strip("Masked spur", 0, 0, colours.SPUR_FILL, colours.SPUR_FILL)
_MASK = Strip("Your mask, or no power", 0, 0, colours.MASK_FILL, colours.MASK_FILL)


def spectrum_scenes(stages: Stages, whole: bool) -> dict[str, Scene]:
    """The plots "raw" and "residual" of one spectrum: all of it, or only the part that has a baseline."""
    shown = slice(None) if whole else fitted_bins(stages)
    hz, residual = stages.frequency_hz[shown], stages.residual[shown]
    power, baseline, limits = relative_power(stages, shown)
    strips = [
        strip._replace(x0=low, x1=high)
        for strip, flags in ((_MASK, stages.masked), (_SPUR, stages.spurs))
        for low, high in masked_bands(stages, flags)
    ]
    lines = [_thinned("power", hz, power, colours.BPM, 3), _thinned("baseline", hz, baseline, colours.FT)]
    key: list[KeyEntry] = [
        lines[0]._replace(name="Raw power"),
        lines[1]._replace(name="Baseline"),
        _SPUR,
        _MASK,
    ]
    return {
        "raw": Scene(x=_span(hz), y=Axis("Power / median", *limits), strips=strips, lines=lines, key=key),
        "residual": Scene(
            x=_span(hz),
            y=Axis("Residual (σ)", *padded(np.r_[residual, -3, 3])),
            strips=strips,
            lines=[_thinned("residual", hz, residual, colours.BPM)],
        ),
    }


def scan_scenes(scan: str, hz: Floats, excess: Floats, sensitivity: Floats) -> dict[str, Scene]:
    """The plots "excess" and "sensitivity" of one scan's grand spectrum."""
    heights = {
        "excess": (excess, Axis("Grand excess x (σ)", *padded(np.r_[excess, -3, 3]))),
        "sensitivity": (sensitivity, Axis("Grand η (SNR at gᵧ = 1)", 0, padded(sensitivity)[1])),
    }
    return {
        name: Scene(x=_span(hz), y=y, lines=[_thinned(scan, hz, values, colours.BPM)])
        for name, (values, y) in heights.items()
    }


def examination_scenes(
    examination: Examination, unit: CouplingUnit | None = None, factor: float = 1
) -> dict[str, Scene]:
    """Each spectrum's g² by "row" and by "detuning", and the summed residuals under the fitted "line".

    g is g_γ times `factor`, in KSVZ units if that is the `unit`.
    """
    rows, detuning_hz, squares, errors = np.array(
        [(each.row, each.detuning_hz, each.coupling_squared, each.error) for each in examination.spectra]
    ).T
    in_ksvz = bool(unit and unit.name == "ksvz")
    scale = (factor / KSVZ if in_ksvz else factor) ** 2
    squares, errors, (low, high) = scale * squares, scale * errors, shown_squares(examination)
    label, tex = ("Best-fit (g/KSVZ)²", "") if in_ksvz else ("Best-fit gᵧ²", r"Best-fit $g_\gamma^2$")
    y = Axis(label, scale * low, scale * high, tex=tex)
    detuning = Axis("Detuning from the cavity (kHz)", *padded(detuning_hz / 1e3))
    margin, scenes = max(0.5, 0.03 * np.ptp(rows)), {}
    by_row = linear_axis("Row of the manifest", (rows.min() - margin, rows.max() + margin), least_step=1)
    for name, x, places in (("row", by_row, rows), ("detuning", detuning, detuning_hz / 1e3)):
        lines = [
            Line("", x.ends, [0, 0], colours.RULE, 2),
            Line("Errors", *stems(places, squares - errors, squares + errors), colours.BPM, 2),
            Line("Best fit", x.ends, [scale * examination.coupling**2] * 2, colours.FT, 2),
        ]
        points = [
            Point(f"Row {row:.0f}", at, square, colours.BPM, 6, outline=colours.BPM)
            for row, at, square in zip(rows, places, squares, strict=True)
        ]
        scenes[name] = Scene(x=x, y=y, lines=lines, points=points)
    return scenes | {"line": _summed_line(examination)}


def _summed_line(examination: Examination) -> Scene:
    summed = summed_residuals(examination)
    offset = (summed.frequency_hz - examination.frequency_hz) / 1e3
    half = np.diff(offset).min(initial=np.ptp(offset) or 1) / 2
    steps = np.column_stack([offset - half, offset + half]).ravel()
    lines = [
        Line("Measured", steps, np.repeat(summed.residual, 2), colours.BPM, 2),
        Line("Best fit", offset, summed.expected, colours.FT, 3),
    ]
    x = Axis("Offset from the candidate (kHz)", steps[0], steps[-1])
    y = Axis("Summed residual (σ)", *padded(np.r_[summed.residual, summed.expected]))
    labeller = Labeller(x, y, (240, 160))
    labeller.avoid_lines(lines)
    for line in lines:
        labeller.in_a_corner(Label(line.name, 0, 0, line.color), ["upper right", "upper left"])
    return Scene(x=x, y=y, lines=lines, labels=labeller.labels)


def _thinned(name: str, hz: Floats, values: Floats, colour: str, width: float = 2) -> Line:
    return Line(name, *envelope(hz, values, _MOST_POINTS), colour, width)


def _span(hz: Floats) -> Axis:
    return frequency_axis((hz[0] - 1, hz[-1] + 1))
