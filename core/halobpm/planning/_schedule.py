"""A list of rescans that is fixed before any of them is taken.

A rescan leaves the mean of w·U as it is, because rare high outcomes make up for the usual low ones. So the
list lowers the mean of min(w·U, cap) instead, whose sum over the bins follows the median of 𝒰.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from .._engine.kernels import rough_bpm_sum
from ..common.arrays import Floats
from ..common.progress import report_progress
from ..simulation._noise import CorrelatedNoise
from ..simulation.distributions import QUANTILES
from ..updates import best_fit
from ._ledger import Ledger, Step, Tunings

MOST_STEPS = 1000
_MOST_CHOICES = 4 * MOST_STEPS
_LENGTHS = np.geomspace(2, 128, 7)  # In μ² on resonance.
_SAME_TUNING = 0.3  # In cavity widths.


class Schedule:
    """A list of rescans that grows step by step.

    It starts with a rescan of each candidate that awaits one or weakens the limit, as far as the budget goes.
    """

    def __init__(self, ledger: Ledger, target: float, level: float, dead_time: float, budget: float) -> None:
        self._ledger, self._dead_time, self._left = ledger, dead_time, budget
        self._b_per_mu2 = target**-4
        self._log_cap = math.log(max(level - ledger.floor, 1e-100) / 4)
        self._logs = ledger.log_terms(slice(None), target)
        # A weak bin with a high excess peaks beyond the target, and can hold the limit up from there.
        peaks = ledger.log_terms(slice(None), np.maximum(best_fit(ledger.a, ledger.b)[0], target))
        self._logs = np.where(peaks > self._log_cap - 1, peaks, self._logs)
        self._mu2 = np.zeros(len(self._logs))
        self._tunings = Tunings(ledger.frequency, ledger.bandwidth_hz, self._typical(slice(None), self._mu2))
        self._frequencies: list[float] = []
        self._lengths: list[float] = []
        self._choices = 0
        self.ended_by: str | None = None
        """"budget" or "length", once the list can grow no more."""
        for peak in ledger.first_rescans:
            if not self.ended_by:
                self._confirm(ledger.confirming_step(peak))

    @property
    def steps(self) -> tuple[Step, ...]:
        added = zip(self._frequencies, self._lengths, strict=True)
        return tuple(self._ledger.step(at_hz, length * self._b_per_mu2) for at_hz, length in added)

    @property
    def typical_sum(self) -> float:
        return self._tunings.total()

    def extend(self, goal: float) -> None:
        """Adds the rescans that lower `typical_sum` fastest, until it is at the goal."""
        while self.typical_sum > goal and not self.ended_by:
            report_progress("Choosing rescans", len(self._lengths), MOST_STEPS)
            self._choose()
            self._choices += 1
            if len(self._lengths) == MOST_STEPS or self._choices == _MOST_CHOICES:
                self.ended_by = self.ended_by or "length"
        report_progress("Choosing rescans", MOST_STEPS, MOST_STEPS)

    def _confirm(self, step: Step) -> None:
        if self._left <= self._dead_time:
            self.ended_by = "budget"
            return
        share = min((self._left - self._dead_time) / step.relative_time, 1)
        self._frequencies.append(step.frequency_hz)
        self._lengths.append(share * step.sensitivity**2 / self._b_per_mu2)
        bins, response = self._ledger.response(step.frequency_hz)
        self._mu2[bins] += self._lengths[-1] * response**2
        self._tunings.update(bins, self._typical(bins, self._mu2[bins]))
        self._left -= share * step.relative_time + self._dead_time
        if share < 1 or len(self._lengths) == MOST_STEPS:
            self.ended_by = "budget" if share < 1 else "length"

    def _choose(self) -> None:
        """Adds the one rescan that gains most."""
        at_hz, dead_time = self._tunings.best(), self._dead_time
        distance = abs(np.array(self._frequencies) - at_hz) / self._ledger.bandwidth_hz
        time_per_mu2 = self._ledger.time_per_b * self._b_per_mu2
        # Staying longer at a tuning that is on the list costs no retune.
        listed = distance.min(initial=1) < _SAME_TUNING
        if listed or (self._frequencies and self._left <= dead_time):
            index, dead_time = int(distance.argmin()), 0
            at_hz = self._frequencies[index]
        elif self._left <= dead_time:
            self.ended_by = "budget"
            return
        else:
            index = len(self._lengths)
            self._frequencies.append(at_hz)
            self._lengths.append(0)

        bins, response = self._ledger.response(at_hz)
        affordable = (self._left - dead_time) / time_per_mu2
        lengths = np.minimum(_LENGTHS, affordable)
        after = self._typical(bins, self._mu2[bins] + lengths[:, None] * response**2)
        fall = self._tunings.values[bins].sum() - after.sum(axis=1)
        best = int(np.argmax(fall / (lengths * time_per_mu2 + dead_time)))
        self._lengths[index] += lengths[best]
        self._mu2[bins] += lengths[best] * response**2
        self._tunings.update(bins, after[best])
        self._left -= lengths[best] * time_per_mu2 + dead_time
        if lengths[best] == affordable:
            self.ended_by = "budget"

    def _typical(self, bins: slice, mu2: Floats) -> Floats:
        """⟨min(w·U, cap)⟩ after rescans that add this μ², without an axion."""
        mu = np.sqrt(mu2) + 1e-9
        below = np.minimum(self._log_cap - self._logs[bins], 1e3) / mu
        return np.exp(self._logs[bins]) * ndtr(below - mu / 2) + math.exp(self._log_cap) * ndtr(
            -below - mu / 2
        )


# ── The limits that a list of rescans gives, if there is no axion.

_TASK = "Forecasting the limit"
_LOG_STEP = 0.035
_MOST_COUPLINGS = 60


def forecast(
    ledger: Ledger,
    steps: Sequence[Step],
    noise: CorrelatedNoise,
    level: float,
    around: tuple[float, float],
    seed: int,
) -> Floats:
    """The quantiles of the limit, which is looked for first between the two couplings `around`."""
    added = np.zeros(len(ledger.b))
    for step in steps:
        bins, response = ledger.response(step.frequency_hz)
        added[bins] += (step.sensitivity * response) ** 2
    touched, others = (np.flatnonzero(chosen & ~ledger.closed) for chosen in (added > 0, added == 0))
    a, b, eta = ledger.a[touched], ledger.b[touched] + added[touched], np.sqrt(added[touched])
    weights = ledger.weights[touched]
    rest = ledger.a[others], ledger.b[others], ledger.weights[others]
    trials = min(max(20_000_000 // (len(touched) + 1), 100), 400)

    low, high = 0.85 * min(around), 1.2 * max(around)
    for _ in range(8):
        couplings = np.geomspace(low, high, min(math.ceil(math.log(high / low) / _LOG_STEP), _MOST_COUPLINGS))
        unchanged = ledger.floor + rough_bpm_sum(*rest, couplings)
        rng, limits = np.random.default_rng(seed), np.empty(trials)
        for trial in range(trials):
            curve = unchanged + rough_bpm_sum(a + eta * noise.draw_at(rng, touched), b, weights, couplings)
            limits[trial] = _last_crossing(couplings, curve, level)
            report_progress(_TASK, trial + 1, trials)
        quantiles = np.quantile(limits, QUANTILES, method="inverted_cdf")
        if quantiles[0] > 0 and quantiles[-1] < math.inf:
            break
        low, high = low / (2 if quantiles[0] == 0 else 1), high * (2 if quantiles[-1] == math.inf else 1)
    return quantiles


def _last_crossing(couplings: Floats, curve: Floats, level: float) -> float:
    """Where the curve last crosses the level, or 0 or ∞ if that is below or above the couplings."""
    above = np.flatnonzero(curve > level)
    if not len(above) or above[-1] == len(curve) - 1:
        return math.inf if len(above) else 0
    before, after = np.log(curve[above[-1] : above[-1] + 2] / level)
    return couplings[above[-1]] * (couplings[1] / couplings[0]) ** (before / (before - after))
