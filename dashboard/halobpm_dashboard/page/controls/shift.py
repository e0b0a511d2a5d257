"""The line for those on shift: how far a followed search has come, what is wrong, and any new excess."""

import time

from halobpm.results.verdict import Excess, excesses_of
from halobpm.settings import as_band

from ...catalog.sources import Live
from ...catalog.watch import POLL_SECONDS
from ..bridge import Bridge
from ..state import MAIN_TAB, State

# Steps have stopped if none has come in so many of their usual intervals, and so many seconds.
_LATE_INTERVALS, _LEAST_LATE_SECONDS = 3, 30
_GRACE_SECONDS = 3  # A writer may pause within a file.
_MOST_EXCESSES = 5


class ShiftLine:
    """Fills the line `live-status`, and announces each excess that arrives while the page is open."""

    def __init__(self, state: State, bridge: Bridge) -> None:
        self._state, self._bridge = state, bridge
        self._key, self._run = "", state.source.run
        self._known_hz: list[float] = []
        bridge.handle(examine_new=self._examine, dismiss_new=lambda: setattr(state, "new_excess", None))
        state.on_change(self._look_for_excesses, "analysis")
        state.on_change(self._show, "source", "analysis", "unit_name", "new_excess")

    def start(self) -> None:
        """Keeps the line's times up to date."""
        if self._state.catalog.follower:
            self._state.actions.every(2 * POLL_SECONDS, self._show)

    def _look_for_excesses(self) -> None:
        state = self._state
        found = list(excesses_of(state.analysis, _MOST_EXCESSES)) if state.source.live else []
        is_same_search = state.source.key == self._key
        has_grown = is_same_search and state.source.run is not self._run
        known_hz = self._known_hz if is_same_search else []
        new = [each for each in found if not any(self._is_at(each, hz) for hz in known_hz)]
        # An excess stays announced, with its latest figures, until it is dismissed or gone.
        before = state.new_excess if is_same_search else None
        lasting = [each for each in found if before and self._is_at(each, before.frequency_hz)]
        state.new_excess = next(iter(new * has_grown + lasting), None)
        self._key, self._run = state.source.key, state.source.run
        self._known_hz = [each.frequency_hz for each in found]

    def _is_at(self, excess: Excess, frequency_hz: float) -> bool:
        low, high = as_band(frequency_hz, self._state.analysis.settings.cluster)
        return low <= excess.frequency_hz <= high

    def _examine(self, frequency_hz: float) -> None:
        self._state.param.update(
            selected_hz=frequency_hz, expanded="inspector", tab=MAIN_TAB, new_excess=None
        )

    def _show(self) -> None:
        state, now = self._state, time.time()
        live = state.source.live
        self._bridge.fill(
            "shift",
            state=state,
            live=live,
            reach=state.screen.reach,
            ago=live and _ago(now - live.last_at),
            is_late=live and _is_late(live, now),
            problem=live.problem if live and now - live.problem_at >= _GRACE_SECONDS else "",
        )


def _is_late(live: Live, now: float) -> bool:
    return now - live.last_at > max(_LATE_INTERVALS * live.usual_seconds, _LEAST_LATE_SECONDS)


def _ago(seconds: float) -> str:
    """How long ago that is, in whole units.

    >>> _ago(4), _ago(47), _ago(200), _ago(9000), _ago(300_000)
    ('just now', '40 s ago', '3 min ago', '2 h ago', '3 days ago')
    """
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit} ago"
    return f"{seconds // 10 * 10:.0f} s ago" if seconds >= 10 else "just now"
