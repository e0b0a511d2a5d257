"""Adds the spectra of each scan into its grand spectrum.

The paper rescales (G5), combines (G6, G7), rebins (G8, G9) and matches the line (G10, G11) in turn. Each of
those is a weighted sum, so together they come down to A and B, and then x = A/√B (G13).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..common.arrays import Band, Flags, Floats, Ints, union, within
from ..io.raw.grid import Grid
from ._matching import PLACEMENT_STEP, GrandGrid, Matcher, Template
from ._model import Batch, Fit
from ._spectra import Singles
from ._stack import Stack

# A line that is mostly masked or off the end is not measured, nor is one that the baseline all but removes.
LEAST_VISIBLE, _LEAST_KEPT = 0.25, 0.01
_COARSE_CELLS, _LEAST_KEPT_IN_CELLS = 32, 0.1
# A sum below this share of the largest is a rounding error of the FFT.
_ROUNDING = 1e-12
# Over more than this ratio of frequencies, the line's width is taken anew.
_WIDEST_RATIO = 1.02
_BINS_IN_A_SUM = 2**20


@dataclass(frozen=True, eq=False)
class GrandSpectrum:
    """One scan's excess x and sensitivity η at each grand frequency."""

    frequency_hz: Floats
    excess: Floats
    sensitivity: Floats
    xi: float
    """ξ: the width that the excesses would have, if they did not allow for the baseline."""
    snr_kept: float
    """The SNR over what a perfectly known baseline would give."""


class _Sums(NamedTuple):
    """One stack's part in a grand spectrum."""

    steps: Ints
    """The k of each of its grand frequencies."""
    data: Floats
    ideal: Floats
    """The mean of `data` at g_γ = 1 and its variance, if the baseline were known."""
    kept: Floats
    """The same two after the baseline."""
    visible: Floats
    """The share of the line that lies in usable bins."""


def rough_spectra(fits: Sequence[Fit], probed: GrandGrid) -> dict[str, GrandSpectrum]:
    """Each scan's grand spectrum from the cells alone, at the probed frequencies, to judge a fit by."""
    grands = {}
    for scan, own in _by_scan(fits).items():
        parts = []
        for fit in own:
            index, data, ideal, lost = fit.probes(probed)
            shares = np.divide(lost, ideal, np.ones_like(lost), where=ideal > 0)
            parts.append(
                _Sums(index, data, *_after_baseline(fit.used, probed, ideal, shares), np.ones(len(index)))
            )
        if grand := _added(parts, probed, _covered(own)):
            grands[scan] = grand
    return grands


def grand_spectra(
    fits: Sequence[Fit], grid: GrandGrid, probed: GrandGrid, strong: Sequence[Band] = ()
) -> dict[str, GrandSpectrum]:
    """Each scan's grand spectrum from the bins themselves.

    Args:
        fits: The fit of each stack.
        grid: The grand frequencies.
        probed: Every so many of those, at which the loss to the baseline is computed.
        strong: If given, the ranges of strong lines, and the result is right only within them.
    """
    grands = {}
    for scan, own in _by_scan(fits).items():
        parts = [part for fit in own if (part := _bin_sums(fit, grid, probed, strong))]
        if parts and (grand := _added(parts, grid, _covered(own))):
            grands[scan] = grand
    return grands


def _by_scan(fits: Sequence[Fit]) -> dict[str, list[Fit]]:
    scans: dict[str, list[Fit]] = {}
    for fit in fits:
        if fit.used.spectra:
            scans.setdefault(fit.used.spectra[0].tuning.scan, []).append(fit)
    return scans


def _covered(fits: Sequence[Fit]) -> Floats:
    """The ranges of ν_a in which some spectrum holds ν_a and half of the line."""
    ends: dict[tuple[int, bool], Band] = {}
    for stack in (side for fit in fits for side in fit.used.sides):
        first_hz = stack.low_hz + stack.bin_hz * (0.5 - 1e-3)
        for row, low, high in zip(
            stack.rows.tolist(), first_hz.tolist(), stack.high_hz.tolist(), strict=True
        ):
            before = ends.get((row, stack.is_mirror), (low, high))
            ends[row, stack.is_mirror] = min(low, before[0]), max(high, before[1])
    return union(np.array([*ends.values()]) / [1, 1 + fits[0].stack.source.line.quantile(0.5)])


