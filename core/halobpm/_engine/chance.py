"""The global chance of a candidate: how often noise alone gives one so high, anywhere in a run."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp, owens_t

from ..common.arrays import Flags, Floats, Ints
from ..exclusion import PlannedScan
from ..rows.bins import Bins
from ..rows.noise import ScanNoise

_DRAWS = 4096  # They give the effect of rescans to a few per cent.
_FEWEST_TO_CORRELATE = 50
_FAR_TAIL = 30  # The normal tail underflows soon after.


def repeats_of(bins: Bins, chosen: Ints, threshold: float) -> tuple[Floats, Flags]:
    """For these live bins, the later B over the first, and whether the first measurement clicked."""
    first = bins.offsets[chosen]
    later = np.maximum(bins.b[chosen] / bins.sensitivity[first] ** 2 - 1, 0)
    return later * (bins.offsets[chosen + 1] > first + 1), bins.excess[first] >= threshold


class NoisePeaks:
    """The peaks of A/√B that noise gives in a run like this one.

    The chance of one above a height is 1 − exp(−n), where n is the expected number of upward crossings of
    that height. It follows from the number of bins and the correlation between neighbours.

    Rescans follow clicks, and wash most of them out. So n is multiplied by the share of those crossings that
    the protocol lets stand. A click is taken to be rescanned as deeply as the run's median click was.
    """

    def __init__(self, bins: Bins, noise: Sequence[ScanNoise], scans: Sequence[PlannedScan]) -> None:
        self._thresholds = [scan.threshold for scan in scans[:-1]] or [scans[0].threshold]
        rng, threshold = np.random.default_rng(0), scans[0].threshold
        sample = rng.choice(live := np.flatnonzero(bins.live), _DRAWS)
        self._n_bins = np.bincount(bins.scan[bins.offsets[sample]], minlength=len(noise)) * len(live) / _DRAWS
        measured = [each.correlation.by_lag[1:2] * (each.n_noise >= _FEWEST_TO_CORRELATE) for each in noise]
        self._neighbours = np.clip([np.nansum(each) for each in measured], 0, 1)
        high = np.unique(bins.offsets.searchsorted(np.flatnonzero(bins.excess >= threshold), "right") - 1)
        later, clicked = repeats_of(bins, high[bins.live[high]], threshold)
        self._depth = float(np.median(later[clicked])) if clicked.any() else 0.0
        later, clicked = repeats_of(bins, sample, threshold)
        self._repeats = np.resize(later[~clicked], _DRAWS)
        self._draws = rng.standard_normal((len(self._thresholds) + 1, _DRAWS))
        self._known: dict[float, float] = {}

    def extend(self, n_bins: float, repeated_share: float) -> None:
        """Has these bins stand for a run of so many, of which later scans cover at most this share."""
        self._n_bins = self._n_bins * n_bins / max(self._n_bins.sum(), 1)
        self._repeats[np.flatnonzero(self._repeats)[round(repeated_share * _DRAWS) :]] = 0

    def log_chance(self, excess: float) -> float:
        """ln of the chance that noise reaches this A/√B somewhere."""
        if excess not in self._known:
            height, steepness = max(excess, 0), np.sqrt((1 - self._neighbours) / (1 + self._neighbours))
            # Of the bins above the height, the share whose lower neighbour is not.
            capped = min(height, _FAR_TAIL)
            rising = 2 * owens_t(capped, steepness) / ndtr(-capped)
            n_starts = 1 + rising @ self._n_bins * (1 - 1 / max(self._n_bins.sum(), 1))
            log_n = math.log(n_starts * self._surviving(height)) + float(log_ndtr(-height))
            self._known[excess] = log_n if log_n < -30 else math.log(-math.expm1(-math.exp(log_n)))
        return self._known[excess]

    def _surviving(self, height: float) -> float:
        """How often a bin ends above the height, relative to one that is measured only once.

        For each number of rescans, it draws totals above the height and shares them among the scans as noise
        would. A draw counts if its clicks call for just that number of rescans.
        """
        if not self._depth:
            return 1
        totals = -ndtri_exp(log_ndtr(-height) + np.log((np.arange(_DRAWS) + 0.5) / _DRAWS))
        share = 0.0
        for n_rescans in range(len(self._thresholds) + 1):
            # A bin that was measured again in any case needs that much less of a rescan.
            second = np.maximum(self._repeats, self._depth if n_rescans else 0)
            b = np.array([np.ones(_DRAWS), second, *[np.full(_DRAWS, self._depth)] * (n_rescans - 1)])
            weights, draws = np.sqrt(b / b.sum(axis=0)), self._draws[: len(b)]
            excesses = draws + weights * (totals - (weights * draws).sum(axis=0))
            clicks = np.array([x >= at for x, at in zip(excesses, self._thresholds, strict=False)])
            share += np.mean(clicks[:n_rescans].all(axis=0) & ~clicks[n_rescans : n_rescans + 1].any(axis=0))
        return max(float(share), 1 / _DRAWS)
