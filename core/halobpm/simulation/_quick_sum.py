"""ln Σ w·U of a simulated run at many couplings, for little more than the cost of drawing it.

The bins that can dominate are summed exactly: the highest excesses, and the weakest bins, which rule at high
couplings. The others are counted in cells of excess and sensitivity, each of which has a tabulated mean U.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from .._sums.blocks import log_sum
from .._types import Floats, Ints
from ._noise import Excesses

_EXACT_CLUMPS = 48
_LOWEST, _CELL, _CELLS = -4.0, 0.2, 44
_MOST_GROUPS = 400
_CHUNK = 512


class QuickSum:
    """For bins with these B and weights, whose excesses are correlated over `reach` bins."""

    def __init__(self, b: Floats, weights: Floats, couplings: Floats, reach: int) -> None:
        self._b, self._weights = b, weights
        self._powers = np.column_stack([couplings**2, -(couplings**4) / 2, np.ones(len(couplings))])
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
            parts = [np.log(np.einsum("gc,c->g", self._mean_update, counted))]  # BLAS would start threads.

        b = self._b[chosen]
        b[chosen.searchsorted(changed)] = changed_b
        terms = np.array([np.sqrt(b) * excess[chosen], b, np.log(self._weights[chosen])])
        for start in range(0, len(chosen), _CHUNK):
            logs = self._powers @ terms[:, start : start + _CHUNK]
            highest = logs.max(axis=1, keepdims=True)
            logs -= highest
            np.exp(np.maximum(logs, -60, out=logs), out=logs)  # An exponential that underflows is slow.
            parts.append(np.log(logs.sum(axis=1)) + highest[:, 0])
        return log_sum(np.array(parts))


def _groups(b: Floats) -> Ints:
    """Numbers the bins by their sensitivity, to 3% unless that makes too many groups."""
    steps = np.floor(np.log(b) / 0.06).astype(np.intp)
    steps -= steps.min()
    while np.count_nonzero(used := np.bincount(steps)) > _MOST_GROUPS:
        steps //= 2
    return (np.cumsum(used > 0) - 1)[steps]
