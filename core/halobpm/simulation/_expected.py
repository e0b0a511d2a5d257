"""What a run's own sensitivities and correlation give without an axion."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, checked_couplings, count, report_progress, require_seed, require_whole
from ..analysis import Analysis, sums_of
from ..candidates import Candidate
from ..errors import InputError
from ..settings import planned_scans_of
from ._outcomes import QUANTILES
from ._quick_sum import QuickSum
from ._replica import RunReplica

_TASK = "Simulating the run without an axion"
_LN10 = math.log(10)
_MOST_COUPLINGS = 2000
_MOST_DRAWS = 10**11


@dataclass(frozen=True, eq=False, repr=False)
class Expected:
    """The result of `expected`."""

    couplings: Floats
    log10_update: Floats
    """Five rows: the 2.5, 16, 50, 84 and 97.5% quantiles of log₁₀𝒰 under BPM at each coupling."""
    trials: int
    rescans: bool
    """Whether the simulated clicks were rescanned."""
    _best_log10_updates: Floats = field(repr=False)

    def chance(self, candidate: Candidate) -> float:
        """The chance that noise alone yields a candidate with as high an update, anywhere in the run.

        It is (k + 1)/(trials + 1) if k trials did, and so never 0. A value below 1/trials means that no
        trial did. Quote that as "less than 1 in `trials`", as the simulation cannot say how much less.

        Args:
            candidate: One of the analysis's candidates.
        """
        as_strong = np.count_nonzero(self._best_log10_updates >= candidate.log10_update)
        return float(as_strong + 1) / (self.trials + 1)

    def __repr__(self) -> str:
        clicks = "rescanned" if self.rescans else "not rescanned"
        return f"<Expected: {count(self.trials, 'simulated run')} without an axion, clicks {clicks}>"


def expected(
    analysis: Analysis,
    couplings: ArrayLike | None = None,
    *,
    trials: int | None = None,
    seed: int = 0,
    rescans: bool | None = None,
) -> Expected:
    """Simulates the run without an axion, and gives the bands of 𝒰 and the chances of its candidates.

    A trial repeats every measurement of the run at its own η, with the correlation that the first
    measurements show. The prior, vetoes, omitted ranges and dropped scans apply. Resets do not.

    Real rescans follow clicks, so a trial rescans its own clicks, as deeply as the run did its median
    click. Bins that are correlated with a click are rescanned too, unless the run left them out. If most of
    the run's clicks have no rescan, the trials have none, and a run without clicks is taken to follow
    `planned_scans`. Rescans steered by anything but clicks are not modelled.

    Args:
        analysis: The run to imitate, with its settings.
        couplings: Values of g_γ, by default those of the analysis.
        trials: How many runs to simulate: by default 1,000, 500 above 100,000 bins, and 200 above 500,000.
        seed: The seed of the noise.
        rescans: Whether the trials rescan their clicks, by default as the run did.

    >>> from halobpm import analyze
    >>> from halobpm.simulation import simulate_run
    >>> expected(analyze(simulate_run(2000)), [1, 2, 3], trials=100).log10_update.shape
    (5, 3)
    """
    if trials is None:
        trials = 1000 if analysis.n_bins <= 100_000 else 500 if analysis.n_bins <= 500_000 else 200
    require_whole("trials", trials, 1, min(100_000, _MOST_DRAWS // analysis.n_bins))
    require_seed(seed)
    report_progress(_TASK, 0, trials)
    values = np.array(analysis.couplings if couplings is None else checked_couplings(couplings)).ravel()
    if couplings is not None and len(values) > _MOST_COUPLINGS:
        raise InputError(f"There are {len(values):,} couplings. Give at most {_MOST_COUPLINGS:,}.")
    cache, settings = sums_of(analysis).cache, analysis.settings
    live, weights = cache.bins.live, cache.weights / cache.weights.sum()
    if not live.any():
        report_progress(_TASK, trials, trials)
        return Expected(values, np.zeros((len(QUANTILES), len(values))), trials, False, np.zeros(trials))

    replica = RunReplica(cache.bins, planned_scans_of(settings), rescans)
    log_sum = QuickSum(replica.b, weights[live], values, replica.noise.reach)
    rng = np.random.default_rng(seed)
    logs, best = np.empty((trials, len(values))), np.empty(trials)
    for trial in range(trials):
        excess, rescanned, rescanned_b = replica.draw(rng)
        logs[trial] = log_sum(excess, rescanned, rescanned_b)
        best[trial] = max(float(excess.max()), 0) ** 2 / 2
        report_progress(_TASK, trial + 1, trials)
    if not live.all():
        logs = np.logaddexp(logs, np.log(weights[~live].sum()))
    return Expected(
        values, np.quantile(logs, QUANTILES, axis=0) / _LN10, trials, replica.rescans, best / _LN10
    )
