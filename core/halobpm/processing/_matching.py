"""Slides the line along the bins or the cells of spectra, to every grand frequency that it touches."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, sparse

from ..common.arrays import Floats, Ints, union
from ._stack import Stack
from .lineshapes import CumulativeLine

# Where the grids differ in spacing, ν_a is rounded to steps of this share of the line's spread.
PLACEMENT_STEP = 0.02
_MOST_PHASES = 256
# In the cells, a line ends where this share of its power lies below.
_LINE_END = 0.998


@dataclass(frozen=True)
class GrandGrid:
    """The grand frequencies: origin_hz + k·step_hz for any whole k."""

    origin_hz: float
    step_hz: float
    rebin: int
    oversample: int
    stride: int = 1
    """How many of the run's steps make one of this grid's, if it is a thinned one."""

    @classmethod
    def of(cls, first_hz: float, bin_hz: float, rebin: int, oversample: int) -> "GrandGrid":
        return cls(first_hz + (rebin - 1) / 2 * bin_hz, bin_hz * rebin / oversample, rebin, oversample)

    def above(self, frequency_hz: float) -> int:
        """The first k at or above a frequency. A rounding error does not push it to the next."""
        return math.ceil((frequency_hz - self.origin_hz) / self.step_hz - 1e-3)

    def thinned(self, widest_hz: float) -> "GrandGrid":
        """Every so many of these frequencies, so that they lie no further apart than this if they can."""
        stride = max(int(widest_hz / self.step_hz), 1)
        return replace(self, step_hz=stride * self.step_hz, stride=stride)

    @property
    def rebinned_hz(self) -> float | None:
        """The width of the merged bins, if there are any."""
        return self.step_hz / self.stride if self.rebin > 1 else None

    def first_reaching(self, stack: Stack) -> Ints:
        """For each spectrum, a k below which no line reaches into it."""
        low_hz = stack.low_hz / (1 + stack.source.line.quantile(_LINE_END)) - (self.rebinned_hz or 0)
        return np.floor((low_hz - self.origin_hz) / self.step_hz).astype(np.intp)

    def count_reaching(self, stack: Stack) -> int:
        """How many frequencies from that one on reach past the end of any spectrum."""
        last = np.ceil((stack.high_hz - self.origin_hz) / self.step_hz)
        return int(np.max(last - self.first_reaching(stack), initial=0)) + 2

    def reaching(self, stack: Stack) -> Ints:
        """Every k of those, for all the spectra and both sidebands together."""
        ranges = union(
            *(self.first_reaching(side)[:, None] + [0, self.count_reaching(side)] for side in stack.sides)
        )
        return np.concatenate([np.zeros(0, np.intp), *(np.arange(*ends) for ends in ranges)])


class Template:
    """The line's signal s and the weights w that match it, against the offset from ν_a in bins.

    The two are equal unless bins are merged (equations G8 and G9), which makes w a staircase.
    """

    def __init__(self, line: CumulativeLine, width: float, rebinned_width: float | None) -> None:
        self.signal = line.scaled(width)
        self.weights = self.signal.rebinned(rebinned_width) if rebinned_width else self.signal
        self.lead = max(math.ceil(-self.weights.offset[0]), 0)
        """How many bins below that of ν_a the kernels start."""
        self.length = self.lead + math.ceil(self.weights.offset[-1]) + 1

    def kernels(self, phase: float = 0.5) -> tuple[Floats, Floats]:
        """w and s in consecutive bins. `phase` is the place of ν_a within its bin, from 0 to 1."""
        edges = np.arange(self.length + 1) - self.lead - phase
        signal = self.signal.between(edges)
        return signal if self.weights is self.signal else self.weights.between(edges), signal


@dataclass(frozen=True, eq=False)
class Phase:
    """The grand frequencies that lie equally far into a bin, and so share their kernels."""

    members: Ints | slice
    starts: Ints
    """The bin at which each one's kernels begin. It may be negative."""
    fraction: float
    """How far into its bin ν_a lies."""
    weights: Floats
    signal: Floats


