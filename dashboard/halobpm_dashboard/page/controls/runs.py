"""The drawer of runs: pick one, drop one, compare two, and overlay published limits."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from halobpm import Analysis, InputError
from halobpm.io import read_limit, strictly
from halobpm.units import format_band, frequency_hz

from ...catalog import Source, precompute, read_source
from ...choices import Choices, load_settings
from ..bridge import Bridge
from ..state import State
from ..uploads import Inbox
from .layout_form import LayoutForm

_MOST_LIMITS = 8
_MOST_UNPACKING = 4


class Runs:
    def __init__(self, state: State, bridge: Bridge, inbox: Inbox) -> None:
        self._state, self._bridge, self._inbox = state, bridge, inbox
        self._form = LayoutForm(bridge)
        self._waiting: Path | None = None
        inbox.on_arrival = lambda kind, path: state.actions.soon(partial(self._receive, kind, path))
        bridge.handle(
            open_run=self._pick,
            compare=self._compare,
            remove_limit=self._remove_limit,
            refuse_upload=self._explain_refusal,
        )
        state.on_change(self._show, "source", "compared", "published")

    def _show(self) -> None:
        state = self._state
        self._listed = [*state.catalog.keys, *state.uploads]
        self._bridge.fill("runs", state=state, keys=self._listed, most_mb=self._inbox.most_bytes / 1e6)

    def follow(self) -> None:
        """Takes up what has changed among the followed files."""
        state = self._state
        if self._listed != [*state.catalog.keys, *state.uploads]:
            self._show()
        for source, show in ((state.source, state.open), (state.compared_source, state.compare)):
            if source and source.reading is state.catalog.reading:
                latest = state.catalog.loaded.get(source.key, source)
                if latest is not source:
                    show(latest)

    def _pick(self, key: str) -> None:
        state = self._state
        self._open(
            key, lambda reading: state.catalog.open(key, reading) if reading else state.source_named(key)
        )

    def _open(
        self, name: str, read: Callable[[Mapping[str, Any]], Source], reading: Mapping[str, Any] = {}
    ) -> None:
        state = self._state

        def load() -> Source:
            source = read(reading)
            precompute(Analysis(source.run, state.choices_for(source).settings))
            return source

        def opened(source: Source) -> None:
            self._form.close()
            state.open(source)

        def failed(error: Exception) -> None:
            if not self._form.ask(name, error, reading, partial(self._open, name, read)):
                raise error

        state.actions.waiting_for(f"Opening {name}", load, opened, failed, replacing="run")

    def _compare(self, key: str) -> None:
        state = self._state
        load = partial(state.source_named, key) if key else lambda: None
        state.actions.waiting_for(
            f"Comparing with {key or 'nothing'}", load, state.compare, replacing="compared"
        )

    def _receive(self, kind: str, path: Path) -> None:
        self._state.notices = ()
        if kind == "run":
            # The file stays until the next one comes, as the viewer may have to say how to read it.
            if self._waiting:
                self._inbox.discard(self._waiting)
            self._waiting = path
            self._open(path.name, partial(self._read_upload, path))
            return
        content = path.read_bytes()
        self._inbox.discard(path)
        (self._apply_settings if kind == "settings" else self._overlay)(content, path.name)

    def _read_upload(self, path: Path, reading: Mapping[str, Any]) -> Source:
        with strictly(most_bytes=_MOST_UNPACKING * self._inbox.most_bytes):
            return read_source(path, f"{path.name} (dropped)", path.name, reading, path.name)

    def _apply_settings(self, content: bytes, name: str) -> None:
        state, saved = self._state, load_settings(content, name)
        try:
            state.choose(Choices(saved.settings, saved.reasons).replace())
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if warning := saved.mismatch(state.source.run):
            state.actions.notify(warning)

    def _overlay(self, content: bytes, name: str) -> None:
        state, limit = self._state, read_limit(content, name)
        state.published = (*(other for other in state.published if other.name != name), limit)[-_MOST_LIMITS:]
        hz = frequency_hz(limit.mass_ev)
        band = float(np.nanmin(hz)), float(np.nanmax(hz))
        if band[1] < state.band_hz[0] or band[0] > state.band_hz[1]:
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
