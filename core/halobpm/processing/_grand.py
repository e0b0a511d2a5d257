"""Adds the spectra of each scan into its grand spectrum (equations G6 and G7, and then G13)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Flags, Floats
from ._matching import GrandGrid, Phase

_TILE = 4096
# A sum below this share of the largest is a rounding error of the FFT.
_ROUNDING = 1e-13


class Contribution:
    """One spectrum's terms at consecutive grand frequencies, from index `first` on."""

    def __init__(self, first: int, count: int) -> None:
        self.first = first
        self.terms = np.zeros((4, count))
        """A, B, whether the spectrum covers the frequency, and whether it sees enough of the line."""
        self.totals = np.zeros(4)
        """Sums over all frequencies: B, B with a known baseline, the variance, and that with a known one."""

    def put(
        self,
        phase: Phase,
        sums: Floats,
        signal: Floats,
        variance: Floats,
        ideal_signal: Floats,
        ideal_variance: Floats,
        seen: Flags,
    ) -> None:
        """Stores the terms of one phase. The `ideal` values are those with a perfectly known baseline.

        `sums` has the mean g²·`signal` and the given `variance`, which includes the ξ² of equation G12. Its
        maximum-likelihood weight (equation G6) is the ratio of the two.
        """
        floor = _ROUNDING * ideal_variance.max(initial=0)
        valid = (variance > floor) & (signal > floor)
        weight = np.divide(signal, variance, np.zeros_like(signal), where=valid)
        ideal_weight = np.divide(ideal_signal, ideal_variance, np.zeros_like(signal), where=valid)
        self.terms[0, phase.members] = weight * sums
        self.terms[1, phase.members] = weight * signal
        self.terms[3, phase.members] = seen & valid
        self.totals += weight @ signal, ideal_weight @ ideal_signal, variance @ valid, ideal_variance @ valid

    def take_below(self, stop: int, other: Contribution) -> None:
        """Takes another's terms at the grand frequencies below index `stop`. It may start further up."""
        start = other.first - self.first
        self.terms[:, :start] = 0
        self.terms[:, start : stop - self.first] = other.terms[:, : stop - other.first]
        self.totals += other.totals

    def cover(self, start: int, stop: int) -> None:
        """Marks these grand frequencies as bins of the run."""
        self.terms[2, max(start - self.first, 0) : max(stop - self.first, 0)] = 1


@dataclass(frozen=True, eq=False)
class GrandSpectrum:
    """One scan's excess x and sensitivity η at each grand frequency."""

    frequency_hz: Floats
    excess: Floats
    sensitivity: Floats
    xi: float
    """ξ: the width that the excesses would have without the correction."""
    snr_kept: float
    """The SNR over what a perfectly known baseline would give."""


class ScanSums:
    """A and B of one scan. They are kept in tiles, so that a gap between tunings takes no memory."""

    def __init__(self) -> None:
        self._tiles: dict[int, Floats] = {}
        self._totals = np.zeros(4)

    def add(self, part: Contribution) -> None:
        stop = part.first + part.terms.shape[1]
        for number in range(part.first // _TILE, -(-stop // _TILE)):
            if number not in self._tiles:
                self._tiles[number] = np.zeros((len(part.terms), _TILE))
            low, high = max(part.first, number * _TILE), min(stop, (number + 1) * _TILE)
            terms = part.terms[:, low - part.first : high - part.first]
            self._tiles[number][:, low - number * _TILE : high - number * _TILE] += terms
        self._totals += part.totals

    def merge(self, other: ScanSums) -> None:
        for number, tile in other._tiles.items():
            self._tiles[number] = self._tiles.get(number, 0) + tile
        self._totals += other._totals

    def grand_spectrum(self, grand_grid: GrandGrid, projected: bool) -> GrandSpectrum | None:
        """x = A/√B (equation G13) and η = √B, or None if nothing was measured. This empties the sums."""
        parts = []
        for number in sorted(self._tiles):
            a, b, covered, seen = self._tiles.pop(number)
            sensitivity = np.sqrt(b) * (seen > 0)
            excess = np.divide(a, sensitivity, np.full(_TILE, np.nan), where=seen > 0)
            frequency = grand_grid.origin_hz + (number * _TILE + np.arange(_TILE)) * grand_grid.step_hz
            parts.append(np.array([frequency, excess, sensitivity])[:, covered > 0])
        if not any(part[2].any() for part in parts):
            return None
        b, ideal_b, variance, ideal_variance = self._totals
        xi = 1.0 if projected else math.sqrt(variance / ideal_variance)
        frequency, excess, sensitivity = np.concatenate(parts, axis=1)
        return GrandSpectrum(frequency, excess, sensitivity, xi, math.sqrt(b / ideal_b))


def summed_scans(grands: Iterable[GrandSpectrum]) -> tuple[Floats, Floats]:
    """The grand frequencies of all the scans, and A/√B at each."""
    columns = ((each.frequency_hz, np.nan_to_num(each.excess), each.sensitivity) for each in grands)
    frequency, excess, sensitivity = map(np.concatenate, zip(*columns, strict=True))
    frequency, bins = np.unique(frequency, return_inverse=True)
    a, b = np.bincount(bins, sensitivity * excess), np.bincount(bins, sensitivity**2)
    return frequency, np.divide(a, np.sqrt(b), np.zeros(len(a)), where=b > 0)