class Matcher:
    """Computes the sums over the line (equations G10 and G11) by FFT, for `size` bins from `first_hz` on.

    The sums are for `count` grand frequencies, from index `first` on.
    """

    def __init__(
        self, first_hz: float, bin_hz: float, size: int, grand_grid: GrandGrid, template: Template
    ) -> None:
        lower_edge_hz = first_hz - bin_hz / 2
        self.first = grand_grid.above(lower_edge_hz - (template.length - template.lead - 1) * bin_hz)
        self.count = max(grand_grid.above(lower_edge_hz + size * bin_hz) - self.first, 0)
        self._margin = template.length + 2
        self._block = 2 ** math.ceil(math.log2(5 * template.length))
        self._hop = self._block - template.length
        start = (grand_grid.origin_hz - lower_edge_hz + self.first * grand_grid.step_hz) / bin_hz
        needed = min(1 / (PLACEMENT_STEP * template.signal.spread), _MOST_PHASES)
        per_bin = grand_grid.oversample * math.ceil(needed / grand_grid.oversample)
        if abs(grand_grid.step_hz / bin_hz - 1) * per_bin * self.count < 0.5:  # The usual case, and quicker.
            shift, phase = divmod(start, 1)
            starts = np.arange(int(shift) - template.lead, int(shift) - template.lead + self.count)
            self.phases = [Phase(slice(None), starts, phase, *template.kernels(phase))]
            return
        ticks = np.rint(np.arange(self.count) * (grand_grid.step_hz / bin_hz * per_bin)).astype(np.intp)
        whole = ticks // per_bin
        part = ticks - whole * per_bin
        self.phases = []
        for tick in np.flatnonzero(np.bincount(part)) if part.any() else [0]:
            members = np.flatnonzero(part == tick) if part.any() else slice(None)
            shift, phase = divmod(start + tick / per_bin, 1)
            starts = whole[members] + (int(shift) - template.lead)
            self.phases.append(Phase(members, starts, phase, *template.kernels(phase)))

    def transform(self, values: Floats) -> Floats:
        """Prepares one or more rows of per-bin values for `sums`.

        They are cut into overlapping blocks, as many short transforms are quicker than one long one.
        """
        n_blocks = -(-(values.shape[-1] + self._margin + 2) // self._hop)
        padded = np.zeros((*values.shape[:-1], (n_blocks - 1) * self._hop + self._block))
        padded[..., self._margin :][..., : values.shape[-1]] = values
        return fft.rfft(sliding_window_view(padded, self._block, axis=-1)[..., :: self._hop, :])

    def sums(self, transformed: Floats, kernel: Floats, phase: Phase) -> Floats:
        """Σ_j kernel_j·values_(start + j), for each member of a phase."""
        blocks = fft.irfft(transformed * fft.rfft(kernel, self._block).conj(), self._block, overwrite_x=True)
        return (
            blocks[..., : self._hop]
            .reshape(*blocks.shape[:-2], -1)
            .take(phase.starts + self._margin, axis=-1)
        )


@dataclass(frozen=True, eq=False)
class LineCells:
    """The line in the cells of several spectra, with a row for each spectrum and each grand frequency."""

    values: Floats
    """The weights w; and after them the signal s, if the two differ."""
    cells: Ints
    spectrum: Ints
    """Which of the spectra each row is for."""
    frequency: Ints
    """Which of the grand frequencies in `reach` it is for."""
    reach: slice
    n_cells: int
    spacing: float
    """That of the grand frequencies, in cells."""

    def _matrix(self, values: Floats, columns: Ints, n_columns: int) -> Any:
        starts = np.arange(len(values) + 1, dtype=np.int32) * values.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(values), n_columns))

    @property
    def matrices(self) -> list[Any]:
        """w and s as sparse matrices, with a column for each cell."""
        return [self._matrix(each, self.cells, self.n_cells) for each in self.values]

    def along(self, columns: Floats) -> Floats:
        """The products of w and of s with each spectrum's own rows of values in the cells."""
        flat = columns.mT.reshape(len(columns) * self.n_cells, -1 if columns.size else 0)
        cells = self.cells + (self.n_cells * self.spectrum[:, None]).astype(np.int32)
        return np.array([self._matrix(each, cells, len(flat)) @ flat for each in self.values])

    def by_spectrum(self, values: Floats) -> Any:
        """Spreads each row's few values over a sparse matrix that has such columns for every spectrum."""
        count = values.shape[1]
        return self._matrix(
            values, count * self.spectrum[:, None] + np.arange(count), count * (self.spectrum[-1] + 1)
        )

    def adding(self, weights: Floats) -> Any:
        """The sparse matrix that adds the rows of each grand frequency, with these weights."""
        return self._matrix(weights[:, None], self.frequency, self.reach.stop - self.reach.start).T.tocsr()

    def summed(self, values: Floats) -> Floats:
        """Adds the rows of each grand frequency."""
        size = self.reach.stop - self.reach.start
        return np.reshape([np.bincount(self.frequency, each, size) for each in values.T], (-1, size)).T


def line_cells(stack: Stack, indices: Ints, root: Floats, grid: GrandGrid, index: Ints) -> LineCells:
    """Puts the line into the cells of these spectra, at each of the frequencies `index` that may reach them.

    `root` is the root of the number of usable bins in each cell.
    """
    line, count, n_cells = stack.source.line, grid.count_reaching(stack), len(root)
    spectrum = np.repeat(np.arange(len(indices)), count)
    firsts = grid.first_reaching(stack)[indices, None]
    axion_hz = (grid.origin_hz + (firsts + np.arange(count)) * grid.step_hz).reshape(-1, 1)
    cell_hz, margin_hz = stack.merged * stack.bin_hz[indices][spectrum, None], grid.rebinned_hz or 0
    place = (axion_hz - stack.low_hz[indices][spectrum, None]) / cell_hz
    place += stack.is_mirror * (n_cells - stack.n_bins / stack.merged)  # The short cell then comes first.
    length = math.ceil((axion_hz.max() * line.quantile(_LINE_END) + 2 * margin_hz) / cell_hz.min()) + 1
    length = min(length, n_cells)
    first = np.floor(place - margin_hz / 2 / cell_hz).clip(0, n_cells - length)
    cells = first.astype(np.int32) + np.arange(length, dtype=np.int32)
    cells = n_cells - 1 - cells if stack.is_mirror else cells
    offsets = (first - place + np.arange(length + 1)) * (cell_hz / axion_hz.clip(1e-9))
    shapes = [line.rebinned(margin_hz / axion_hz.mean()), line] if margin_hz else [line]
    response = stack.responses(indices, stack.centres)
    response *= root / stack.merged / stack.noise[indices, None]
    values = np.array([shape.between(offsets) for shape in shapes])
    values *= response.take(cells + n_cells * spectrum[:, None])
    positions = (index.searchsorted(firsts) + np.arange(count)).ravel()
    reach = slice(int(positions.min()), int(positions.max()) + 1)
    return LineCells(
        values, cells, spectrum, positions - reach.start, reach, n_cells, grid.step_hz / cell_hz.max()
    )
