"""What a planner knows of each bin, and what a rescan costs."""

import math
from dataclasses import dataclass

import numpy as np

from .._engine.blocks import log_sum
from .._engine.mean import merged_spans
from ..aggregate import bin_widths
from ..analysis import Analysis
from ..common.arrays import Band, Flags, Floats, in_spans
from ..common.checks import require_number
from ..errors import InputError
from ..exclusion import DEEP_ENOUGH
from ..settings import as_band
from ..simulation._scan import cavity_response
from ..updates import best_fit, log_bpm_total

REACH = 2.5
"""How many cavity widths a rescan reaches. The 0.3% that it measures beyond is paid for, but not counted."""
_LEAST_INTERROGATION = 1000


@dataclass(frozen=True)
class Step:
    """One tuning of the cavity."""

    frequency_hz: float
    relative_time: float
    """How long to integrate, as a share of the initial scan's time. The dead time is not in it."""
    sensitivity: float
    """The η that this should reach on resonance."""


@dataclass(frozen=True)
class Flagged:
    """A candidate whose update is past the interrogation level, even after a rescan as deep as its first."""

    frequency_hz: float
    coupling: float
    """The best-fit g_γ."""
    log10_update: float
    """log₁₀U at that coupling."""
    cluster_hz: tuple[float, float]


