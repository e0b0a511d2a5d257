"""Computes how much of a line's signal and noise a linear filter H = 1 − smoother removes.

This gives the ξ of equation G12, which the paper finds by simulation.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable

import numpy as np

from .._arrays import Flags, Floats, Span, stretches
from ._baselines import Smoother
from ._matching import Phase, Template

_PROBES_PER_SPREAD = 3
_NOTABLE_STEP = 0.08
_HALVINGS = 4
_REACH_IN_GAPS = 20
_VALUES_AT_ONCE = 2**18
# The cavity's slope skews a line. Beyond this product of skew and loss, that moves ξ by about 0.5%.
_NOTABLE_SKEW = 0.03
# A line that is mostly masked or off the end is left to other spectra.
LEAST_VISIBLE = 0.25


class FilterLoss:
    """The shares of the signal, wᵀHs/wᵀs, and of the variance, ξ² = |Hᵀw|²/|w|², that the filter keeps.

    Both are constant except near ends and masks. So they are computed for a few probing lines, more densely
    where they change, and interpolated. A probe's position is that of its ν_a in bins from the lower edge.
    """

    def __init__(self, smoother: Smoother, template: Template) -> None:
        self._smoother, self._template = smoother, template
        self._size = len(smoother.usable)
        self._usual_sum_of_squares = float(np.sum(template.kernels()[0] ** 2))
        stride = max(int(template.signal.spread / _PROBES_PER_SPREAD), 1)
        self._positions = np.arange(-template.length, self._size + stride, stride) + 0.5
        beyond = smoother.reach + template.length + stride
        irregular = self._near(
            [(-beyond, 0), *stretches(~smoother.usable).tolist(), (self._size, self._size + beyond)]
        )
        flat = np.ones(self._size)
        self._log_kept = np.empty((2, len(self._positions)))
        if regular := stretches(~irregular).tolist():
            middle = sum(max(regular, key=lambda span: span[1] - span[0])) // 2
            self._log_kept[:] = self._probe(self._positions[[middle]], flat)
        self._recompute(irregular, flat)

    def adapted(self, smoother: Smoother, response: Floats, kept_out: Iterable[Span] = ()) -> FilterLoss:
        """The loss in one spectrum, which weighs its bins by `response`.

        It may have further masks, and stretches that are `kept_out` of its baseline.
        """
        bins = np.clip(self._positions.astype(int), 0, self._size - 2)
        skew = np.abs(np.log(response[bins + 1] / response[bins])) * self._template.signal.spread
        stale = skew * np.minimum(-self._log_kept[1], 1) > _NOTABLE_SKEW
        if smoother is not self._smoother:
            stale |= self._near(kept_out)
            stale |= self._near(
                span
                for span in stretches(~smoother.usable).tolist()
                if self._smoother.usable[slice(*span)].any()
            )
        if not stale.any():
            return self
        own = copy.copy(self)
        own._smoother, own._log_kept = smoother, self._log_kept.copy()
        own._recompute(stale, response)
        return own

    def at(self, phase: Phase) -> tuple[Floats, Floats]:
        """The shares of the signal and of the variance that are kept. Both are 0 where no line fits."""
        positions = phase.starts + (self._template.lead + phase.fraction)
        kept = np.exp(self._log_kept * self._relative_width(phase.weights))
        both = np.interp(positions, self._positions, kept[0] + 1j * kept[1])  # One search serves for two.
        signal, variance = both.real, both.imag
        unknown = np.isnan(signal)
        signal[unknown] = variance[unknown] = 0
        return signal, variance

    def _relative_width(self, weights: Floats) -> float:
        """The line's width over its usual one. Split between coarse bins, it is wider and loses more."""
        return self._usual_sum_of_squares / float(weights @ weights)

    def _near(self, gaps: Iterable[Span]) -> Flags:
        """The probes that masked bins affect. The effect of a narrow gap fades before the filter's reach."""
        near = np.zeros(len(self._positions), bool)
        for start, stop in gaps:
            reach = min(self._smoother.reach, _REACH_IN_GAPS * (stop - start)) + self._template.lead
            low, high = self._positions.searchsorted([start - reach - self._template.length, stop + reach])
            near[max(low - 1, 0) : high + 1] = True
        return near

    def _recompute(self, stale: Flags, response: Floats) -> None:
        """Computes the stale probes again, and adds probes between those that differ much."""
        self._log_kept[:, stale] = self._probe(self._positions[stale], response)
        for _ in range(_HALVINGS):
            change = np.abs(np.diff(self._log_kept)).max(axis=0)
            known = ~np.isnan(self._log_kept[0])
            rough = (change > _NOTABLE_STEP) | (known[1:] != known[:-1])
            after = 1 + np.flatnonzero(rough & (stale[1:] | stale[:-1]))
            middles = (self._positions[after - 1] + self._positions[after]) / 2
            self._log_kept = np.insert(self._log_kept, after, self._probe(middles, response), axis=1)
            self._positions, stale = np.insert(self._positions, after, middles), np.insert(stale, after, True)

    def _probe(self, positions: Floats, response: Floats) -> Floats:
        """The logarithms of both shares for a line of the usual width at each position, or NaN if hidden."""
        at_once = max(_VALUES_AT_ONCE // self._size, 1)
        log_kept = np.full((2, len(positions)), np.nan)
        for first in range(0, len(positions), at_once):
            weights, signal, relative_width = self._lines(positions[first : first + at_once])
            visible = _dots(weights, weights) * relative_width >= LEAST_VISIBLE * self._usual_sum_of_squares
            weights, signal = weights[visible] * response, signal[visible] * response
            filtered = weights - self._smoother.transposed(weights)
            with np.errstate(all="ignore"):
                of_signal = _dots(filtered, signal) / _dots(weights, signal)
                found = np.log([of_signal, _dots(filtered, filtered) / _dots(weights, weights)])
            found[:, ~np.isfinite(found).all(axis=0)] = np.nan
            log_kept[:, first + np.flatnonzero(visible)] = found / relative_width[visible]
        return log_kept

    def _lines(self, positions: Floats) -> tuple[Floats, Floats, Floats]:
        """w and s in every bin, with a row for each position, and each line's relative width."""
        lines, relative_width = np.zeros((2, len(positions), self._size)), np.empty(len(positions))
        for row, position in enumerate(positions.tolist()):
            kernels = np.array(self._template.kernels(position % 1))
            start = math.floor(position) - self._template.lead
            inside = kernels[:, max(-start, 0) : max(self._size - start, 0)]
            own = slice(max(start, 0), max(start, 0) + inside.shape[1])
            lines[:, row, own] = inside * self._smoother.usable[own]
            relative_width[row] = self._relative_width(kernels[0])
        return lines[0], lines[1], relative_width


def _dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)
