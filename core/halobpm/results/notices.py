"""What a reader of the numbers must be told, in plain sentences."""

import math
from collections.abc import Iterator

from .._support import count
from ..analysis import Analysis, sums_of
from ..units import format_band
from .numbers import format_limit, format_percent, format_power
from .provenance import recorded_setting, recorded_warnings
from .quality import LEAST_LISTED_EXCESS, ScanNoise, noise_of

# Noise alone lifts the aggregate a hair above 1 at small couplings in every other run.
_NOTABLY_ABOVE_ONE = math.log10(1.01)
_MOST_SCANS_NAMED = 3


def warnings_for(analysis: Analysis) -> Iterator[str]:
    yield from _about_the_noise(analysis)
    yield from _about_the_threshold(analysis)
    yield from _about_missing_limits(analysis)
    curve = analysis.log10_update()
    if curve.max() > _NOTABLY_ABOVE_ONE:
        yield (
            f"The aggregate update rises above 1, to about {format_power(curve.max())} near "
            f"{format_limit(analysis.couplings[curve.argmax()])}: there the data make an axion likelier "
            "than before. Look at the candidates."
        )
    yield from _about_the_input(analysis)
    yield from _about_the_processing(analysis)


def _about_the_noise(analysis: Analysis) -> Iterator[str]:
    scans = noise_of(analysis)
    if scans[0].only_candidates:  # A later scan may well be high throughout, if it sits on a signal.
        yield (
            f"Every excess of scan {scans[0].scan} is above {LEAST_LISTED_EXCESS}, as in a list of "
            "candidates alone. The aggregate and the limits mean nothing without the other bins."
        )
    if wrong := [noise for noise in scans if noise.wrong_width]:
        named = [_width_of(noise) for noise in wrong[:_MOST_SCANS_NAMED]]
        if others := len(wrong) - len(named):
            named.append(f"and likewise in {count(others, 'other scan')}")
        yield (
            f"The width of the excesses is not 1: it is {'; '.join(named)}. Every limit assumes a width "
            "of 1, so check how the noise was normalized."
        )


def _width_of(noise: ScanNoise) -> str:
    width, low, high = noise.width_texts()
    return f"{width} in scan {noise.scan}, where chance allows {low} to {high}"


def _about_the_threshold(analysis: Analysis) -> Iterator[str]:
    planned = count(analysis.settings.planned_scans, "planned scan")
    if positive := analysis.positive_bins:
        yield (
            f"{_bins_are(positive)} positive (above threshold throughout the {planned}), so the threshold "
            "method gives no limit."
        )
    if unfinished := analysis.unfinished_bins:
        yield (
            f"{_bins_are(unfinished)} unfinished (above threshold, but short of the {planned}). The "
            "threshold method is credited with rescans that nobody took, so its comparison with BPM is "
            "not fair."
        )


def _about_missing_limits(analysis: Analysis) -> Iterator[str]:
    for framework, name, limit, kinds in (
        ("bpm", "BPM", analysis.limit.bpm, "vetoed, reset or unmeasured"),
        ("ft", "the threshold method", analysis.limit.ft, "vetoed, reset, unmeasured or unfinished"),
    ):
        if limit is None and not (framework == "ft" and analysis.positive_bins):
            floor = sums_of(analysis).mean(framework).floor
            yield (
                f"There is no limit from {name}: {kinds} bins hold {floor:.1%} of "
                f"the prior, so the curve never falls below {format_percent(analysis.settings.level)}."
            )


def _about_the_input(analysis: Analysis) -> Iterator[str]:
    bins = sums_of(analysis).bins
    if bins.crowded_rows:
        yield (
            "Several rows of one scan reach the same bin, and only the nearest counts: "
            f"{count(bins.crowded_rows, 'row')} left out."
        )
    n_reset = [stop - start for start, stop in map(bins.span, analysis.resets)]
    for kind, bands, sizes in (
        ("reset", analysis.resets, n_reset),
        ("omitted", analysis.omitted, sums_of(analysis).cache.n_omitted),
    ):
        for band, size in zip(bands, sizes, strict=True):
            if not size:
                yield f"The {kind} range {format_band(band)} holds no bins. A bare frequency is in Hz."


def _about_the_processing(analysis: Analysis) -> Iterator[str]:
    for name, symbol in (("lambda_mev", "Λ"), ("density", "ρ")):
        if len(values := recorded_setting(analysis.run, name)) > 1:
            listed = " and ".join(f"{value:g}" for value in values)
            yield (
                f"The run's files were processed with {symbol} = {listed}, so their sensitivities are on "
                "different scales and the limits are wrong. Process them alike."
            )
    lambdas, chosen = recorded_setting(analysis.run, "lambda_mev"), analysis.settings.lambda_mev
    if len(lambdas) == 1 and (used := lambdas[0]) != chosen:
        yield (
            f"The sensitivities were computed with Λ = {used:g} MeV, but Λ is set to {chosen:g} MeV, so "
            f"every coupling in GeV⁻¹ is wrong. Set it to {used:g}, with --lambda-mev or in the options."
        )
    yield from (f"In processing: {warning}" for warning in recorded_warnings(analysis.run))


def _bins_are(number: int) -> str:
    return f"{count(number, 'bin')} {'is' if number == 1 else 'are'}"
