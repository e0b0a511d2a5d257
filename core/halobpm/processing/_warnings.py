"""What a user of the processed run must be told, in plain sentences."""

import math
from collections.abc import Iterator, Sequence

from .._support import REPEAT_WARNING, Band, quoted_list
from ..units import format_band, format_frequency
from ._quality import DROPOUTS, EMPTY_BINS, FIT_FAILED, NOISE, OFF_RESONANCE, RESIDUALS, SpectrumQuality
from ._reading import Grid, Reading
from ._settings import ProcessingSettings

_MOST_NAMED = 5
_CONSEQUENCES = {
    FIT_FAILED: "Left out, for lack of a baseline",
    NOISE: "The noise disagrees with the radiometer equation (check integration_time_s; a spectrum that is "
    "too noisy is weighted by its measured noise)",
    RESIDUALS: "Kept, but the residuals exceed the noise, from a poor baseline, a spur or a strong signal",
    OFF_RESONANCE: "The cavity's frequency lies outside the spectrum (check cavity_frequency_hz)",
    EMPTY_BINS: "Bins with no power above 0 are masked",
    DROPOUTS: "Bins far below their neighbours, which could hide an axion, are masked",
}
_IF_MEANT = {
    "sensitivity": "If it is the power of an axion that falls wholly in a bin, over that bin's noise power, "
    "save it for g_γ = 1 in a column named sensitivity. A run's η is not that. Otherwise remove the column.",
    "veto": "To leave bins out, make their power NaN or give their frequencies with --mask. Then remove the "
    "column.",
}


def format_exactly(frequency_hz: float, bin_hz: float) -> str:
    """Writes a frequency with the digits that tell its bin."""
    return format_frequency(frequency_hz, min(math.ceil(math.log10(frequency_hz / bin_hz)) + 2, 16))


def format_offsets(band: Band) -> str:
    """Writes a range of offsets as --mask-offset takes it."""
    low, high = (f"{round(end, 2) / 1e3 + 0:.10g}kHz" for end in band)
    return low if low == high else f"{low}:{high}"


def spectrum_warnings(spectra: Sequence[SpectrumQuality], readings: Sequence[Reading]) -> Iterator[str]:
    for flag, consequence in _CONSEQUENCES.items():
        if flagged := [spectrum for spectrum in spectra if flag in spectrum.flags]:
            yield f"{consequence}: {_listed(flagged, len(spectra), flag)}."
    first_rows: dict[str, int] = {}
    again = [
        each
        for each, reading in zip(spectra, readings, strict=True)
        if not each.failure and first_rows.setdefault(reading.fingerprint, each.row) != each.row
    ]
    if again:
        yield (
            f"{REPEAT_WARNING}, or a copy of one, is counted as new data, which overstates the "
            f"sensitivity: {_listed(again, len(spectra))}."
        )


def column_warnings(spectra: Sequence[SpectrumQuality], readings: Sequence[Reading]) -> Iterator[str]:
    for role, remedy in _IF_MEANT.items():
        ignored = [[name for seeming, name in reading.ignored if seeming == role] for reading in readings]
        if flagged := [spectrum for spectrum, names in zip(spectra, ignored, strict=True) if names]:
            listed = quoted_list(list(dict.fromkeys(name for names in ignored for name in names)))
            where = _listed(flagged, len(spectra))
            yield f"What looks like a {role}, {listed}, has no effect: {where}. {remedy}"


def _listed(flagged: Sequence[SpectrumQuality], total: int, flag: str = "") -> str:
    def named(spectrum: SpectrumQuality) -> str:
        ratio = {NOISE: spectrum.noise_ratio, RESIDUALS: spectrum.residual_ratio}.get(flag)
        detail = spectrum.failure if flag == FIT_FAILED else ratio is not None and f"{ratio:.2f} times"
        return f"row {spectrum.row} ({spectrum.file}{f', {detail}' if detail else ''})"

    more = f" and {len(flagged) - _MOST_NAMED:,} more" if len(flagged) > _MOST_NAMED else ""
    return f"{len(flagged):,} of {total:,} spectra, {', '.join(map(named, flagged[:_MOST_NAMED]))}{more}"


def mask_warnings(settings: ProcessingSettings, grids: Sequence[Grid]) -> Iterator[str]:
    for band in settings._masks:
        if not any(grid.reaches(band) for grid in grids):
            yield f"The mask {format_band(band)} lies in no spectrum. A bare frequency is in Hz."
    for band in settings._offset_masks:
        if not any(
            grid.reaches((band[0] + grid.oscillator_hz, band[1] + grid.oscillator_hz)) for grid in grids
        ):
            yield f"The mask {format_offsets(band)} lies in no spectrum. Offsets count from its middle."
