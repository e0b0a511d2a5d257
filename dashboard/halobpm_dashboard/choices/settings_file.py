"""Settings and resets, with their reasons and minutes, as a small versioned JSON file."""

import dataclasses
import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from halobpm import InputError, Run, Settings, __version__
from halobpm.common.arrays import Band
from halobpm.settings import HIGHEST_LEVEL, OPTIONAL, as_band

from .minutes import KINDS, Entry, Minutes
from .options import OPTIONS

FORMAT, VERSION = "halobpm-settings", 4
# Version 2 added options, several values for the threshold, and the notes on ranges that are not reset.
# Version 3 added a viewer's processing and plan, and the minutes.
# Version 4 added the band, and has no level above 0.5. An earlier file's such level becomes 1 minus it.
_READABLE_VERSIONS = (1, 2, 3, 4)
_MOST_BYTES = 8_000_000


@dataclasses.dataclass(frozen=True)
class SavedSettings:
    """What a settings file holds."""

    settings: Settings
    reasons: dict[Band, str]
    sha256: str | None
    """The checksum of the run that they were saved from."""
    processing: Mapping[str, str] = dataclasses.field(default_factory=dict)
    plan: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """With `processing`, the text of each flag of `halobpm process` and `halobpm plan` that a viewer set."""
    minutes: Minutes = ()

    def mismatch(self, run: Run) -> str | None:
        """A warning if resets that were chosen for one run are applied to another."""
        has_adjustments = self.settings.reset or self.settings.omit or self.settings.drop_scan
        if has_adjustments and self.sha256 not in (None, run.provenance.get("sha256")):
            return f"These settings were saved from a file other than {run.name}. Check that they suit it."
        return None


def dump_settings(
    settings: Settings,
    reasons: Mapping[Band, str],
    run: Run,
    minutes: Minutes = (),
    **flags: Mapping[str, str],
) -> bytes:
    """The content of a settings file. `flags` may hold `processing` and `plan`."""
    flags = {name: dict(texts) for name, texts in flags.items() if texts}
    bands = [as_band(entry, settings.cluster) for entry in settings.reset]
    options = {name: getattr(settings, name) for name in OPTIONS if name != "reset"}
    options["omit"] = [as_band(entry, settings.cluster) for entry in settings.omit]
    content = {
        "format": FORMAT,
        "format_version": VERSION,
        "halobpm_version": __version__,
        "run": {"name": run.name, "sha256": run.provenance.get("sha256"), "simulated": run.simulated},
        "options": options,
        "resets": [
            {"low_hz": low, "high_hz": high, "reason": reasons.get((low, high), "")} for low, high in bands
        ],
        "notes": [
            {"low_hz": band[0], "high_hz": band[1], "reason": reasons[band]}
            for band in sorted(reasons.keys() - set(bands))
        ],
        **flags,
    }
    if minutes:
        content["minutes"] = [
            {"low_hz": low, "high_hz": high, "kind": kind, "text": text, "time": time, "name": name}
            for (low, high), kind, text, time, name in minutes
        ]
    return (json.dumps(content, indent=1) + "\n").encode()


def load_settings(content: bytes, name: str) -> SavedSettings:
    """Reads a settings file. `name` is what an error calls it."""
    try:
        return _interpret(_decode(content))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _decode(content: bytes) -> dict[str, Any]:
    remedy = "Give a file made by Save settings on the page."
    if len(content) > _MOST_BYTES:
        raise InputError(f"this is too large to be a settings file. {remedy}")
    try:
        saved = json.loads(content)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not valid JSON ({error.msg}). {remedy}") from None
    except (ValueError, RecursionError):
        saved = None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise InputError(f"this is not a halobpm settings file. {remedy}")
    version = saved.get("format_version")
    if version not in _READABLE_VERSIONS:
        newer = isinstance(version, int) and version > VERSION
        raise InputError(
            f"its format_version is {version!r}, and this halobpm reads up to {VERSION}. "
            + ("Upgrade halobpm." if newer else remedy)
        )
    return saved


def _interpret(saved: dict[str, Any]) -> SavedSettings:
    options, resets, run = saved.get("options", {}), saved.get("resets", []), saved.get("run", {})
    notes = saved.get("notes", [])
    if not all(map(isinstance, (options, run, resets, notes), (dict, dict, list, list))):
        raise InputError('"options" and "run" must be objects, and "resets" and "notes" lists. Correct them.')
    known = [name for name in OPTIONS if name != "reset"]
    for name, value in options.items():
        if name not in known:
            raise InputError(f"{name!r} is not an option. The options are: {', '.join(known)}.")
        is_wrong_bool = isinstance(value, bool) and not OPTIONS[name].is_switch
        if (value is None and name not in OPTIONAL) or isinstance(value, dict) or is_wrong_bool:
            raise InputError(f"the option {name!r} is {json.dumps(value)}. Give it a value, or remove it.")
    level = options.get("level")
    if saved["format_version"] < 4 and isinstance(level, float) and HIGHEST_LEVEL < level < 1:
        options = options | {"level": round(1 - level, 12)}
    reasons = _ranges(resets, "reset")
    settings = Settings(**options, reset=list(reasons))
    noted = _ranges(notes, "note") | {band: text for band, text in reasons.items() if text}
    flags = {name: saved.get(name, {}) for name in ("processing", "plan")}
    for name, texts in flags.items():
        if not (isinstance(texts, dict) and all(isinstance(text, str) for text in texts.values())):
            raise InputError(f'"{name}" must be an object with a text for each flag. Correct it.')
    return SavedSettings(
        settings, noted, run.get("sha256"), **flags, minutes=_minutes(saved.get("minutes", []))
    )


def _minutes(entries: Any) -> Minutes:
    minutes = []
    for number, each in enumerate(entries if isinstance(entries, list) else [{}], 1):
        try:
            band = as_band((each["low_hz"], each["high_hz"]), 0)
            entry = Entry(band, each["kind"], *(each.get(key, "") for key in ("text", "time", "name")))
            if entry.kind not in KINDS or not all(isinstance(text, str) for text in entry[1:]):
                raise ValueError(entry)
            minutes.append(entry._replace(time=entry.time and datetime.fromisoformat(entry.time).isoformat()))
        except (TypeError, KeyError, ValueError):
            raise InputError(
                f'entry {number} of the minutes needs "low_hz", "high_hz" and a "kind" '
                f'({", ".join(KINDS)}), and may have a "text", a "name" and an ISO 8601 "time". Correct it.'
            ) from None
    return tuple(minutes)


def _ranges(entries: list[Any], kind: str) -> dict[Band, str]:
    reasons = {}
    for number, entry in enumerate(entries, 1):
        try:
            reasons[as_band((entry["low_hz"], entry["high_hz"]), 0)] = str(entry.get("reason") or "")
        except (TypeError, KeyError, AttributeError):
            raise InputError(f'{kind} {number} needs the numbers "low_hz" and "high_hz". Add them.') from None
    return reasons
