"""The figures of the processing report, as PNG images. No text of the user's goes into them."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from halobpm.processing import (
    SpectrumQuality,
    Stages,
    envelope,
    fitted_bins,
    masked_bands,
    padded,
    relative_power,
)
from halobpm.results import Floats
from halobpm.units import HZ_PER_UNIT, format_frequency, frequency_unit

DATA, BASELINE, SPUR, MASK = "#1f5fd0", "#d62728", "#e07000", "#56636e"
_POINTS = 3000
_FONT_SIZE = 11


def spectrum_figure(stages: Stages) -> bytes:
    """The raw spectrum with its baseline and masks, and below it the residuals."""
    figure = Figure((12, 5), layout="constrained")
    fitted = fitted_bins(stages)
    is_narrow = len(stages.power[fitted]) < 0.8 * len(stages.power)
    parts = [slice(None), fitted] if is_narrow else [slice(None)]
    panels = figure.subplot_mosaic([[*"ab"[: len(parts)]], ["c"] * len(parts)])
    detuning = (stages.frequency_hz - stages.cavity_frequency_hz) / 1e3
    for axes, shown in zip((panels[key] for key in "ab"[: len(parts)]), parts, strict=True):
        power, baseline, limits = relative_power(stages, shown)
        axes.plot(*envelope(detuning[shown], power, _POINTS), color=DATA, label="raw power")
        axes.plot(*envelope(detuning[shown], baseline, _POINTS), color=BASELINE, label="baseline")
        axes.set(ylim=limits, xlabel="Offset from the cavity (kHz)", ylabel="Power / median")
    panels["c"].plot(*envelope(detuning[fitted], stages.residual[fitted], _POINTS), color=DATA)
    panels["c"].set(ylabel="Residual (σ)")
    for axes, shown in zip(panels.values(), [*parts, fitted], strict=True):
        for flags, color, label in (
            (stages.spurs, SPUR, "masked spur"),
            (stages.masked, MASK, "your mask, or no power"),
        ):
            if bands := [
                ((low - stages.cavity_frequency_hz) / 1e3, (high - low) / 1e3)
                for low, high in masked_bands(stages, flags)
            ]:
                axes.broken_barh(
                    bands,
                    (0, 1),
                    transform=axes.get_xaxis_transform(),
                    color=color,
                    alpha=0.4,
                    lw=3,
                    label=label,
                )
        axes.set_xlim(*detuning[shown][[0, -1]])
    panels["c"].set_xlabel(f"Offset from the cavity at {format_frequency(stages.cavity_frequency_hz)} (kHz)")
    figure.legend(
        *panels["a"].get_legend_handles_labels(),
        loc="outside upper right",
        ncols=4,
        fontsize=_FONT_SIZE,
        frameon=False,
    )
    return _png(figure)


def noise_figure(spectra: Sequence[SpectrumQuality]) -> bytes:
    figure = Figure((12, 3), layout="constrained")
    axes = figure.subplots()
    for name, color, marker, label in (
        ("noise_ratio", DATA, "o", "scatter from bin to bin / radiometer equation"),
        ("residual_ratio", SPUR, "x", "rms of the residuals / noise"),
    ):
        ratios = np.array([getattr(spectrum, name) for spectrum in spectra], float)
        axes.plot([spectrum.row for spectrum in spectra], ratios, marker, color=color, label=label)
    axes.axhline(1, color=MASK)
    axes.set(xlabel="Row of the manifest", ylabel="Ratio")
    axes.locator_params("x", integer=True)
    figure.legend(loc="outside upper right", ncols=2, fontsize=_FONT_SIZE, frameon=False)
    return _png(figure)


def grand_figure(frequency_hz: Floats, excess: Floats, sensitivity: Floats) -> bytes:
    figure = Figure((12, 5), layout="constrained")
    panels = figure.subplot_mosaic("xh;sh", width_ratios=[3, 1])
    unit = frequency_unit(frequency_hz[0])
    for key, values, label in (
        ("x", excess, "Excess x (σ)"),
        ("s", sensitivity, "η (SNR at g = 1)"),
    ):
        panels[key].plot(*envelope(frequency_hz / HZ_PER_UNIT[unit], values, _POINTS), color=DATA)
        panels[key].set(xlabel=f"Frequency ({unit})", ylabel=label)
        panels[key].locator_params("x", nbins=6)
    measured = excess[np.isfinite(excess)]
    edges = np.linspace(*padded(np.r_[measured, -4, 4]), 41)
    counts = panels["h"].hist(measured, edges.tolist(), color=DATA, log=True, label="these data")[0]
    x = np.linspace(-6, 6, 200)
    normal = len(measured) * (edges[1] - edges[0]) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    panels["h"].plot(x, normal, color=BASELINE, label="noise alone")
    panels["h"].set(
        xlabel="Excess x (σ)", ylabel="Grand bins", xlim=edges[[0, -1]], ylim=(0.5, 5 * np.max(counts))
    )
    panels["h"].legend(fontsize=_FONT_SIZE, frameon=False)
    return _png(figure)


def _png(figure: Figure) -> bytes:
    axes: Any
    for axes in figure.axes:
        axes.tick_params(labelsize=_FONT_SIZE)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_size(_FONT_SIZE)
            if axis.get_scale() == "linear":
                axis.get_major_formatter().set_useOffset(False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
    return image.getvalue()
