"""Sorts the spectra into stacks that share a gain, and merges their bins into the cells that are fitted.

A baseline is smooth over an axion's line. So it is fitted to cells of about a third of a linewidth, which may
hold dozens of bins, and is then subtracted from the bins themselves.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..common.arrays import Band, Flags, Floats, Ints
from ..io.raw.grid import Grid
from ._spectra import Singles, Spectra, Spectrum, detunings
from ._terms import Spline, resonance_columns

FEWEST_BINS = 16
_CELLS_IN_A_SPREAD, _CELLS_IN_A_CAVITY = 1.5, 64
_FEWEST_CELLS = 128
_VALUES_AT_ONCE = 2**16


class Stack:
    """The same range of offsets in several spectra of one scan, in order of frequency."""

    def __init__(self, source: Spectra, spectra: Sequence[Spectrum], span: slice, merged: int) -> None:
        self.source, self.span, self.merged = source, span, merged
        self.n_bins = span.stop - span.start
        self.is_mirror = False
        """Whether its frequencies are those of the other sideband, which run against the bins' order."""
        self.starts = np.arange(0, self.n_bins, merged)
        """The first bin of each cell."""
        self.centres = (self.starts + np.minimum(self.starts + merged, self.n_bins) - 1) / 2
        self._usable_bins: dict[bytes, Floats] = {}
        self._cells: dict[int, tuple[int, Floats]] = {}
        self._set(sorted(spectra, key=lambda each: each.grid.first_hz))
        sizes = np.diff(self.starts, append=self.n_bins)
        for chunk in self.chunks(self.n_bins // 4):
            level, usable = source.levels(self.members(chunk), span)
            means = np.add.reduceat(level, self.starts, axis=1) / sizes
            for spectrum, values, flags in zip(self.members(chunk), means, usable, strict=True):
                counts = sizes - np.bincount(np.flatnonzero(~flags) // merged, minlength=len(sizes))
                if counts.sum() >= FEWEST_BINS:
                    shared = self._usable_bins.setdefault(counts.tobytes(), counts.astype(float))
                    self._cells[spectrum.row] = source.store.put(values), shared
        self._set([each for each in self.spectra if each.row in self._cells])

    def _set(self, spectra: list[Spectrum]) -> None:
        self.spectra, self.rows = spectra, np.array([each.row for each in spectra], np.intp)
        self.bin_hz = np.array([each.grid.bin_hz for each in spectra])
        self.low_hz = [each.grid.first_hz for each in spectra] + (self.span.start - 0.5) * self.bin_hz
        """The lower edge of each spectrum's first bin."""
        if self.is_mirror:
            self.low_hz = (
                [2 * each.grid.oscillator_hz for each in spectra] - self.low_hz - self.n_bins * self.bin_hz
            )
        self.high_hz = self.low_hz + self.n_bins * self.bin_hz
        self.noise = np.array([each.noise for each in spectra])

    def only(self, chosen: Any) -> Stack:
        """The stack of some of these spectra, given by their indices or by a flag for each."""
        other = copy.copy(self)
        other._set(self.members(np.arange(len(self.spectra))[chosen]))
        return other

    @property
    def sides(self) -> list[Stack]:
        """The stack, and if its spectra are folded, the same bins at the other sideband's frequencies."""
        if not self.source.settings.folded:
            return [self]
        mirror = copy.copy(self)
        mirror.is_mirror = True
        mirror._set(self.spectra)
        return [self, mirror]

    def rising(self, values: Any) -> Any:
        """Puts values from the order of the bins into that of this side's frequencies, or back."""
        return values[..., ::-1] if self.is_mirror else values

    def responses(self, indices: Ints, places: Any) -> Any:
        """Each spectrum's response to a line on this side, at these places among its bins."""
        return self.source.responses(self.members(indices), self.span, places, self.is_mirror)

    def members(self, indices: Ints) -> list[Spectrum]:
        return [self.spectra[index] for index in indices.tolist()]

    def reaching(self, bands: Sequence[Band]) -> Flags:
        """For each range and each spectrum, whether they overlap on either side."""
        low, high = np.reshape(bands, (-1, 2)).T[..., None]
        return np.any([(low <= side.high_hz) & (high >= side.low_hz) for side in self.sides], axis=0)

    def chunks(self, values_each: int) -> list[Ints]:
        """The spectra's indices, so many at a time that their values fit into the processor's cache."""
        size = max(_VALUES_AT_ONCE // max(values_each, 1), 1)
        return np.split(np.arange(len(self.spectra)), range(size, len(self.spectra), size))[
            : len(self.spectra)
        ]

    def grid(self, index: int) -> Grid:
        """One spectrum's bins in this range."""
        return Grid(self.low_hz[index] + self.bin_hz[index] / 2, self.bin_hz[index], self.n_bins)

    def alike(self, chunk: Ints, lines: Sequence[Band]) -> Iterator[tuple[Ints, Floats]]:
        """Splits spectra into those with equal masks, and counts the usable bins in each of their cells.

        A cell that reaches into one of the `lines` has none.
        """
        groups: dict[bytes, tuple[list[int], Floats]] = {}
        for index in chunk.tolist():
            counts = self._cells[self.rows[index]][1]
            if lines:
                counts = counts * ~self.cells_within(index, lines)
            groups.setdefault(counts.tobytes(), ([], counts))[0].append(index)
        return ((np.array(indices), counts) for indices, counts in groups.values())

    def cells_within(self, index: int, bands: Sequence[Band]) -> Flags:
        """The cells of one spectrum that reach into any of the ranges."""
        low_hz, high_hz, cell_hz = self.low_hz[index], self.high_hz[index], self.merged * self.bin_hz[index]
        bands = self.source.with_images(bands, self.spectra[index].grid)
        near = [band for band in bands if band[0] <= high_hz and band[1] >= low_hz]
        return Grid(low_hz + cell_hz / 2, cell_hz, len(self.starts)).within(near)

    def cell_levels(self, indices: Ints) -> Singles:
        places = [self._cells[row][0] for row in self.rows[indices].tolist()]
        return self.source.store.get(places, slice(0, len(self.starts)))

    def spline(self, degree: int, piece_hz: float | None) -> Spline:
        """A spline over this range whose pieces are no wider than this."""
        n_pieces = math.ceil(self.width_hz / piece_hz - 1e-3) if piece_hz else 1
        n_pieces = min(max(n_pieces, 1), len(self.starts))
        return Spline(self.n_bins, self.merged, degree, n_pieces)

    @property
    def width_hz(self) -> float:
        return self.n_bins * self.source.offsets_of(self.spectra[0].grid).bin_hz

    def resonances(self, indices: Ints, places: Any, is_refitted: bool, highest_power: int) -> Any:
        """The columns of z and its powers for each spectrum. A folded one has the sum of both sides'."""
        own, *mirror = (
            resonance_columns(side.detunings(indices, places, is_refitted), highest_power)
            for side in self.sides
        )
        return sum(mirror, own)

    def detunings(self, indices: Ints, places: Any, is_refitted: bool) -> Any:
        """The distance from each spectrum's resonance, in half widths."""
        spectra = self.members(indices)
        if is_refitted:
            # The logarithm of a dip has a pole and a zero, and its series is shortest between the two.
            shown = [each.resonance for each in spectra]
            poles = [(each.centre_hz, each.half_width_hz * (1 - each.depth) ** 0.25) for each in shown]
        else:
            poles = [(each.tuning.cavity_frequency_hz, each.tuning.linewidth_hz / 2) for each in spectra]
        centre_hz, half_hz = np.transpose(poles)
        return detunings(spectra, self.span, places, centre_hz, half_hz, self.is_mirror)


def stacks_of(
    source: Spectra, spectra: Sequence[Spectrum], window_hz: float | None, cell_hz: float, most_cells: int
) -> list[Stack]:
    """Stacks the spectra by their scan, their grid of offsets and the part of it that the window takes.

    No term is shared between scans, so their excesses are independent. A long spectrum is cut into segments
    with terms of their own, so that time and memory grow only as its bins do.

    Args:
        source: The store of their bins.
        spectra: The spectra to stack.
        window_hz: The full width around the cavity that is used. None is the whole spectrum.
        cell_hz: The widest that a cell may be, for the terms that will be fitted.
        most_cells: The longest that a segment may be.
    """
    groups: dict[tuple[str, Grid, int, int], list[Spectrum]] = {}
    for spectrum in spectra:
        grid, ends = spectrum.grid, np.array([0, spectrum.grid.size])
        if window_hz:
            ends_hz = spectrum.tuning.cavity_frequency_hz + np.array([-0.5, 0.5]) * window_hz
            ends = np.ceil((ends_hz - grid.first_hz) / grid.bin_hz).clip(0, grid.size).astype(int)
        if ends[1] - ends[0] >= FEWEST_BINS:
            key = spectrum.tuning.scan, source.offsets_of(grid), int(ends[0]), int(ends[1])
            groups.setdefault(key, []).append(spectrum)
    stacks = []
    for (_, grid, start, stop), members in groups.items():
        widest_hz = min(
            cell_hz,
            source.line.spread * min(each.grid.first_hz for each in members) / _CELLS_IN_A_SPREAD,
            min(each.tuning.linewidth_hz for each in members) / _CELLS_IN_A_CAVITY,
        )
        merged = max(min(int(widest_hz / grid.bin_hz), (stop - start) // _FEWEST_CELLS), 1)
        edges = np.linspace(start, stop, 1 + math.ceil((stop - start) / merged / most_cells)).astype(int)
        stacks += [Stack(source, members, slice(*ends), merged) for ends in pairwise(edges.tolist())]
    return [stack for stack in stacks if stack.spectra]
