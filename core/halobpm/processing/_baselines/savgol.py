"""The Savitzky-Golay baseline, on a Legendre basis so that it is exact at any degree and width."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from ..._support import Flags, Floats, Ints, Span

# A gap up to this share of the window is bridged. A wider one cuts the spectrum in two.
_WIDEST_BRIDGE = 0.05


def stretches(flags: Flags) -> list[Span]:
    """The runs of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def pieces(masked: Flags, widest_gap: float, fewest: int) -> list[Span]:
    """The parts that wider gaps cut a spectrum into, without those that have too few unmasked bins."""
    joined = ~masked
    for start, stop in stretches(masked):
        joined[start:stop] = start > 0 and stop < len(masked) and stop - start <= widest_gap
    return [(start, stop) for start, stop in stretches(joined) if np.sum(~masked[start:stop]) >= fewest]


class SavitzkyGolay:
    """At each bin, the value of a polynomial fitted over the window around it.

    Within half a window of an end, the window stays in place. Masked bins are ignored. Arrays may hold
    several spectra, with the bins along the last axis.
    """

    def __init__(
        self, masked: Flags, window: int, degree: int, widest_bridge: float = _WIDEST_BRIDGE
    ) -> None:
        self._window, self._degree = window, degree
        self.reach = window
        """A bin further than this from an end or a mask is filtered like any other."""
        self._pieces = pieces(masked, max(widest_bridge * window, 3), min(2 * degree + 4, window))
        self.usable = np.zeros_like(masked)
        """The unmasked bins, less those in scraps too short to fit."""
        self._bridges: list[tuple[slice, Ints, Floats]] = []
        for start, stop in self._pieces:
            known = start + np.flatnonzero(~masked[start:stop])
            self.usable[known] = True
            gaps = stretches(masked[start:stop])
            self._bridges += [_bridge(start + low, start + high, known) for low, high in gaps]

    def smooth(self, values: Floats) -> Floats:
        """The baseline S·values, which is 0 in wide gaps."""
        values = np.where(self.usable, values, 0)
        for gap, anchors, weights in self._bridges:
            values[..., gap] = values[..., anchors] @ weights.T
        smoothed = np.zeros_like(values)
        for start, stop in self._pieces:
            piece, out = values[..., start:stop], smoothed[..., start:stop]
            width = min(self._window, stop - start)
            basis, half = _basis(width, self._degree), width // 2
            if width == stop - start:
                out[:] = piece @ basis @ basis.T
                continue
            out[:] = _convolve(piece, width, self._degree)
            out[..., :half] = piece[..., :width] @ basis @ basis[:half].T
            out[..., -half:] = piece[..., -width:] @ basis @ basis[-half:].T
        return smoothed

    def transposed(self, weights: Floats) -> Floats:
        """Sᵀ·weights: how much each bin counts in a weighted sum of the baseline."""
        spread = np.zeros_like(weights)
        for start, stop in self._pieces:
            piece, out = weights[..., start:stop], spread[..., start:stop]
            width = min(self._window, stop - start)
            basis, half = _basis(width, self._degree), width // 2
            if width == stop - start:
                out[:] = piece @ basis @ basis.T
                continue
            middle = piece.copy()
            middle[..., :half] = middle[..., -half:] = 0
            out[:] = _convolve(middle, width, self._degree)
            out[..., :width] += piece[..., :half] @ basis[:half] @ basis.T
            out[..., -width:] += piece[..., -half:] @ basis[-half:] @ basis.T
        for gap, anchors, bridge in self._bridges:
            spread[..., anchors] += spread[..., gap] @ bridge
        return spread * self.usable


def _bridge(start: int, stop: int, known: Ints) -> tuple[slice, Ints, Floats]:
    """The bins on both sides of a gap, and the weights that carry a parabola through them across it."""
    middle, each_side = int(known.searchsorted(start)), max(2 * (stop - start), 4)
    anchors = known[max(middle - each_side, 0) : middle + each_side]
    across, beside = ((bins - start) / each_side for bins in (np.arange(start, stop), anchors))
    return slice(start, stop), anchors, np.vander(across, 3) @ np.linalg.pinv(np.vander(beside, 3))


@lru_cache(32)
def _basis(width: int, degree: int) -> Floats:
    return np.linalg.qr(legendre.legvander(np.linspace(-1, 1, width), degree))[0]


@lru_cache(32)
def _transfer(width: int, degree: int, length: int) -> Floats:
    basis = _basis(width, degree)
    return fft.rfft(np.roll(np.pad(basis @ basis[width // 2], (0, length - width)), -(width // 2))).real


def _convolve(values: Floats, width: int, degree: int) -> Floats:
    """Filters by FFT. That is wrong within half a window of the ends, which the caller fits separately."""
    size = values.shape[-1]
    length = fft.next_fast_len(size, real=True)
    return fft.irfft(fft.rfft(values, length) * _transfer(width, degree, length), length)[..., :size]
