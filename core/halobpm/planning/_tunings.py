"""Finds the tuning at which the cavity covers the most of some value that the bins have."""

import numpy as np

from .._support import Floats
from ..simulation import cavity_response

_CELLS_PER_WIDTH = 6
_KERNEL_CELLS = 8


class Tunings:
    """Keeps sums over cells of a few bins, so that a change costs no pass over the other bins."""

    def __init__(self, frequency: Floats, bandwidth_hz: float, values: Floats) -> None:
        self._frequency, self._bandwidth_hz = frequency, bandwidth_hz
        spacing = float(np.median(np.diff(frequency)))
        self._size = min(max(round(bandwidth_hz / spacing / _CELLS_PER_WIDTH), 1), len(frequency))
        offsets_hz = np.arange(-_KERNEL_CELLS, _KERNEL_CELLS + 1, dtype=float) * self._size * spacing
        self._kernel = cavity_response(offsets_hz, bandwidth_hz) ** 2
        n_cells = -(-len(frequency) // self._size)
        self.values = np.zeros(n_cells * self._size)
        self._padded_sums = np.zeros(n_cells + 2 * _KERNEL_CELLS)
        self._covered = np.zeros(n_cells)
        self.update(slice(0, len(frequency)), values)

    def update(self, bins: slice, values: Floats) -> None:
        self.values[bins] = values
        first, stop = bins.start // self._size, -(-bins.stop // self._size)
        cells = self.values[first * self._size : stop * self._size].reshape(-1, self._size)
        self._padded_sums[first + _KERNEL_CELLS : stop + _KERNEL_CELLS] = cells.sum(axis=1)
        first, stop = max(first - _KERNEL_CELLS, 0), min(stop + _KERNEL_CELLS, len(self._covered))
        nearby = self._padded_sums[first : stop + 2 * _KERNEL_CELLS]
        self._covered[first:stop] = np.correlate(nearby, self._kernel)

    def total(self) -> float:
        return float(self._padded_sums.sum())

    def best(self) -> float:
        """The tuning in Hz that covers the most."""
        cell = int(self._covered.argmax())
        start, stop = max(cell - 3, 0) * self._size, min((cell + 4) * self._size, len(self._frequency))
        values, frequency = self.values[start:stop], self._frequency[start:stop]
        # Cells know nothing of gaps, so the last move is from a real bin, by real distances.
        detuning = frequency - frequency[values.argmax()]
        pull = values * cavity_response(detuning, 2 * self._bandwidth_hz) ** 2
        pull[abs(detuning) > self._bandwidth_hz] = 0
        return float(frequency[values.argmax()] + pull @ detuning / (pull.sum() or 1))
