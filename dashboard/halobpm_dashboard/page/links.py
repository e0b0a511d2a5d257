"""The whole view as the query of a URL, and back."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import urlencode

import numpy as np

from halobpm import Analysis, InputError
from halobpm.common.arrays import Band
from halobpm.results.bins import Inspection
from halobpm.settings import RANGE_SETTINGS, as_band, parse_range
from halobpm.units import format_band, format_frequency, parse_frequency

from ..catalog.reprocessing import CHANGES
from ..catalog.sources import Source
from ..choices.options import OPTIONS, band_text, differing, hz_text
from ..choices.reproduce import reading_flags
from ..choices.resets import MOST_REASON_CHARACTERS, Choices
from ..choices.screen import Published
from .state import (
    EXPANDABLE,
    MAIN_TAB,
    MOST_TITLE_CHARACTERS,
    Missing,
    State,
    check_drawable,
    checked_plan,
    fresh_view,
)
from .tabs import tab_modules

Query = Mapping[str, Sequence[str]]

LINKED_WORK = "link"
"""What the processing that a link asks for is called among the page's jobs."""
_CHECKSUM_DIGITS = 12
_MOST_COMPLAINTS = 8


class _Key(NamedTuple):
    """How a link holds one parameter of the view. `read` is called once the link's run is open."""

    name: str
    write: Callable[[Any], str]
    read: Callable[[State, str], object]


def _switch(name: str) -> _Key:
    return _Key(name, lambda is_on: str(int(is_on)), lambda _, text: _one_of(text, ("0", "1")) == "1")


def _one_of(text: str, allowed: Collection[str]) -> str:
    if text not in allowed:
        raise InputError(f"{text!r} is not one of {', '.join(allowed)}.")
    return text


def _zoom(state: State, text: str) -> Band:
    band, (low, high) = parse_range(text), state.band_hz
    if not isinstance(band, tuple) or band[0] == band[1] or band[1] < low or band[0] > high:
        raise InputError(f"It must be a range LOW:HIGH that overlaps the run, {format_band((low, high), 8)}.")
    return state.drawable_band(band)


def _couplings(state: State, text: str) -> Band:
    with suppress(ValueError):
        low, high = map(float, text.split(":"))
        if 0 < low < high and (ends := state.drawable_couplings((low, high))):
            return ends
    first, last = state.couplings[[0, -1]]
    raise InputError(f"It must be a range LOW:HIGH of gᵧ within {first:.3g}:{last:.3g}.")


def _relative_time(_state: State, text: str) -> float:
    with suppress(ValueError):
        if 1e-30 <= float(text) <= 1e30:
            return float(text)
    raise InputError(f"{text!r} is not a multiple of the scan time. Give a positive number, such as 1.5.")


_KEYS = {
    "title": _Key("title", str, lambda _, text: text[:MOST_TITLE_CHARACTERS]),
    "zoom": _Key("zoom", band_text, _zoom),
    "couplings": _Key("coupling_zoom", band_text, _couplings),
    "select": _Key("selected_hz", hz_text, lambda state, text: bin_at(state.analysis, parse_frequency(text))),
    "unit": _Key("unit_name", str, lambda state, text: _one_of(text, state.units)),
    "time": _Key("relative_time", repr, _relative_time),
    "visible-only": _switch("visible_only"),
    "every-bin": _switch("every_bin"),
    "bt1": _switch("bt1"),
    "bt2": _switch("bt2"),
    "expected": _switch("show_expected"),
    "spectrum": _switch("show_spectrum"),
    "tab": _Key("tab", str, lambda _, text: _one_of(text, [MAIN_TAB, *tab_modules()])),
    "expand": _Key("expanded", str, lambda _, text: _one_of(text, EXPANDABLE)),
}
VIEW = ("published", "plan", *(key.name for key in _KEYS.values()))
"""The parameters of the state that a link holds, besides the runs and the choices."""


def _default_view(source: Source) -> dict[str, Any]:
    """The value of each parameter on which a link is silent."""
    return {key.name: State.param[key.name].default for key in _KEYS.values()} | fresh_view(source)


def query_of(state: State, with_notes: bool = True) -> str:
    """The query of the URL that opens this very view."""
    if state.missing:
        return urlencode(state.missing.query, doseq=True, safe=":,")
    pairs, defaults = (
        [*_about_the_run(state), *_about_the_choices(state, with_notes)],
        _default_view(state.source),
    )
    if other := state.compared_source:
        pairs.append(("compare", other.key))
        if other.reading is not state.catalog.reading and not other.processed:
            pairs += [("compare-as", f"{flag}={text}") for flag, text in reading_flags(other.reading) if text]
    for key, (name, write, _) in _KEYS.items():
        if (value := getattr(state, name)) != defaults[name]:
            pairs.append((key, write(value)))
    pairs += [("plan", f"{flag}={text}") for flag, text in state.plan.items()]
    pairs += [("hide", limit.name) for limit in state.catalog.published if limit not in state.published]
    return urlencode(pairs, safe=":,")


