"""Finds the least-unlikely candidates without sorting every bin, and their shares."""

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Flags, Floats, Ints, Span, in_spans
from ..rows.bins import Bins
from ..updates import best_fit, log_bpm_total
from .blocks import log_sum

_MOST_TERMS = 2**18


def best_peaks(bins: Bins, cluster: float, wanted: int) -> list[int]:
    """The best bins that have the highest score in their own cluster, the lower frequency winning a tie."""
    if not wanted:
        return []
    score = np.empty(len(bins))
    for part in bins.steps():
        score[part] = best_fit(bins.a[part], bins.b[part])[1]
    pool_size = 200 * wanted
    while True:
        # Only a bin at least as good can beat one, so the best few can be judged among themselves.
        cut = _nth_highest(score, pool_size) if pool_size < len(score) else 0
        pool = np.flatnonzero(score >= cut if cut else score > 0)
        peaks = pool[_peaks(bins.frequency[pool], score[pool], cluster, wanted)]
        if len(peaks) == wanted or not cut:
            return peaks.tolist()
        pool_size *= 16


def _nth_highest(score: Floats, n: int) -> float:
    # It is at least the nth highest of any sample, which spares a large run the copy that a partition makes.
    sample = score[:: max(len(score) // (100 * n), 1)]
    higher = score[score > (floor := np.partition(sample, -n)[-n])]
    return float(np.partition(higher, -n)[-n] if len(higher) >= n else floor)


def _peaks(frequency: Floats, score: Floats, cluster: float, wanted: int) -> Ints:
    start = frequency.searchsorted(frequency - cluster * frequency)
    stop = frequency.searchsorted(frequency + cluster * frequency, "right")
    # A bin that an adjacent one beats needs no search of its cluster.
    index = np.arange(len(score))
    beaten = ((start < index) & (np.roll(score, 1) >= score)) | (
        (stop > index + 1) & (np.roll(score, -1) > score)
    )
    contenders = index[~beaten]
    peaks: list[int] = []
    for bin_ in contenders[np.argsort(-score[contenders], kind="stable")]:
        if start[bin_] + score[start[bin_] : stop[bin_]].argmax() == bin_:
            peaks.append(bin_)
            if len(peaks) == wanted:
                break
    return np.array(peaks, np.intp)


def log_cluster_sums(
    bins: Bins, weights: Floats, peaks: Ints, cluster: float, left_out: Flags, resets: Sequence[Span] = ()
) -> Floats:
    """ln Σ w·U over the cluster of each of these bins, at that bin's best-fit coupling.

    The bins that are flagged as `left_out` add nothing, and nor do the reset ones.
    """
    frequency = bins.frequency[peaks]
    start = bins.frequency.searchsorted(frequency - cluster * frequency)
    stop = bins.frequency.searchsorted(frequency + cluster * frequency, "right")
    couplings, width = best_fit(bins.a[peaks], bins.b[peaks])[0], int((stop - start).max(initial=1))
    logs, at_a_time = np.empty(len(peaks)), _MOST_TERMS // width + 1
    for part in (slice(first, first + at_a_time) for first in range(0, len(peaks), at_a_time)):
        members = start[part, None] + np.arange(width)
        is_out = (members >= stop[part, None]) | in_spans(members, resets)
        members = np.minimum(members, len(bins) - 1)
        terms = log_bpm_total(bins.a[members], bins.b[members], couplings[part, None]) + np.log(
            weights[members]
        )
        logs[part] = log_sum(np.where(is_out | left_out[members], -np.inf, terms), axis=1)
    return logs
