"""Takes a page's minutes, and keeps its decisions in the file of `serve --save`."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from weakref import WeakKeyDictionary

from halobpm import InputError
from halobpm.common.arrays import Band
from halobpm.common.wording import one_line

from ...catalog.reprocessing import CHANGES
from ...catalog.sources import Source
from ...choices.minutes import (
    MOST_NAME_CHARACTERS,
    Minutes,
    joined,
    reasons_for,
    recorded,
    topics_of,
    veto_file,
)
from ...choices.record import Record, agree
from ...choices.resets import Choices
from ...choices.settings_file import SavedSettings, dump_settings
from ..bridge import Bridge
from ..links import Query
from ..state import OF_ONE_RUN, State, check_drawable, checked_plan

_LOOK_AT_VIEWERS_SECONDS = 1.0
_MOST_LISTED = 60
_ONLY_OF_THE_FIRST = (
    "Notes, resets and omissions are, but dropped scans, processing, a plan and a run's own constants only "
    "for {}. Copy the link to keep those of this run."
)


class Meeting:
    """The open pages of one server. Among several, only the presenter's decides for the meeting."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pages: WeakKeyDictionary[State, None] = WeakKeyDictionary()
        self._presenters: WeakKeyDictionary[State, None] = WeakKeyDictionary()

    def why_not(self, state: State) -> str:
        """Counts a page as open, and says why its changes are not kept. That is empty if they are."""
        with self._lock:
            self._pages[state] = None
            if state.role == "presenting":
                self._presenters.setdefault(state)
            else:
                self._presenters.pop(state, None)
            presenters = (page for page in self._presenters if page.role == "presenting")
            first = next((page for page in presenters if not page.actions.closed), None)
            if first or state.role:
                return "" if first is state else "Only the presenter's changes are kept."
            if any(not (page is state or page.role or page.actions.closed) for page in self._pages):
                return (
                    "Among several viewers, only the presenter's changes are kept. "
                    "Press Present, or close your other tabs."
                )
            return ""


