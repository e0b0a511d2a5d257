"""Takes a strong line out of the spectra, so that an axion sways no decision about them.

A true line need not have the assumed shape. So it is fitted as a sum of lines of several widths and
frequencies, each of which comes through the cavity and can only add power.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..._support import Band, Floats
from .._excerpts import Excerpt
from .._line import CumulativeLine, relative_line
from .._reduction import FlattenedSpectrum
from .passes import Passes, Reduction, among, reaching

# The widths are relative to the assumed line's, and the shifts are in halves of its width.
_WIDTHS = (0.25, 0.4, 0.65, 1, 1.5)
_SHIFTS = (-1, -0.5, -0.25, 0, 0.25, 0.5, 1)
_POINTS = 2000
_MOST_ROUNDS = 6
# The fit is done once it would move the line by less than this many σ.
_SETTLED = 0.5
# The lines overlap so much that some of their combinations are only rounding errors.
_LEAST_EIGENVALUE = 1e-12


class _Terms(NamedTuple):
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
    look = partial(_terms, [CumulativeLine(grid, each) for each in below], band)
    squares, quiet, shared, jobs = np.zeros(len(below)), passes, reduction.shared, reduction.jobs
    for _ in range(_MOST_ROUNDS):
        terms = [each for each in passes.from_each(look, settings, reaching(jobs, [band])) if each]
        if not terms:
            return None
        normal = np.sum([each.with_each_other for each in terms], axis=0)
        better = _least_squares(normal, np.sum([each.with_data for each in terms], axis=0) + normal @ squares)
        if (better - squares) @ normal @ (better - squares) < _SETTLED**2:
            break
        squares = better
        signals = [replace(each.excerpt, residual=squares @ each.signals) for each in terms]
        quiet = passes.without(CumulativeLine(grid, squares @ below), signals)
        shared, every = quiet.prepare(settings)
        jobs = among(every, jobs)
    return None if quiet is passes else (quiet, quiet.reduce(settings, shared, jobs))


def _terms(lines: list[CumulativeLine], band: Band, spectrum: FlattenedSpectrum) -> _Terms | None:
    if not (excerpt := spectrum.excerpt(band)):
        return None
    edges, response = spectrum.bins.edges_hz, spectrum.response * spectrum.usable
    signals = np.array([line.between(edges) * response for line in lines])
    left = np.array([spectrum.flattened(signal) * spectrum.usable for signal in signals])
    inside = signals[:, spectrum.bins.within([band])]
    return _Terms(left @ spectrum.settled_residual, left @ left.T, excerpt, inside)


def _least_squares(normal: Floats, with_data: Floats) -> Floats:
    """The solution of these normal equations in which no line has negative power."""
    values, vectors = np.linalg.eigh(normal)
    kept = values > max(_LEAST_EIGENVALUE * values[-1], 0)
    if not kept.any():
        return np.zeros_like(with_data)
    roots, directions = np.sqrt(values[kept]), vectors.T[kept]
    return nnls(roots[:, None] * directions, directions @ with_data / roots, maxiter=100 * len(normal))[0]