def _added(parts: Sequence[_Sums], grid: GrandGrid, covered: Floats) -> GrandSpectrum | None:
    """Adds the stacks with their maximum-likelihood weights (G6). None if they measured nothing."""
    index = np.unique(np.concatenate([part.steps for part in parts])) if parts[1:] else parts[0].steps
    a, b, visible = np.zeros((3, len(index)))
    ideal_b = variance = ideal_variance = 0.0
    for part in parts:
        valid = (part.ideal[1] > _ROUNDING * part.ideal[1].max()) & np.all(
            part.kept > _LEAST_KEPT * part.ideal, axis=0
        )
        places, (mean, spread), ideal = (
            index.searchsorted(part.steps[valid]),
            part.kept[:, valid],
            part.ideal[:, valid],
        )
        a[places] += part.data[valid] * mean / spread
        b[places] += mean * mean / spread
        visible[places] += part.visible[valid]
        ideal_b += np.sum(ideal[0] ** 2 / ideal[1])
        variance, ideal_variance = variance + spread.sum(), ideal_variance + ideal[1].sum()
    frequency = grid.origin_hz + index * grid.step_hz
    is_bin = within(frequency, covered.tolist())
    sensitivity = (np.sqrt(b) * (visible >= LEAST_VISIBLE))[is_bin]
    if not sensitivity.any():
        return None
    excess = np.divide(a[is_bin], sensitivity, np.full(len(sensitivity), np.nan), where=sensitivity > 0)
    return GrandSpectrum(
        frequency[is_bin],
        excess,
        sensitivity,
        math.sqrt(variance / ideal_variance),
        math.sqrt(b.sum() / ideal_b),
    )


