"""Takes a page's minutes, and keeps its decisions in the file of `serve --save`."""

import threading
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary

from halobpm import InputError
from halobpm.common.arrays import Band
from halobpm.common.wording import one_line

from ...catalog.sources import Source
from ...choices.minutes import MOST_NAME_CHARACTERS, Minutes, recorded, topics_of, veto_file
from ...choices.resets import Choices
from ...choices.settings_file import SavedSettings, dump_settings
from ..bridge import Bridge
from ..links import Query
from ..state import State, check_drawable, checked_plan

_LOOK_AT_VIEWERS_SECONDS = 1.0
_MOST_LISTED = 60


class Meeting:
    """The open pages of one server. Among several, only the presenter's writes."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        """Held while a page reads or writes the kept file."""
        self._pages: WeakKeyDictionary[State, None] = WeakKeyDictionary()
        self._presenters: WeakKeyDictionary[State, None] = WeakKeyDictionary()

    def why_not(self, state: State) -> str:
        """Counts a page as open, and says why it may not write. That is empty if it may."""
        with self.lock:
            self._pages[state] = None
            if state.role == "presenting":
                self._presenters.setdefault(state)
            else:
                self._presenters.pop(state, None)
            if first := next((page for page in self._presenters if not page.actions.closed), None):
                return "" if first is state else "Only the presenter's changes are kept."
            if state.role or any(page is not state and not page.actions.closed for page in self._pages):
                return (
                    "Among several viewers, only the presenter's changes are kept. "
                    "Press Present, or close your other tabs."
                )
            return ""


class MinuteTaker:
    """Dates each change of a page's notes, resets and omissions, and fills the drawer of the minutes.

    A page writes the kept file only while it goes on from what that holds. So an old link, or a second
    viewer, never undoes a decision unasked.
    """

    def __init__(self, state: State, bridge: Bridge, meeting: Meeting, query: Query) -> None:
        self._state, self._bridge, self._meeting, self._kept = state, bridge, meeting, state.catalog.kept
        self._name, self._is_open, self._has_decided = "", False, False
        self._base: SavedSettings | None = None
        """The content of the kept file that this page goes on from."""
        self._key, self._n_links = "", state.n_links
        self._by_run: dict[str, Minutes] = {}
        self._failure, self._is_aside = "", False
        bridge.handle(
            set_name=self._set_name,
            open_kept=self._open_kept,
            keep_these=self._keep_these,
            save_vetoes=self._save_vetoes,
            save_settings=lambda: self._download("settings.json", self._content()),
        )
        state.on_change(self._take, "source", "choices", "plan", "n_links", "role")
        is_a_view = query.keys() & {"run", "follow", "long", "plan"} or state.choices != state.catalog.choices
        if self._kept and self._kept.saved and not (is_a_view or self._base):
            with state.actions.reporting():
                self.load(self._kept.saved, self._kept.name, state.forget_history)
        state.on_change(self._show, "analysis", "choices", "minutes", "not_kept")

    def start(self) -> None:
        """Counts this page as a viewer once a browser has drawn it, and then watches the others."""

        def look() -> None:
            self._is_open = True
            self._keep(retry=False)

        if self._kept:
            self._state.actions.soon(look)
            self._state.actions.every(_LOOK_AT_VIEWERS_SECONDS, look)

    def load(self, saved: SavedSettings, name: str, then: Callable[[], None] | None = None) -> None:
        """Applies a settings file, after any processing that it asks for. `name` is what errors call it."""
        state = self._state
        if saved.processing and not state.source.processed:
            raise InputError(f"{name}: these settings process a manifest of raw spectra. Open one first.")

        def apply(source: Source) -> None:
            if source.key != state.source.key:
                return
            try:
                choices = Choices(saved.settings, saved.reasons).replace()
                check_drawable(choices, state.choices)
                state.load(source, choices, state.compared_source, plan=checked_plan(saved.plan))
                # The file's entries follow any others that this page has, so that none is lost.
                in_file = set(saved.minutes)
                others = [entry for entry in state.minutes if entry not in in_file]
                state.minutes = recorded((*others, *saved.minutes), state.analysis, choices.reasons)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            self._keep()
            if then:
                then()
            if not (self._kept and saved is self._kept.saved) and (warning := saved.mismatch(source.run)):
                state.actions.notify(warning)

        if saved.processing == state.source.changes:
            apply(state.source)
        else:
            state.actions.waiting_for("Processing", partial(state.reprocessed, saved.processing), apply)

    def _take(self) -> None:
        state, minutes = self._state, self._state.minutes
        is_other_run, is_link = state.source.key != self._key, state.n_links != self._n_links
        if is_other_run and state.role != "following":
            self._by_run[self._key] = minutes
            served = self._kept.saved.minutes if self._kept and self._kept.saved else state.catalog.minutes
            minutes = self._by_run.get(
                state.source.key, served if state.source.key in state.catalog.keys else ()
            )
        if is_other_run or is_link:
            self._base = None
        self._key, self._n_links = state.source.key, state.n_links
        # A link does not say when its decisions were made, but going Back to one is a decision of now.
        is_dated = not is_other_run and (self._has_decided or not is_link)
        stamp = (_now(), self._name) if is_dated else ()
        state.minutes = taken = recorded(minutes, state.analysis, state.choices.reasons, *stamp)
        self._has_decided |= is_dated and taken is not minutes
        self._keep()

    def _keep(self, retry: bool = True) -> None:
        """Writes the file if this page may and must, and says on the page if it does not."""
        state, kept = self._state, self._kept
        if not (kept and kept.saved):
            return
        with self._meeting.lock:
            if (is_same := self._agrees_with(saved := kept.saved)) and self._base is not saved:
                self._base, self._failure = saved, ""
                state.minutes = recorded(saved.minutes, state.analysis, state.choices.reasons)
            why = self._meeting.why_not(state) if self._is_open else ""
            # What a viewer tried out beside a meeting must not be written when the others leave.
            self._is_aside = not is_same and (bool(why) or (self._is_aside and state.role != "presenting"))
            if state.source.key not in state.catalog.keys:
                why = "The decisions on a dropped file are not kept."
            elif not why and (self._base is not saved or self._is_aside):
                why = f"This page's decisions differ from those in {kept.name}."
            elif not why and not is_same and self._is_open and (retry or not self._failure):
                try:
                    self._base, self._failure = kept.write(self._content()), ""
                except InputError as error:
                    self._failure = str(error)
                    state.actions.notify(
                        f"Your change is not kept. {error} Save settings, under Export, gives a copy."
                    )
        state.not_kept = why or ("" if is_same else self._failure)

    def _agrees_with(self, saved: SavedSettings) -> bool:
        state = self._state
        own = state.choices, state.source.changes, state.plan
        return own == (Choices(saved.settings, saved.reasons).replace(), saved.processing, saved.plan)

    def _content(self) -> bytes:
        state, source = self._state, self._state.source
        flags = {"processing": source.changes, "plan": state.plan}
        return dump_settings(
            state.choices.settings, state.choices.reasons, source.run, state.minutes, **flags
        )

    def _open_kept(self) -> None:
        if self._kept:
            with self._meeting.lock:
                saved = self._kept.read()
            self._base = None
            if saved:
                self.load(saved, self._kept.name)

    def _keep_these(self) -> None:
        """Makes this page's decisions the latest entries of the file's minutes."""
        state = self._state
        if self._kept:
            with self._meeting.lock:
                if why := self._meeting.why_not(state):
                    raise InputError(why)
                if saved := self._kept.read():
                    self._base, self._is_aside = saved, False
                    state.minutes = recorded(
                        saved.minutes, state.analysis, state.choices.reasons, _now(), self._name
                    )
                    self._keep()

    def _set_name(self, text: str) -> None:
        self._name = one_line(text).strip()[:MOST_NAME_CHARACTERS]
        self._show()

    def _ranges(self) -> dict[Band, bool]:
        """The ranges that have a decision, and whether each is reset or omitted."""
        analysis, notes = self._state.analysis, self._state.choices.reasons
        ranges = dict.fromkeys(notes, False) | dict.fromkeys([*analysis.resets, *analysis.omitted], True)
        return dict(sorted(ranges.items())[:_MOST_LISTED])

    def _save_vetoes(self, form: Mapping[str, str]) -> None:
        if not (ranges := [band for band in self._ranges() if f"{band[0]}:{band[1]}" in form]):
            raise InputError("No range is ticked. Tick those that are known interference.")
        self._download("vetoes.txt", veto_file(ranges, self._state.choices.reasons).encode())

    def _download(self, ending: str, content: bytes) -> None:
        self._bridge.download(f"{Path(self._state.source.argument).stem}-{ending}", content)

    def _show(self) -> None:
        state = self._state
        topics = topics_of(state.minutes, state.analysis)
        self._bridge.fill(
            "minutes",
            state=state,
            kept=self._kept,
            name=self._name,
            longest=MOST_NAME_CHARACTERS,
            topics=topics[:_MOST_LISTED],
            n_unlisted=len(topics[_MOST_LISTED:]),
            ranges=self._ranges(),
        )


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")
