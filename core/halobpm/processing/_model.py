"""Fits the one linear model to a stack of spectra, and finds what it takes from an axion's line.

r is the residual and s is the signal of an axion with g_γ = 1, both in units of the noise. With M projecting
off all the model's columns, A = sᵀMr and B = sᵀMs. Each spectrum's own columns come off first, with M_k. The
shared ones, Φ_k, then have the small matrix N = Σ Φ_kᵀM_kΦ_k, and

    B = Σ s_kᵀM_k s_k − uᵀN⁻¹u      with u = Σ Φ_kᵀM_k s_k

`tests/dense_model.py` has the same with one dense matrix, and the tests hold the two equal.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, linalg, sparse

from ..common.arrays import Band, Flags, Floats, Ints
from ._matching import GrandGrid, LineCells, line_cells
from ._spectra import Singles
from ._stack import Stack
from ._terms import GAIN_DEGREE, Spline, Terms

# Terms may overlap, as the gain and a polynomial do. A column counts only if this share of its square is new.
_LEAST_NEW = 1e-10


class Batch:
    """Spectra of a stack that have equal masks, and their own columns.

    Its arrays have the cells along the last axis, each times the root of its number of usable bins.
    """

    def __init__(self, stack: Stack, indices: Ints, counts: Floats, terms: Terms) -> None:
        self.stack, self.indices, self.root = stack, indices, np.sqrt(counts)
        self.noise = stack.noise[indices]
        self.smooth, self._to_splines = _orthonormal(
            stack.spline(terms.degree, terms.smooth_hz), counts.tobytes()
        )
        columns = stack.resonances(
            indices, stack.centres, terms.own_resonance > 1, max(terms.resonance, terms.own_resonance)
        )
        columns *= self.root
        self._plain_resonance, self.shared_resonance = np.split(columns, [2 * terms.own_resonance], axis=1)
        beside = self._plain_resonance - self._plain_resonance @ self.smooth @ self.smooth.T
        mixing, sizes, directions = np.linalg.svd(beside, full_matrices=False)
        is_new = sizes**2 > _LEAST_NEW * np.sum(self._plain_resonance[:, :1] ** 2, axis=-1)
        self._to_powers = mixing.mT * np.divide(1, sizes, np.zeros_like(sizes), where=is_new)[..., None]
        # A weak direction has taken up rounding errors, which lie along the smooth columns too.
        self.resonance = (directions - directions @ self.smooth @ self.smooth.T) * is_new[..., None]
        """Each spectrum's own columns of z, orthonormal and at right angles to the `smooth` ones."""

    @property
    def n_columns(self) -> int:
        return len(self._to_splines.T) + self.resonance.shape[1]

    def levels(self) -> Floats:
        return self.root * self.stack.cell_levels(self.indices)

    def without_own(self, values: Floats) -> Floats:
        """M_k·values, for several rows of values of each spectrum."""
        flat = values.reshape(-1, values.shape[-1])
        left = (flat - flat @ self.smooth @ self.smooth.T).reshape(values.shape)
        return left - left @ self.resonance.mT @ self.resonance if self.resonance.size else left

    def own_terms(self, values: Floats) -> tuple[Floats, Floats]:
        """The coefficients of each spectrum's splines and of its powers of z that fit one row of values."""
        powers = values[:, None] @ self.resonance.mT @ self._to_powers
        return (values - (powers @ self._plain_resonance)[:, 0]) @ self.smooth @ self._to_splines, powers[
            :, 0
        ]


@lru_cache(8)
def _orthonormal(spline: Spline, counts: bytes) -> tuple[Floats, Floats]:
    """Orthonormal columns that span a spline in cells with so many usable bins, and their coefficients."""
    columns = weighted(spline.in_cells, np.sqrt(np.frombuffer(counts)))
    sizes, mixing = np.linalg.eigh((columns.T @ columns).toarray())
    mixing = (mixing / np.sqrt(sizes.clip(1e-100)))[:, sizes > _LEAST_NEW * sizes[-1]]
    # Rounding leaves those a little skew, which one step of Newton's method mends.
    skew = columns @ mixing
    mixing = mixing @ (1.5 * np.eye(mixing.shape[1]) - 0.5 * skew.T @ skew)
    return columns @ mixing, mixing.T


def weighted(columns: Any, weights: Floats) -> Any:
    """A sparse matrix with each row times its weight."""
    data = columns.data * np.repeat(weights, np.diff(columns.indptr))
    return sparse.csr_array((data, columns.indices, columns.indptr), columns.shape)


class Probes(NamedTuple):
    """A stack's sums over its cells, for a line at every few grand frequencies. w are the weights that match
    s, and are the same unless bins are rebinned."""

    steps: Ints
    """The k of each of those frequencies."""
    data: Floats
    """wᵀr."""
    ideal: Floats
    """wᵀs and wᵀw, which are the mean at g_γ = 1 and the variance of wᵀr if the baseline is known."""
    lost: Floats
    """What the baseline takes from each of those."""