def _about_the_run(state: State) -> Iterator[tuple[str, str]]:
    source, catalog = state.source, state.catalog
    # Ranges name their run, even the demo, lest they come to stand on another.
    if not (source.is_demo and len(catalog.keys) == 1) or state.analysis.what_if or state.analysis.omitted:
        yield "run", source.key
    if source.key not in catalog.keys:
        yield "sha256", checksum(source)
    if source.reading is not catalog.reading:
        yield from ((flag, text) for flag, text in reading_flags(source.reading) if text)


def _about_the_choices(state: State, with_notes: bool) -> Iterator[tuple[str, str]]:
    settings, served = state.choices.settings, state.start_for(state.source)
    for option in differing(settings, state.defaults, served.settings):
        texts = list(map(str, option.texts(settings))) if option.repeatable else [option.text(settings)]
        if option.repeatable and option.name not in RANGE_SETTINGS:  # A label may hold a comma.
            yield from ((option.flag, label) for label in texts or [""])
        else:
            yield option.flag, ",".join(texts)
    if state.catalog.kept and not (settings.reset or served.settings.reset):
        yield "reset", ""  # A link that is silent on them opens with the record's decisions of the day.
    if state.choices.reasons or served.reasons:
        notes = [f"{band_text(band)}:{note}" for band, note in state.choices.reasons.items() if with_notes]
        yield from (("reason", note) for note in notes or [""])


def checksum(source: Source) -> str:
    """The first digits of a run's SHA-256, by which a link knows a dropped file."""
    return str(source.run.provenance.get("sha256", ""))[:_CHECKSUM_DIGITS]


def apply_query(state: State, query: Query, source: Source | None = None) -> None:
    """Shows the view of a link, and the defaults for all that it leaves out.

    A bad value is reported, and the rest still count. If the run is not at hand, nothing counts until it is.
    `source` is the link's run, once that has been processed.
    """
    link = _Link(state, query)
    state.missing = None
    try:
        source = source or link.source()
    except InputError as error:
        state.missing = link.missing(error)
        return
    if source is None:
        _process_first(state, link.missing(""), partial(apply_query, state, query))
        return
    choices, compared = link.choices(source), link.compared()
    dropped = [limit for limit in state.published if limit not in state.catalog.published]
    view = _default_view(source) | {"plan": link.plan(source), "published": (*link.published(), *dropped)}
    try:
        state.load(source, choices, compared, **view)
    except InputError as error:
        if not compared:
            raise
        link.complain("compare", error)
        state.load(source, choices, None, **view)
    for key, (name, _, read) in _KEYS.items():
        if values := link.read(key, partial(read, state)):
            setattr(state, name, values[-1])
    for key in link.unread:
        link.complain(key[:40], "No setting has that name.")


def _process_first(state: State, missing: Missing, apply: Callable[[Source], None]) -> None:
    """Processes a link's run while its page waits. Closing the page, or going on without it, stops that."""

    def done(source: Source) -> None:
        had_history = state.can_undo
        apply(source)
        if not had_history:
            state.forget_history()

    def failed(error: Exception) -> None:
        if not isinstance(error, InputError):
            raise error
        state.missing = missing._replace(why=str(error))

    def start() -> None:
        if state.missing is missing:
            work = partial(state.catalog.open, missing.key, missing.reading)
            state.actions.waiting_for(f"Processing {missing.key}", work, done, failed, LINKED_WORK)

    state.missing = missing
    state.actions.soon(start)  # Not before a browser has drawn the page.


