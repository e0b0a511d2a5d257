"""The one verdict of a result: unreliable, an excess, no limit or a limit, whichever applies first."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal
from weakref import WeakKeyDictionary

from ..common.wording import count, first_few
from ..rows.noise import LEAST_LISTED_EXCESS, ScanNoise, can_normalize
from ..rows.provenance import (
    processing_faults,
    recorded_repeats,
    recorded_setting,
    recorded_warnings,
    scan_files,
)
from ..units import format_frequency
from ..updates import best_fit
from .formatting import format_limit, format_power, format_sigma, significance_of

if TYPE_CHECKING:
    from ..analysis import Analysis

# ── One thing that a reader of the numbers must be told.

SEVERITIES = ("grave", "warning", "note")
CouplingText = Callable[[float | None], str]
"""Writes a coupling g_γ in the viewer's unit."""


@dataclass(frozen=True)
class Notice:
    """One thing that a reader of the numbers must be told."""

    severity: Literal["grave", "warning", "note"]
    """A grave notice forbids quoting a limit. A warning qualifies one, and a note only informs."""
    text: str
    remedy: Mapping[str, Any] = field(default_factory=dict)
    """The change of settings that the text advises, if it advises one."""
    places_hz: tuple[float, ...] = ()
    """The frequencies that it is about, if it is about certain bins."""


_MOST_OFFSET_ROWS = 0.02
_MOST_EXCESSES = 30
_TITLES = {"unreliable": "Unreliable", "excess": "Excess", "no-limit": "No limit", "limit": "Limit"}


@dataclass(frozen=True)
class Excess:
    """The bin that makes a result an excess."""

    frequency_hz: float
    coupling: float
    """The best-fit g_γ."""
    coupling_low: float
    coupling_high: float
    """With `coupling_low`, the 68% interval: g² = A/B ± 1/√B."""
    log10_update: float
    """log₁₀U of that bin at the best fit."""

    @property
    def significance(self) -> float:
        """A/√B of that bin, in standard deviations."""
        return significance_of(self.log10_update)

    def described(self, shown: CouplingText = format_limit) -> str:
        return (
            f"{format_frequency(self.frequency_hz)}, of {format_sigma(self.log10_update)}, with a coupling "
            f"of {shown(self.coupling)} (68%: {shown(self.coupling_low)} to {shown(self.coupling_high)}) and "
            f"an update of {format_power(self.log10_update)}"
        )


@dataclass(frozen=True)
class Verdict:
    """What a result is, and why."""

    name: Literal["unreliable", "excess", "no-limit", "limit"]
    faults: tuple[Notice, ...]
    """Why the result is unreliable, each with its remedy."""
    excess: Excess | None
    """Set if the verdict is "excess", or would be but for the faults."""
    peak_coupling: float
    log10_peak: float
    """The highest that 𝒰 gets, which it does at `peak_coupling`."""

    @property
    def title(self) -> str:
        return _TITLES[self.name]

    def __str__(self) -> str:
        if self.name == "unreliable":
            return "unreliable: do not quote these limits"
        return f"excess at {self.excess.described()}" if self.excess else self.title.lower()


_verdicts: WeakKeyDictionary[Analysis, Verdict] = WeakKeyDictionary()


def verdict_of(analysis: Analysis) -> Verdict:
    """Judges an analysis. The verdict is kept for as long as the analysis is."""
    if (known := _verdicts.get(analysis)) is None:
        known = _verdicts[analysis] = _judge(analysis)
    return known


def _judge(analysis: Analysis) -> Verdict:
    excess, (coupling, log_peak) = _excess(analysis), analysis._sums.highest_update
    faults, name = tuple(_faults(analysis)), "no-limit" if analysis.quoted.limit.bpm is None else "limit"
    name = "unreliable" if faults else "excess" if excess else name
    return Verdict(name, faults, excess, coupling, log_peak / math.log(10))  # type: ignore[arg-type]


def excesses_of(analysis: Analysis, most: int = 10) -> Iterator[Excess]:
    """Yields the excess, and then each that would remain if those before it were reset."""
    for _ in range(most):
        if not (excess := _excess(analysis)):
            return
        yield excess
        analysis = analysis.replace(reset=[*analysis.resets, excess.frequency_hz], reset_top=0)


def hidden_excesses(analysis: Analysis) -> list[Excess]:
    """The excesses that the run would have, had their bins not been trimmed or omitted."""
    sums = analysis._sums
    if not (sums.cache.selection.n_trimmed or any(sums.cache.selection.n_omitted)):
        return []
    whole = analysis.replace(omit=(), band=(), min_sensitivity=0, reset=analysis.resets, reset_top=0)
    spans = ((each, sums.bins.span((each.frequency_hz,) * 2)) for each in excesses_of(whole, _MOST_EXCESSES))
    return [excess for excess, (start, stop) in spans if start == stop]


def _excess(analysis: Analysis) -> Excess | None:
    if (peak := analysis._sums.excess_bin) is None:
        return None
    bins = analysis._sums.bins
    coupling, log_update = map(float, best_fit(bins.a[peak], bins.b[peak]))
    low, high = (math.sqrt(max(coupling**2 + side / math.sqrt(bins.b[peak]), 0)) for side in (-1, 1))
    return Excess(float(bins.frequency[peak]), coupling, low, high, log_update / math.log(10))


