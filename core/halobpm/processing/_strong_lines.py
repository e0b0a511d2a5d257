"""Finds the strong lines of a grand spectrum, and makes it again with them kept out of the baseline.

A baseline that follows a strong line leaves negative lobes beside it. They can hide an axion, and they look
like a baseline that does not fit. The top of each line keeps its first values, which are the best estimate
of an axion there. Every other bin gets those of a baseline that has not seen the line.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.optimize import nnls

from ..common.arrays import Band, Floats, union, within
from ._baselines import FitError
from ._excerpts import Excerpt, best_shared_tone, best_tone
from ._grand import GrandSpectrum
from ._line import CumulativeLine, Lineshape, relative_line
from ._matching import GrandGrid
from ._passes import Passes, Reduction, jobs_for_same_spectra, jobs_reaching, with_lines_kept_out
from ._quality import lobe_depth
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
# One that stands this much higher is a tone, even if it has leaked into more bins.
_SURE_TONE_RATIO = 1.6
_FEWEST_BINS_IN_A_LINE = 3
_STEADY_EXCESS = 2
# In a crowd, lines lie at least so many of their widths apart. No lobe reaches this share of its cause.
_CROWDED_WIDTHS, _HIGHEST_LOBE = 3, 0.3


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
    is_steady: bool
    """Whether it stays at its frequency as the cavity is tuned, which no misfit of the baseline does."""


class Peak(NamedTuple):
    """A maximum of one scan's grand spectrum."""

    excess: float
    frequency_hz: float
    top: Band
    scan: str


def find_peaks(
    passes: Passes,
    reduction: Reduction,
    known: Sequence[StrongLine],
    least: float,
    most: int = _MOST_AT_ONCE,
    crowded: bool = False,
) -> list[Peak]:
    """The highest new peaks above `least`, of which none can be the lobe of another feature.

    Each is the highest within the baseline's reach. If they may be `crowded`, it need only be too high for a
    lobe.
    """
    reach_hz = apart_hz = _reach_hz(reduction)
    if crowded:
        line_hz = 2 * relative_line(reduction.settings.lineshape).spread * passes.grand_grid.origin_hz
        apart_hz = min(_CROWDED_WIDTHS * max(line_hz, passes.grand_grid.step_hz), reach_hz)
    seen = [line.seen for line in known]
    found = [
        peak
        for scan, grand in reduction.grands.items()
        for peak in _peaks(scan, grand, seen, least, (apart_hz, reach_hz), passes.grand_grid.step_hz)
    ]
    peaks: list[Peak] = []
    for peak in sorted(found, reverse=True):
        if len(peaks) < most and all(abs(peak.frequency_hz - each.frequency_hz) > apart_hz for each in peaks):
            peaks.append(peak)
    return peaks


def find_lines(
    passes: Passes, reduction: Reduction, known: Sequence[StrongLine], least: float, most: int = _MOST_AT_ONCE
) -> list[StrongLine]:
    """Finds those peaks, and looks at the spectra under them."""
    return lines_under(passes, reduction, known, find_peaks(passes, reduction, known, least, most))


def lines_under(
    passes: Passes, reduction: Reduction, known: Sequence[StrongLine], peaks: Sequence[Peak]
) -> list[StrongLine]:
    """Finds from the raw spectra how wide each peak's line is, and whether it is a tone."""
    step_hz = passes.grand_grid.step_hz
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
    cavities_hz = {survey.tuning.row: survey.tuning.cavity_frequency_hz for survey in passes.surveys}
    lines = []
    for (excess, hz, top, scan), band, around in zip(peaks, bands, excerpts, strict=True):
        own = [each for each in around if scans[each.row] == scan]
        is_resolved = any(2 * shape.spread * hz > _FEWEST_BINS_IN_A_LINE * each.grid.bin_hz for each in own)
        tone = best_tone(own, band) if is_resolved else None
        is_sharp = tone and tone.is_sharp and tone.excess > _TONE_RATIO * excess
        if tone and not (is_sharp or best_shared_tone(own, band)[0] > _SURE_TONE_RATIO * excess):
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
                is_steady=_is_steady(around, cavities_hz),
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
            [_flat_fit(each)[1] > _SKIRT_EXCESS for each in passes.excerpts(settings, jobs, strips)], (-1, 2)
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


