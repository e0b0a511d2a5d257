"""What a run's own sensitivities and correlation give without an axion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._engine.chance import repeats_of
from .._engine.kernels import bpm_log_sum_of_many
from ..analysis import Analysis
from ..candidates import Candidate
from ..common.arrays import Floats, Ints
from ..common.checks import checked_couplings, require_seed, require_whole
from ..common.progress import report_progress
from ..common.wording import count
from ..errors import InputError
from ..exclusion import PlannedScan
from ..rows.bins import Bins
from ..settings import planned_scans_of
from ._noise import CorrelatedNoise, Excesses, correlation_of
from .distributions import QUANTILES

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
        """The share of the trials that had so high a candidate, as a check on its `global_p`.

        It is (k + 1)/(trials + 1) if k trials had, and so cannot go below about 1/trials.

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
    """Simulates the run without an axion, and gives the bands of 𝒰.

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
    cache, settings = analysis._sums.cache, analysis.settings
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


# ── A run taken again without an axion: the same measurements, and rescans wherever the new noise clicks.


class RunReplica:
    """A run's live bins, from which axionless copies are drawn. `rescans` is None to do as the run did."""

    def __init__(self, bins: Bins, scans: Sequence[PlannedScan], rescans: bool | None) -> None:
        self.b = bins.b[bins.live]
        self.noise = CorrelatedNoise(correlation_of(bins))
        self._threshold = scans[0].threshold
        later, clicked = repeats_of(bins, np.flatnonzero(bins.live), self._threshold)
        self._first_b = self.b / (1 + later)
        self._repeated = np.flatnonzero(later)
        self._first_share = (1 + later[self._repeated]) ** -0.5
        self._later_share = np.sqrt(1 - self._first_share**2)
        self._later_thresholds = [scan.threshold for scan in scans[1:-1]]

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


# ── ln Σ w·U of a simulated run at many couplings, for little more than the cost of drawing it. The bins that
# can dominate are summed exactly: the highest excesses, and the weakest bins, which rule at high couplings.
# The others are counted in cells of excess and sensitivity, each of which has a tabulated mean U.

_EXACT_CLUMPS = 48
_LOWEST, _CELL, _CELLS = -4.0, 0.2, 44
_MOST_GROUPS = 400


class QuickSum:
    """Sums trials of bins with these B and weights, whose excesses are correlated over `reach` bins."""

    def __init__(self, b: Floats, weights: Floats, couplings: Floats, reach: int) -> None:
        self._b, self._weights, self._couplings = b, weights, couplings
        rank = np.empty(len(b))
        rank[np.argsort(b, kind="stable")] = np.arange(1, len(b) + 1)
        # Among the r weakest bins, for every r, enough are exact to outweigh the rest at high couplings.
        cutoff = -ndtri(np.minimum(_EXACT_CLUMPS * (1 + reach) / rank, 1))
        self._first_exact_cell = np.clip((cutoff - _LOWEST) / _CELL, 0, _CELLS - 1).astype(np.int8)

        group = _groups(b)
        self._first_slot = group * _CELLS
        eta = np.sqrt(np.exp(np.bincount(group, np.log(b)) / np.bincount(group)))
        edges = np.r_[-np.inf, _LOWEST + _CELL * np.arange(1, _CELLS + 1)]
        with_axion = np.diff(ndtr(edges - couplings[:, None, None] ** 2 * eta[:, None]))
        self._mean_update = (with_axion / np.diff(ndtr(edges))).reshape(len(couplings), len(eta) * _CELLS)

    def __call__(self, excess: Excesses, changed: Ints, changed_b: Floats) -> Floats:
        """`excess` is A/√B. The bins `changed` have `changed_b` in place of their usual B."""
        cell = np.clip((excess - _LOWEST) / _CELL, 0, _CELLS - 1).astype(np.int8)
        exact = cell >= self._first_exact_cell
        exact[changed] = True
        chosen = np.flatnonzero(exact)
        slot, n_slots = self._first_slot + cell, self._mean_update.shape[1]
        slot[chosen] = n_slots
        counted = np.bincount(slot, self._weights, n_slots)[:n_slots]
        with np.errstate(divide="ignore"):
            # With `@`, BLAS would start threads.
            of_counted = np.log(np.einsum("gc,c->g", self._mean_update, counted))

        b = self._b[chosen]
        b[chosen.searchsorted(changed)] = changed_b
        of_exact = bpm_log_sum_of_many(np.sqrt(b) * excess[chosen], b, self._weights[chosen], self._couplings)
        return np.logaddexp(of_counted, of_exact)


def _groups(b: Floats) -> Ints:
    """Numbers the bins by their sensitivity, to 3% unless that makes too many groups."""
    steps = np.floor(np.log(b) / 0.06).astype(np.intp)
    steps -= steps.min()
    while np.count_nonzero(used := np.bincount(steps)) > _MOST_GROUPS:
        steps //= 2
    return (np.cumsum(used > 0) - 1)[steps]
