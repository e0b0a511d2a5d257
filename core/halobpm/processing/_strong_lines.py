"""Finds the strong lines of a grand spectrum, and makes it again with them kept out of the baseline.

A baseline that follows a strong line leaves negative lobes beside it. They can hide an axion, and they look
like a baseline that does not fit. The top of each line keeps its first values, which are the best estimate
of an axion there. Every other bin gets those of a baseline that has not seen the line.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .._arrays import Band, Floats, union, within
from ._excerpts import Excerpt, best_tone
from ._grand import GrandSpectrum
from ._line import CumulativeLine, relative_line
from ._passes import Passes, Reduction, jobs_for_same_spectra, jobs_reaching, with_lines_kept_out
from ._reduction import FlattenedSpectrum
from ._shared_features import SharedFeatures

_MOST_AT_ONCE = 200
# The tail of a line that stays in the baseline has this share of its power, over the line's excess.
_TAIL_LEFT = 0.2
_SKIRT_EXCESS = 3
# A baseline cannot bridge a wider gap than this share of its window.
_WIDEST_SHARE = 0.5
_MOST_GAIN_ROUNDS = 4
# A single bin must stand this much higher than the matched line, to be called a tone.
_TONE_RATIO = 1.2
_FEWEST_BINS_IN_A_LINE = 3


@dataclass(frozen=True, kw_only=True)
class StrongLine:
    """A peak of the grand spectrum that is kept out of the baseline."""

    frequency_hz: float
    """The grand frequency of its peak."""
    excess: float
    top: Band
    """The grand frequencies at which it has half of its height or more."""
    raw: Band
    """The raw frequencies that are kept out of the baseline."""
    seen: Band
    """The grand frequencies whose line overlaps it."""
    tone_hz: float | None
    """Its raw bin, if it is too narrow for an axion."""


class _Peak(NamedTuple):
    excess: float
    frequency_hz: float
    top: Band
    scan: str


def find_lines(
    passes: Passes, reduction: Reduction, known: Sequence[StrongLine], least: float, most: int = _MOST_AT_ONCE
) -> list[StrongLine]:
    """The highest new peaks above `least`, of which none can be the lobe of another feature."""
    reach_hz, step_hz = _reach_hz(reduction), passes.grand_grid.step_hz
    seen = [line.seen for line in known]
    found = [
        peak
        for scan, grand in reduction.grands.items()
        for peak in _peaks(scan, grand, seen, least, reach_hz, step_hz)
    ]
    peaks: list[_Peak] = []
    for peak in sorted(found, reverse=True):
        if len(peaks) < most and all(
            abs(peak.frequency_hz - other.frequency_hz) > reach_hz for other in peaks
        ):
            peaks.append(peak)
    if not peaks:
        return []
    shape = relative_line(reduction.settings.lineshape)
    margin = max(step_hz, *(survey.grid.bin_hz for survey in passes.surveys))
    bands = [
        (hz - margin - hz * shape.spread / 4, hz + margin + hz * shape.quantile(1 - _TAIL_LEFT / excess))
        for excess, hz, _, _ in peaks
    ]
    known_bands = [each.raw for each in known]
    excerpts = passes.excerpts(reduction.settings, with_lines_kept_out(reduction.jobs, known_bands), bands)
    scans = {survey.tuning.row: survey.tuning.scan for survey in passes.surveys}
    lines = []
    for (excess, hz, top, scan), band, around in zip(peaks, bands, excerpts, strict=True):
        own = [each for each in around if scans[each.row] == scan]
        is_resolved = any(2 * shape.spread * hz > _FEWEST_BINS_IN_A_LINE * each.grid.bin_hz for each in own)
        tone = best_tone(own, band) if is_resolved else None
        if tone and not (tone.is_sharp and tone.excess > _TONE_RATIO * excess):
            tone = None
        low, high = tone.band if tone else band
        tail_hz = hz * shape.quantile(1 - _TAIL_LEFT / excess / 4)
        lines.append(
            StrongLine(
                frequency_hz=hz,
                excess=excess,
                top=top,
                raw=(low, high),
                seen=(low - margin - tail_hz, high + margin),
                tone_hz=tone.frequency_hz if tone else None,
            )
        )
    return _widened_until_level(passes, reduction, lines, known_bands)


def _widened_until_level(
    passes: Passes, reduction: Reduction, lines: list[StrongLine], known: list[Band]
) -> list[StrongLine]:
    """Widens the range of each line that is broader than an axion, until the bins beside it are level."""
    settings, lines = reduction.settings, list(lines)
    spread = relative_line(settings.lineshape).spread
    most_hz = _WIDEST_SHARE * min(settings._window_hz(job.survey.tuning) for job in reduction.jobs)
    bin_hz = max(survey.grid.bin_hz for survey in passes.surveys)
    growing = [index for index, line in enumerate(lines) if line.tone_hz is None]
    while growing:
        steps = {index: max(spread * lines[index].frequency_hz, bin_hz) for index in growing}
        steps = {
            i: step for i, step in steps.items() if lines[i].raw[1] - lines[i].raw[0] + 2 * step < most_hz
        }
        strips = [strip for i, step in steps.items() for strip in _beside(lines[i].raw, step)]
        jobs = with_lines_kept_out(reduction.jobs, [*known, *(line.raw for line in lines)])
        is_high = np.reshape(
            [_flat_excess(each) > _SKIRT_EXCESS for each in passes.excerpts(settings, jobs, strips)], (-1, 2)
        )
        growing = []
        for (index, step), (below, above) in zip(steps.items(), is_high.tolist(), strict=True):
            if below or above:
                raw, seen = (
                    (low - step * below, high + step * above)
                    for low, high in (lines[index].raw, lines[index].seen)
                )
                lines[index] = replace(lines[index], raw=raw, seen=seen)
                growing.append(index)
    return lines


def _beside(band: Band, width_hz: float) -> list[Band]:
    return [(band[0] - width_hz, band[0]), (band[1], band[1] + width_hz)]


def _flat_excess(excerpts: Sequence[Excerpt]) -> float:
    """The excess of a flat signal over these bins, in σ."""
    variance = sum(float(each.response @ each.response) for each in excerpts)
    return sum(float(each.response @ each.residual) for each in excerpts) / variance**0.5 if variance else 0


def _reach_hz(reduction: Reduction) -> float:
    """How far from a feature its lobes extend."""
    settings = reduction.settings
    widest = max(settings._window_hz(job.survey.tuning) for job in reduction.jobs)
    return widest * (3 if settings.baseline == "spline" else 1)


def _peaks(
    scan: str, grand: GrandSpectrum, skipped: Sequence[Band], least: float, reach_hz: float, step_hz: float
) -> Iterator[_Peak]:
    """Each peak that outweighs all around it, dips included."""
    frequency = grand.frequency_hz
    excess = np.where((grand.sensitivity > 0) & ~within(frequency, skipped), grand.excess, 0)
    if excess.max() < max(least, -excess.min()):
        return
    high = np.flatnonzero(excess > least)
    is_open = np.ones(len(excess), bool)
    for index in high[np.argsort(-excess[high])].tolist():
        if not is_open[index]:
            continue
        near = slice(*frequency.searchsorted(frequency[index] + np.array([-reach_hz, reach_hz])))
        is_open[near] = False
        if excess[index] >= np.abs(excess[near]).max():
            low = near.start - 1 + np.flatnonzero(np.r_[True, excess[near] < excess[index] / 2, True])
            first, last = low[low < index][-1] + 1, low[low > index][0] - 1
            top = float(frequency[first] - step_hz / 2), float(frequency[last] + step_hz / 2)
            yield _Peak(float(excess[index]), float(frequency[index]), top, scan)


def without_lobes(
    passes: Passes, reduction: Reduction, lines: Sequence[StrongLine], clean: list[SharedFeatures] | None
) -> Reduction:
    """The same reduction with these lines kept out of the baseline, and out of the common gain.

    `clean` has the gain without the lines, if that is known already.
    """
    settings, bands = reduction.settings, [line.raw for line in lines]
    shared = reduction.shared
    if _has_gain(shared):
        shared = clean or _features_without_lines(passes, reduction, lines)
    jobs = with_lines_kept_out(jobs_for_same_spectra(passes.jobs_of(shared), reduction.jobs), bands)

    reach_hz = _reach_hz(reduction) + max(line.seen[1] - line.seen[0] for line in lines)
    changed = [(low - reach_hz, high + reach_hz) for low, high in bands]
    if shared is not reduction.shared:
        changed = [(0, np.inf)]
    tail = relative_line(settings.lineshape).offset[-1]
    again = passes.reduce(
        settings, shared, jobs_reaching(jobs, [(low, high * (1 + tail)) for low, high in changed])
    )
    tops = [line.top for line in lines]
    grands = {
        label: _spliced_near_lines(grand, again.grands.get(label), changed, tops)
        for label, grand in reduction.grands.items()
    }
    regraded = {each.row: each for each in again.spectra if not each.failure}
    spectra = [regraded.get(each.row, each) for each in reduction.spectra]
    return Reduction(settings, shared, jobs, grands, spectra)


def _has_gain(shared: Sequence[SharedFeatures]) -> bool:
    return any(group.spurs_and_gain.gain for group in shared)


def _features_without_lines(
    passes: Passes, reduction: Reduction, lines: Sequence[StrongLine]
) -> list[SharedFeatures]:
    """Finds the spurs and the gain again, from the spectra without these lines.

    The gain hands a share of a line to every spectrum, so each round leaves that share of what was left.
    """
    settings, bands = reduction.settings, [line.raw for line in lines]
    shared, jobs = reduction.shared, reduction.jobs
    share = len(jobs_reaching(jobs, bands)) / len(jobs)
    left = max(line.excess for line in lines) * share
    for _ in range(_MOST_GAIN_ROUNDS):
        if left < 1 or not _has_gain(shared):
            break
        found = passes.excerpts(
            settings, with_lines_kept_out(jobs, bands), [(low, high) for low, high in union(np.array(bands))]
        )
        shared, every = passes.prepare(settings, [excerpt for each in found for excerpt in each])
        jobs = jobs_for_same_spectra(every, jobs)
        left *= min(share, 0.2)
    return shared


def _spliced_near_lines(
    old: GrandSpectrum, new: GrandSpectrum | None, changed: Sequence[Band], tops: Sequence[Band]
) -> GrandSpectrum:
    """Takes the new grand spectrum in the ranges that changed, but keeps the old tops of the lines."""
    if new is None:
        return old
    taken = within(new.frequency_hz, changed) & ~within(new.frequency_hz, tops)
    _, places, matches = np.intersect1d(old.frequency_hz, new.frequency_hz[taken], True, return_indices=True)
    # Where the line hides a narrow resonance, a bin may be left unmeasured. That is better than a lobe.
    is_better = (new.sensitivity[taken][matches] > 0) | (old.excess[places] < 0)
    places, rows = places[is_better], np.flatnonzero(taken)[matches[is_better]]
    excess, sensitivity = old.excess.copy(), old.sensitivity.copy()
    excess[places], sensitivity[places] = new.excess[rows], new.sensitivity[rows]
    return replace(old, excess=excess, sensitivity=sensitivity)


# ── Takes a strong line out of the spectra, so that an axion sways no decision about them. A true line need
# not have the assumed shape. So it is fitted as a sum of lines of several widths and frequencies, each of
# which comes through the cavity and can only add power.

# The widths are relative to the assumed line's, and the shifts are in halves of its width.
_WIDTHS = (0.25, 0.4, 0.65, 1, 1.5)
_SHIFTS = (-1, -0.5, -0.25, 0, 0.25, 0.5, 1)
_POINTS = 2000
_MOST_ROUNDS = 6
# The fit is done once it would move the line by less than this many σ.
_SETTLED = 0.5
# The lines overlap so much that some of their combinations are only rounding errors.
_LEAST_EIGENVALUE = 1e-12


class _NormalEquations(NamedTuple):
    """One spectrum's part in the least-squares fit, with a row for each of the lines."""

    with_data: Floats
    with_each_other: Floats
    excerpt: Excerpt
    signals: Floats
    """What each line adds to the bins of the excerpt, in units of the noise."""


