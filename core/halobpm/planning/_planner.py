"""Chooses one rescan at a time, from all that has been measured so far."""

import math
import warnings

import numpy as np

from .._engine.blocks import log_sum
from ..analysis import Analysis
from ..common.arrays import Floats
from ..common.checks import require_number
from ..common.wording import count
from ..rows.bins import Grid
from ..run import Run
from ..updates import log_bpm_total
from ._ledger import Flagged, Ledger, Step, Tunings

_EVERY_BIN = slice(None)
_HIGHEST_LOG = 300  # A spike that awaits its rescan would overflow.


def check_goal(target: float | None, dead_time: float) -> None:
    """Refuses a target coupling or a dead time that makes no sense."""
    if target is not None:
        require_number("The target coupling", target, 1e-15, 1e15)
    require_number("The dead time", dead_time, 0, 1000)


class Planner:
    """Chooses one rescan after another, to bring the BPM limit down to a target.

    Args:
        analysis: The run so far, with its settings.
        bandwidth_hz: The cavity's full width, in Hz.
        target: The g_γ to reach.
        dead_time: What a retune takes, as a share of the initial scan's time.
        interrogate_at: The update N_I/N_rf at which a candidate is rescanned, and flagged if it stays there.
            By default it is the number of measured bins, and at least 1,000.

    >>> from halobpm import analyze
    >>> from halobpm.simulation import simulate_run
    >>> planner = Planner(analyze(simulate_run(5000, inject=(5.602e9, 4))), bandwidth_hz=90e3, target=2)
    >>> planner.flagged[0].frequency_hz, planner.reached
    (5602000000.0, False)
    """

    def __init__(
        self,
        analysis: Analysis,
        bandwidth_hz: float,
        target: float,
        *,
        dead_time: float = 0.0,
        interrogate_at: float | None = None,
    ) -> None:
        check_goal(target, dead_time)
        self._ledger = ledger = Ledger(analysis, bandwidth_hz, interrogate_at)
        self._target, self._level = float(target), analysis.settings.level
        self._to_quoted_density = analysis._sums.density.scale
        self._grid = Grid(ledger.frequency, ledger.a / np.sqrt(np.where(ledger.b > 0, ledger.b, 1)))
        self._tunings = Tunings(ledger.frequency, bandwidth_hz, self._terms(_EVERY_BIN))
        # Lengths are in μ² on resonance. The coefficients are the best of simulated campaigns, which
        # depend little on them.
        self._shortest = 1.5 + 1.8 * math.sqrt(min(dead_time / ledger.time_per_b * target**4, 1e3))

    @property
    def log10_update(self) -> float:
        """log₁₀𝒰 at the target, flagged bins included."""
        ledger = self._ledger
        update = ledger.floor + self._tunings.total()
        if update > 1e-200 and not ledger.flagged and not ledger.unconfirmed:
            return math.log10(update)
        logs = np.where(ledger.fixed, 0, log_bpm_total(ledger.a, ledger.b, self._target))
        return float(log_sum(logs + ledger.log_weights)) / math.log(10)

    @property
    def flagged(self) -> tuple[Flagged, ...]:
        """The candidates to interrogate by hand, strongest first."""
        return tuple(self._ledger.flagged)

    @property
    def reached(self) -> bool:
        """Whether the BPM limit is at or below the target, as `analyze` would give it for all rows so far."""
        if self.log10_update > math.log10(self._level):
            return False
        return self._ledger.above_level(self._level, self._target, self._ledger.fixed) is None

    def next_step(self) -> Step | None:
        """The rescan to take now. One of a candidate past the interrogation level comes first.

        None once only flagged clusters stand in the way of `reached`, or if the bins held at U = 1 do.
        """
        ledger = self._ledger
        if ledger.unconfirmed:
            return ledger.confirming_step(ledger.unconfirmed[0])
        if ledger.floor >= self._level:
            return None
        if ledger.floor + self._tunings.total() > self._level:
            frequency_hz = self._tunings.best()
        elif (bump := ledger.above_level(self._level, self._target, ledger.closed)) is not None:
            frequency_hz = ledger.frequency[ledger.log_terms(_EVERY_BIN, bump).argmax()]
        else:
            return None
        inside = ledger.within(frequency_hz, 0.5)
        allowed = 2 * (self._level - ledger.floor) * ledger.weights[inside].sum()
        # Noise lowers ln U by about μ²/2, so a stretch that stands higher needs longer.
        height = math.log(max(self._tunings.values[inside].sum() / (allowed or 1), 1))
        return ledger.step(frequency_hz, (self._shortest + 1.5 * height) / self._target**4)

    def add(self, scan: Run) -> None:
        """Takes in new measurements. Unless they flag or veto something, only their own bins are visited.

        Rows join bins as those of a later scan do. One that would make a new bin is left out, with a warning.

        Args:
            scan: The new rows alone, in one scan or several, with η for the run's own density.
        """
        frequency, outside = self._ledger.frequency, 0
        for label in scan.scans:
            rows = np.flatnonzero(scan.scan == label)
            rows = rows[np.argsort(scan.frequency_hz[rows])]
            match = self._grid.match(scan.frequency_hz[rows])
            outside += int(np.count_nonzero(~match.joins))
            vetoed = frequency.searchsorted(match.own_bin[match.joins & scan.veto[rows]])
            known = np.isin(match.target, match.own_bin[~match.joins], invert=True)
            rows, bins = rows[match.rows[known]], frequency.searchsorted(match.target[known])
            if len(vetoed := np.concatenate([vetoed, bins[scan.veto[rows]]])):
                self._ledger.fixed[vetoed] = True
                self._flag_anew()
            if not len(rows):
                continue
            measured = ~np.isnan(scan.excess[rows] + scan.sensitivity[rows])
            excess, sensitivity = np.zeros((2, bins[-1] + 1 - bins[0]))
            excess[bins[measured] - bins[0]] = scan.excess[rows[measured]]
            sensitivity[bins[measured] - bins[0]] = self._to_quoted_density * scan.sensitivity[rows[measured]]
            self._absorb(slice(bins[0], bins[-1] + 1), excess, sensitivity)
        if outside:
            warnings.warn(
                f"The planner left out {count(outside, 'row')} that join none of its bins. "
                "To count them, make a new Planner from the whole run.",
                stacklevel=2,
            )

    def _absorb(self, bins: slice, excess: Floats, sensitivity: Floats) -> None:
        ledger = self._ledger
        ledger.a[bins] += sensitivity * excess
        ledger.b[bins] += sensitivity**2
        ledger.first[bins] = np.where(ledger.first[bins] > 0, ledger.first[bins], sensitivity)
        if ledger.unconfirmed or ledger.loud(bins).any() or ledger.aside[bins].any():
            self._flag_anew()
        else:
            self._tunings.update(bins, self._terms(bins))

    def _flag_anew(self) -> None:
        self._ledger.flag()
        self._tunings.update(slice(0, len(self._ledger.a)), self._terms(_EVERY_BIN))

    def _terms(self, bins: slice) -> Floats:
        """w·U of the open bins at the target."""
        return np.exp(np.minimum(self._ledger.log_terms(bins, self._target), _HIGHEST_LOG))
