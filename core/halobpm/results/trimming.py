"""Whether a run's least sensitive bins set its limit, so that trimming them is worth offering."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from .._engine import RunCache
from .._support import Ints
from ..analysis import Analysis, sums_of
from ..updates import log_bpm_total

OFFERED_SHARE = 0.5
_WORTHWHILE = 0.75
_SAMPLE = 20_000
_samples: WeakKeyDictionary[RunCache, Ints | None] = WeakKeyDictionary()


def better_limit_by_trimming(analysis: Analysis) -> tuple[float, int] | None:
    """The BPM limit at a min-sensitivity of 0.5 and how many more bins that trims, if it gains a quarter."""
    sums, limit = sums_of(analysis), analysis.limit.bpm
    if analysis.settings.min_sensitivity >= OFFERED_SHARE or limit == 0 or not _may_gain(analysis):
        return None
    trimmed = sums_of(analysis.replace(min_sensitivity=OFFERED_SHARE, reset=analysis.resets, reset_top=0))
    better = trimmed.limit("bpm", trimmed.all_bins)
    if better is None or better > _WORTHWHILE * (limit or math.inf):
        return None
    return better, len(sums.bins) - len(trimmed.bins)


def _may_gain(analysis: Analysis) -> bool:
    """Spares most runs a second analysis: a sample of the bins that would stay must allow that limit."""
    cache, limit, level = sums_of(analysis).cache, analysis.limit.bpm, analysis.settings.level
    if cache not in _samples:
        _samples[cache] = _sample_of_the_rest(cache)
    if (sample := _samples[cache]) is None or limit is None:
        return sample is not None
    weights = cache.weights[sample] / cache.weights[sample].sum()
    logs = log_bpm_total(cache.bins.a[sample], cache.bins.b[sample], _WORTHWHILE * limit)
    for span in sums_of(analysis).reset_spans:
        logs[slice(*sample.searchsorted(span))] = 0
    # Capping the terms keeps one high bin of the sample from standing for many of the run.
    terms = np.exp(np.minimum(logs + np.log(weights), math.log(level / 20)))
    return bool(terms.sum() <= 1.5 * level)


def _sample_of_the_rest(cache: RunCache) -> Ints | None:
    """Some of the bins that trimming would keep. None if it clearly keeps all or none."""
    bins, some = cache.bins, slice(None, None, len(cache.bins) // _SAMPLE + 1)
    first = bins.first_sensitivity(some)
    if not first.any():
        return None
    least = OFFERED_SHARE * np.quantile(first[first > 0], 0.75)
    if all(bins.first_sensitivity(part).min() > 1.1 * least for part in bins.steps()):
        return None
    return np.flatnonzero(first >= least) * some.step
