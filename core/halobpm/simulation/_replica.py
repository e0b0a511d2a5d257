"""A run taken again without an axion: the same measurements, and rescans wherever the new noise clicks."""

from collections.abc import Sequence

import numpy as np

from .._bins import Bins
from .._support import Floats, Ints
from ..exclusion import PlannedScan
from ._noise import CorrelatedNoise, Excesses, correlation_of


class RunReplica:
    """Holds the live bins only. `rescans` is None to do as the run did."""

    def __init__(self, bins: Bins, scans: Sequence[PlannedScan], rescans: bool | None) -> None:
        first_rows = bins.offsets[:-1][bins.live]
        self.b = bins.b[bins.live]
        self.noise = CorrelatedNoise(correlation_of(bins))
        self._threshold = threshold = scans[0].threshold
        self._first_b = bins.sensitivity[first_rows] ** 2
        later = np.where(bins.counts[bins.live] > 1, np.maximum(self.b / self._first_b - 1, 0), 0)
        self._repeated = np.flatnonzero(later)
        self._first_share = (1 + later[self._repeated]) ** -0.5
        self._later_share = np.sqrt(1 - self._first_share**2)
        self._later_thresholds = [scan.threshold for scan in scans[1:-1]]

        clicked = bins.excess[first_rows] >= threshold
        if not clicked.any():
            self._depth = scans[1].depth ** 2 if len(scans) > 1 else 0.0
        else:
            self._depth = float(np.median(later[clicked]))
        if len(later) and np.median(later) > 0:  # Most bins were repeated, so the clicks got nothing special.
            self._depth = min(self._depth, 1)
        if rescans is not None:
            self._depth = (self._depth or 1.0) * rescans
        beside = self._around(np.flatnonzero(clicked), 1)
        beside = beside[~clicked[beside]]
        alone = later[clicked].any() and len(beside) and np.median(later[beside]) == 0
        self._reach = 0 if alone else self.noise.reach

    @property
    def rescans(self) -> bool:
        return self._depth > 0

    def draw(self, rng: np.random.Generator) -> tuple[Excesses, Ints, Floats]:
        """Each bin's combined excess A/√B, the bins that were rescanned, and their B."""
        excess = self.noise.draw(rng, len(self.b))
        clicks = np.flatnonzero(excess >= self._threshold) if self.rescans else np.empty(0, np.intp)
        rescanned = self._around(clicks, self._reach)
        first_b = self._first_b[rescanned]
        first_a = np.sqrt(first_b) * excess[rescanned]
        later_noise = self.noise.draw(rng, len(self._repeated))
        excess[self._repeated] = self._first_share * excess[self._repeated] + self._later_share * later_noise

        # Where the real run measured again, that counts towards the rescan.
        later_b = np.maximum(self.b[rescanned] - first_b, self._depth * first_b)
        rescan = self.noise.draw_at(rng, rescanned)
        a, b = first_a + np.sqrt(later_b) * rescan, first_b + later_b
        for threshold in self._later_thresholds:
            clicks = clicks[rescan[rescanned.searchsorted(clicks)] >= threshold]
            if not len(clicks):
                break
            again = rescanned.searchsorted(self._around(clicks, self._reach))
            rescan[again] = self.noise.draw_at(rng, rescanned[again])
            a[again] += np.sqrt(self._depth * first_b[again]) * rescan[again]
            b[again] += self._depth * first_b[again]
        excess[rescanned] = a / np.sqrt(b)
        return excess, rescanned, b

    def _around(self, bins: Ints, reach: int) -> Ints:
        return np.unique(np.clip(bins[:, None] + np.arange(-reach, reach + 1), 0, len(self.b) - 1))