def is_list(analysis: Analysis) -> bool:
    """Whether the run is a list of scattered or of high bins, and no grand spectrum."""
    cache = analysis._sums.cache
    # A later scan may well be high throughout, if it sits on a signal.
    return cache.noise[0].only_candidates or cache.selection.is_list


def _faults(analysis: Analysis) -> Iterator[Notice]:
    """Finds each reason why the result is unreliable."""
    cache = analysis._sums.cache
    if is_list(analysis):
        sign = (
            f"Every excess of scan {cache.scans[0]} is above {LEAST_LISTED_EXCESS}"
            if cache.noise[0].only_candidates
            else "The frequencies are scattered and form no grid"
        )
        yield Notice(
            "grave",
            f"{sign}, as in a list of candidates alone. The aggregate and the limits mean nothing without "
            "the other bins. Give the whole grand spectrum.",
        )
    if (n_offset := len(cache.bins.offset_hz)) > _MOST_OFFSET_ROWS * analysis.run.n_bins:
        yield Notice(
            "grave",
            f"Later scans cover only part of {count(n_offset, 'bin')}, which are wider than an axion's line. "
            "An axion in the other part would be excluded by a row that could not see it. Put the scans on "
            "one grid, or leave the shifted one out with --drop-scan.",
        )
    if not cache.shared_noise.repeating and (copy := cache.copied_scan) is not None:
        yield Notice(
            "grave",
            f"Scan {cache.scans[copy]} has exactly the excesses of the scan before it, which then confirm "
            "themselves. Remove its rows, or leave it out with --drop-scan.",
            {"drop_scan": [*analysis.settings.drop_scan, cache.scans[copy]]},
        )
    yield from _wrong_scales(analysis)
    yield from _shared_noise(analysis)
    for repeat in recorded_repeats(analysis.run):
        yield Notice("grave", f"{repeat} Remove those rows or files, and process the rest again.")
    wrong = [noise for noise in cache.noise if noise.unreliable]
    symptoms = _symptoms(wrong)
    if faults := processing_faults(analysis.run):
        cause = f"{', and '.join(faults).capitalize()}, so do not quote a limit. Process the spectra again."
        yield Notice("grave", " ".join([cause, *symptoms, *recorded_warnings(analysis.run)]))
    elif wrong:
        may_normalize = not analysis.settings.normalize and all(map(can_normalize, wrong))
        advice = "Every limit assumes a mean of 0 and a width of 1. Check how the noise was normalized" + (
            ", or correct it with --normalize." if may_normalize else "."
        )
        yield Notice("grave", " ".join([*symptoms, advice]), {"normalize": True} if may_normalize else {})


def _shared_noise(analysis: Analysis) -> Iterator[Notice]:
    cache = analysis._sums.cache
    if (shared := cache.shared_noise).repeating:
        *others, last = (cache.scans[scan] for scan in sorted([*shared.repeated, *shared.repeating]))
        names = f"{', '.join(others)} and {last}" if len(others) < 12 else first_few([*others, last], most=12)
        yield Notice(
            "grave",
            f"Scans {names} share their noise, which makes their sum {shared.widening:.2f} times too wide. "
            "Noise then confirms itself, as a false excess or a false exclusion. A later scan may be a "
            "running average that includes the earlier data: save each scan's own data alone. Or all may "
            "hold one residual of the baseline: process them with a narrower window.",
        )


def _wrong_scales(analysis: Analysis) -> Iterator[Notice]:
    """Finds a Λ or a density that differs among the files, or from the chosen one."""
    run = analysis.run
    for name, symbol, unit in (("lambda_mev", "Λ", "MeV"), ("density", "ρ", "GeV/cm³")):
        if len(values := recorded_setting(run, name)) > 1:
            listed = " and ".join(f"{value:g}" for value in values)
            yield Notice(
                "grave",
                f"The scans of {first_few(scan_files(run))} were processed with {symbol} = {listed} {unit}, "
                "so their sensitivities are on different scales and the limits are wrong. Process them "
                "alike, or join the processed files with `halobpm combine`, which converts each.",
            )
    lambdas, chosen = recorded_setting(run, "lambda_mev"), analysis.settings.lambda_mev
    if len(lambdas) == 1 and (used := lambdas[0]) != chosen:
        yield Notice(
            "grave",
            f"The sensitivities were computed with Λ = {used:g} MeV, but Λ is set to {chosen:g} MeV, so "
            f"every coupling in GeV⁻¹ and every kinetic mixing is wrong. Set it to {used:.15g}, with "
            "--lambda-mev or in the options.",
            {"lambda_mev": used},
        )


def _symptoms(scans: list[ScanNoise]) -> list[str]:
    wide = [noise for noise in scans if noise.unreliable_width]
    means = [
        f"{noise.mean:.2f} in scan {noise.scan}, where chance allows ±{noise.allowed_mean:.2g}"
        for noise in scans
        if noise.unreliable_mean
    ]
    sentences = [wrong_widths(wide)] if wide else []
    return sentences + (
        [f"The mean of the excesses is not 0: it is {first_few(means, '; ')}."] if means else []
    )


def wrong_widths(scans: list[ScanNoise]) -> str:
    """Says which scans have a width other than 1, and what chance allows."""
    widths = [
        "{1} in scan {0}, where chance allows {2} to {3}".format(noise.scan, *noise.width_texts())
        for noise in scans
    ]
    return f"The width of the excesses is not 1: it is {first_few(widths, '; ')}."