class _Link:
    """A query that is being read. Each key is taken once, and a bad value becomes a message."""

    def __init__(self, state: State, query: Query) -> None:
        self._state, self._query, self._complaints = state, query, 0
        self.unread = {key.replace("_", "-"): list(texts) for key, texts in query.items()}
        self._key = next(reversed(self.unread.pop("run", [])), "")
        self._checksum = next(reversed(self.unread.pop("sha256", [])), "")
        self._reading = self._take_reading() if self._key else {}

    def complain(self, key: str, why: object) -> None:
        self._complaints += 1
        if self._complaints <= _MOST_COMPLAINTS:
            self._state.actions.notify(f"The link's “{key}” was not applied. {why}")
        else:
            self._state.actions.notify("More of the link's values were not applied.")

    def read(self, key: str, parse: Callable[[str], Any]) -> list[Any]:
        """The good values of a key. Where only one can count, that is the last."""
        return self._each(key, self.unread.pop(key, []), parse)

    def _named(self, key: str) -> dict[str, str]:
        """The texts of a key that has them as NAME=TEXT."""
        return dict(entry.partition("=")[::2] for entry in self.unread.pop(key, []))

    def _each(self, key: str, texts: Sequence[str], parse: Callable[[str], Any]) -> list[Any]:
        values = []
        for text in filter(None, texts):
            try:
                values.append(parse(text))
            except InputError as error:
                self.complain(key, error)
        return values

    def _take_reading(self) -> dict[str, Any]:
        """The answers to the forms. No keyword that names a file may come from a link."""
        named = {"columns": self._named("column"), CHANGES: self._named(CHANGES)}
        reading: dict[str, Any] = {keyword: texts for keyword, texts in named.items() if texts}
        for key in {"frequency-unit", "sensitivity-at"} & set(self.unread):
            reading[key.replace("-", "_")] = self.unread.pop(key)[-1]
        return reading

    def source(self) -> Source | None:
        """The link's run, or None if raw spectra must be processed for it first."""
        state, key = self._state, self._key or self._state.catalog.first.key
        if key not in state.catalog.keys:
            source = state.source_named(key)
            if self._checksum not in ("", checksum(source)):
                raise InputError(f"The {source.run.name} on this page is another file of that name.")
            return source
        if key == state.source.key and state.source.reading == (self._reading or state.catalog.reading):
            return state.source
        if state.catalog.must_process(key, self._reading):
            return None
        return state.catalog.open(key, self._reading or None)

    def compared(self) -> Source | None:
        """The compared run, read with the answers to its form if the link has some."""
        answers: dict[str, list[str]] = {}
        for flag, _, text in (entry.partition("=") for entry in self.unread.pop("compare-as", [])):
            answers.setdefault(flag, []).append(text)

        def opened(key: str) -> Source | None:
            if not answers:
                return self._state.source_named(key)
            return _Link(self._state, {**answers, "run": [key]}).source()

        return next(reversed(self.read("compare", opened)), None)

    def plan(self, source: Source) -> dict[str, str]:
        try:
            return checked_plan(self._named("plan"), source)
        except InputError as error:
            self.complain("plan", error)
            return {}

    def published(self) -> list[Published]:
        """The served limits that the link does not hide."""
        served = self._state.catalog.published
        names = [limit.name for limit in served] or ["the served limits"]
        hidden = self.read("hide", lambda name: _one_of(name, names))
        return [limit for limit in served if limit.name not in hidden]

    def missing(self, why: object) -> Missing:
        return Missing(self._key, self._checksum, self._reading, self._query, str(why))

    def choices(self, source: Source) -> Choices:
        """A list in a link replaces the list that the server was started with."""
        start = self._state.start_for(source)
        changes: dict[str, Any] = {}
        for name, option in OPTIONS.items():
            if not option.repeatable:
                if values := self.read(option.flag, option.parse):
                    changes[name] = values[-1]
            elif (texts := self.unread.pop(option.flag, None)) is not None:
                if name in RANGE_SETTINGS:
                    entries = [entry for text in texts for entry in text.split(",")]
                    texts = self._each(option.flag, entries, lambda entry: parse_range(entry) and entry)
                changes[name] = list(filter(None, texts))
        if "reason" in self.unread:
            start = Choices(start.settings, dict(self.read("reason", _note)))

        def changed(choices: Choices, **values: Any) -> Choices:
            choices = choices.replace(**values)
            check_drawable(choices, start)
            Analysis(source.run, choices.settings)
            return choices

        with suppress(InputError):
            return changed(start, **changes)
        choices = start
        # The cluster comes before the ranges, because one frequency stands for its cluster.
        for name in sorted(changes, key=lambda name: OPTIONS[name].repeatable):
            try:
                choices = changed(choices, **{name: changes[name]})
            except InputError as error:
                self.complain(OPTIONS[name].flag, error)
        return choices


def bin_at(analysis: Analysis, frequency_hz: float) -> float:
    """The frequency of the bin that is nearest to one, which must lie within the run."""
    (low, high), seen = analysis.band_hz, Inspection(analysis, frequency_hz)
    if not low - 1e-6 * low <= frequency_hz <= high + 1e-6 * high:
        raise InputError(
            f"{format_frequency(frequency_hz)} is outside this run, which spans "
            f"{format_band((low, high), 8)}. A bare number is in Hz; write a unit, as in 5.664GHz or 23.4ueV."
        )
    spacing = np.median(np.diff(seen.nearby_hz)) if len(seen.nearby_hz) > 1 else math.inf
    if low < frequency_hz < high and abs(frequency_hz - seen.frequency_hz) > 1.5 * spacing:
        raise InputError(
            f"There are no data at {format_frequency(frequency_hz)}: it was not scanned, or is left out. The "
            f"nearest bin is at {format_frequency(seen.frequency_hz)}."
        )
    return seen.frequency_hz


def _note(text: str) -> tuple[Band, str]:
    *ends, note = text.split(":", 2)
    if len(ends) != 2:
        raise InputError("It must be LOW:HIGH:TEXT.")
    return as_band(":".join(ends), 0), note[:MOST_REASON_CHARACTERS]
