"""What a user of the processed run must be told, in plain sentences."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._support import Band, count
from ..units import format_band, format_frequency
from ._grand import GrandSpectrum
from ._nuisances import SharedFeatures
from ._quality import EMPTY_BINS, FIT_FAILED, NOISE, OFF_RESONANCE, RESIDUALS, ScanQuality, SpectrumQuality
from ._reading import Grid
from ._settings import ProcessingSettings

_MOST_NAMED = 5
# The cavity baseline keeps about half of the SNR even where it suits, so less is asked of it.
_LEAST_SNR_KEPT = {"cavity": 0.35}
_CONSEQUENCES = {
    FIT_FAILED: "Left out, for lack of a baseline",
    NOISE: "The noise disagrees with the radiometer equation (check integration_time_s; a spectrum that is "
    "too noisy is weighted by its measured noise)",
    RESIDUALS: "Kept, but the residuals exceed the noise, from a poor baseline, a spur or a strong signal",
    OFF_RESONANCE: "The cavity's frequency lies outside the spectrum (check cavity_frequency_hz)",
    EMPTY_BINS: "Bins with no power above 0 are masked",
}


def format_offsets(band: Band) -> str:
    """Writes a range of offsets as --mask-offset takes it."""
    low, high = (f"{round(end) / 1e3:.9g}kHz" for end in band)
    return low if low == high else f"{low}:{high}"


def spectrum_warnings(
    spectra: Sequence[SpectrumQuality], digests: Sequence[tuple[str, int]]
) -> Iterator[str]:
    for flag, consequence in _CONSEQUENCES.items():
        if flagged := [spectrum for spectrum in spectra if flag in spectrum.flags]:
            yield f"{consequence}: {_listed(flagged, len(spectra), flag)}."
    first_rows: dict[tuple[str, int], int] = {}
    again = [
        each
        for each, digest in zip(spectra, digests, strict=True)
        if first_rows.setdefault(digest, each.row) != each.row
    ]
    if again:
        yield (
            "A file that is listed again, or a copy of one, is counted as new data, which overstates the "
            f"sensitivity: {_listed(again, len(spectra))}."
        )


def _listed(flagged: Sequence[SpectrumQuality], total: int, flag: str = "") -> str:
    def named(spectrum: SpectrumQuality) -> str:
        ratio = {NOISE: spectrum.noise_ratio, RESIDUALS: spectrum.residual_ratio}.get(flag)
        detail = spectrum.failure if flag == FIT_FAILED else ratio is not None and f"{ratio:.2f} times"
        return f"row {spectrum.row} ({spectrum.file}{f', {detail}' if detail else ''})"

    more = f" and {len(flagged) - _MOST_NAMED:,} more" if len(flagged) > _MOST_NAMED else ""
    return f"{len(flagged):,} of {total:,} spectra, {', '.join(map(named, flagged[:_MOST_NAMED]))}{more}"


def mask_warnings(
    settings: ProcessingSettings, grids: Sequence[Grid], shared: Sequence[SharedFeatures]
) -> Iterator[str]:
    low, high = np.array([grid.band for grid in grids]).T
    for band in settings._masks:
        if not np.any((low <= band[1]) & (band[0] <= high)):
            yield f"The mask {format_band(band)} lies in no spectrum. A bare frequency is in Hz."
    for band in settings._offset_masks:
        if max(band[0], -band[1]) > (high - low).max() / 2 + grids[0].bin_hz:
            yield f"The mask {format_offsets(band)} lies in no spectrum. Offsets count from its middle."
    if undecided := [band for group in shared for band in group.offsets(group.undecided)]:
        listed = ", ".join(map(format_offsets, undecided[:_MOST_NAMED]))
        yield (
            f"{count(len(undecided), 'narrow feature')} stayed unmasked, because the local oscillator "
            "does not move enough to tell a spur from an axion. Give known spurs to --mask-offset: "
            f"{listed}{', …' if len(undecided) > _MOST_NAMED else ''}."
        )


def scan_warnings(
    quality: ScanQuality, grand: GrandSpectrum, correlated: float, baseline: str
) -> Iterator[str]:
    other = (
        "savgol, which follows a rippled gain"
        if baseline == "cavity"
        else "cavity, which fits a narrow resonance"
    )
    widths = (
        (quality.width, quality.width_error, ""),
        (quality.weighted_width, quality.weighted_width_error, " in its sensitive bins"),
    )
    wrong = ((width, place) for width, error, place in widths if abs(width - 1) > max(0.05, 3.5 * error))
    width, place = next(wrong, (1, ""))
    found = f"The excesses of scan {quality.scan} have a width of {width:.2f}{place}, but noise alone gives 1"
    if width < 1:
        yield f"{found}. That is less than the radiometer equation allows: check integration_time_s."
    elif width > 1 and (line_hz := _strong_line(grand, correlated)):
        yield (
            f"{found}. One strong line near {format_frequency(line_hz)} can explain that. If it is a known "
            "interference, give it to --mask."
        )
    elif width > 1:
        yield (
            f"{found}. The {baseline} baseline suits these data badly, so do not quote a limit from them. "
            f"Try --baseline {other}, or a narrower --window-hz."
        )
    if quality.snr_kept < _LEAST_SNR_KEPT.get(baseline, 0.6):
        yield (
            f"The {baseline} baseline suits this line badly: it removes much of the axion too, and scan "
            f"{quality.scan} keeps {quality.snr_kept:.0%} of its SNR. Try --baseline {other}, or a "
            "wider --window-hz."
        )


def _strong_line(grand: GrandSpectrum, correlated: float) -> float | None:
    """The frequency of the highest peak, if it and the dips beside it explain why the width is above 1."""
    excess = grand.excess[grand.sensitivity > 0]
    peak = excess.max()
    if peak > max(6, -1.4 * excess.min()) and np.sum(excess**2 - 1.05) < 2 * correlated * peak**2:
        return float(grand.frequency_hz[np.nanargmax(grand.excess)])
    return None