class Ledger:
    """A and B of each bin, which may be added to. The weights sum to 1 over the quoted band."""

    def __init__(self, analysis: Analysis, bandwidth_hz: float, interrogate_at: float | None) -> None:
        bins = analysis._sums.bins
        require_number("The bandwidth in Hz", bandwidth_hz, 1e-12 * bins.frequency[0], bins.frequency[-1])
        if interrogate_at is None:
            interrogate_at = max(int(np.count_nonzero(bins.live)), _LEAST_INTERROGATION)
        require_number("The interrogation level", interrogate_at, 10, 1e30)
        self.bins, self.frequency, self.bandwidth_hz = bins, bins.frequency, float(bandwidth_hz)
        self.a, self.b = bins.a.copy(), bins.b.copy()
        self.outside = ~in_spans(np.arange(len(bins)), analysis._sums.quoted_spans or [(0, len(bins))])
        """The bins outside the quoted band, which weigh nothing."""
        self.weights = np.where(self.outside, 0, analysis._sums.cache.weights)
        self.weights /= self.weights.sum()
        self.log_weights = np.log(self.weights, out=np.full(len(bins), -np.inf), where=~self.outside)
        self.weakening = analysis.quoted.weakened_by
        self.interrogate_at, self._cluster = float(interrogate_at), analysis.settings.cluster
        self.fixed = bins.vetoed.copy()
        """The bins that are vetoed or reset, in which U stays 1 whatever is measured."""
        for start, stop in analysis._sums.reset_spans:
            self.fixed[start:stop] = True

        self.first = bins.first_sensitivity()
        exposure = float(np.sum(bin_widths(bins.frequency) * self.first**2))  # Wη², if the scan is even.
        if not exposure:
            raise InputError(
                f"{analysis.run.name} has one bin or no measurement, so the cost of a rescan is unknown. "
                "Plan from an initial scan of two bins or more."
            )
        self.time_per_b = math.pi * bandwidth_hz / (4 * exposure)
        """The relative time that adds 1 to B on resonance."""
        self.flag()

    def loud(self, bins: slice) -> Flags:
        a = self.a[bins]
        return (a * abs(a) > 2 * math.log(self.interrogate_at) * self.b[bins]) & ~self.fixed[bins]

    def flag(self) -> None:
        """Sorts the loud bins outside a louder one's cluster. Rescanned ones are flagged and set aside."""
        loud = np.flatnonzero(self.loud(slice(None)))
        coupling, log_update = best_fit(self.a[loud], self.b[loud])
        covered, self.aside = np.zeros((2, len(self.a)), bool)
        self.flagged: list[Flagged] = []
        self.unconfirmed: list[int] = []
        """The loud bins that await a rescan, strongest first. Noise alone makes one in 7% of runs."""
        for rank in np.argsort(-log_update, kind="stable"):
            if covered[peak := int(loud[rank])]:
                continue
            cluster = self.cluster_hz(peak)
            covered[slice(*self.bins.span(cluster))] = True
            if self.b[peak] < (1 + DEEP_ENOUGH**2) * self.first[peak] ** 2:
                self.unconfirmed.append(peak)
                continue
            self.aside[slice(*self.bins.span(cluster))] = True
            fit = float(coupling[rank]), float(log_update[rank]) / math.log(10)
            self.flagged.append(Flagged(float(self.frequency[peak]), *fit, cluster))
        self._close()

    def expect_flags(self) -> list[Band]:
        """Sets aside the clusters that would be flagged even if their rescan saw nothing, and lists them."""
        least = 2 * math.log(self.interrogate_at)
        clusters = [
            self.cluster_hz(peak)
            for peak in self.unconfirmed
            if self.a[peak] ** 2 > least * (self.b[peak] + self.first[peak] ** 2)
        ]
        for cluster in clusters:
            self.aside[slice(*self.bins.span(cluster))] = True
        self._close()
        return clusters

    def _close(self) -> None:
        self.closed = self.fixed | self.aside | self.outside
        """The bins that are not worth rescanning. They count as U = 1."""
        self.floor = float(self.weights[self.closed].sum())

    def cluster_hz(self, peak: int) -> Band:
        return as_band(float(self.frequency[peak]), self._cluster)

    @property
    def first_rescans(self) -> list[int]:
        """The bins that await a rescan, and then any candidate that alone weakens the limit."""
        peaks = [int(self.frequency.searchsorted(self.weakening.frequency_hz))] if self.weakening else []
        covered = merged_spans(self.bins.span(self.cluster_hz(peak)) for peak in self.unconfirmed)
        return self.unconfirmed + [
            peak for peak in peaks if not (self.closed[peak] or in_spans(np.array(peak), covered))
        ]

    def confirming_step(self, peak: int) -> Step:
        """A rescan as deep as the bin's first measurement."""
        return self.step(self.frequency[peak], self.first[peak] ** 2)

    def above_level(self, level: float, from_coupling: float, at_one: Flags) -> float | None:
        """Some coupling from this one on at which 𝒰 is above the level, if the bins `at_one` have U = 1.

        A weak bin with a high excess peaks far to the right. Within a range of couplings no U passes its
        value nearest to its own peak, so ranges are halved until that bound clears them.
        """
        a, b = (np.where(at_one | self.outside, 0, values) for values in (self.a, self.b))
        log_weights, peaks = self.log_weights, best_fit(a, b)[0]

        def is_above(coupling: float | Floats) -> bool:
            return bool(log_sum(log_bpm_total(a, b, coupling) + log_weights) > math.log(level))

        pending = [(from_coupling, max(float(peaks.max()), from_coupling))]
        while pending:
            low, high = pending.pop()
            if is_above(np.clip(peaks, low, high)):
                if is_above(low):
                    return low
                if high > (1 + 1e-9) * low:
                    pending += [(math.sqrt(low * high), high), (low, math.sqrt(low * high))]
        return None

    def log_terms(self, bins: slice, coupling: float | Floats) -> Floats:
        """ln(w·U) of the open bins, and −∞ for the closed."""
        logs = log_bpm_total(self.a[bins], self.b[bins], coupling) + self.log_weights[bins]
        logs[self.closed[bins]] = -np.inf
        return logs

    def within(self, frequency_hz: float, widths: float) -> slice:
        half = widths * self.bandwidth_hz
        return slice(*self.bins.span((frequency_hz - half, frequency_hz + half)))

    def response(self, frequency_hz: float) -> tuple[slice, Floats]:
        """The bins that this tuning measures, and their η relative to that on resonance."""
        bins = self.within(frequency_hz, REACH)
        return bins, cavity_response(self.frequency[bins] - frequency_hz, self.bandwidth_hz)

    def step(self, frequency_hz: float, added_b: float) -> Step:
        return Step(float(frequency_hz), float(added_b * self.time_per_b), math.sqrt(added_b))


# ── Finds the tuning at which the cavity covers the most of some value that the bins have.

_CELLS_PER_WIDTH = 6
_KERNEL_CELLS = 8


class Tunings:
    """Finds the best tuning from sums over cells of a few bins, so that a change needs no pass over all."""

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
