"""What a user of the processed run must be told, in plain sentences."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Band, stretches, union, within
from ..common.wording import count, first_few, quoted_list
from ..io.raw.cuts import format_rows
from ..io.raw.grid import Grid
from ..io.raw.spectrum import Reading
from ..rows.provenance import BY_HAND, REPEAT_WARNING
from ..units import format_band, format_frequency
from ._automatic_cuts import FEWEST_TO_CUT, MOST_CUT, contradicted, described_resonance
from ._excerpts import Tone, best_shared_tone, best_tone
from ._quality import DROPOUTS, EMPTY_BINS, FIT_FAILED, NOISE, OFF_RESONANCE, RESIDUALS, SpectrumQuality
from ._reduction import Reduction, excerpt_of, spectra_reaching
from ._sampling import sampling_warnings
from ._spectra import Spectrum, sidebands
from ._strong_lines import StrongLine
from ._terms import Terms
from .settings import ProcessingSettings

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


def warnings_of(run: Reduction, automatic: Reduction, unread: Sequence[Band] = ()) -> list[str]:
    """Collects all that a user must be told.

    `automatic` is what the automatic model makes of the same spectra, if the run `wants_another_baseline`.
    `unread` are the likely spans of the spectra that were not read.
    """
    readings = {each.row: each.reading for each in run.spectra}
    kept = [each for each in run.qualities if each.row in readings and each.row not in run.cuts.made]
    empty = [label for label in run.manifest.scans if run.grands and label not in run.grands]
    return [
        *run.manifest.warnings,
        *_about_columns(kept, [readings[each.row] for each in kept]),
        *_about_spectra(kept, [readings[each.row] for each in kept]),
        *_about_the_manifest(run),
        *_about_cuts(run),
        *_about_masks(
            run.settings,
            [side for each in run.spectra for side in sidebands(each.grid, run.settings)],
            unread,
        ),
        *(f"Scan {label} is not in the run: none of its spectra measured anything." for label in empty),
        *_about_the_baseline(run, automatic),
        *_about_lines(run),
        *sampling_warnings(run.spectra, run.settings),
    ]


def described(settings: ProcessingSettings) -> str:
    """Names a baseline in words, as in "spline, degree 4, over 200 kHz"."""
    if settings.baseline == "auto":
        return Terms.from_text(settings.terms).described() if settings.terms else "the automatic model"
    window_hz = settings._record()["window_hz"]
    window = format_frequency(window_hz, 6) if window_hz else "three cavity linewidths"
    return f"{settings.baseline}, degree {settings._degree}, over {window}"


def format_exactly(frequency_hz: float, bin_hz: float) -> str:
    """Writes a frequency with the digits that tell its bin."""
    return format_frequency(frequency_hz, min(math.ceil(math.log10(frequency_hz / bin_hz)) + 2, 16))


def format_offsets(band: Band) -> str:
    """Writes a range of offsets as --mask-offset takes it."""
    low, high = (f"{round(end, 2) / 1e3 + 0:.10g}kHz" for end in band)
    return low if low == high else f"{low}:{high}"


def _about_spectra(spectra: Sequence[SpectrumQuality], readings: Sequence[Reading]) -> Iterator[str]:
    """Warns of the flagged spectra, one sentence to a flag, and of any that is listed twice."""
    for flag, consequence in _CONSEQUENCES.items():
        if flagged := [spectrum for spectrum in spectra if flag in spectrum.flags]:
            yield f"{consequence}: {_named_spectra(flagged, len(spectra), flag)}."
    first: dict[str, SpectrumQuality] = {}
    again = [
        replace(each, file=f"{each.file}, the same as {original.file}")
        for each, reading in zip(spectra, readings, strict=True)
        if not each.failure and (original := first.setdefault(reading.fingerprint, each)) is not each
    ]
    if again:
        yield (
            f"{REPEAT_WARNING}, or a copy of one, is counted as new data, which overstates the "
            f"sensitivity: {_named_spectra(again, len(spectra))}."
        )


def _about_columns(spectra: Sequence[SpectrumQuality], readings: Sequence[Reading]) -> Iterator[str]:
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


def _about_the_manifest(run: Reduction) -> Iterator[str]:
    """Warns of rows that are held, and of a manifest that the spectra contradict."""
    if held := [each for each in run.used if each.credit < 1]:
        rows = format_rows([each.row for each in held])
        yield (
            f"Held at their neighbours' sensitivity: {count(len(held), 'row')} ({rows}), with a claim of "
            f"up to {1 / min(each.credit for each in held):.3g} times as much. Correct the manifest, or "
            f"if it is right, confirm them with --restore-rows {rows}"
        )
    far, are_most = contradicted(run.spectra, run.settings)
    if are_most:
        yield (
            "Correct the manifest's cavity_frequency_hz and loaded_q (the loaded Q, not the unloaded one): "
            f"{len(far):,} of {len(run.spectra):,} spectra contradict them. Take row {far[0].row}: "
            f"{described_resonance(far[0])}. If the manifest is right, pass --restore-rows "
            f"{format_rows([each.row for each in far])}"
        )
    if not run.settings.folded and all(map(_looks_folded, run.spectra)):
        yield (
            "Pass --folded if each bin holds both sidebands. The spectra lie on one side of their "
            "oscillator, and much of the cavity's resonance on the other."
        )
    if run.is_noise_too_low:
        yield (
            "Check whether the spectra hold amplitudes, and if so pass --power-unit amplitude; or else check "
            f"integration_time_s. Their noise is {run.noise_ratio:.2f} of what the radiometer equation "
            "allows, and amplitudes give half."
        )


def _looks_folded(spectrum: Spectrum) -> bool:
    (low, high), lo_hz, tuning = spectrum.grid.band, spectrum.grid.oscillator_hz, spectrum.tuning
    towards_the_bins = np.sign(low + high - 2 * lo_hz) * (tuning.cavity_frequency_hz - lo_hz)
    return not low < lo_hz < high and towards_the_bins < tuning.linewidth_hz / 2


def _about_cuts(run: Reduction) -> Iterator[str]:
    """Warns of spectra that stand out but stay, of excesses that went with a cut, and of cuts by hand."""
    rows, settings, cuts = run.manifest.rows, run.settings, run.cuts
    if odd := [f"row {row} ({rows[row - 1].name}: {cut.reason})" for row, cut in cuts.odd.items()]:
        kept = [row for row in cuts.odd if row not in settings._restored_rows]
        why = f"Cuts need {FEWEST_TO_CUT} spectra, of which no more than {MOST_CUT:.0%} stand out."
        advice = f" {why} Correct them, or pass --cut-rows {format_rows(kept)}" if kept else ""
        yield (
            f"Odd spectra are in the run, and can make a false limit or excess: {len(odd):,} of "
            f"{len(run.spectra):,}, {first_few(odd, most=_MOST_NAMED)}.{advice}"
        )
    tuned = union(np.reshape([band for each in run.used for band in each.tuned], (-1, 2))).tolist()
    with_peaks = (each for each in run.spectra if each.row in cuts.made and each.row in cuts.peaks_hz)
    peaks = [(each, np.array([cuts.peaks_hz[each.row]])) for each in with_peaks]
    if lone := [
        f"{format_frequency(hz[0], 7)} (row {each.row})"
        for each, hz in peaks
        if within(hz, each.tuned) > within(hz, tuned)
    ]:
        yield (
            f"Measure again at {first_few(lone, most=_MOST_NAMED)}. A spectrum that was cut has an excess "
            "there, and no other is tuned to see it."
        )
    if by_hand := [row for row, cut in run.manifest.left_out.items() if cut.cause == BY_HAND]:
        yield (
            f"Rows were cut by hand: {format_rows(by_hand)}. That can take a real axion away, so "
            "the result is a what-if. To publish, cut by a condition with --keep."
        )


def _about_masks(
    settings: ProcessingSettings, grids: Sequence[Grid], unread: Sequence[Band]
) -> Iterator[str]:
    """Warns of masks that lie in no spectrum."""
    for band in settings._masks:
        is_unread = any(low <= band[1] and band[0] <= high for low, high in unread)
        if not (is_unread or any(grid.reaches(band) for grid in grids)):
            yield f"The mask {format_band(band)} lies in no spectrum. A bare frequency is in Hz."
    for band in settings._offset_masks:
        if not any(
            grid.reaches((band[0] + grid.oscillator_hz, band[1] + grid.oscillator_hz)) for grid in grids
        ):
            yield f"The mask {format_offsets(band)} lies in no spectrum. Offsets count from its oscillator."


# ── The warnings that tell a user which flags to give. Each prints them so that they can be pasted.

# A window around the cavity keeps about half of the SNR even where it suits, so less is asked of it.
_LEAST_SNR_KEPT, _LEAST_KEPT_IN_A_WINDOW, _NOTABLY_MORE = 0.6, 0.35, 1.15
_MOST_PASTED = 50
# A resonance with a half width of fewer bins is itself a narrow feature.
_NARROW_BINS = 50
# A single bin must stand this much higher than the matched line to be a tone; or more, if it has leaked.
_TONE_RATIO, _SURE_TONE_RATIO, _FEWEST_BINS_IN_A_SPREAD = 1.2, 1.6, 1.5


def wants_another_baseline(run: Reduction) -> bool:
    """Whether the baseline does not fit, or removes so much signal that another is worth trying."""
    return not run.fits or run.snr_kept < (
        _LEAST_KEPT_IN_A_WINDOW if run.model.terms.window_hz else _LEAST_SNR_KEPT
    )


def _about_the_baseline(run: Reduction, automatic: Reduction) -> Iterator[str]:
    """Warns of a baseline that does not fit or that removes much signal, with the remedy first."""
    is_better = (
        automatic is not run
        and automatic.fits
        and (not run.fits or automatic.snr_kept > _NOTABLY_MORE * run.snr_kept)
    )
    remedy = (
        "Pass --baseline auto with no --degree, --window-hz or --terms: it fits these spectra and keeps "
        f"{automatic.snr_kept:.0%} of the SNR."
    )
    if not run.grands:
        yield remedy if is_better else "Check the masks, and that each cavity lies within its spectrum."
    elif run.too_wide:
        scan, width = run.too_wide[0]
        grand = run.grands[scan.scan]
        size = np.nan_to_num(abs(grand.excess)) * ~within(
            grand.frequency_hz, [each.seen for each in run.model.lines]
        )
        otherwise = (
            f"Look at the residuals near {format_frequency(grand.frequency_hz[size.argmax()])} with "
            "--report, and leave out the spectra that are at fault: no other baseline fits either."
        )
        yield (
            f"{remedy if is_better else otherwise} With this one, the excesses of scan {scan.scan} have a "
            f"width of {width:.2f}, where noise gives 1, so do not quote a limit."
        )
    elif wants_another_baseline(run):
        yield (
            f"{remedy + ' ' if is_better else ''}The baseline removes much of an axion too, and keeps "
            f"{run.snr_kept:.0%} of its SNR. The sensitivities allow for it."
        )
    for scan in () if run.is_noise_too_low else run.scans:
        if 1 - scan.width > max(0.05, 3.5 * scan.width_error):
            yield (
                f"The excesses of scan {scan.scan} have a width of {scan.width:.2f}, but noise alone gives "
                "1. That is less than the radiometer equation allows: check integration_time_s."
            )


def _about_lines(run: Reduction) -> Iterator[str]:
    """Warns of tones and of possible spurs, with the flags that mask them."""
    bin_hz = min(each.grid.bin_hz for each in run.spectra)
    found = (_tone_under(line, run) for line in run.model.distinct_lines[:_MOST_PASTED])
    if tones := sorted({(tone.frequency_hz, tone.band) for tone in found if tone}):
        places = ", ".join(format_exactly(tone_hz, bin_hz) for tone_hz, _ in tones[:5])
        ranges = [":".join(dict.fromkeys(format_exactly(end, bin_hz) for end in raw)) for _, raw in tones]
        yield (
            f"{count(len(tones), 'tone')}, too narrow for an axion, at {places}{', …' if tones[5:] else ''}. "
            "A tone is kept out of the baseline, but counts as an excess. To remove known interference, pass "
            + _as_flags("--mask", [text.replace(" ", "") for text in ranges])
        )
    if run.fits and (bands := list(_possible_spurs(run))):
        yield (
            f"{count(len(bands), 'narrow feature')} stayed unmasked, because the local oscillator does not "
            "move enough to tell a spur from an axion. To remove known spurs, pass "
            + _as_flags("--mask-offset", [*map(format_offsets, bands)])
        )


def _as_flags(flag: str, values: Sequence[str]) -> str:
    return " ".join(f"{flag}={value}" for value in values[:_MOST_PASTED])


def _tone_under(line: StrongLine, run: Reduction) -> Tone | None:
    """The narrow feature that makes a strong line, if it is too narrow for an axion."""
    fits = next(model for model in run.models if line not in model.lines).fits
    excerpts = [
        excerpt_of(fit, batch, line.raw, [line.raw])
        for fit in fits
        for batch in spectra_reaching(fit, line.raw)
    ]
    spread_hz = run.source.line.spread * line.frequency_hz
    if not any(spread_hz > _FEWEST_BINS_IN_A_SPREAD * each.grid.bin_hz for each in excerpts):
        return None
    tone, excess = best_tone(excerpts, line.raw), run.peak_of(line)[1]
    is_sharp = tone.is_sharp and tone.excess > _TONE_RATIO * excess
    return tone if is_sharp or best_shared_tone(excerpts, line.raw)[0] > _SURE_TONE_RATIO * excess else None


def _possible_spurs(run: Reduction) -> Iterator[Band]:
    """The features that may be spurs, other than the strong lines and the resonance."""
    for spurs in (each for each in run.spurs if each.undecided.any()):
        known = np.zeros_like(spurs.undecided)
        for each in (each for each in run.spectra if run.source.offsets_of(each.grid) == spurs.grid):
            known |= each.grid.within(line.raw for line in run.model.lines)
            known[list(each.dropouts)] = True
            if each.resonance.is_fitted and each.resonance.half_width_hz < _NARROW_BINS * each.grid.bin_hz:
                known |= each.grid.within([(each.resonance.centre_hz,) * 2])
        for (start, stop), band in zip(
            stretches(spurs.undecided), spurs.offsets(spurs.undecided), strict=True
        ):
            if not known[start:stop].any():
                yield band