def without_line(
    passes: Passes, reduction: Reduction, frequency_hz: float
) -> tuple[Passes, Reduction] | None:
    """The spectra without the line at this grand frequency, and their reduction. None if there is no line.

    It takes several rounds, as the common gain gives back its share of the line once that is gone.
    """
    settings, line = reduction.settings, relative_line(reduction.settings.lineshape).scaled(frequency_hz)
    starts = frequency_hz + np.array(_SHIFTS) * max(line.spread, passes.grand_grid.step_hz)
    band = starts[0], starts[-1] + max(_WIDTHS) * line.offset[-1]
    grid = np.linspace(*band, _POINTS)
    below = np.array(
        [np.interp(grid, start + width * line.offset, line.below) for start in starts for width in _WIDTHS]
    )
    normal_equations = partial(_normal_equations, [CumulativeLine(grid, each) for each in below], band)
    g_squared, line_subtracted, shared, jobs = np.zeros(len(below)), passes, reduction.shared, reduction.jobs
    for _ in range(_MOST_ROUNDS):
        terms = [
            each
            for each in passes.map_flattened(normal_equations, settings, jobs_reaching(jobs, [band]))
            if each
        ]
        if not terms:
            return None
        normal = np.sum([each.with_each_other for each in terms], axis=0)
        better = _least_squares(
            normal, np.sum([each.with_data for each in terms], axis=0) + normal @ g_squared
        )
        if (better - g_squared) @ normal @ (better - g_squared) < _SETTLED**2:
            break
        g_squared = better
        signals = [replace(each.excerpt, residual=g_squared @ each.signals) for each in terms]
        line_subtracted = passes.without(CumulativeLine(grid, g_squared @ below), signals)
        shared, every = line_subtracted.prepare(settings)
        jobs = jobs_for_same_spectra(every, jobs)
    return (
        None
        if line_subtracted is passes
        else (line_subtracted, line_subtracted.reduce(settings, shared, jobs))
    )


def _normal_equations(
    lines: list[CumulativeLine], band: Band, spectrum: FlattenedSpectrum
) -> _NormalEquations | None:
    """Gives one spectrum's part in the fit of these lines, or None if it does not see them."""
    if not (excerpt := spectrum.excerpt(band)):
        return None
    edges, response = spectrum.bins.edges_hz, spectrum.response * spectrum.usable
    signals = np.array([line.between(edges) * response for line in lines])
    left = np.array([spectrum.flattened(signal) * spectrum.usable for signal in signals])
    inside = signals[:, spectrum.bins.within([band])]
    return _NormalEquations(left @ spectrum.settled_residual, left @ left.T, excerpt, inside)


def _least_squares(normal: Floats, with_data: Floats) -> Floats:
    """The solution of these normal equations in which no line has negative power."""
    values, vectors = np.linalg.eigh(normal)
    kept = values > max(_LEAST_EIGENVALUE * values[-1], 0)
    if not kept.any():
        return np.zeros_like(with_data)
    roots, directions = np.sqrt(values[kept]), vectors.T[kept]
    return nnls(roots[:, None] * directions, directions @ with_data / roots, maxiter=100 * len(normal))[0]
