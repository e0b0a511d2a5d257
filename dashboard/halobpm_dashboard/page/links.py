"""The whole view as the query of a URL, and back."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any
from urllib.parse import urlencode

from halobpm import InputError
from halobpm.results import Inspection
from halobpm.settings import as_band, parse_range
from halobpm.units import format_band, format_frequency, parse_frequency

from ..choices import DEFAULTS, OPTIONS, UNITS, Option, band_text, differing, hz_text, reading_flags
from .state import MAIN_TAB, State, simulates_unasked

_SWITCHES = {"visible-only": "visible_only", "bt1": "bt1", "bt2": "bt2", "expected": "show_expected"}
LINKED = (
    "choices",
    "zoom",
    "selected_hz",
    "unit_name",
    "relative_time",
    "tab",
    "published",
    *_SWITCHES.values(),
)
"""The parameters of the state that a link holds."""


def query_of(state: State) -> str:
    settings, pairs = state.choices.settings, []
    if not state.source.is_demo:
        pairs.append(("run", state.source.key))
    if state.source.key in state.catalog.keys and state.source.reading is not state.catalog.reading:
        pairs += [(flag, text) for flag, text in reading_flags(state.source.reading) if text]
    for option in differing(settings, DEFAULTS, state.catalog.choices.settings):
        texts = list(map(str, option.texts(settings))) if option.repeatable else [option.text(settings)]
        if option.name == "drop_scan":  # A label may hold a comma.
            pairs += [(option.flag, label) for label in texts or [""]]
        else:
            pairs.append((option.flag, ",".join(texts)))
    if state.choices.reasons != state.catalog.choices.reasons or state.choices.reasons:
        reasons = [f"{band_text(band)}:{reason}" for band, reason in state.choices.reasons.items()]
        pairs += [("reason", reason) for reason in reasons or [""]]
    view = {
        "compare": state.compared_source and state.compared_source.key,
        "zoom": state.zoom and band_text(state.zoom),
        "select": state.selected_hz and hz_text(state.selected_hz),
        "unit": state.unit_name != "ksvz" and state.unit_name,
        "time": state.relative_time != 1 and repr(state.relative_time),
        **{key: getattr(state, name) and "1" for key, name in _SWITCHES.items()},
        "expected": state.show_expected != simulates_unasked(state.source) and str(int(state.show_expected)),
        "tab": state.tab != MAIN_TAB and state.tab,
    }
    pairs += [(key, value) for key, value in view.items() if isinstance(value, str)]
    pairs += [("hide", limit.name) for limit in state.catalog.published if limit not in state.published]
    return urlencode(pairs, safe=":,")


def apply_query(state: State, query: Mapping[str, Sequence[str]], tabs: Collection[str]) -> None:
    """Applies each value by itself, so that a bad one is reported and the rest still count."""
    given = {key.replace("_", "-"): list(texts) for key, texts in query.items()}
    reading = _take_reading(given)
    readers: dict[str, Callable[[str], object]] = {
        "run": lambda key: _open(state, key, reading),
        **{option.flag: partial(_set_option, state, option) for option in _in_order_of_effect()},
        "reason": partial(_set_reason, state),
        "compare": lambda key: state.compare(state.catalog.open(key)),
        "zoom": partial(_set_zoom, state),
        "select": lambda text: select(state, parse_frequency(text)),
        "unit": lambda text: state.param.update(unit_name=_one_of(text, UNITS)),
        "time": partial(_set_time, state),
        **{key: partial(_set_switch, state, name) for key, name in _SWITCHES.items()},
        "tab": lambda text: state.param.update(tab=_one_of(text, [MAIN_TAB, *tabs])),
        "hide": partial(_hide_limit, state),
    }
    for key, read in readers.items():
        texts = given.pop(key, [])
        if texts:
            _clear_served(state, key)
        if key in ("reset", "omit"):
            texts = [entry for text in texts for entry in text.split(",")]
        for text in filter(None, texts):
            try:
                read(text)
            except InputError as error:
                state.actions.notify(f"The link's “{key}” was not applied. {error}")
    for key in given:
        state.actions.notify(f"The link's “{key[:40]}” was not applied, as no setting has that name.")
    state.forget_history()


def select(state: State, frequency_hz: float) -> None:
    low, high = state.analysis.band_hz
    nearest = Inspection(state.analysis, frequency_hz).frequency_hz
    if not low - 1e-6 * low <= frequency_hz <= high + 1e-6 * high:
        raise InputError(
            f"{format_frequency(frequency_hz)} is outside this run, which spans "
            f"{format_band((low, high), 8)}. A bare number is in Hz; write a unit, as in 5.664GHz or 23.4ueV."
        )
    state.selected_hz = nearest


def _take_reading(given: dict[str, list[str]]) -> dict[str, Any] | None:
    """The answers to the layout form. No keyword that names a file may come from a link."""
    reading: dict[str, Any] = {}
    if "run" in given:
        for key in {"frequency-unit", "sensitivity-at"} & set(given):
            reading[key.replace("-", "_")] = given.pop(key)[-1]
        if "column" in given:
            reading["columns"] = dict(entry.partition("=")[::2] for entry in given.pop("column"))
    return reading or None


def _open(state: State, key: str, reading: dict[str, Any] | None) -> None:
    try:
        state.open(state.catalog.open(key, reading))
    except InputError as error:
        raise InputError(
            f"{error} The rest of the link, resets too, now applies to {state.source.key}."
        ) from None


def _in_order_of_effect() -> list[Option]:
    """The cluster comes before the ranges, because one frequency stands for its cluster."""
    return sorted(OPTIONS.values(), key=lambda option: option.repeatable)


def _clear_served(state: State, key: str) -> None:
    """A list in a link replaces the list that the server was started with."""
    if key in ("reset", "omit", "drop-scan"):
        state.change(**{key.replace("-", "_"): ()})
    elif key == "reason":
        state.choose(type(state.choices)(state.choices.settings))


def _set_option(state: State, option: Option, text: str) -> None:
    old = getattr(state.choices.settings, option.name)
    state.change(**{option.name: [*old, text] if option.repeatable else option.parse(text)})


def _set_reason(state: State, text: str) -> None:
    *ends, reason = text.split(":", 2)
    if len(ends) != 2 or (band := as_band(":".join(ends), 0)) not in state.analysis.resets:
        raise InputError("It must be LOW:HIGH:TEXT, where LOW:HIGH is one of the resets.")
    state.choose(state.choices.explaining(band, reason, state.analysis))


def _set_zoom(state: State, text: str) -> None:
    band, (low, high) = parse_range(text), state.band_hz
    if not isinstance(band, tuple) or band[0] == band[1] or band[1] < low or band[0] > high:
        raise InputError(f"It must be a range LOW:HIGH that overlaps the run, {format_band((low, high), 8)}.")
    state.zoom = band


def _set_time(state: State, text: str) -> None:
    try:
        relative_time = float(text)
    except ValueError:
        relative_time = math.nan
    if not 1e-30 <= relative_time <= 1e30:
        raise InputError(f"{text!r} is not a multiple of the scan time. Give a positive number, such as 1.5.")
    state.relative_time = relative_time


def _set_switch(state: State, name: str, text: str) -> None:
    setattr(state, name, _one_of(text, ("0", "1")) == "1")


def _hide_limit(state: State, name: str) -> None:
    _one_of(name, [limit.name for limit in state.catalog.published] or ["the served limits"])
    state.published = tuple(limit for limit in state.published if limit.name != name)


def _one_of(text: str, allowed: Collection[str]) -> str:
    if text not in allowed:
        raise InputError(f"{text!r} is not one of {', '.join(allowed)}.")
    return text
