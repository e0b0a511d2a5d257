"""The limits that a list of rescans gives, if there is no axion."""

import math
from collections.abc import Sequence

import numpy as np

from .._engine import rough_bpm_sum
from .._support import Floats, report_progress
from ..simulation import QUANTILES, CorrelatedNoise
from ._ledger import Ledger, Step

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
