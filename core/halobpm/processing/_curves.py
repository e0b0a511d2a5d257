"""What the report and the page draw of each stage, as arrays in Hz."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Band, Flags, Floats, stretches
from ._examination import Examination
from ._residuals import OUTLINE_COLUMNS
from ._result import Processed, Stages

# A spectrum with this many times the least error has a tenth of the best one's weight.
_COUNTS = 3.2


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
    """Collects the outlines that processing kept, so that no file is read again."""
    rows = sorted(processed._residuals)
    kept, columns = [processed._residuals[row] for row in rows], np.arange(OUTLINE_COLUMNS) + 0.5
    sigmas = np.empty((len(rows), OUTLINE_COLUMNS), np.float32)
    for values, each in zip(sigmas, kept, strict=True):
        values[:] = each.outline[(columns * len(each.outline) / OUTLINE_COLUMNS).astype(int)]
    bands = np.reshape([each.band for each in kept], (-1, 2))
    return Outlines(np.array(rows, np.intp), bands, np.array([each.oscillator_hz for each in kept]), sigmas)


def shown_squares(examination: Examination) -> Band:
    """A range of g² for the spectra that say most, or that disagree. Those far off resonance overflow it."""
    squares, errors = np.array([(each.coupling_squared, each.error) for each in examination.spectra]).T
    shown = (errors < _COUNTS * errors.min()) | (np.abs(squares - examination.coupling**2) > 4 * errors)
    return padded(np.r_[0, (squares - errors)[shown], (squares + errors)[shown]])
