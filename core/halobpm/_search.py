"""All that analyses of one run can share: its weighted bins and their stored sums. Resets play no part."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ._binning import Bins
from ._gaps import Gaps
from ._protocol import Protocol
from ._sums import lattice
from ._sums.blocks import LogSums, Totals, log_sum
from ._sums.kernels import bpm_log_sum
from ._types import Band, Floats, Ints, Span
from .aggregate import Framework, bin_widths, prior_weights, weight_totals
from .candidates import best_peaks
from .errors import InputError
from .run import Run
from .updates import best_fit, log_bpm_total

T = TypeVar("T")


class Recent(Generic[T]):
    """Keeps the few values that were asked for last."""

    def __init__(self, size: int = 4) -> None:
        self._size = size
        self._values: dict[Hashable, T] = {}
        self._lock = threading.RLock()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            value = self._values[key] = self._values.pop(key) if key in self._values else make()
            if len(self._values) > self._size:
                del self._values[next(iter(self._values))]
            return value


class Search:
    """The bins that remain after dropping and omitting, with their prior."""

    def __init__(self, bins: Bins, scans: tuple[str, ...], prior: str, n_omitted: tuple[int, ...]) -> None:
        self.bins, self.scans, self.n_omitted = bins, scans, n_omitted
        self.weights = prior_weights(bins.frequency, prior)
        self.bpm = _bpm_framework(bins, self.weights)
        self._protocols: Recent[Protocol] = Recent()
        self._peaks: Recent[list[int]] = Recent()
        self.maps: Recent[Floats] = Recent(24)
        """Window means without resets, from which those with resets start."""

    def protocol(self, threshold: float, planned_scans: int) -> Protocol:
        key = threshold, planned_scans
        return self._protocols.get(key, lambda: Protocol(self.bins, self.weights, *key))

    def peaks(self, cluster: float, wanted: int) -> list[int]:
        return self._peaks.get((cluster, wanted), lambda: best_peaks(self.bins, cluster, wanted))

    @cached_property
    def gaps(self) -> Gaps:
        return Gaps(self.bins.frequency)

    @cached_property
    def rescanned(self) -> Ints:
        return np.flatnonzero(self.bins.counts > 1)

    @cached_property
    def bandwidth_hz(self) -> float:
        """What was scanned, gaps left out."""
        return float(bin_widths(self.bins.frequency).sum())

    @cached_property
    def usual_steps(self) -> Span:
        """From where the best bins begin to tell (μ = 0.5) to where nearly all have told (μ = 10)."""
        b = self.bins.b[self.bins.live]
        weak, strong = np.quantile(b[:: len(b) // 20_000 + 1], [0.02, 0.98]) ** 0.5 if len(b) else (1, 1)
        weak = max(weak, strong * 1e-4)  # Else a stretch of nearly dead bins would squash the plots.
        return lattice.steps_around(math.sqrt(0.5 / strong), math.sqrt(10 / weak))


_searches: WeakKeyDictionary[Run, Recent[Search]] = WeakKeyDictionary()


def search_of(run: Run, dropped: tuple[str, ...], omitted: tuple[Band, ...], prior: str) -> Search:
    def make() -> Search:
        kept = run._without_scans(dropped) if dropped else run
        bins = kept._bins
        spans = [bins.span(band) for band in omitted]
        if spans:
            keep = np.ones(len(bins), bool)
            for start, stop in spans:
                keep[start:stop] = False
            if not keep.any():
                raise InputError(f"The omitted ranges cover every bin of {run.name}. Narrow them.")
            bins = bins.only(keep)
        return Search(bins, kept.scans, prior, tuple(stop - start for start, stop in spans))

    return _searches.setdefault(run, Recent()).get((frozenset(dropped), omitted, prior), make)


def _bpm_framework(bins: Bins, weights: Floats) -> Framework:
    def live(block: slice) -> tuple[Floats, Floats, Floats]:
        mask = bins.live[block]
        chosen = slice(None) if mask.all() else mask
        return bins.a[block][chosen], bins.b[block][chosen], weights[block][chosen]

    def ceiling(block: slice, couplings: Floats) -> Floats:
        a, b, weight = live(block)
        highest_at = np.maximum(couplings[:, None], best_fit(a, b)[0])
        return log_sum(log_bpm_total(a, b, highest_at) + np.log(weight), axis=1)

    sums = LogSums(lambda block, couplings: bpm_log_sum(*live(block), couplings), len(bins))
    return Framework(
        len(bins), Totals(weights), weight_totals(weights, ~bins.live), sums, LogSums(ceiling, len(bins))
    )
