"""Slides the line along one spectrum's own bins, to every grand frequency that it touches."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..common.arrays import Floats, Ints
from ._line import CumulativeLine

# Where the grids differ in spacing, ν_a is rounded to steps of this share of the line's spread.
_PLACEMENT_STEP = 0.02
_MOST_PHASES = 256


@dataclass(frozen=True)
class GrandGrid:
    """The grand frequencies: origin_hz + k·step_hz for any whole k."""

    origin_hz: float
    step_hz: float
    rebin: int
    oversample: int

    @classmethod
    def of(cls, first_hz: float, bin_hz: float, rebin: int, oversample: int) -> "GrandGrid":
        return cls(first_hz + (rebin - 1) / 2 * bin_hz, bin_hz * rebin / oversample, rebin, oversample)

    def above(self, frequency_hz: float) -> int:
        """The first k at or above a frequency. A rounding error does not push it to the next."""
        return math.ceil((frequency_hz - self.origin_hz) / self.step_hz - 1e-3)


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
        needed = min(1 / (_PLACEMENT_STEP * template.signal.spread), _MOST_PHASES)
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
