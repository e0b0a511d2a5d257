"""The drawer of runs: pick one, drop one, compare two, and overlay published limits."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from halobpm import Analysis, InputError, LayoutError, read_run
from halobpm.io.published import PublishedMixing, read_published
from halobpm.io.table.bounds import strictly
from halobpm.io.table.roles import RUN
from halobpm.units import HZ_PER_UNIT, format_band, frequency_hz

from ...catalog.sources import Source, precompute, read_source
from ...choices.settings_file import SavedSettings, load_settings
from ..bridge import Bridge
from ..links import apply_query, checksum
from ..state import DROPPED, State
from ..uploads import Inbox

T = TypeVar("T")
Reading = Mapping[str, Any]
"""Keywords of `read_run`."""

_MOST_LIMITS = 8
_MOST_UNPACKING = 4
_MOST_LIMIT_BYTES = 5_000_000


class Runs:
    """Opens what a viewer picks or drops, and follows the open files on disk."""

    def __init__(
        self, state: State, bridge: Bridge, inbox: Inbox, open_settings: Callable[[SavedSettings, str], None]
    ) -> None:
        self._state, self._bridge, self._inbox, self._open_settings = state, bridge, inbox, open_settings
        self._retry: Callable[[Reading], None]
        """What takes the answers to the form on how to read a file."""
        self._waiting: Path | None = None
        inbox.on_arrival = lambda kind, path: state.actions.soon(partial(self._receive, kind, path))
        bridge.handle(
            open_run=self._pick,
            compare=self._compare,
            remove_limit=self._remove_limit,
            read_again=self._read_again,
            forget_missing=lambda _form: setattr(state, "missing", None),
            refuse_upload=self._explain_refusal,
            read_as=self._read_as,
            cancel_layout=self._close_form,
        )
        state.on_change(self._show, "source", "compared", "published")
        state.on_change(self._look_at_files, "source", "compared")
        state.on_change(lambda: bridge.fill("missing-run", missing=state.missing), "missing")

    def _show(self) -> None:
        state = self._state
        self._listed = [*state.catalog.keys, *state.uploads]
        self._bridge.fill("runs", state=state, keys=self._listed, most_mb=self._inbox.most_bytes / 1e6)

    def follow(self) -> None:
        """Takes up what has changed among the followed files."""
        state = self._state
        if self._listed != [*state.catalog.keys, *state.uploads]:
            self._show()
        self._look_at_files()
        if not state.catalog.follower or state.is_following:
            return
        for source, show in ((state.source, state.open), (state.compared_source, state.compare)):
            if source and source.reading is state.catalog.reading:
                latest = state.catalog.loaded.get(source.key, source)
                if latest is not source:
                    show(latest)

    def _outdated(self) -> list[Source]:
        shown = filter(None, (self._state.source, self._state.compared_source))
        return [source for source in shown if source.is_outdated()]

    def _look_at_files(self) -> None:
        self._state.changed_on_disk = " and ".join(source.key for source in self._outdated())

    def _read_again(self) -> None:
        for source in self._outdated():
            (self._pick if source is self._state.source else self._compare)(source.key)

    def _pick(self, key: str) -> None:
        self._open(key, partial(self._read_served, key), {})

    def _read_served(self, key: str, reading: Reading) -> Source:
        return self._state.catalog.open(key, reading) if reading else self._state.source_as_left(key)

    def _open(self, name: str, read: Callable[[Reading], Source], reading: Reading) -> None:
        state = self._state

        def load(reading: Reading) -> Source:
            source = read(reading)
            precompute(Analysis(source.run, state.choices_for(source).settings))
            return source

        def opened(source: Source) -> None:
            if (missing := state.missing) is None:
                state.open(source)
            elif checksum(source) == missing.checksum if missing.checksum else name == missing.file_name:
                state.keep_if_dropped(source)
                apply_query(state, {**missing.query, "run": [source.key]})
            else:
                raise InputError(
                    f"{name} is not the file that this link is for. Give that one, or go on without it."
                )

        self._read("Opening", name, load, opened, reading)

    def _compare(self, key: str) -> None:
        def load(reading: Reading) -> Source | None:
            source = self._read_served(key, reading) if key else None
            return self._state.source_named(key) if source and source.processed else source

        self._read("Comparing with", key or "nothing", load, self._state.compare, {})

    def _read(
        self, verb: str, name: str, read: Callable[[Reading], T], show: Callable[[T], None], reading: Reading
    ) -> None:
        """Reads a run in the background. If its columns or units are unclear, it asks in a form."""

        def done(source: T) -> None:
            self._close_form()
            show(source)

        def failed(error: Exception) -> None:
            if not (isinstance(error, LayoutError) and error.names):
                raise error
            self._retry = partial(self._read, verb, name, read, show)
            self._bridge.fill(
                "layout-form", name=name, error=error, reading=reading, roles=RUN, units=HZ_PER_UNIT
            )

        self._state.actions.waiting_for(f"{verb} {name}", partial(read, reading), done, failed, name=verb)

    def _read_as(self, form: dict[str, str]) -> None:
        columns = {role.name: form[role.name] for role in RUN if form[role.name]}
        units = {key: text for key in ("frequency_unit", "sensitivity_at") if (text := form[key].strip())}
        self._retry({"columns": columns, **units})

    def _close_form(self) -> None:
        self._bridge.fill("layout-form", error=None)

    def _receive(self, kind: str, path: Path) -> None:
        self._state.notices = ()
        if kind == "any":
            with self._bounded():
                kind = "limit" if _holds_a_limit(path) else "run"
        if kind == "run":
            # The file stays until the next one comes, as the viewer may have to say how to read it.
            if self._waiting:
                self._inbox.discard(self._waiting)
            self._waiting, missing = path, self._state.missing
            self._open(path.name, partial(self._read_upload, path), missing.reading if missing else {})
            return
        content = path.read_bytes()
        self._inbox.discard(path)
        with self._bounded():
            if kind == "settings":
                self._open_settings(load_settings(content, path.name), path.name)
            else:
                self._overlay(content, path.name)

    def _bounded(self) -> AbstractContextManager[object]:
        """A context in which an upload may unpack to only a few times the size that the server takes."""
        return strictly(most_bytes=_MOST_UNPACKING * self._inbox.most_bytes)

    def _read_upload(self, path: Path, reading: Reading) -> Source:
        with self._bounded():
            return read_source(path, path.name + DROPPED, path.name, reading, path.name)

    def _overlay(self, content: bytes, name: str) -> None:
        state = self._state
        limit = read_published(content, name, assume_mixing=state.unit_name == "chi")
        state.published = (*(other for other in state.published if other.name != name), limit)[-_MOST_LIMITS:]
        if isinstance(limit, PublishedMixing) != (state.unit_name == "chi"):
            state.actions.notify(
                f"{name} is a dark photon's mixing, so it is drawn only in the unit χ. That needs the field, "
                "under Options."
                if isinstance(limit, PublishedMixing)
                else f"{name} is a limit on axions, so it is not drawn in the unit χ."
            )
        for note in limit.notes:
            state.actions.notify(f"{name}: {note}")
        hz = frequency_hz(limit.mass_ev)
        band = float(np.nanmin(hz)), float(np.nanmax(hz))
        shown = [analysis.band_hz for analysis in (state.analysis, state.compared) if analysis]
        if all(band[1] < low or band[0] > high for low, high in [state.band_hz, *shown]):
            state.actions.notify(
                f"{name} spans {format_band(band, 6)}, outside this run, so it is not in view."
            )

    def _remove_limit(self, name: str) -> None:
        self._state.published = tuple(limit for limit in self._state.published if limit.name != name)

    def _explain_refusal(self, name: str, cause: str) -> None:
        if cause == "size":
            most_mb = self._inbox.most_bytes / 1e6
            raise InputError(
                f"{name} is over the {most_mb:g} MB that this server takes. Open it with halobpm serve."
            )
        raise InputError(f"{name} did not reach the server. Check that it is a file, and try again.")


def _holds_a_limit(path: Path) -> bool:
    """Whether a dropped file reads as a published limit, with an axion's masses, and not as a run."""
    if path.stat().st_size > _MOST_LIMIT_BYTES:
        return False
    try:
        if not np.nanmin(read_published(path.read_bytes(), path.name).mass_ev) < 1:
            return False
    except InputError:
        return False
    try:
        read_run(path)
    except LayoutError as error:
        return len(error.names) < 3 or "excess" not in error.columns
    except InputError:
        return True
    return False
