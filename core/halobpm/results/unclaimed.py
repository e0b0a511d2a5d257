"""The ranges of frequency about which a window's limit says nothing, by their cause.

A window's mean can reach the level while a tenth of its bins know nothing. Claiming its limit there would
exclude an axion in those bins every time.
"""

from collections.abc import Callable, Hashable
from weakref import WeakKeyDictionary

import numpy as np

from .._bins import stretches
from .._engine import RunCache
from .._support import Floats, Ints, RecentValues
from ..analysis import Analysis, sums_of
from ..settings import planned_scans_of
from .columns import union

UNFINISHED = "unfinished"
"""The one cause that bears on FT alone. An axion that clicked and was not rescanned is not excluded."""

_BLIND_B = 0.25**2
_NO_BANDS = np.empty((0, 2))
_stored: WeakKeyDictionary[RunCache, RecentValues[dict[str, Floats]]] = WeakKeyDictionary()


def unclaimed_ranges(analysis: Analysis, starts: Ints) -> dict[str, Floats]:
    """For windows that start at these bins, the ranges of each cause as rows of low and high in Hz.

    Only the resets are worked out anew each time, so that a reset needs no pass over the bins.
    """
    sums, cluster = sums_of(analysis), analysis.settings.cluster
    cache = sums.cache

    def stored(key: Hashable, make: Callable[[], dict[str, Floats]]) -> dict[str, Floats]:
        return _stored.setdefault(cache, RecentValues(16)).get(key, make)

    resets = cache.gaps.bands_of(np.array(sums.reset_spans, np.intp).reshape(-1, 2))
    return {
        **cache.selection.absent_hz,
        **stored(None, lambda: _off(cache)),
        "reset": union(resets, np.reshape(analysis.resets, (-1, 2))),
        **stored(cluster, lambda: {"deficit": _deficits(cache, cluster)}),
        **stored(starts.tobytes(), lambda: {"blind": _blind(cache, starts)}),
        **stored(
            planned_scans_of(analysis.settings),
            lambda: {UNFINISHED: _bands_of_bins(cache, sums.protocol.undecided_bins)},
        ),
    }


def _off(cache: RunCache) -> dict[str, Floats]:
    bins = cache.bins
    causes = {"vetoed": bins.vetoed, "unmeasured": ~(bins.live | bins.vetoed)}
    return {cause: cache.gaps.bands_of(stretches(flags)) for cause, flags in causes.items()}


def _bands_of_bins(cache: RunCache, bins: Ints) -> Floats:
    return union(np.column_stack(cache.gaps.extents(bins)))


def _deficits(cache: RunCache, cluster: float) -> Floats:
    clusters, spans = cache.deficit_spans(cluster)
    return union(clusters, cache.gaps.bands_of(spans))


def _blind(cache: RunCache, starts: Ints) -> Floats:
    """The bins whose √B is below a quarter of their window's median."""
    found = [_NO_BANDS]
    for start, stop in zip(starts[:-1].tolist(), starts[1:].tolist(), strict=True):
        b, live = cache.bins.b[start:stop], cache.bins.live[start:stop]
        if b.min(initial=np.inf, where=live) < _BLIND_B * b.max(initial=0):
            typical = _median(b[live], cache.weights[start:stop][live])
            found.append(cache.gaps.bands_of(start + stretches(live & (b < _BLIND_B * typical))))
    return union(*found)


def _median(b: Floats, weights: Floats) -> float:
    """The higher of the plain and the weighted median, lest many narrow blind bins pass for typical."""
    plain = float(np.median(np.sqrt(b))) ** 2
    if weights.min() == weights.max():
        return plain
    return max(plain, float(np.quantile(b, 0.5, weights=weights, method="inverted_cdf")))
