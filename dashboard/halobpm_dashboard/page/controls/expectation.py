"""Simulates the open run without an axion in the background, for the bands and the candidates' chances."""

import threading
from collections.abc import Hashable
from functools import partial
from weakref import WeakKeyDictionary

from halobpm import Analysis
from halobpm.results import Floats, RecentValues, bins_key
from halobpm.simulation import Expected, expected

from ..actions import Job
from ..state import State

_results: WeakKeyDictionary[Hashable, RecentValues[Expected]] = WeakKeyDictionary()
_one_at_a_time = threading.Lock()  # However many pages are open, simulations take one core.


def add_expectation(state: State) -> None:
    job, wanted_before = Job(), None

    def update() -> None:
        nonlocal job, wanted_before
        analysis = state.analysis
        wanted = (bins_key(analysis), _key(analysis)) if state.show_expected else None
        if wanted == wanted_before:
            return
        job.cancel()
        wanted_before = wanted
        state.param.update(expected=None, expected_progress=0.0 if wanted else None)
        if wanted:
            job = state.actions.in_background(
                partial(_shared_result, analysis, state.couplings),
                lambda result: state.param.update(expected=result, expected_progress=None),
                lambda _task, fraction: state.param.update(expected_progress=fraction),
                failed,
            )

    def failed(error: Exception) -> None:
        state.show_expected = False
        raise error

    state.on_change(update, "analysis", "show_expected")


def _key(analysis: Analysis) -> Hashable:
    return analysis.settings.threshold, analysis.settings.planned_scans, analysis.settings.rescan_depth


def _shared_result(analysis: Analysis, couplings: Floats) -> Expected:
    def simulate() -> Expected:
        with _one_at_a_time:
            return expected(analysis, couplings)

    return _results.setdefault(bins_key(analysis), RecentValues()).get(_key(analysis), simulate)
