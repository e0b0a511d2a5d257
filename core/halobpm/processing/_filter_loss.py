"""Computes how much of a line's signal and noise a linear filter H = 1 − smoother removes.

This gives the ξ of equation G12, which the paper finds by simulation.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from ..common.arrays import Flags, Floats, Ints, Span, stretches
from ._baselines import Smoother
from ._matching import Phase, Template

_PROBES_PER_SPREAD = 3
_NOTABLE_STEP = 0.08
_HALVINGS, _THINNING = 4, 8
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

    def adapted(self, smoother: Smoother, response: Floats, kept_out: Sequence[Span] = ()) -> FilterLoss:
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
        if len(kept_out) > 1 and smoother.factors is None:
            # Several lines leave few probes as they were. The halvings restore those that matter.
            kept = ~stale | (np.arange(len(stale)) % _THINNING == 0)
            kept[-1] = True
            own._positions, own._log_kept, stale = own._positions[kept], own._log_kept[:, kept], stale[kept]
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
        at_once = max(_VALUES_AT_ONCE // (self._template.length if self._smoother.factors else self._size), 1)
        log_kept = np.full((2, len(positions)), np.nan)
        for first in range(0, len(positions), at_once):
            bins, weights, signal, relative_width = self._lines(positions[first : first + at_once], response)
            filtered = self._filtered_products(bins, weights, signal)
            with np.errstate(all="ignore"):
                found = np.log(np.divide(filtered, [_dots(weights, signal), _dots(weights, weights)]))
            found[:, ~np.isfinite(found).all(axis=0)] = np.nan
            log_kept[:, first : first + at_once] = found / relative_width
        return log_kept

    def _lines(self, positions: Floats, response: Floats) -> tuple[Ints, Floats, Floats, Floats]:
        """The bins of a line at each position, its w and s in them, and its relative width.

        A line that is mostly masked has a relative width of NaN.
        """
        phases, which = np.unique(positions % 1, return_inverse=True)
        weights, signal = np.array([self._template.kernels(phase) for phase in phases])[which].swapaxes(0, 1)
        relative_width = self._usual_sum_of_squares / _dots(weights, weights)
        bins = (
            np.floor(positions).astype(np.intp)[:, None] - self._template.lead + np.arange(weights.shape[1])
        )
        inside, bins = (bins >= 0) & (bins < self._size), bins.clip(0, self._size - 1)
        weights, signal = (each * (inside & self._smoother.usable[bins]) for each in (weights, signal))
        visible = _dots(weights, weights) * relative_width >= LEAST_VISIBLE * self._usual_sum_of_squares
        return (
            bins,
            weights * response[bins],
            signal * response[bins],
            np.where(visible, relative_width, np.nan),
        )

    def _filtered_products(self, bins: Ints, weights: Floats, signal: Floats) -> tuple[Floats, Floats]:
        """(Hᵀw)·s and |Hᵀw|² for each row."""
        layout = bins.ravel(), np.arange(len(bins) + 1) * bins.shape[1]
        w, s = (
            sparse.csr_array((each.ravel(), *layout), (len(bins), self._size)) for each in (weights, signal)
        )
        if self._smoother.factors is None:
            filtered = w.toarray()
            filtered -= self._smoother.transposed(filtered)
            return _dots(np.take_along_axis(filtered, bins, axis=1), signal), _dots(filtered, filtered)
        # A spline has few directions, and working in those is ten times quicker than working in the bins.
        left, right = self._smoother.factors
        along = w @ left
        with_signal = _dots(weights, signal) - _dots(along, s @ right)
        return with_signal, _dots(weights, weights) - _dots(
            along, 2 * (w @ right) - along @ (right.T @ right)
        )


def _dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)
