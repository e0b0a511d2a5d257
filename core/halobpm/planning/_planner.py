"""Chooses one rescan at a time, from all that has been measured so far."""

import math
import warnings

import numpy as np

from .._bins import nearest_bins, nearest_of_each_target
from .._engine import log_sum
from .._support import Floats, count, require_number
from ..analysis import Analysis
from ..run import Run
from ..updates import log_bpm_total
from ._ledger import Flagged, Ledger, Step
from ._tunings import Tunings

_EVERY_BIN = slice(None)


def check_goal(target: float | None, dead_time: float) -> None:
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
        interrogate_at: The update N_I/N_rf at which a candidate is flagged. By default it is the number of
            measured bins, and at least 1,000.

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
        self._join_hz = float(np.median(np.diff(ledger.frequency))) / 2
        self._tunings = Tunings(ledger.frequency, bandwidth_hz, np.exp(ledger.log_terms(_EVERY_BIN, target)))
        # Lengths are in μ² on resonance. The coefficients are the best of simulated campaigns, which
        # depend little on them.
        self._shortest = 1.5 + 1.8 * math.sqrt(min(dead_time / ledger.time_per_b * target**4, 1e3))

    @property
    def log10_update(self) -> float:
        """log₁₀𝒰 at the target, flagged bins included."""
        ledger = self._ledger
        update = ledger.floor + self._tunings.total()
        if update > 1e-200 and not ledger.flagged:
            return math.log10(update)
        logs = np.where(ledger.fixed, 0, log_bpm_total(ledger.a, ledger.b, self._target))
        return float(log_sum(logs + np.log(ledger.weights))) / math.log(10)

    @property
    def flagged(self) -> tuple[Flagged, ...]:
        """The candidates to interrogate by hand, strongest first."""
        return tuple(self._ledger.flagged)

    @property
    def reached(self) -> bool:
        """Whether 𝒰 at the target is at or below the level, if flagged clusters count as U = 1."""
        return self._ledger.floor + self._tunings.total() <= self._level

    def next_step(self) -> Step | None:
        """The rescan to take now. None once `reached`, or if the bins held at U = 1 rule that out."""
        ledger = self._ledger
        if self.reached or ledger.floor >= self._level:
            return None
        frequency_hz = self._tunings.best()
        inside = ledger.within(frequency_hz, 0.5)
        allowed = 2 * (self._level - ledger.floor) * ledger.weights[inside].sum()
        # Noise lowers ln U by about μ²/2, so a stretch that stands higher needs longer.
        height = math.log(max(self._tunings.values[inside].sum() / (allowed or 1), 1))
        return ledger.step(frequency_hz, (self._shortest + 1.5 * height) / self._target**4)

    def add(self, scan: Run) -> None:
        """Takes in new measurements. Unless they flag or veto something, only their own bins are visited.

        Rows join bins as those of a later scan do. One that would make a new bin is left out, with a warning.

        Args:
            scan: The new rows alone, in one scan or several.
        """
        frequency, outside = self._ledger.frequency, 0
        for label in scan.scans:
            rows = np.flatnonzero(scan.scan == label)
            rows = rows[np.argsort(scan.frequency_hz[rows])]
            bins = nearest_bins(scan.frequency_hz[rows], frequency)
            joins = abs(scan.frequency_hz[rows] - frequency[bins]) <= self._join_hz
            outside += int(np.count_nonzero(~joins))
            rows, bins = rows[joins], bins[joins]
            if not len(rows):
                continue
            if scan.veto[rows].any():
                self._ledger.fixed[bins[scan.veto[rows]]] = True
                self._flag_anew()
            nearest = nearest_of_each_target(scan.frequency_hz[rows], frequency[bins])
            rows, bins = rows[nearest], bins[nearest]
            measured = ~np.isnan(scan.excess[rows] + scan.sensitivity[rows])
            excess, sensitivity = np.zeros((2, bins[-1] + 1 - bins[0]))
            excess[bins[measured] - bins[0]] = scan.excess[rows[measured]]
            sensitivity[bins[measured] - bins[0]] = scan.sensitivity[rows[measured]]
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
        if ledger.loud(bins).any() or ledger.aside[bins].any():
            self._flag_anew()
        else:
            self._tunings.update(bins, np.exp(ledger.log_terms(bins, self._target)))

    def _flag_anew(self) -> None:
        self._ledger.flag()
        terms = np.exp(self._ledger.log_terms(_EVERY_BIN, self._target))
        self._tunings.update(slice(0, len(terms)), terms)
