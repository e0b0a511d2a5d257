"""Keeps strong features out of a filter's baseline, where they would leave negative lobes to either side."""

from typing import Protocol

import numpy as np
from numpy.polynomial import legendre

from ..._support import Flags, Floats
from .cavity import FitError
from .savgol import stretches

_TERMS_IN_A_GAP = 6
_WORST_CONDITION = 1e6


class Smoother(Protocol):
    usable: Flags
    reach: int

    def smooth(self, values: Floats) -> Floats: ...

    def transposed(self, weights: Floats) -> Floats: ...


class KeepingOut:
    """A smoother that sees its own baseline in place of some bins. Unlike masked bins, they stay usable.

    Each stretch of them is filled with the polynomial that the smoother gives back unchanged.
    """

    def __init__(self, smoother: Smoother, kept_out: Flags) -> None:
        self._smoother, self.usable, self.reach = smoother, smoother.usable, smoother.reach
        self._kept_in = ~kept_out
        fillings = []
        for start, stop in stretches(kept_out & smoother.usable):
            degree = min(stop - start, _TERMS_IN_A_GAP) - 1
            terms = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, stop - start), degree))[0]
            fillings.append(np.pad(terms.T, ((0, 0), (start, len(kept_out) - stop))))
        self._fillings = np.concatenate(fillings)
        smoothed = smoother.smooth(self._fillings)
        lost = np.eye(len(smoothed)) - self._fillings @ smoothed.T
        if np.linalg.svd(lost, compute_uv=False)[-1] < 1 / _WORST_CONDITION:
            raise FitError("a strong line leaves too few bins for its baseline")
        self._effects = np.linalg.solve(lost.T, smoothed)

    def smooth(self, values: Floats) -> Floats:
        outside = self._smoother.smooth(np.where(self._kept_in, values, 0))
        return outside + outside @ self._fillings.T @ self._effects

    def transposed(self, weights: Floats) -> Floats:
        return self._smoother.transposed(weights + weights @ self._effects.T @ self._fillings) * self._kept_in
