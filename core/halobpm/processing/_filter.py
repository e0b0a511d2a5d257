"""The paper's baseline: a Savitzky-Golay filter, and what it takes from a line (ξ of equation G12).

The paper finds that by simulation. Here it is computed, from the filter H = 1 − smoother at each frequency.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from ..common.arrays import Flags, Floats, Ints, Span, stretches
from ._matching import LineCells
from ._model import Batch, Fit, weighted
from ._spectra import Singles
from ._stack import Stack

# ── The filter, on a Legendre basis so that it is exact at any degree and width.

# A gap up to this share of the window is bridged. A wider one cuts the spectrum in two.
_WIDEST_BRIDGE = 0.05


def pieces(masked: Flags, widest_gap: float, fewest: int) -> list[Span]:
    """The parts that wider gaps cut a spectrum into, without those that have too few unmasked bins."""
    joined = ~masked
    for start, stop in stretches(masked).tolist():
        joined[start:stop] = start > 0 and stop < len(masked) and stop - start <= widest_gap
    return [
        (start, stop) for start, stop in stretches(joined).tolist() if np.sum(~masked[start:stop]) >= fewest
    ]


class SavitzkyGolay:
    """At each bin, the value of a polynomial fitted over the window around it.

    Within half a window of an end, the window stays in place. Masked bins are ignored. Arrays may hold
    several spectra, with the bins along the last axis.
    """

    def __init__(
        self, masked: Flags, window: int, degree: int, widest_bridge: float = _WIDEST_BRIDGE
    ) -> None:
        self.window, self._degree = window, degree
        self._pieces = pieces(masked, max(widest_bridge * window, 3), min(2 * degree + 4, window))
        self.usable = np.zeros_like(masked)
        """The unmasked bins, less those in scraps too short to fit."""
        self._bridges: list[tuple[slice, Ints, Floats]] = []
        for start, stop in self._pieces:
            known = start + np.flatnonzero(~masked[start:stop])
            self.usable[known] = True
            gaps = stretches(masked[start:stop]).tolist()
            self._bridges += [_bridge(start + low, start + high, known) for low, high in gaps]

    def smooth(self, values: Floats) -> Floats:
        """The baseline S·values, which is 0 in wide gaps."""
        values = np.where(self.usable, values, 0)
        for gap, anchors, weights in self._bridges:
            values[..., gap] = values[..., anchors] @ weights.T
        smoothed = np.zeros_like(values)
        for start, stop in self._pieces:
            piece, out = values[..., start:stop], smoothed[..., start:stop]
            width = min(self.window, stop - start)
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
            width = min(self.window, stop - start)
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


@lru_cache(128)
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


# ── The filter in place of each spectrum's own terms.


class FilterFit(Fit):
    """Filters each spectrum, after dividing it by the gain that its stack shares, if there is one.

    The gain is fitted beside a polynomial that the filter removes whole. So with v = ΣΦᵀHᵀw, it takes vᵀN⁻¹u
    from the mean of wᵀr, and vᵀN⁻¹v from its variance.
    """

    def _filter(self, stack: Stack, masked: Flags, merged: int = 1) -> SavitzkyGolay:
        settings = stack.source.settings
        window = 2 * round((settings._window_bins(stack.bin_hz[0]) / merged - 1) / 2) + 1
        return _cached_filter(masked.tobytes(), window, settings._degree)

    def cell_residuals(self, batch: Batch) -> Floats:
        smoother = self._filter(batch.stack, batch.root == 0, batch.stack.merged)
        level = self._without_shared(batch) / np.maximum(batch.root, 1)
        return (level - smoother.smooth(level)) * smoother.usable * batch.root / batch.noise[:, None]

    def bins(self, batch: Batch) -> tuple[Singles, Flags]:
        level, usable = super().bins(batch)
        return level, np.array([self._filter(batch.stack, ~each).usable for each in usable])

    def baseline(self, batch: Batch, level: Singles, usable: Flags) -> Singles:
        gain = self.gain_in_bins()
        flat = (level - gain).astype(float)
        smoothed = [
            self._filter(batch.stack, ~flags).smooth(each) for each, flags in zip(flat, usable, strict=True)
        ]
        return np.array(smoothed, np.float32) + gain

    def flattened(self, batch: Batch, signal: Floats, usable: Flags) -> tuple[Floats, Floats]:
        smoother, signal = self._filter(batch.stack, ~usable), signal * usable
        return (signal - smoother.smooth(signal)) * usable, signal - smoother.transposed(signal)

    def _taken(self, batch: Batch, lines: LineCells) -> tuple[Floats, Floats]:
        smoother = self._filter(batch.stack, batch.root == 0, batch.stack.merged)
        root, n_cells = np.maximum(batch.root, 1), len(batch.root)
        weights, signal = lines.values[0] * smoother.usable[lines.cells], lines.values[-1]
        lost = np.empty((len(weights), 2))
        for probes in np.split(np.arange(len(weights)), len(batch.indices)):
            # Lines that lie further apart than the filter reaches are filtered together, in one row.
            cells, reach = lines.cells[probes], smoother.window + lines.cells.shape[1]
            n_rows = min(len(probes), int(np.ceil(2 * reach / lines.spacing)) + 1)
            row = (np.arange(len(probes)) % n_rows)[:, None]
            dense = np.bincount(
                (row * n_cells + cells).ravel(), (weights[probes] * root[cells]).ravel(), n_rows * n_cells
            )
            together = dense.reshape(n_rows, n_cells).astype(float)
            filtered = (together - smoother.transposed(together)) / root
            below = np.pad(np.cumsum(filtered**2, axis=1), ((0, 0), (1, 0)))
            ends = (cells[:, [cells.shape[1] // 2]] + [-reach, reach]).clip(0, n_cells)
            kept = np.sum(filtered[row, cells] * signal[probes], axis=1), np.diff(below[row, ends])[:, 0]
            lost[probes] = np.einsum(
                "ipl,pl->pi", lines.values[[-1, 0]][:, probes], lines.values[0, probes]
            ) - np.transpose(kept)
        _, along = super()._taken(batch, lines)
        if not self.terms.gain_hz:
            return lost, along
        gain = batch.without_own(weighted(self._gain, batch.root).toarray().T[None])[0] / root
        filtered = ((gain - smoother.smooth(gain)) * smoother.usable * batch.root).T
        of_weights = lines.adding(1 / batch.noise[lines.spectrum]) @ lines.matrices[0] @ filtered
        return lost, np.array([of_weights, along[-1]])


@lru_cache(8)
def _cached_filter(masked: bytes, window: int, degree: int) -> SavitzkyGolay:
    """Most spectra share their masks, so the last few filters are kept."""
    return SavitzkyGolay(np.frombuffer(masked, bool), window, degree)
