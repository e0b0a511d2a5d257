"""Joins a slow-control log to the steps of a search, by time."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from ...common.arrays import Flags, Floats
from ...errors import InputError, naming_file
from ..formats.opening import read_table
from ..table.columns import Column, Table
from ..table.finder import find_columns
from ..table.questions import Answers
from ..table.roles import LOG_TIME
from .properties import number_in

# A longer silence than so many of a column's usual intervals leaves a step uncovered.
_LONGEST_GAP = 3
_UNIX_SECONDS = (3e8, 8e9)
_HALF_HOUR_S, _WIDEST_ZONE_GAP_S = 1800, 26 * 3600


class Times(NamedTuple):
    """Moments as seconds since 1970, which are NaN where there is none."""

    seconds: Floats
    has_zone: bool
    """False if they are a wall clock's, and were read as if that showed UTC."""


class Summary(NamedTuple):
    """One column of the log over each step. It is NaN for a step that the log does not cover."""

    column: Column
    mean: Floats
    least: Floats
    most: Floats


class JoinedLog(NamedTuple):
    """What a log says of the steps."""

    summaries: list[Summary]
    sha256: str
    warnings: list[str]


def parse_times(texts: Sequence[str], column: Column) -> Times:
    """Reads ISO 8601 or Unix seconds. The column's unit, if it has one, is the zone of those without any."""
    zone = _zone(column.unit) or (UTC if re.search("utc|gmt", column.label, re.I) else None)
    seconds, zoned = np.full(len(texts), np.nan), set()
    for index, text in enumerate(texts):
        if not (text := text.strip()):
            continue
        try:
            if re.fullmatch(r"[\d.]+(e\+?\d+)?", text) and _UNIX_SECONDS[0] < float(text) < _UNIX_SECONDS[1]:
                moment = datetime.fromtimestamp(float(text), UTC)
            else:
                moment = datetime.fromisoformat(re.sub(r"\s*UTC$", "Z", text.replace("/", "-")))
        except ValueError:
            raise InputError(
                f"{text[:40]!r} in {column.name!r} is no time. Write it as in 2030-01-31T14:00:00+01:00, or "
                "in seconds since 1970."
            ) from None
        zoned.add(bool(moment.tzinfo or zone))
        seconds[index] = moment.replace(tzinfo=moment.tzinfo or zone or UTC).timestamp()
    if len(zoned) > 1:
        raise InputError(f"only some times in {column.name!r} have a time zone. Give it to all of them.")
    return Times(seconds, True in zoned)


def _zone(name: str) -> tzinfo | None:
    if name.strip() in ("", "s"):
        return None
    with suppress(ValueError):
        return datetime.strptime(name.removeprefix("UTC") or "Z", "%z").tzinfo
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"{name[:40]!r} is no time zone. Write UTC, +01:00 or Europe/Rome.") from None


def join_log(path: str, answers: Answers, start: Times, end: Floats, step_column: str) -> JoinedLog:
    """Summarizes each numeric column of a log over the steps. `step_column` is where their times are from."""
    log = read_table(path)
    with naming_file(path):
        column = find_columns(log, [LOG_TIME], answers).settled().columns[LOG_TIME.name]
        times = parse_times(log.texts(column.name), column)
        if not len(order := times.seconds.argsort(kind="stable")[: np.isfinite(times.seconds).sum()]):
            raise InputError(f"{column.name!r} holds no time. Give each row one.")
        warnings = _check_clocks(Times(times.seconds[order], times.has_zone), start, end, column, step_column)
    summaries, seconds = [], times.seconds[order]
    for other in (each for each in log.columns if each.index != column.index):
        with suppress(InputError):  # It has another shape.
            values, is_word = _readings(log, other.name)
            values, is_word = values[order], is_word[order]
            if (known := np.isfinite(values)).sum() >= is_word.sum():
                figures = _over_steps(seconds[known], values[known], start.seconds, end)
                # A word such as OVERLOAD may stand for any value.
                figures[:, np.less(*seconds[is_word].searchsorted([start.seconds, end]))] = math.nan
                summaries.append(Summary(other, *figures))
                if is_word.any():
                    place = log.place(int(order[is_word.argmax()]))
                    warnings.append(f"{other.name!r} is no number at {place}, so such a step has no value.")
    return JoinedLog(summaries, log.sha256, [f"{Path(path).name}: {text}" for text in warnings])