class MinuteTaker:
    """Dates each of a page's decisions, passes it on to the record, and fills the drawer of the minutes."""

    def __init__(self, state: State, bridge: Bridge, meeting: Meeting, query: Query) -> None:
        self._state, self._bridge, self._meeting = state, bridge, meeting
        self._name, self._is_open, self._failure = "", False, ""
        self._source, self._latest = state.source, self._as_saved()
        """The run and the choices of the last step that has been dealt with."""
        self._held_back: SavedSettings | None = None
        """The choices before the first step that could not be kept. Pressing Present makes up for that."""
        self._by_run: dict[str, Minutes] = {}
        bridge.handle(
            set_name=self._set_name,
            resume_name=self._set_name,
            open_kept=self._open_kept,
            keep_these=self._keep_these,
            save_vetoes=self._save_vetoes,
            save_settings=self._save_settings,
        )
        if not state.is_following:
            state.minutes = self._served_minutes()
        is_a_view = query.keys() & {"reset", "follow", "long", "plan", CHANGES}
        if not (is_a_view or state.missing) and state.choices == state.start_for(state.source):
            with state.actions.reporting():
                self._open_kept(state.forget_history)
        state.on_change(self._take, "source", "choices", "plan", "role")
        state.on_change(self._show, "analysis", "choices", "minutes", "not_kept", "is_following")

    @property
    def _record(self) -> Record | None:
        return self._state.catalog.record_of(self._state.source)

    def start(self) -> None:
        """Counts this page as a viewer once a browser has drawn it, and then watches the others."""

        def look() -> None:
            self._is_open = True
            self._look_at_record()

        if self._state.catalog.kept:
            self._state.actions.soon(look)
            self._state.actions.every(_LOOK_AT_VIEWERS_SECONDS, look)

    def load(self, saved: SavedSettings, name: str, then: Callable[[], None] | None = None) -> None:
        """Applies a settings file, after any processing that it asks for. `name` is what errors call it."""
        state = self._state
        if saved.processing and not state.source.processed:
            raise InputError(f"{name}: these settings process a manifest of raw spectra. Open one first.")

        def apply(source: Source) -> None:
            try:
                choices = Choices(saved.settings, saved.reasons).replace()
                check_drawable(choices, state.choices)
                state.load(source, choices, state.compared_source, plan=checked_plan(saved.plan, source))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            if then:
                then()
            state.minutes = recorded(joined(state.minutes, saved.minutes), state.analysis, choices.reasons)
            self._take(saved.minutes)
            if warning := saved.mismatch(source.run):
                state.actions.notify(warning)

        if saved.processing == state.source.changes:
            apply(state.source)
        else:
            state.reprocess(saved.processing, apply)

    def _take(self, loaded: Minutes = ()) -> None:
        """Deals with a step. Opening a link or a run leaves nothing to undo, and is no decision."""
        state, before, left = self._state, self._latest, self._source
        self._source, self._latest = state.source, self._as_saved()
        if state.is_following:
            self._held_back = None
            return
        is_decision = left.key == state.source.key and (state.can_undo or state.can_redo)
        if left.key != state.source.key and not (self._record and state.catalog.record_of(left)):
            self._by_run[left.key], self._held_back = state.minutes, None
            state.minutes = self._by_run.get(state.source.key, self._served_minutes())
        stamp = (_now(), self._name) if is_decision else ()
        state.minutes = recorded(state.minutes, state.analysis, state.choices.reasons, *stamp)
        if self._record and self._is_open:
            if self._held_back and state.role == "presenting" and not self._meeting.why_not(state):
                self._keep(self._held_back, self._dated())
            elif is_decision and (loaded or not agree(before, self._latest)):
                self._held_back = self._held_back or before
                if not self._meeting.why_not(state):
                    self._keep(before, loaded)
        self._look_at_record()

    def _keep(self, before: SavedSettings, minutes: Minutes) -> None:
        """Has the record make the edit that led from `before` to this page's choices."""
        state, record = self._state, self._record
        assert record
        after = replace(self._as_saved(), minutes=minutes)
        if not self._is_first_run():
            before, after = (_with_own_of(each, record.saved) for each in (before, after))
        try:
            record.amend(before, after, state.catalog.first.run, _now(), self._name)
            self._held_back, self._failure = None, ""
        except InputError as error:
            self._failure = str(error)
            state.actions.notify(
                f"Your change is not kept. {error} Save settings, under Export, gives a copy."
            )

    def _look_at_record(self) -> None:
        state = self._state
        if state.catalog.kept and not state.is_following:
            state.not_kept = self._why_not_kept()

    def _why_not_kept(self) -> str:
        """Why the file does not hold what this page shows, or would not get its next change."""
        state, record, own = self._state, self._record, self._latest
        if not record:
            return "The decisions on a dropped file are not kept."
        why = self._meeting.why_not(state) if self._is_open else ""
        try:
            if record.is_deleted():
                return why or f"{record.name} has been deleted. The next change writes it anew."
        except InputError as error:
            return why or str(error)
        saved = record.saved if self._is_first_run() else _with_own_of(record.saved, own)
        if not agree(own, saved):
            return why or self._failure or f"This page's decisions differ from those in {record.name}."
        self._held_back, self._failure = None, ""
        if (minutes := recorded(saved.minutes, state.analysis, state.choices.reasons)) != state.minutes:
            state.minutes = minutes
        served = state.start_for(state.source)
        as_served = SavedSettings(served.settings, {}, None)
        if not (self._is_first_run() or agree(own, _with_own_of(own, as_served))):
            return why or _ONLY_OF_THE_FIRST.format(state.catalog.first.key)
        return why

    def _is_first_run(self) -> bool:
        return self._state.source.key == self._state.catalog.first.key

    def _as_saved(self) -> SavedSettings:
        state = self._state
        choices = state.choices.spelled_out(state.analysis)
        return SavedSettings(choices.settings, dict(choices.reasons), None, state.source.changes, state.plan)

    def _served_minutes(self) -> Minutes:
        if self._record:
            return self._record.saved.minutes
        return self._state.catalog.minutes if self._state.source.key in self._state.catalog.keys else ()

    def _dated(self) -> Minutes:
        """This page's own dated entries, which the record lacks."""
        known = set(self._served_minutes())
        return tuple(entry for entry in self._state.minutes if entry.time and entry not in known)

    def _open_kept(self, then: Callable[[], None] | None = None) -> None:
        if record := self._record:
            record.read()
            saved = record.saved if self._is_first_run() else _with_own_of(record.saved, self._as_saved())
            self._held_back, self._state.minutes = None, saved.minutes
            self.load(replace(saved, sha256=None, minutes=()), record.name, then)
        elif (served := self._state.catalog.opened_with) and self._is_first_run():
            self.load(served, "--settings", then)

    def _keep_these(self) -> None:
        """Adds this page's decisions and options to those of the record, and shows them all."""
        if record := self._record:
            if why := self._meeting.why_not(self._state):
                raise InputError(why)
            undecided = replace(record.saved.settings, reset=(), omit=())
            self._keep(replace(record.saved, settings=undecided, reasons={}), self._dated())
            if not self._failure:
                self._open_kept()

    def _save_settings(self) -> None:
        state, flags = self._state, {"processing": self._state.source.changes, "plan": self._state.plan}
        settings, notes = state.choices.settings, state.choices.reasons
        self._download(
            "settings.json", dump_settings(settings, notes, state.source.run, state.minutes, **flags)
        )

    def _set_name(self, text: str) -> None:
        self._name = one_line(text).strip()[:MOST_NAME_CHARACTERS]
        self._show()

    def _ranges(self) -> dict[Band, tuple[bool, str]]:
        """For each range that has a decision, whether it is reset or omitted, and its note."""
        analysis = self._state.analysis
        notes = reasons_for(analysis, self._state.choices.reasons)
        treated = {*analysis.resets, *analysis.omitted}
        return {band: (band in treated, notes.get(band, "")) for band in sorted({*notes, *treated})}

    def _save_vetoes(self, form: Mapping[str, str]) -> None:
        ticked = {band: note for band, (_, note) in self._ranges().items() if f"{band[0]}:{band[1]}" in form}
        if not ticked:
            raise InputError("No range is ticked. Tick those that are known interference.")
        self._download("vetoes.txt", veto_file(ticked).encode())

    def _download(self, ending: str, content: bytes) -> None:
        self._bridge.download(f"{Path(self._state.source.argument).stem}-{ending}", content)

    def _show(self) -> None:
        state = self._state
        topics = topics_of(state.minutes, state.analysis)
        self._bridge.fill(
            "minutes",
            state=state,
            kept=state.catalog.kept,
            name=self._name,
            longest=MOST_NAME_CHARACTERS,
            topics=topics[:_MOST_LISTED],
            n_unlisted=len(topics[_MOST_LISTED:]),
            ranges=self._ranges(),
        )


def _with_own_of(saved: SavedSettings, other: SavedSettings) -> SavedSettings:
    """`saved`, with what belongs to one run alone taken from `other`. The record has that of the first."""
    settings = replace(saved.settings, **{name: getattr(other.settings, name) for name in OF_ONE_RUN})
    return replace(saved, settings=settings, processing=other.processing, plan=other.plan)


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")
