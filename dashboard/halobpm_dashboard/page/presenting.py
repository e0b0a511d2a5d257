"""Lets other pages follow a presenter's view. Views pass one way only: from the presenter to a `Talk`."""

import hashlib
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import urlencode
from weakref import WeakSet, WeakValueDictionary

from ..catalog.sources import Source
from .bridge import Bridge
from .links import VIEW, Query, apply_query
from .state import State, is_same

_CHOSEN = ("source", "compared_source", "choices", *VIEW)


class Shown(NamedTuple):
    """What a presenter has on the screen: the values of the state by name, and the HTML made from them."""

    state: Mapping[str, Any]
    regions: Mapping[str, str]


class Talk:
    """One presentation: its presenter, its followers and what is shown."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.presenter: Presenting | None = None
        self.shown: Shown | None = None
        self.followers: WeakSet[Presenting] = WeakSet()
        self.lock = threading.Lock()

    def show(self, shown: Shown | None) -> None:
        with self.lock:
            self.shown, followers = shown, list(self.followers)
        for follower in followers:
            follower.catch_up()


class Talks:
    """The talks of one server. Each lasts as long as a page presents it or waits for it."""

    def __init__(self) -> None:
        self._talks: WeakValueDictionary[str, Talk] = WeakValueDictionary()
        self._lock = threading.Lock()

    def named(self, name: str) -> Talk:
        with self._lock:
            return self._talks.setdefault(name, Talk(name))

    def opened_by(self, secret: str) -> Talk:
        """The talk of the presenter who holds this secret. It keeps its name over a restart."""
        return self.named(hashlib.sha256(secret.encode(errors="replace")).hexdigest()[:20])


class Presenting:
    """One page's part in a talk, which `state.role` names."""

    def __init__(self, state: State, bridge: Bridge, talks: Talks) -> None:
        self._state, self._bridge, self._talks = state, bridge, talks
        self._talk: Talk | None = None
        self._link = ""
        self._released: WeakSet[Source] = WeakSet()
        self._is_behind = False
        self._adopted: list[Any] = []
        """What the page showed when it last took the presenter's view. A change to that is its own."""
        bridge.handle(
            present=self._present,
            resume_presenting=lambda secret, base: self._present(secret, base, release=False),
            release=self._release,
            stop_presenting=self.leave,
            step_away=lambda: setattr(state, "role", "away"),
            rejoin=self._rejoin,
        )
        state.on_change(self._notice_own_change, *_CHOSEN)
        state.on_change(self._show, "role", "missing", "source", "compared_source")
        state.actions.answer = self._answer

    @property
    def query(self) -> str:
        if not self._talk or self._state.role == "presenting":
            return ""
        return urlencode({"follow": self._talk.name} | ({"away": 1} if self._state.role == "away" else {}))

    def open(self, query: Query) -> None:
        """Takes up the talk that a link names, or else shows its view."""
        if not (names := query.get("follow")):
            if self._state.role != "presenting":
                self.leave()
            apply_query(self._state, query)
            return
        self.leave()
        self._talk = talk = self._talks.named(names[-1][:64])
        with talk.lock:
            talk.followers.add(self)
        if "away" in query:
            self._state.role = "away"
            self._borrow_dropped_runs(talk.shown)
            apply_query(self._state, {key: query[key] for key in query if key not in ("follow", "away")})
        else:
            self._rejoin()

    def leave(self) -> None:
        self.close()
        self._state.role = ""

    def hand_over(self) -> None:
        self._state.actions.soon(self.leave)

    def close(self) -> None:
        talk, self._talk = self._talk, None
        if talk:
            with talk.lock:
                talk.followers.discard(self)
            if talk.presenter is self:
                talk.presenter = None
                talk.show(None)

    def _present(self, secret: str, base: str, release: bool = True) -> None:
        self.close()
        self._talk = talk = self._talks.opened_by(secret)
        earlier, talk.presenter = talk.presenter, self
        if earlier:  # The same tab before a reload, or a copy of it.
            earlier.hand_over()
        self._link, self._state.role = f"{base}?follow={talk.name}", "presenting"
        if release:
            self._release()

    def _release(self) -> None:
        self._released.update(self._withheld())
        self._show()

    def _withheld(self) -> list[Source]:
        """The dropped runs on the presenter's screen that the presenter has not chosen to show."""
        state = self._state
        sources = filter(None, (state.source, state.compared_source))
        return [each for each in sources if each.key not in state.catalog.keys and each not in self._released]

    def _answer(self) -> None:
        """Answers this page's browser, and passes what is new on to any followers."""
        state, talk, before = self._state, self._talk, self._bridge.answer
        self._bridge.send_answer()
        has_news = self._bridge.answer != before and not state.missing
        if talk and talk.presenter is self and has_news and not self._withheld():
            talk.show(Shown(state.shown(*VIEW, "minutes"), self._bridge.common_regions))

    def _notice_own_change(self) -> None:
        if self._state.is_following and not all(map(is_same, self._adopted, self._chosen())):
            self._state.role = "away"

    def _chosen(self) -> list[Any]:
        return [getattr(self._state, name) for name in _CHOSEN]

    def _rejoin(self) -> None:
        self._state.role = "waiting" if self._talk else ""
        self._adopt()

    def catch_up(self) -> None:
        """Has this page show the presenter's latest view. Any thread may call it."""
        if not self._is_behind:
            self._is_behind = True
            self._state.actions.soon(self._adopt)

    def _adopt(self) -> None:
        self._is_behind = False
        state, shown = self._state, self._talk and self._talk.shown
        if not state.is_following:
            return
        if shown:
            self._borrow_dropped_runs(shown)
            state.adopt(shown.state)
            self._bridge.presented = shown.regions
        state.role, self._adopted = "following" if shown else "waiting", self._chosen()

    def _borrow_dropped_runs(self, shown: Shown | None) -> None:
        for source in filter(None, (shown.state["source"], shown.state["compared_source"]) if shown else ()):
            self._state.keep_if_dropped(source)

    def _show(self) -> None:
        role = self._state.role
        withheld = [source.run.name for source in self._withheld()] if role == "presenting" else []
        for region in ("presence", "talk", "talk-message"):
            self._bridge.fill(region, role=role, link=self._link, withheld=withheld)