def _flat_fit(excerpts: Sequence[Excerpt]) -> tuple[float, float]:
    """The height of a flat signal over these bins, and its excess in σ."""
    a, b = sum((np.array(each.flat_sums()) for each in excerpts), np.zeros(2))
    return (a / b, a / b**0.5) if b else (0, 0)


def _is_steady(excerpts: Sequence[Excerpt], cavity_hz: Mapping[int, float]) -> bool:
    """Whether a line also shows at other tunings than the one that shows it best, which no misfit does."""
    if not excerpts:
        return False
    # Most of a line lies in the lower half of its range.
    halves = ((each, slice((each.grid.size + 1) // 2)) for each in excerpts)
    excerpts = [
        replace(each, residual=each.residual[half], response=each.response[half]) for each, half in halves
    ]
    best = max(excerpts, key=lambda each: each.flat_sums()[0])
    reach_hz = best.grid.size * best.grid.bin_hz
    others = [each for each in excerpts if abs(cavity_hz[each.row] - cavity_hz[best.row]) > reach_hz]
    height, excess = _flat_fit(others)
    return excess > _STEADY_EXCESS and height > _flat_fit(excerpts)[0] / 2


def _reach_hz(reduction: Reduction) -> float:
    """How far from a feature its lobes extend."""
    settings = reduction.settings
    widest = max(settings._window_hz(job.survey.tuning) for job in reduction.jobs)
    return widest * (3 if settings.baseline == "spline" else 1)


def _peaks(
    scan: str,
    grand: GrandSpectrum,
    skipped: Sequence[Band],
    least: float,
    reaches_hz: tuple[float, float],
    step_hz: float,
) -> Iterator[Peak]:
    """Each peak that outweighs all within the first reach, even dips, and is no lobe within the second."""
    frequency = grand.frequency_hz
    excess = np.where((grand.sensitivity > 0) & ~within(frequency, skipped), grand.excess, 0)
    if excess.max() < max(least, -excess.min()):
        return
    high = np.flatnonzero(excess > least)
    is_open = np.ones(len(excess), bool)
    for index in high[np.argsort(-excess[high])].tolist():
        if not is_open[index]:
            continue
        near, far = (slice(*frequency.searchsorted(frequency[index] + [-hz, hz])) for hz in reaches_hz)
        is_open[near] = False
        if excess[index] >= max(np.abs(excess[near]).max(), _HIGHEST_LOBE * np.abs(excess[far]).max()):
            low = near.start - 1 + np.flatnonzero(np.r_[True, excess[near] < excess[index] / 2, True])
            first, last = low[low < index][-1] + 1, low[low > index][0] - 1
            top = float(frequency[first] - step_hz / 2), float(frequency[last] + step_hz / 2)
            yield Peak(float(excess[index]), float(frequency[index]), top, scan)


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
    return replace(reduction, shared=shared, jobs=jobs, grands=grands, spectra=spectra)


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
_MOST_OWN_LINES, _OWN_LINE_EXCESS, _APART_WIDTHS = 4, 4, 8
_LOBE_MARGIN, _OVERWHELMING = 0.1, 100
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
    settings = reduction.settings
    band, grid, below = _line_shapes(settings.lineshape, frequency_hz, passes.grand_grid.step_hz)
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


def high_bins(reduction: Reduction) -> Floats:
    """The frequency, A and B of each grand bin that may hold a line, as three rows."""
    found = [np.empty((3, 0))]
    for grand in reduction.grands.values():
        sums = grand.frequency_hz, grand.excess * grand.sensitivity, grand.sensitivity**2
        found.append(np.array(sums)[:, grand.excess > _OWN_LINE_EXCESS])
    return np.hstack(found)


def without_own_lines(spectrum: FlattenedSpectrum, grand_grid: GrandGrid, high: Floats) -> FlattenedSpectrum:
    """One spectrum with its few highest lines subtracted, and its baseline found again.

    `high` has the `high_bins` of the sum of all the spectra, which tell the lines that the others see too.
    """
    job, settings, grid = spectrum.job, spectrum.settings, spectrum.grid
    shares, g_squared, peaks_hz = np.empty((0, grid.size)), np.empty(0), list[float]()
    while len(peaks_hz) < _MOST_OWN_LINES and (
        peak_hz := _next_own_peak(spectrum, grand_grid, high, peaks_hz)
    ):
        peaks_hz.append(peak_hz)
        _, offsets, below = _line_shapes(settings.lineshape, peak_hz, grand_grid.step_hz)
        shares = np.vstack([shares, [CumulativeLine(offsets, each).between(grid.edges_hz) for each in below]])
        g_squared = np.pad(g_squared, (0, len(below)))
        for _ in range(_MOST_ROUNDS):
            signals = shares[:, spectrum.span] * spectrum.response * spectrum.usable
            left = np.array([spectrum.flattened(signal) * spectrum.usable for signal in signals])
            normal = left @ left.T
            better = _least_squares(normal, left @ spectrum.settled_residual + normal @ g_squared)
            if (better - g_squared) @ normal @ (better - g_squared) < _SETTLED**2:
                break
            g_squared = better
            line = CumulativeLine(grid.edges_hz, np.r_[0, np.cumsum(g_squared @ shares)])
            spectrum = FlattenedSpectrum(spectrum.spectrum, replace(job, subtracted=line), settings)
    return spectrum


def _next_own_peak(
    spectrum: FlattenedSpectrum, grand_grid: GrandGrid, high: Floats, earlier_hz: Sequence[float]
) -> float | None:
    """The frequency of one spectrum's highest peak that can be a line.

    Under a filter, a step or a notch looks like lines side by side, with a dip deeper than their lobes. So a
    peak beside such a dip, or beside an earlier peak, counts only if the other spectra see it too.
    """
    matched, settings = spectrum.matched(grand_grid), spectrum.settings
    a, b = matched.terms[:2]
    excess = np.divide(a, np.sqrt(b), np.zeros_like(a), where=b > _LEAST_EIGENVALUE * b.max(initial=0))
    frequency = grand_grid.origin_hz + (matched.first + np.arange(len(a))) * grand_grid.step_hz
    apart_hz = _APART_WIDTHS * 2 * relative_line(settings.lineshape).spread * spectrum.grid.first_hz
    is_line = ~within(frequency, [(hz - apart_hz, hz + apart_hz) for hz in earlier_hz])
    if settings.baseline != "cavity" and len(
        excess
    ):  # That fit gives true lines deep lobes, and so do the ends.
        reach = math.ceil(apart_hz / grand_grid.step_hz)
        lobe = lobe_depth(spectrum.job.survey, settings) + _LOBE_MARGIN
        is_line[reach:-reach] &= (-minimum_filter1d(excess, reach) < lobe * excess + _SKIRT_EXCESS)[
            reach:-reach
        ]
    own = np.rint((high[0] - grand_grid.origin_hz) / grand_grid.step_hz).astype(int) - matched.first
    high, own = high[:, (own >= 0) & (own < len(a))], own[(own >= 0) & (own < len(a))]
    other_a, other_b = high[1] - a[own], high[2] - b[own]
    seen = own[(other_b > b[own] / 2) & (other_a > _SKIRT_EXCESS * np.sqrt(abs(other_b)))]
    if not earlier_hz and excess[seen].max(initial=0) > _OVERWHELMING:
        raise FitError("a line that the other spectra see too overwhelms it")
    is_line[seen] = True
    heights = excess * is_line
    return float(frequency[heights.argmax()]) if heights.max(initial=0) > _OWN_LINE_EXCESS else None


def _line_shapes(
    lineshape: str | Lineshape, frequency_hz: float, step_hz: float
) -> tuple[Band, Floats, Floats]:
    """The range of the lines that may make up a peak, points across it, and each line's share below those."""
    line = relative_line(lineshape).scaled(frequency_hz)
    starts = frequency_hz + np.array(_SHIFTS) * max(line.spread, step_hz)
    band = starts[0], starts[-1] + max(_WIDTHS) * line.offset[-1]
    grid = np.linspace(*band, _POINTS)
    below = [
        np.interp(grid, start + width * line.offset, line.below) for start in starts for width in _WIDTHS
    ]
    return band, grid, np.array(below)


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