def _readings(log: Table, name: str) -> tuple[Floats, Flags]:
    """A column's numbers, and which of its cells hold a word instead."""
    with suppress(InputError):
        return (values := log.numbers(name)[0]), np.zeros(len(values), bool)
    texts = np.char.strip(log.texts(name))
    values = np.array([*map(number_in, texts.tolist())])
    return values, np.isnan(values) & (texts != "")


def _check_clocks(log: Times, start: Times, end: Floats, column: Column, step_column: str) -> list[str]:
    """Refuses a log whose clock is not the steps'. Where nothing can tell, it returns a warning."""
    flags = [f'--column "log_time={column.name} [ZONE]"', f'--column "{step_column} [ZONE]"']
    unstated = " ".join(flag for flag, times in zip(flags, (log, start), strict=True) if not times.has_zone)
    remedy = f"Pass {unstated}, with a zone such as UTC, +01:00 or Europe/Rome."
    if log.has_zone != start.has_zone:
        whose = "its times have a time zone, and the steps'" if log.has_zone else "the steps' times have a"
        raise InputError(f"{whose}{'' if log.has_zone else ' time zone, and its own'} have none. {remedy}")
    first, last = float(np.nanmin(start.seconds)), float(np.nanmax(end))
    is_covered = _covered(log.seconds, start.seconds, end)
    if not log.has_zone and not is_covered.all():
        shift = _HALF_HOUR_S * round((log.seconds[0] + log.seconds[-1] - first - last) / 2 / _HALF_HOUR_S)
        is_as_long = log.seconds[-1] - log.seconds[0] < last - first + _HALF_HOUR_S
        could_be_zone = is_as_long and 0 < abs(shift) < _WIDEST_ZONE_GAP_S
        if could_be_zone and _covered(log.seconds - shift, start.seconds, end).all():
            raise InputError(f"it would fit the steps if its times had {-shift / 3600:+g} h added. {remedy}")
    if not is_covered.any():
        spans = (f"{_clock(a)} to {_clock(b)}" for a, b in (log.seconds[[0, -1]], (first, last)))
        problem = "it runs from {}, and covers none of the steps, from {}".format(*spans)
        raise InputError(f"{problem}{' (UTC). Check the clocks.' if log.has_zone else f'. {remedy}'}")
    warnings = [] if is_covered.all() else [f"it covers only {is_covered.sum():,} of {len(end):,} steps."]
    if not log.has_zone:
        warnings.append(f"neither it nor the steps state a time zone, so both count as one clock's. {remedy}")
    return warnings


def _clock(seconds: float) -> str:
    return f"{datetime(1970, 1, 1) + timedelta(seconds=float(seconds)):%Y-%m-%d %H:%M}"


def _covered(times: Floats, start: Floats, end: Floats) -> Flags:
    """Whether the rising times leave no long silence within each step."""
    if len(times) < 2:
        return np.zeros(len(start), bool)
    usual = float(np.median(np.diff(np.unique(times)))) if times[-1] > times[0] else 0.0
    breaks = np.flatnonzero(np.diff(times) > _LONGEST_GAP * usual)
    firsts, lasts = times[np.r_[0, breaks + 1]], times[np.r_[breaks, -1]]
    stretch = (firsts.searchsorted(end, "right") - 1).clip(0)
    # An entry also speaks for the interval before and after it, but only within its own step.
    is_near = (firsts[stretch] - usual <= start) & (end <= lasts[stretch] + usual)
    return is_near & (firsts[stretch] < end) & (start <= lasts[stretch])


def _over_steps(times: Floats, values: Floats, start: Floats, end: Floats) -> Floats:
    """The mean, the least and the most of each step. One between two entries gets an interpolated value."""
    figures = np.full((3, len(start)), math.nan)
    for step in np.flatnonzero(_covered(times, start, end)).tolist():
        own = values[times.searchsorted(start[step]) : times.searchsorted(end[step])]
        own = own if len(own) else np.interp([(start[step] + end[step]) / 2], times, values)
        figures[:, step] = own.mean(), own.min(), own.max()
    return figures