def _after_baseline(stack: Stack, grid: GrandGrid, ideal: Floats, lost: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of wᵀr with a known baseline, and with one that takes these shares of them.

    An FFT window spreads the line, and widens its noise. It leaves a slow wiggle as it is, and widens its
    noise most. A baseline takes the slow wiggles first.
    """
    covariance = stack.spectra[0].covariance
    if covariance.is_white:
        return ideal, ideal * (1 - lost)
    coarse = grid.rebinned_hz and grid.rebinned_hz / stack.bin_hz[0]
    kernels = Template(stack.source.line, stack.low_hz.mean() / stack.bin_hz[0], coarse).kernels()
    weights, signal = np.pad(kernels, ((0, 0), (len(covariance.by_lag),) * 2))
    of_line = np.array(
        [
            [weights @ covariance.smeared(signal) / (weights @ signal)],
            [covariance.variance(weights) / (weights @ weights)],
        ]
    )
    of_slow = np.array([[1], [covariance.total]])
    return ideal * of_line, ideal * (of_line - lost * (of_slow + (of_line - of_slow) * lost**2))


def _bin_sums(fit: Fit, grid: GrandGrid, probed: GrandGrid, strong: Sequence[Band]) -> _Sums | None:
    """Matches the line to one stack's residuals, and allows for what the baseline takes from it."""
    stack = fit.used
    if strong:
        margin_hz = 2 * probed.step_hz + stack.source.line.offset[-1] * stack.high_hz.max()
        stack = stack.only(
            stack.reaching([(low - margin_hz, high + margin_hz) for low, high in strong]).any(axis=0)
        )
    if not stack.spectra:
        return None
    index = grid.reaching(stack)
    sums = np.zeros((4, len(index)))
    for side, members, lattice in ((own, *each) for own in stack.sides for each in _aligned(own)):
        for piece, bins in _pieces(lattice):
            if piece.first_hz == lattice.first_hz:
                combined = _combined(fit, stack, side, members, lattice, strong)
            first, matched = _matched(combined[:, bins], piece, grid, stack)
            reach = slice(*index.searchsorted([first, first + matched.shape[1]]))
            sums[:, reach] += matched[:, index[reach] - first]
    data, ideal, visible = sums[0], sums[1:3], sums[3]
    # The share that is lost is smooth in ν_a, so it is interpolated between the probes.
    probes = fit.probes(probed)
    _, known, places = np.intersect1d(probes.steps * probed.stride, index, True, return_indices=True)
    is_seen = probes.ideal[1, known] > 0.5 * ideal[1, places].clip(_ROUNDING * ideal.max())
    if not is_seen.any():
        return None
    known, places = known[is_seen], places[is_seen]
    shares = probes.lost[:, known] / np.maximum(ideal[:, places], probes.ideal[:, known]).clip(1e-300)
    lost = shares
    if 1 < len(places) < len(index):
        lost = PchipInterpolator(index[places], shares, axis=1)(index.clip(*index[places[[0, -1]]]))
    # At a spectrum's ends a spline takes nearly all, and cells are too coarse to tell how much is left.
    if stack.merged > 1 and fit.terms.finest_hz < _COARSE_CELLS * stack.merged * stack.bin_hz[0]:
        lost = np.where(lost > 1 - _LEAST_KEPT_IN_CELLS, 1, lost)
    return _Sums(index, data, *_after_baseline(stack, grid, ideal, lost), visible)


def _aligned(stack: Stack) -> Iterator[tuple[Ints, Grid]]:
    """Sets of overlapping spectra whose bins coincide, each with the grid of all its bins."""
    size = max(_BINS_IN_A_SUM // stack.n_bins, 1)
    for start in range(0, len(stack.spectra), size):
        left = np.arange(start, min(start + size, len(stack.spectra)))
        while len(left):
            first = stack.grid(left[0])
            ends = (
                np.array([stack.low_hz[left], stack.high_hz[left]]) - stack.low_hz[left[0]]
            ) / first.bin_hz
            tolerance = PLACEMENT_STEP * stack.source.line.spread * first.first_hz / first.bin_hz
            coincides = np.all(abs(ends - np.rint(ends)) <= tolerance, axis=0)
            coincides[0] = True
            gaps = np.diff(ends[0, coincides], prepend=0) > stack.n_bins
            members = left[coincides][np.cumsum(gaps) == 0]
            length = round((stack.low_hz[members[-1]] - stack.low_hz[left[0]]) / first.bin_hz) + stack.n_bins
            yield members, Grid(first.first_hz, first.bin_hz, length)
            left = np.setdiff1d(left, members, assume_unique=True)


def _combined(
    fit: Fit, stack: Stack, side: Stack, members: Ints, lattice: Grid, strong: Sequence[Band]
) -> Floats:
    """The combined spectrum (G6, G7): Σ response·r, Σ response², and whether any spectrum has the bin."""
    combined = np.zeros((3, lattice.size))
    places = np.arange(stack.n_bins, dtype=np.float32)
    size = max(_BINS_IN_A_SUM // 8 // stack.n_bins, 1)
    for start in range(0, len(members), size):
        for batch in fit.batches(stack, members[start : start + size]):
            residual, usable = residuals(fit, batch, strong)
            response = side.responses(batch.indices, places)
            # Single precision has no room for the squares of any response, so the scale is kept apart.
            peaks = response.max(axis=1, keepdims=True)
            response *= usable / peaks
            scales = peaks[:, 0] / batch.noise
            for index, scale, r, s in zip(
                batch.indices,
                scales,
                side.rising(residual * response),
                side.rising(response * response),
                strict=True,
            ):
                first = round((side.grid(index).first_hz - lattice.first_hz) / lattice.bin_hz)
                combined[0, first : first + stack.n_bins] += scale * r
                combined[1, first : first + stack.n_bins] += scale * scale * s
    combined[2] = combined[1] > 0
    return combined


def residuals(fit: Fit, batch: Batch, strong: Sequence[Band] = ()) -> tuple[Singles, Flags]:
    """r in each bin (G4), and which bins are usable. In `strong` lines, δ is not its own logarithm."""
    level, usable = fit.bins(batch)
    level -= fit.baseline(batch, level, usable)
    for index, values in zip(batch.indices.tolist(), level, strict=True) if strong else ():
        bands = batch.stack.source.with_images(strong, batch.stack.spectra[index].grid)
        inside = batch.stack.grid(index).within(bands) & (values > 0)
        values[inside] = np.expm1(values[inside].clip(max=40))
    level /= batch.noise[:, None].astype(np.float32)
    return level, usable


def _pieces(lattice: Grid) -> Iterator[tuple[Grid, slice]]:
    """Parts of a grid over each of which the line has one width."""
    low, high = lattice.band
    ends_hz = np.geomspace(low, high, 1 + math.ceil(math.log(high / low, _WIDEST_RATIO)))[:-1]
    starts = np.unique(np.rint((ends_hz - low) / lattice.bin_hz).astype(int)).tolist()
    for start, stop in pairwise([*starts, lattice.size]):
        yield Grid(low + start * lattice.bin_hz, lattice.bin_hz, stop - start), slice(start, stop)


def _matched(combined: Floats, bins: Grid, grid: GrandGrid, stack: Stack) -> tuple[int, Floats]:
    """wᵀr, wᵀs, wᵀw and the line's visible share (G10, G11), at the grand frequencies from the first on."""
    coarse = grid.rebinned_hz and grid.rebinned_hz / bins.bin_hz
    template = Template(stack.source.line, sum(bins.band) / 2 / bins.bin_hz, coarse)
    matcher = Matcher(bins.first_hz, bins.bin_hz, bins.size, grid, template)
    data, squares, usable = matcher.transform(combined)
    sums = np.zeros((4, matcher.count))
    for phase in matcher.phases:
        weights = phase.weights
        sums[0, phase.members] = matcher.sums(data, weights, phase)
        sums[1:3, phase.members] = matcher.sums(squares, weights**2, phase)
        sums[3, phase.members] = matcher.sums(usable, weights**2 / (weights @ weights), phase)
        if coarse:
            sums[1, phase.members] = matcher.sums(squares, weights * phase.signal, phase)
    return matcher.first, sums


def summed_scans(grands: Iterable[GrandSpectrum]) -> GrandSpectrum:
    """The grand spectrum of all the scans together. x is 0 where none has measured."""
    columns = ((each.frequency_hz, np.nan_to_num(each.excess), each.sensitivity) for each in grands)
    frequency, excess, sensitivity = map(np.concatenate, zip(*columns, strict=True))
    frequency, bins = np.unique(frequency, return_inverse=True)
    a, root_b = np.bincount(bins, sensitivity * excess), np.sqrt(np.bincount(bins, sensitivity**2))
    return GrandSpectrum(frequency, np.divide(a, root_b, np.zeros(len(a)), where=root_b > 0), root_b, 1, 1)
