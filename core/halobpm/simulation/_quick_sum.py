"""ln Σ w·U of a simulated run at many couplings, for little more than the cost of drawing it.

The bins that can dominate are summed exactly: the highest excesses, and the weakest bins, which rule at high
couplings. The others are counted in cells of excess and sensitivity, each of which has a tabulated mean U.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from .._engine import bpm_log_sum_of_many
from .._support import Floats, Ints
from ._noise import Excesses

_EXACT_CLUMPS = 48
_LOWEST, _CELL, _CELLS = -4.0, 0.2, 44
_MOST_GROUPS = 400


class QuickSum:
    """Sums trials of bins with these B and weights, whose excesses are correlated over `reach` bins."""

    def __init__(self, b: Floats, weights: Floats, couplings: Floats, reach: int) -> None:
        self._b, self._weights, self._couplings = b, weights, couplings
        rank = np.empty(len(b))
        rank[np.argsort(b, kind="stable")] = np.arange(1, len(b) + 1)
        # Among the r weakest bins, for every r, enough are exact to outweigh the rest at high couplings.
        cutoff = -ndtri(np.minimum(_EXACT_CLUMPS * (1 + reach) / rank, 1))
        self._first_exact_cell = np.clip((cutoff - _LOWEST) / _CELL, 0, _CELLS - 1).astype(np.int8)

        group = _groups(b)
        self._first_slot = group * _CELLS
        eta = np.sqrt(np.exp(np.bincount(group, np.log(b)) / np.bincount(group)))
        edges = np.r_[-np.inf, _LOWEST + _CELL * np.arange(1, _CELLS + 1)]
        with_axion = np.diff(ndtr(edges - couplings[:, None, None] ** 2 * eta[:, None]))
        self._mean_update = (with_axion / np.diff(ndtr(edges))).reshape(len(couplings), len(eta) * _CELLS)

    def __call__(self, excess: Excesses, changed: Ints, changed_b: Floats) -> Floats:
        """`excess` is A/√B. The bins `changed` have `changed_b` in place of their usual B."""
        cell = np.clip((excess - _LOWEST) / _CELL, 0, _CELLS - 1).astype(np.int8)
        exact = cell >= self._first_exact_cell
        exact[changed] = True
        chosen = np.flatnonzero(exact)
        slot, n_slots = self._first_slot + cell, self._mean_update.shape[1]
        slot[chosen] = n_slots
        counted = np.bincount(slot, self._weights, n_slots)[:n_slots]
        with np.errstate(divide="ignore"):
            # With `@`, BLAS would start threads.
            of_counted = np.log(np.einsum("gc,c->g", self._mean_update, counted))

        b = self._b[chosen]
        b[chosen.searchsorted(changed)] = changed_b
        of_exact = bpm_log_sum_of_many(np.sqrt(b) * excess[chosen], b, self._weights[chosen], self._couplings)
        return np.logaddexp(of_counted, of_exact)


def _groups(b: Floats) -> Ints:
    """Numbers the bins by their sensitivity, to 3% unless that makes too many groups."""
    steps = np.floor(np.log(b) / 0.06).astype(np.intp)
    steps -= steps.min()
    while np.count_nonzero(used := np.bincount(steps)) > _MOST_GROUPS:
        steps //= 2
    return (np.cumsum(used > 0) - 1)[steps]
