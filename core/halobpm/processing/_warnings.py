"""What a user of the processed run must be told, in plain sentences."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..common.arrays import Band, stretches
from ..common.wording import count, first_few, quoted_list
from ..io.raw.cuts import format_rows
from ..io.raw.grid import Grid
from ..io.raw.spectrum import Reading
from ..rows.provenance import REPEAT_WARNING
from ..units import format_band, format_frequency
from ._automatic_cuts import FEWEST_TO_CUT, MOST_CUT
from ._baseline_choice import Fit, cavity_width_hz, described, line_width_hz
from ._passes import Passes, flatten_each
from ._quality import DROPOUTS, EMPTY_BINS, FIT_FAILED, NOISE, OFF_RESONANCE, RESIDUALS, SpectrumQuality
from ._settings import ProcessingSettings
from ._shared_features import SharedFeatures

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
    """Warns of the flagged spectra, one sentence to a flag, and of any that is listed twice."""
    for flag, consequence in _CONSEQUENCES.items():
        if flagged := [spectrum for spectrum in spectra if flag in spectrum.flags]:
            yield f"{consequence}: {_named_spectra(flagged, len(spectra), flag)}."
    first_rows: dict[str, int] = {}
    again = [
        each
        for each, reading in zip(spectra, readings, strict=True)
        if not each.failure and first_rows.setdefault(reading.fingerprint, each.row) != each.row
    ]
    if again:
        yield (
            f"{REPEAT_WARNING}, or a copy of one, is counted as new data, which overstates the "
            f"sensitivity: {_named_spectra(again, len(spectra))}."
        )


def column_warnings(spectra: Sequence[SpectrumQuality], readings: Sequence[Reading]) -> Iterator[str]:
    """Warns of unused columns that look like a sensitivity or a veto, and of traces of peaks."""
    for role, remedy in _IF_MEANT.items():
        ignored = [[name for seeming, name in reading.ignored if seeming == role] for reading in readings]
        if flagged := [spectrum for spectrum, names in zip(spectra, ignored, strict=True) if names]:
            listed = quoted_list(list(dict.fromkeys(name for names in ignored for name in names)))
            where = _named_spectra(flagged, len(spectra))
            yield f"What looks like a {role}, {listed}, has no effect: {where}. {remedy}"
    if peaks := [spectrum for spectrum, read in zip(spectra, readings, strict=True) if read.peak_setting]:
        setting = next(read.peak_setting for read in readings if read.peak_setting)
        yield (
            f"A peak detector's or a held trace ({setting!r}) is no mean power, so the sensitivities do not "
            f"hold: {_named_spectra(peaks, len(spectra))}. Use an RMS or averaged trace."
        )


def _named_spectra(flagged: Sequence[SpectrumQuality], total: int, flag: str = "") -> str:
    def named(spectrum: SpectrumQuality) -> str:
        ratio = {NOISE: spectrum.noise_ratio, RESIDUALS: spectrum.residual_ratio}.get(flag)
        detail = spectrum.failure if flag == FIT_FAILED else ratio is not None and f"{ratio:.2f} times"
        return f"row {spectrum.row} ({spectrum.file}{f', {detail}' if detail else ''})"

    return f"{len(flagged):,} of {total:,} spectra, {first_few([*map(named, flagged)], most=_MOST_NAMED)}"


def cut_warnings(passes: Passes, settings: ProcessingSettings) -> Iterator[str]:
    """Warns of spectra that stand out but were not cut, and of cuts that were made by hand."""
    rows = passes.manifest.rows
    if odd := [f"row {row} ({rows[row - 1].name}: {cut.reason})" for row, cut in passes.odd.items()]:
        kept = [row for row in passes.odd if row not in settings._restored_rows]
        why = f"Cuts need {FEWEST_TO_CUT} spectra, of which no more than {MOST_CUT:.0%} stand out."
        advice = f" {why} Correct them, or pass --cut-rows {format_rows(kept)}" if kept else ""
        yield (
            f"Odd spectra are in the run, and can make a false limit or excess: {len(odd):,} of "
            f"{len(passes.surveys):,}, {first_few(odd, most=_MOST_NAMED)}.{advice}"
        )
    by_hand = {"cut": settings._cut_rows, "restored": settings._restored_rows}
    if done := [f"{verb} {format_rows(own)}" for verb, own in by_hand.items() if own]:
        yield (
            f"Rows were chosen by hand: {', and '.join(done)}. If that was done after seeing the result, it "
            "can "
            "exclude a real axion, so treat the limits as a what-if."
        )


def mask_warnings(
    settings: ProcessingSettings, grids: Sequence[Grid], unread: Sequence[Band]
) -> Iterator[str]:
    """Warns of masks that lie in no spectrum. `unread` are the likely spans of spectra that have no grid."""
    for band in settings._masks:
        is_unread = any(low <= band[1] and band[0] <= high for low, high in unread)
        if not (is_unread or any(grid.reaches(band) for grid in grids)):
            yield f"The mask {format_band(band)} lies in no spectrum. A bare frequency is in Hz."
    for band in settings._offset_masks:
        if not any(
            grid.reaches((band[0] + grid.oscillator_hz, band[1] + grid.oscillator_hz)) for grid in grids
        ):
            yield f"The mask {format_offsets(band)} lies in no spectrum. Offsets count from its middle."


# ── The warnings that tell a user which flags to give. Each prints them so that they can be pasted.

# The cavity baseline keeps about half of the SNR even where it suits, so less is asked of it.
_LEAST_SNR_KEPT = {"savgol": 0.6, "spline": 0.6, "cavity": 0.35}
_NOTABLY_MORE = 1.15
_MOST_PASTED = 50
# A resonance with fewer bins is itself a narrow feature.
_NARROW_BINS = 100


def wants_another_baseline(fit: Fit) -> bool:
    """Whether the baseline does not fit, or removes so much signal that another is worth trying."""
    return not fit.fits or fit.snr_kept < _LEAST_SNR_KEPT[fit.reduction.settings.baseline]


def baseline_warnings(fit: Fit, automatic: Fit) -> Iterator[str]:
    """Warns of a baseline that does not fit or that removes much signal, and names a better one.

    `automatic` is what --baseline auto makes of the same spectra, if `fit` wants another baseline.
    """
    settings, better = fit.reduction.settings, automatic.reduction.settings._record()
    flags = "--baseline {baseline} --degree {degree} --window-hz {window_hz:.15g}"
    flags = flags.format_map(better) if automatic is not fit and automatic.suits else ""
    if not fit.reduction.grands:
        yield f"Pass {flags}, which fits them." if flags else "Give fewer masks, or leave --rebin out."
    elif fit.too_wide:
        scan, width = fit.too_wide[0]
        otherwise = (
            f"No other baseline fits either. The worst is near {format_frequency(fit.worst_hz)}: look at the "
            "residuals with --report, and leave out the spectra that are at fault."
        )
        yield (
            f"The excesses of scan {scan.scan} have a width of {width:.2f}, but noise alone gives 1. The "
            f"baseline ({described(settings)}) suits these data badly, so do not quote a limit. "
            + (f"Pass {flags}, which fits them." if flags else otherwise)
        )
    elif wants_another_baseline(fit):
        surveys = fit.passes.surveys
        loss = f"The baseline removes much of the axion too, and keeps {fit.snr_kept:.0%} of its SNR."
        if (cavity_hz := cavity_width_hz(surveys)) < 3 * line_width_hz(surveys, settings):
            loss += (
                f" The loss comes from a cavity ({format_frequency(cavity_hz, 2)} wide) as narrow as the "
                "line, whose dip or peak is hard to tell from an axion."
            )
        loss += " The sensitivities allow for it."
        if flags and automatic.snr_kept > _NOTABLY_MORE * fit.snr_kept:
            loss += f" Pass {flags}, which keeps {automatic.snr_kept:.0%}."
        yield loss
    for scan in fit.scans:
        if 1 - scan.width > max(0.05, 3.5 * scan.width_error):
            yield (
                f"The excesses of scan {scan.scan} have a width of {scan.width:.2f}, but noise alone gives "
                "1. That is less than the radiometer equation allows: check integration_time_s."
            )


def line_warnings(fit: Fit) -> Iterator[str]:
    """Warns of tones and of possible spurs, with the flags that mask them."""
    bin_hz = min(survey.grid.bin_hz for survey in fit.passes.surveys)
    if tones := sorted((line.tone_hz, line.raw) for line in fit.lines if line.tone_hz):
        places = ", ".join(format_exactly(tone_hz, bin_hz) for tone_hz, _ in tones[:5])
        ranges = [":".join(dict.fromkeys(format_exactly(end, bin_hz) for end in raw)) for _, raw in tones]
        yield (
            f"{count(len(tones), 'tone')}, too narrow for an axion, at {places}{', …' if tones[5:] else ''}. "
            "A tone is kept out of the baseline, but counts as an excess. To remove known interference, pass "
            + _as_flags("--mask", [text.replace(" ", "") for text in ranges])
        )
    if fit.fits and (
        bands := [band for group in fit.reduction.shared for band in _possible_spurs(group, fit)]
    ):
        yield (
            f"{count(len(bands), 'narrow feature')} stayed unmasked, because the local oscillator does not "
            "move enough to tell a spur from an axion. To remove known spurs, pass "
            + _as_flags("--mask-offset", [*map(format_offsets, bands)])
        )


def _as_flags(flag: str, values: Sequence[str]) -> str:
    return " ".join(f"{flag}={value}" for value in values[:_MOST_PASTED])


def _possible_spurs(group: SharedFeatures, fit: Fit) -> Iterator[Band]:
    """The features that may be spurs: not the strong lines, the masked dropouts or the resonance."""
    if not group.undecided.any():
        return
    known = np.zeros_like(group.undecided)
    for job in group.jobs:
        known |= job.survey.grid.within(line.raw for line in fit.lines)
    rows = {each.row for each in fit.reduction.spectra if DROPOUTS in each.flags}
    jobs = [job for job in group.jobs if job.survey.tuning.row in rows][:1]
    for flattened in flatten_each(fit.passes.manifest.path, fit.reduction.settings, jobs):
        known[flattened.span] |= flattened.dropouts
    tuning, grid = group.jobs[0].survey.tuning, group.grid
    resonance = grid.within([(tuning.cavity_frequency_hz, tuning.cavity_frequency_hz)])
    for (start, stop), band in zip(
        stretches(group.undecided).tolist(), group.offsets(group.undecided), strict=True
    ):
        is_resonance = resonance[start:stop].any() and tuning.linewidth_hz < _NARROW_BINS * grid.bin_hz
        if not (is_resonance or known[start:stop].any()):
            yield band
