"""What the report and the page draw of each stage, as arrays in Hz."""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ..common.arrays import Band, Flags, Floats, Ints, Span, stretches
from ..common.caching import RecentValues
from ._model import Batch, Fit
from ._reduction import Reduction
from .examination import Examination
from .processed import Processed, Stages

# A spectrum with this many times the least error has a tenth of the best one's weight.
_COUNTS = 3.2
_OUTLINE_COLUMNS, _SPIKE_SIGMAS = 256, 5


def envelope(x: Floats, y: Floats, most: int) -> tuple[Floats, Floats]:
    """Thins a curve to about `most` points that keep every peak and dip, with NaN where x has a gap."""
    if len(x) < 2:
        return x, y
    per_column = 1 if len(x) <= most else -(-2 * len(x) // most)
    after_gaps = 1 + np.flatnonzero(np.diff(x) > 1.5 * np.diff(x).min() + (x[-1] - x[0]) / most)
    starts = np.union1d(np.arange(0, len(x), per_column), after_gaps)
    x, breaks = x[starts], starts.searchsorted(after_gaps)
    if per_column > 1:
        y = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)]).ravel()
        x, breaks = np.repeat(x, 2), 2 * breaks
    return np.insert(x, breaks, x[breaks]), np.insert(y, breaks, np.nan)


def masked_bands(stages: Stages, flags: Flags) -> list[Band]:
    """Turns flagged bins into ranges of frequency."""
    frequency = stages.frequency_hz
    half = (frequency[1] - frequency[0]) / 2
    return [
        (frequency[start] - half, frequency[stop - 1] + half) for start, stop in stretches(flags).tolist()
    ]


def fitted_bins(stages: Stages) -> slice:
    """The bins that have a baseline and a margin around them, or all if none has."""
    fitted = np.flatnonzero(np.isfinite(stages.baseline))
    if not len(fitted):
        return slice(None)
    margin = (fitted[-1] - fitted[0]) // 8
    return slice(max(fitted[0] - margin, 0), fitted[-1] + 1 + margin)


def relative_power(stages: Stages, shown: slice) -> tuple[Floats, Floats, Band]:
    """The power and the baseline over the median power, and a range for them that no spur stretches."""
    clean = ~(stages.masked | stages.spurs)
    scale = np.median(stages.power[clean]) if clean.any() else 1
    power = stages.power / scale
    return power[shown], stages.baseline[shown] / scale, padded(power[shown][clean[shown]])


def padded(values: Floats) -> Band:
    """Gives a range for an axis that holds all the finite values, with a margin."""
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0, 1)
    margin = 0.06 * (high - low) or 1
    return low - margin, high + margin


def grand_spectra(processed: Processed) -> Iterator[tuple[str, Floats, Floats, Floats]]:
    """Each scan's label, frequencies, excesses and sensitivities."""
    run, start = processed.run, 0
    for scan in processed.scans:
        rows = slice(start, start := start + scan.n_bins)
        yield scan.scan, run.frequency_hz[rows], run.excess[rows], run.sensitivity[rows]


class Outlines(NamedTuple):
    """A small picture of the residuals of each spectrum that has some."""

    rows: NDArray[np.intp]
    """Their rows of the manifest, rising."""
    bands: Floats
    oscillator_hz: Floats
    sigmas: NDArray[np.float32]
    """For each, the value that strays most in each of the even columns across its band."""


def outlines_of(processed: Processed) -> Outlines:
    """Outlines the residuals of each spectrum that was read, as they are before any strong line is a term."""
    return _outlines.setdefault(processed, RecentValues(1)).get(None, lambda: _outlined(processed._reduction))


_outlines: WeakKeyDictionary[Processed, RecentValues[Outlines]] = WeakKeyDictionary()


def _outlined(reduction: Reduction) -> Outlines:
    fits, spans = reduction.models[-1].fits, dict[int, Span]()
    for stack in (fit.stack for fit in fits):
        for row in stack.rows.tolist():
            start, stop = spans.get(row, (stack.span.start, 0))
            spans[row] = min(start, stack.span.start), max(stop, stack.span.stop)
    rows = np.array(sorted(spans), np.intp)
    sigmas = np.zeros((len(rows), _OUTLINE_COLUMNS), np.float32)
    for fit in fits:
        stack = fit.stack
        start, stop = spans[stack.rows[0]]
        firsts = np.linspace(start, stop, _OUTLINE_COLUMNS, endpoint=False).astype(int) - stack.span.start
        columns = np.flatnonzero((firsts >= 0) & (firsts < stack.n_bins))
        for batch in (
            each for chunk in stack.chunks(stack.n_bins // 4) for each in fit.batches(stack, chunk)
        ):
            if len(columns):
                sigmas[rows.searchsorted(stack.rows[batch.indices])[:, None], columns] = _outline(
                    fit, batch, firsts[columns]
                )
    grids = {each.row: each.grid for each in reduction.spectra}
    bands = [grids[row].first_hz + grids[row].bin_hz * (np.array(spans[row]) - [0, 1]) for row in rows]
    return Outlines(
        rows, np.reshape(bands, (-1, 2)), np.array([grids[row].oscillator_hz for row in rows]), sigmas
    )


def _outline(fit: Fit, batch: Batch, firsts: Ints) -> Floats:
    """From each of these bins to the next, the line's sum or the one bin that strays most, spurs too."""
    stack = batch.stack
    spectra, covariance = stack.members(batch.indices), stack.spectra[0].covariance
    level, usable = fit.bins(batch)
    raw = stack.source.store.get([each.level_place for each in spectra], stack.span)
    shown = (
        usable
        | stack.source.spurs.get(stack.source.offsets_of(spectra[0].grid), np.zeros(stack.span.stop, bool))[
            stack.span
        ]
    )
    residual = (
        np.nan_to_num(raw - fit.baseline(batch, level, usable))
        * shown
        / batch.noise[:, None].astype(np.float32)
    )
    width = min(
        max(round(3 * stack.source.line.spread * stack.low_hz.mean() / stack.bin_hz[0]), 2), stack.n_bins // 2
    )
    sums = uniform_filter1d(residual * usable, width, mode="constant") * (
        width / float(covariance.variance(np.ones(width))) ** 0.5
    )
    lines, bins = _extremes(sums, firsts), _extremes(residual, firsts) / covariance.by_lag[0] ** 0.5
    return np.where(abs(bins) > np.maximum(abs(lines), _SPIKE_SIGMAS), bins, lines)


def _extremes(values: Floats, starts: Ints) -> Floats:
    """The value furthest from 0, from each start to the next."""
    low, high = np.minimum.reduceat(values, starts, axis=1), np.maximum.reduceat(values, starts, axis=1)
    return np.where(high > -low, high, low)


def shown_squares(examination: Examination) -> Band:
    """A range of g² for the spectra that say most, or that disagree. Those far off resonance overflow it."""
    squares, errors = np.array([(each.coupling_squared, each.error) for each in examination.spectra]).T
    shown = (errors < _COUNTS * errors.min()) | (np.abs(squares - examination.coupling**2) > 4 * errors)
    return padded(np.r_[0, (squares - errors)[shown], (squares + errors)[shown]])
