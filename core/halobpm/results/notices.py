"""What a reader of the numbers must be told, in plain sentences. One cause gives one notice."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from .._engine.cache import RunCache
from ..common.arrays import Ints
from ..common.wording import count, first_few
from ..exclusion import DEEP_ENOUGH
from ..limits import EXCESS_UPDATE
from ..rows.provenance import marks_of, processing_faults, recorded_warnings
from ..units import format_band, format_frequency
from ..updates import log_bpm_total
from .claims import Claims
from .formatting import format_limit, format_percent, format_power
from .quoting import quoting_notices
from .verdict import (
    SEVERITIES,
    CouplingText,
    Notice,
    hidden_excesses,
    is_list,
    verdict_of,
    wrong_widths,
)

if TYPE_CHECKING:
    from ..analysis import Analysis

# Noise alone lifts the aggregate above c in up to one run of c.
_NOTABLE_PEAK = 5
_MOST_PLACES = 30


def notices_for(
    analysis: Analysis,
    shown: CouplingText = format_limit,
    shown_at: Callable[[float | None, float], str] | None = None,
) -> list[Notice]:
    """Lists all that a reader of the numbers must be told, the gravest first.

    `shown` writes each coupling. In a unit that varies with frequency, `shown_at` writes that of an excess,
    and is given its frequency in Hz.
    """
    verdict = verdict_of(analysis)
    excess = verdict.excess

    def of_the_excess(coupling: float | None) -> str:
        return shown_at(coupling, excess.frequency_hz) if excess and shown_at else shown(coupling)

    notices = [*verdict.faults, *_about_an_excess(analysis, of_the_excess), *_about_the_processing(analysis)]
    notices += _about_hidden_excesses(analysis, shown, shown_at)
    if not is_list(analysis):  # In a list, all of these follow from its being one.
        notices += [
            *_about_missing_limits(analysis, shown),
            *_about_the_noise(analysis),
            *_about_the_rescans(analysis),
            *_about_weak_bins(analysis, shown),
        ]
    notices += [*_about_the_input(analysis), *quoting_notices(analysis)]
    return sorted(notices, key=lambda notice: SEVERITIES.index(notice.severity))


def _about_an_excess(analysis: Analysis, shown: CouplingText) -> Iterator[Notice]:
    verdict, sentences = verdict_of(analysis), []
    peak = f"about {format_power(verdict.log10_peak)} near {shown(verdict.peak_coupling)}"
    if verdict.excess and not verdict.faults:
        sentences.append(f"There is an excess at {verdict.excess.described(shown)}.")
        if verdict.log10_peak > 0:
            sentences.append(f"The aggregate update peaks at {peak}.")
    if positive := analysis.positive_bins:
        sentences.append(
            f"{_bins_are(positive)} positive (above threshold throughout the "
            f"{count(analysis.settings.planned_scans, 'planned scan')}), so the threshold method gives no "
            "limit."
        )
    if sentences:
        advice = "Examine the excess before you quote a limit: an RF tone would look the same."
        places = (verdict.excess.frequency_hz,) if verdict.excess else ()
        yield Notice("warning" if verdict.faults else "grave", " ".join([*sentences, advice]), {}, places)
    elif not verdict.faults and verdict.log10_peak > math.log10(_NOTABLE_PEAK):
        yield Notice(
            "note",
            f"The aggregate update rises to {peak}, short of the {EXCESS_UPDATE} that would make it an "
            "excess. The best candidate is worth a rescan.",
        )


def _about_hidden_excesses(
    analysis: Analysis, shown: CouplingText, shown_at: Callable[[float | None, float], str] | None
) -> Iterator[Notice]:
    if hidden := hidden_excesses(analysis):
        best, *others = hidden
        where = (
            "omitted"
            if any(low <= best.frequency_hz <= high for low, high in analysis.omitted)
            else "trimmed"
        )
        described = best.described(lambda g: shown_at(g, best.frequency_hz) if shown_at else shown(g))
        more = first_few([format_frequency(each.frequency_hz) for each in others])
        yield Notice(
            "warning",
            f"The {where} bins hold an excess at {described}. "
            + (f"More are left out at {more}. " if others else "")
            + "The verdict and the limits say nothing there, so examine it before you quote them.",
            places_hz=tuple(each.frequency_hz for each in hidden),
        )


def _about_the_noise(analysis: Analysis) -> Iterator[Notice]:
    cache, settings = analysis._sums.cache, analysis.settings
    is_sound = not verdict_of(analysis).faults
    # An odd stretch changes the whole scan's width a little, and one scale for all cannot correct that.
    if (
        is_sound
        and not len(cache.odd_spans)
        and (slightly := [noise for noise in cache.noise if noise.wrong_width])
    ):
        advice = "That is too little to spoil a limit, and --normalize corrects it."
        yield Notice("note", f"{wrong_widths(slightly)} {advice}", {"normalize": True})
    corrected = {correction.scan for correction in cache.selection.corrections}
    if settings.normalize and (kept := [scan for scan in cache.scans if scan not in corrected]):
        yield Notice(
            "note",
            f"Not normalized, for want of enough noise to measure: {'scan' if len(kept) == 1 else 'scans'} "
            f"{first_few(kept)}. Those excesses keep their values, so check them by other means.",
        )
    if (is_sound or len(cache.odd_spans)) and len(deficits := Claims(analysis).ranges("deficit")):
        bands = first_few([format_band(band, 9) for band in deficits.tolist()])
        sign, advice = (
            (
                "A stretch of excesses is flat, or too low or too narrow for noise",
                "Veto it, or process it again",
            )
            if len(cache.odd_spans)
            else (
                "Some excesses are too far below 0 for noise, as beside a tone",
                "Mask it and process again",
            )
        )
        yield Notice(
            "warning",
            f"{sign}. An axion could hide there, so no limit is claimed in {bands}. {advice}.",
            places_hz=tuple(deficits[:_MOST_PLACES].mean(axis=1).tolist()),
        )


def _about_the_rescans(analysis: Analysis) -> Iterator[Notice]:
    sums, planned = analysis._sums, analysis.settings.planned_scans
    if unfinished := analysis.unfinished_bins:
        bins = sums.protocol.unfinished_bins
        too_shallow = (
            f" A rescan counts only if it reaches {DEEP_ENOUGH:.0%} of its planned η; if shallower ones were "
            "planned, give --rescan-depth."
        )
        effect = (
            "gives no limit, as no rescan can be expected to clear so strong a signal"
            if np.isin(sums.voiding_bins, bins).any()
            else "gives no limit, as too much of the prior is undecided"
            if _ft_lacks_a_limit_alone(analysis)
            else "is credited with rescans that nobody took, so its comparison with BPM is not fair"
        )
        yield Notice(
            "warning",
            f"{_bins_are(unfinished)} unfinished (above threshold, but short of the "
            f"{count(planned, 'planned scan')}). The threshold method {effect}. Rescan there before you "
            "compare the two."
            + (
                too_shallow
                if np.any(sums.bins.offsets[bins + 1] - sums.bins.offsets[bins] >= planned)
                else ""
            ),
            places_hz=_highest_of_each_cluster(analysis, bins),
        )


def _highest_of_each_cluster(analysis: Analysis, indices: Ints) -> tuple[float, ...]:
    """The frequencies that stand for these bins, highest first. Reset ones are left out."""
    sums, places = analysis._sums, list[float]()
    excess = sums.bins.a[indices] / np.sqrt(sums.bins.b[indices])
    for index in indices[np.argsort(-excess)[: 20 * _MOST_PLACES]].tolist():
        hz = float(sums.bins.frequency[index])
        is_new = all(abs(hz - place) > analysis.settings.cluster * place for place in places)
        if is_new and not sums.is_reset(index):
            places.append(hz)
        if len(places) == _MOST_PLACES:
            break
    return tuple(places)


def _ft_lacks_a_limit_alone(analysis: Analysis) -> bool:
    limit = analysis.quoted.limit
    return limit.ft is None and limit.bpm is not None and not analysis.positive_bins


def _about_missing_limits(analysis: Analysis, shown: CouplingText) -> Iterator[Notice]:
    if (quoted := analysis.quoted).limit.bpm is not None:
        return
    outside, floor = quoted.limit_outside_resets.bpm, quoted._mean.floor
    yield Notice(
        "warning",
        f"There is no limit from BPM or the threshold method: vetoed, reset or unmeasured bins hold "
        f"{floor:.1%} of the {quoted.name or 'prior'}, so the curve never falls below "
        f"{format_percent(analysis.settings.level)}. "
        + ("" if outside is None else f"Outside the resets it is {shown(outside)} (what-if). ")
        + "Omit those ranges to get a limit for the rest.",
    )


def _about_weak_bins(analysis: Analysis, shown: CouplingText) -> Iterator[Notice]:
    # A quoted band already leaves the weak bins out, and beside an excess no limit is worth improving.
    if analysis.quoted.name or verdict_of(analysis).excess:
        return
    if offer := better_limit_by_trimming(analysis):
        better = shown(offer[0]) + (" (what-if)" if analysis.what_if else "")
        yield Notice(
            "warning",
            f"The least sensitive bins hold the aggregate up. --min-sensitivity {OFFERED_SHARE} leaves out "
            f"{count(offer[1], 'bin')} of {analysis.n_bins:,}, and gives {better} for the rest.",
            {"min_sensitivity": OFFERED_SHARE},
        )


def _about_the_input(analysis: Analysis) -> Iterator[Notice]:
    bins, selection = analysis._sums.bins, analysis._sums.cache.selection
    if bins.crowded_rows:
        yield Notice(
            "warning",
            "Several rows of one scan reach the same bin, and only the nearest counts: "
            f"{count(bins.crowded_rows, 'row')} left out. Put the scans on one grid to use them all.",
        )
    if coarse := selection.coarse_scans:
        yield Notice(
            "note",
            "Rows that are coarser than the bins count for every bin that they cover: scan "
            f"{first_few(coarse)}. Check that their η holds across their whole width.",
        )
    if analysis.settings.prior == "per-bin" and not selection.is_even:
        yield Notice(
            "warning",
            "The bins differ in width, but the per-bin prior weighs them alike. The limit then holds on "
            "average over bins, and not over frequency. Use the uniform prior to publish.",
            {"prior": "uniform"},
        )
    n_reset = [stop - start for start, stop in map(bins.span, analysis.resets)]
    for kind, bands, sizes in (
        ("reset", analysis.resets, n_reset),
        ("omitted", analysis.omitted, selection.n_omitted),
    ):
        if empty := [format_band(band) for band, size in zip(bands, sizes, strict=True) if not size]:
            ranges = f"range {empty[0]} holds" if len(empty) == 1 else f"ranges {first_few(empty)} hold"
            yield Notice(
                "warning", f"The {kind} {ranges} no bins. A bare frequency is in Hz, so give a unit."
            )


def _about_the_processing(analysis: Analysis) -> Iterator[Notice]:
    run = analysis.run
    if "injected" in marks_of(run):
        yield Notice(
            "warning",
            "An axion was injected into these spectra in software. Process them without it to publish.",
        )
    if not processing_faults(run):  # Otherwise they are part of that notice.
        yield from (Notice("warning", f"In processing: {warning}") for warning in recorded_warnings(run))


def _bins_are(number: int) -> str:
    return f"{count(number, 'bin')} {'is' if number == 1 else 'are'}"


# ── Whether a run's least sensitive bins set its limit, so that trimming them is worth offering.

OFFERED_SHARE = 0.5
_WORTHWHILE = 0.75
_SAMPLE = 20_000
_samples: WeakKeyDictionary[RunCache, Ints | None] = WeakKeyDictionary()


def better_limit_by_trimming(analysis: Analysis) -> tuple[float, int] | None:
    """The BPM limit at a min-sensitivity of 0.5 and how many more bins that trims, if it gains a quarter."""
    sums, limit = analysis._sums, analysis.limit.bpm
    if analysis.settings.min_sensitivity >= OFFERED_SHARE or limit == 0 or not _may_gain(analysis):
        return None
    trimmed = analysis.replace(min_sensitivity=OFFERED_SHARE, reset=analysis.resets, reset_top=0)._sums
    better = trimmed.limit("bpm", trimmed.all_bins)
    if better is None or better > _WORTHWHILE * (limit or math.inf):
        return None
    return better, len(sums.bins) - len(trimmed.bins)


def _may_gain(analysis: Analysis) -> bool:
    """Tests on a sample of the bins whether trimming could gain enough. That spares most runs an analysis."""
    cache, limit, level = analysis._sums.cache, analysis.limit.bpm, analysis.settings.level
    if cache not in _samples:
        _samples[cache] = _sample_of_the_rest(cache)
    if (sample := _samples[cache]) is None or limit is None:
        return sample is not None
    weights = cache.weights[sample] / cache.weights[sample].sum()
    logs = log_bpm_total(cache.bins.a[sample], cache.bins.b[sample], _WORTHWHILE * limit)
    for span in analysis._sums.reset_spans:
        logs[slice(*sample.searchsorted(span))] = 0
    # Capping the terms keeps one high bin of the sample from standing for many of the run.
    terms = np.exp(np.minimum(logs + np.log(weights), math.log(level / 20)))
    return bool(terms.sum() <= 1.5 * level)


def _sample_of_the_rest(cache: RunCache) -> Ints | None:
    """Some of the bins that trimming would keep. None if it clearly keeps all or none."""
    bins, some = cache.bins, slice(None, None, len(cache.bins) // _SAMPLE + 1)
    first = bins.first_sensitivity(some)
    if not first.any():
        return None
    least = OFFERED_SHARE * np.quantile(first[first > 0], 0.75)
    if all(bins.first_sensitivity(part).min() > 1.1 * least for part in bins.steps()):
        return None
    return np.flatnonzero(first >= least) * some.step
