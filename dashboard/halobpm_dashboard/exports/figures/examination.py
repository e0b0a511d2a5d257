"""The three plots that examine a candidate."""

import io
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from halobpm.processing import Examination, examination_title, shown_squares, summed_residuals

from ... import colours
from .paper import drawing

_NO_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
_LARGER_TEXT: Any = dict.fromkeys(
    ("axes.labelsize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 10
)


def examination_figure(examination: Examination, kind: str) -> bytes:
    """Each spectrum's g² by row and by detuning, and the summed residuals. `kind` is pdf, png or svg."""
    rows, detuning_hz, squares, errors = np.array(
        [(each.row, each.detuning_hz, each.coupling_squared, each.error) for each in examination.spectra]
    ).T
    summed = summed_residuals(examination)
    with drawing(), rc_context(_LARGER_TEXT):
        figure = Figure((9, 3), layout="constrained")
        figure.suptitle(examination_title(examination), parse_math=False)
        by_row, by_detuning, line = figure.subplots(1, 3)
        for axes, places, label in (
            (by_row, rows, "Row of the manifest"),
            (by_detuning, detuning_hz / 1e3, "Detuning from the cavity (kHz)"),
        ):
            axes.errorbar(places, squares, errors, fmt="o", markersize=3, color=colours.BPM)
            axes.axhline(examination.coupling**2, color=colours.FT)
            axes.axhline(0, color=colours.MUTED, linewidth=0.5)
            axes.set(xlabel=label, ylabel=r"$g_\gamma^2$", ylim=shown_squares(examination))
        by_row.locator_params("x", integer=True)
        offset_khz = (summed.frequency_hz - examination.frequency_hz) / 1e3
        line.step(offset_khz, summed.residual, where="mid", color=colours.BPM, label="measured")
        line.plot(offset_khz, summed.expected, color=colours.FT, label="best fit")
        line.set(xlabel="Offset from the candidate (kHz)", ylabel="Summed residual (σ)")
        line.legend(frameon=False, loc="upper right", handlelength=0.8, borderaxespad=0)
        image = io.BytesIO()
        figure.savefig(image, format=kind, metadata=_NO_DATE[kind], dpi=200)
    return image.getvalue()