class Fit:
    """The model's best fit to one stack.

    Args:
        stack: The spectra.
        terms: The sizes of the model.
        lines: Strong lines, whose cells are terms of their own and so leave the fit.
        left_out: The rows that have no part in the shared terms or the sums, but still get residuals.
    """

    def __init__(
        self,
        stack: Stack,
        terms: Terms,
        lines: Sequence[Band] = (),
        left_out: Collection[int] = (),
    ) -> None:
        self.stack, self.terms, self.lines = stack, terms, lines
        self.used = stack.only(~np.isin(stack.rows, list(left_out))) if left_out else stack
        self._gain = (
            stack.spline(GAIN_DEGREE, terms.gain_hz).in_cells
            if terms.gain_hz
            else sparse.csr_array((len(stack.starts), 0))
        )
        inverse, along_data, self.n_shared = self.normal_equations()
        self._of_gain, self._of_resonance = np.split(inverse.T @ along_data, [self._gain.shape[1]])
        self._measure()
        self._probes: dict[GrandGrid, Probes] = {}

    def batches(self, stack: Stack, chunk: Ints | None = None) -> Iterator[Batch]:
        """Some or all of the spectra of this fit's stack, or of a part of it."""
        for each in stack.chunks(len(stack.starts)) if chunk is None else [chunk]:
            for indices, counts in stack.alike(each, self.lines):
                yield Batch(stack, indices, counts, self.terms)

    def normal_equations(self) -> tuple[Floats, Floats, float]:
        """L⁻¹ with LLᵀ = N; L⁻¹ΣΦᵀM·level; and how many of the shared columns are independent."""
        n_gain, n_cells = self._gain.shape[1], len(self.stack.starts)
        n_powers = 2 * max(self.terms.resonance - self.terms.own_resonance, 0)
        # The data ride along as one more column.
        normal, scale = np.zeros((n_gain + n_powers + 1,) * 2), np.zeros(n_gain + n_powers)
        weights, summed = np.zeros(n_cells), np.zeros((n_powers + 1, n_cells))
        for batch in self.batches(self.used):
            weight = batch.noise**-2
            others = batch.without_own(
                np.concatenate([batch.shared_resonance, batch.levels()[:, None]], axis=1)
            )
            normal[n_gain:, n_gain:] += np.tensordot(weight, others @ others.mT, 1)
            scale[n_gain:] += weight @ np.einsum(
                "kcn,kcn->kc", batch.shared_resonance, batch.shared_resonance
            )
            if n_gain:
                own = (batch.resonance / batch.noise[:, None, None]).reshape(-1, n_cells)
                overlap = self._gain.T @ (
                    np.hstack([batch.smooth * weight.sum() ** 0.5, own.T]) * batch.root[:, None]
                )
                normal[:n_gain, :n_gain] -= overlap @ overlap.T
                weights += weight.sum() * batch.root**2
                summed += np.tensordot(weight, others, 1) * batch.root
        if n_gain:
            plain = (self._gain.T @ weighted(self._gain, weights)).toarray()
            normal[:n_gain, :n_gain] += plain
            normal[:n_gain, n_gain:] = self._gain.T @ summed.T
            normal[n_gain:, :n_gain] = normal[:n_gain, n_gain:].T
            scale[:n_gain] = plain.diagonal().max()
        # A wide prior on the shared terms settles those that overlap.
        prior = _LEAST_NEW * scale + 1e-100
        inverse = np.linalg.cholesky(normal[:-1, :-1] + np.diag(prior))
        inverse = linalg.lapack.dtrtri(inverse, lower=1)[0] if len(prior) else inverse
        unconstrained = np.sum(inverse**2 * prior)
        return inverse, inverse @ normal[:-1, -1], float(len(scale) - unconstrained)

    def _without_shared(self, batch: Batch) -> Floats:
        return (
            batch.levels()
            - self._gain @ self._of_gain * batch.root
            - self._of_resonance @ batch.shared_resonance
        )

    def cell_residuals(self, batch: Batch) -> Floats:
        """r in each cell."""
        return batch.without_own(self._without_shared(batch)[:, None])[:, 0] / batch.noise[:, None]

    def _measure(self) -> None:
        """Keeps how far each spectrum's residuals stray, and what the used ones have in common."""
        stack = self.stack
        self.scatter = np.zeros((len(stack.spectra), len(SCATTER)))
        self.n_own = 0
        summed, weights = np.zeros((2, len(stack.starts)))
        for batch in self.batches(stack):
            residual = self.cell_residuals(batch)
            self.scatter[batch.indices] = scatter_of(batch, residual)
            weight = np.isin(stack.rows[batch.indices], self.used.rows) / batch.noise
            summed += weight @ residual * batch.root
            weights += weight @ weight * batch.root**2
            self.n_own = batch.n_columns
        self.common_residual = summed / np.sqrt(weights + 1e-100)
        """The mean residual at each offset, in units of its own noise."""

    def own_power(self) -> Floats:
        """The power in each cosine across the cells, summed over the spectra's residuals."""
        batches = self.batches(self.used)
        return sum(np.sum(fft.dct(self.cell_residuals(each), norm="ortho") ** 2, axis=0) for each in batches)  # type: ignore[return-value]

    # ── The bins themselves.

    def bins(self, batch: Batch) -> tuple[Singles, Flags]:
        """Each bin's level, and whether it is usable and outside the strong lines."""
        stack = batch.stack
        level, usable = stack.source.levels(stack.members(batch.indices), stack.span)
        if not batch.root.all():
            usable &= np.repeat(batch.root > 0, stack.merged)[: stack.n_bins]
        return level, usable

    def baseline(self, batch: Batch, level: Singles, usable: Flags) -> Singles:
        """The fitted level in each bin."""
        splines, powers = batch.own_terms(self._without_shared(batch))
        powers = np.hstack([powers, np.tile(self._of_resonance, (len(powers), 1))])
        return self._in_bins(batch, splines, powers) + self.gain_in_bins()

    def gain_in_bins(self, coefficients: Floats | None = None) -> Singles:
        """The gain's level in each bin: the fitted one, or that of these coefficients."""
        if not self.terms.gain_hz:
            return np.zeros(self.stack.n_bins, np.float32)
        splines = self.stack.spline(GAIN_DEGREE, self.terms.gain_hz).in_bins
        return (splines @ (self._of_gain if coefficients is None else coefficients)).astype(np.float32)

    def shared_in_bins(self, batch: Batch, coefficients: Floats) -> Floats:
        """Φ·coefficients in one spectrum's bins, in units of its noise."""
        of_gain, powers = np.split(coefficients, [self._gain.shape[1]])
        powers = np.r_[np.zeros(batch.resonance.shape[1]), powers]
        level = self._in_bins(batch, 0 * batch.own_terms(batch.root[None])[0], powers[None])[0]
        return (level + self.gain_in_bins(of_gain)) / batch.noise[0]

    def _in_bins(self, batch: Batch, splines: Floats, powers: Floats) -> Singles:
        stack, terms = batch.stack, self.terms
        places = np.arange(stack.n_bins, dtype=np.float32)
        columns = stack.resonances(batch.indices, places, terms.own_resonance > 1, powers.shape[1] // 2)
        level = np.einsum("kc,kcn->kn", powers.astype(np.float32), columns)
        smooth = stack.spline(terms.degree, terms.smooth_hz).in_bins
        for values, coefficients in zip(level, splines, strict=True):
            values += smooth @ coefficients
        return level

    def flattened(self, batch: Batch, signal: Floats, usable: Flags) -> tuple[Floats, Floats]:
        """What one spectrum's own terms leave of a signal in its bins; and how much each bin's noise counts
        in that signal's sum over the residuals. For a projection the two are equal."""
        cells = in_cells(batch, signal * usable)
        left = (signal - self._in_bins(batch, *batch.own_terms(cells[None]))[0]) * usable
        return left, left

    def along_shared(self, batch: Batch, values: Floats) -> Floats:
        """ΦᵀM_k·values, for values in one spectrum's bins."""
        cells = batch.without_own(in_cells(batch, values)[None, None])[0, 0] / batch.noise[0]
        return np.r_[self._gain.T @ (cells * batch.root), batch.shared_resonance[0] @ cells]

    # ── What the model takes from a line.

    def probes(self, grid: GrandGrid) -> Probes:
        """The sums for a line at each frequency of the grid that reaches into a spectrum."""
        if grid not in self._probes:
            self._probes[grid] = self._probe(grid)
        return self._probes[grid]

    def _probe(self, grid: GrandGrid) -> Probes:
        # N is found again, since those of all the segments of a long spectrum would not fit into memory.
        stack, inverse = self.used, self.normal_equations()[0]
        index = grid.reaching(stack)
        data, ideal, lost = np.zeros(len(index)), np.zeros((2, len(index))), np.zeros((2, len(index)))
        # u is dense, so it is held only for the frequencies that spectra yet to come may reach.
        chunks, start, pending = stack.chunks(4 * len(stack.starts)), 0, np.zeros((1, 0, len(inverse)))
        sides = stack.sides
        lowest = np.min([grid.first_reaching(side) for side in sides], axis=0)
        firsts = [*index.searchsorted([lowest[chunk[0] :].min() for chunk in chunks]), len(index)]
        for chunk, done in zip(chunks, firsts[1:], strict=True):
            for batch, side in product(self.batches(stack, chunk), sides):
                lines = line_cells(side, batch.indices, batch.root, grid, index)
                own, along = self._taken(batch, lines)
                data[lines.reach] += lines.summed(lines.along(self.cell_residuals(batch)[:, None])[0])[:, 0]
                ideal[:, lines.reach] += lines.summed(
                    np.einsum("ipl,pl->pi", lines.values[[-1, 0]], lines.values[0])
                ).T
                lost[:, lines.reach] += lines.summed(own).T
                more = max(lines.reach.stop - start - pending.shape[1], 0)
                pending = np.pad(pending, ((0, len(along) - len(pending)), (0, more), (0, 0)))
                pending[:, lines.reach.start - start : lines.reach.stop - start] += along
            whitened = pending[:, : done - start] @ inverse.T
            lost[:, start : start + whitened.shape[1]] += np.einsum(
                "ipc,pc->ip", whitened[[-1, 0]], whitened[0]
            )
            pending, start = pending[:, done - start :], done
        return Probes(index, data, ideal, lost)

    def _taken(self, batch: Batch, lines: LineCells) -> tuple[Floats, Floats]:
        """What each line loses of wᵀs and of wᵀw to its spectrum's own terms; and u for w and for s."""
        smooth = np.array([matrix @ batch.smooth for matrix in lines.matrices])
        own, shared = np.split(
            lines.along(np.concatenate([batch.resonance, batch.shared_resonance], axis=1)),
            [batch.resonance.shape[1]],
            axis=-1,
        )
        both = np.concatenate([smooth, own], axis=-1)
        # The shared columns are in units of each spectrum's noise, and have lost their part in its own ones.
        per_noise = 1 / batch.noise[lines.spectrum, None]
        overlap = batch.shared_resonance @ batch.smooth, batch.shared_resonance @ batch.resonance.mT
        shared = shared - np.einsum("pcj,ipj->ipc", np.concatenate(overlap, axis=-1)[lines.spectrum], both)
        along = np.array([lines.summed(each * per_noise) for each in shared])
        if self.terms.gain_hz:
            gain, adding = weighted(self._gain, batch.root), lines.adding(per_noise[:, 0])
            of_own = (gain.T @ batch.resonance.reshape(-1, len(batch.root)).T).T
            of_gain = [
                (adding @ matrix @ gain).toarray()
                - adding @ in_smooth @ (gain.T @ batch.smooth).T
                - adding @ lines.by_spectrum(in_own) @ of_own
                for matrix, in_smooth, in_own in zip(lines.matrices, smooth, own, strict=True)
            ]
            along = np.concatenate([of_gain, along], axis=-1)
        return np.einsum("ipc,pc->pi", both[[-1, 0]], both[0]), along


def in_cells(batch: Batch, values: Floats) -> Floats:
    """Sums one spectrum's values over each cell, on the batch's scale."""
    return np.add.reduceat(values, batch.stack.starts) / np.maximum(batch.root, 1)


SCATTER = ("chi_square", "n_cells", "line_chi_square", "n_lines", "deepest")
"""The figures of one spectrum's residuals: Σr² over its cells, and how many those are; the same for their
sums over a line's width, which an axion competes with; and how far the lowest such sum lies below 0."""


def scatter_of(batch: Batch, residual: Floats) -> Floats:
    """The `SCATTER` of each spectrum."""
    stack = batch.stack
    sums, _ = line_sums(batch, residual)
    variance = stack.spectra[0].covariance.variance(np.ones(stack.merged)) / stack.merged
    n_cells = np.full(len(residual), np.count_nonzero(batch.root))
    chi_square, by_line = (np.einsum("kn,kn->k", each, each) for each in (residual, sums))
    return np.column_stack(
        [chi_square / variance, n_cells, by_line, np.count_nonzero(sums, axis=1), -sums.min(axis=1)]
    )


def line_sums(batch: Batch, residual: Floats) -> tuple[Floats, int]:
    """Sums of the residuals over a line's width, in their own σ; and their spacing in cells."""
    stack = batch.stack
    spread = stack.source.line.spread * stack.low_hz[batch.indices[0]] / stack.bin_hz[0] / stack.merged
    half = min(max(round(1.5 * spread), 1), len(batch.root) // 4)
    starts = np.arange(0, len(batch.root), half)
    totals, sizes = (
        np.add.reduceat(residual * batch.root, starts, axis=1),
        np.add.reduceat(batch.root**2, starts),
    )
    n_bins = 2 * half * stack.merged
    variance = stack.spectra[0].covariance.variance(np.ones(n_bins)) / n_bins
    return (totals[:, :-1] + totals[:, 1:]) / np.sqrt(np.maximum(sizes[:-1] + sizes[1:], 1) * variance), half
