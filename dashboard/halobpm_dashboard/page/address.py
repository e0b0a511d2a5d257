"""Keeps the browser's address equal to the view, and follows it when the viewer goes back or forward."""

from urllib.parse import parse_qs

from halobpm import InputError
from halobpm.rows.provenance import marked_name

from .bridge import Bridge
from .links import LINKED_WORK, VIEW, Query, query_of
from .presenting import Presenting
from .state import State
from .uploads import Inbox

# Proxies refuse a request line of 8 kB. A longer view goes after the #, which only the browser reads.
_LONGEST_QUERY, _LONGEST_FRAGMENT = 6000, 1_000_000
_IN_FRAGMENT = "long"


class Address:
    """Writes the state into the browser's address, and reads it from there."""

    def __init__(self, state: State, bridge: Bridge, inbox: Inbox, presenting: Presenting) -> None:
        self._state, self._bridge, self._inbox, self._presenting = state, bridge, inbox, presenting
        bridge.handle(restore=self._restore, open_long_link=self._open_long_link)

    def open(self, query: Query) -> None:
        """Shows the view with which a page is first asked for."""
        if _IN_FRAGMENT not in query:  # Otherwise the browser sends the view once the page is up.
            self._presenting.open(query)
        self._state.forget_history()

    def keep_up(self) -> None:
        """Begins to write the address after each change."""
        names = "source", "compared", "choices", "missing", "role", "new_excess", *VIEW
        self._state.on_change(self._show, *names)
        self._state.on_change(self._stop_needless_work, "missing")

    def _stop_needless_work(self) -> None:
        """Stops the processing for a link once the page no longer waits for it."""
        if not (missing := self._state.missing) or missing.why:
            self._state.actions.cancel(LINKED_WORK)

    def _open_long_link(self, search: str, fragment: str) -> None:
        self._restore(search, fragment)
        self._state.forget_history()

    def _restore(self, search: str, fragment: str) -> None:
        query = parse_qs(search.removeprefix("?"), keep_blank_values=True)
        if lengths := query.get(_IN_FRAGMENT):
            if lengths != [str(len(text := fragment.removeprefix("#")))]:
                raise InputError(
                    "This long link was cut short on its way, so none of it was applied. "
                    "Ask for the settings file instead: it is under Export."
                )
            query = parse_qs(text, keep_blank_values=True)
        self._presenting.open(query)

    def _show(self) -> None:
        state, query = self._state, self._query()
        if len(query) > _LONGEST_FRAGMENT:
            query = self._query(with_notes=False)
            state.actions.notify("The notes no longer fit in a link. Save the settings to keep them.")
        if len(query) > _LONGEST_QUERY:
            query = f"{_IN_FRAGMENT}={len(query)}#{query}"
        name = state.run_title or state.source.folder + marked_name(state.source.run)
        # Quick changes of the address that leave all of these the same make one entry of the history.
        step = id(state.source), str(state.plan), state.choices.settings, state.tab, state.selected_hz
        self._bridge.page = {
            "address": f"?{query}" if query else "",
            "step": str(hash(step)),
            "role": state.role,
            "title": f"{'New excess · ' if state.new_excess else ''}{name} · halobpm",
            "tab": state.tab,
            "token": self._inbox.token,
            "most_bytes": self._inbox.most_bytes,
        }

    def _query(self, with_notes: bool = True) -> str:
        own = "" if self._state.is_following else query_of(self._state, with_notes)
        return "&".join(filter(None, [self._presenting.query, own]))
