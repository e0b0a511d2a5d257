"""How a served manifest is processed, and what a viewer may change about that."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from halobpm import InputError, Run
from halobpm.io.raw.cuts import format_rows, parse_rows
from halobpm.processing import ProcessingSettings
from halobpm.rows.provenance import at, processing_records
from halobpm.units import parse_frequency

CHANGES = "processing"
"""The key of a source's `reading` that holds a viewer's changes, as the text of each flag."""
_MOST_RANGES, _MOST_ROWS = 100, 1_000_000


def _whole_number(text: str) -> int:
    if not (text.isdecimal() and len(text) < 6):
        raise InputError(f"{text[:40]!r} is not a whole number. Type one, such as 4.")
    return int(text)


def _ranges(text: str) -> list[str]:
    if len(ranges := [part.strip() for part in text.split(",")]) > _MOST_RANGES:
        raise InputError(f"The page takes at most {_MOST_RANGES} masks. For more, use halobpm process.")
    return ranges


def _conditions(text: str) -> list[str]:
    """Splits at the commas that another condition follows, since a label may hold one too."""
    if len(conditions := re.split(r",(?=[^,<>=!]+[<>=!])", text)) > _MOST_RANGES:
        raise InputError(f"The page takes at most {_MOST_RANGES} conditions. For more, use halobpm process.")
    return [condition.strip() for condition in conditions]


def rows_in(text: str) -> tuple[int, ...]:
    """The rows of a manifest that a viewer's text names, as in "3,10-20"."""
    spans = re.findall(r"([0-9]{1,7})\s*[-:–]\s*([0-9]{1,7})", text)
    if sum(abs(int(last) - int(first)) for first, last in spans) > _MOST_ROWS:
        raise InputError(f"The page takes at most {_MOST_ROWS:,} rows. Name each only once.")
    return parse_rows("Rows", text) if text.strip() else ()


def _switch(text: str) -> bool:
    if text not in ("0", "1"):
        raise InputError(f"{text[:40]!r} is neither 1 nor 0.")
    return text == "1"


# None of these can name a file.
_PARSERS: dict[str, Callable[[str], Any]] = {
    "baseline": str,
    "degree": _whole_number,
    "window-hz": parse_frequency,
    "lineshape": str,
    "oversample": _whole_number,
    "mask": _ranges,
    "mask-offset": _ranges,
    "keep": _conditions,
    "cut-rows": lambda text: format_rows(rows_in(text)) or (),
    "restore-rows": lambda text: format_rows(rows_in(text)) or (),
    "auto-cuts": _switch,
}


class Processing(NamedTuple):
    """How to make a run from a manifest of raw spectra, and the flags that said so."""

    settings: ProcessingSettings | None = None
    flags: Sequence[str] = ()
    workers: int | None = None

    def changed(self, changes: Mapping[str, str]) -> "Processing":
        """This processing with a viewer's text for some flags. An empty text brings back the default."""
        # Recorded terms belong to the baseline that they were chosen for.
        values: dict[str, Any] = (
            {"terms": None} if changes.keys() & {"baseline", "degree", "window-hz"} else {}
        )
        flags = [flag for flag in self.flags if _parts(flag)[0] not in {*changes, *values}]
        for flag, text in changes.items():
            if flag not in _PARSERS:
                raise InputError(f"The page can change {', '.join(_PARSERS)}, but not {flag[:40]!r}.")
            name = flag.replace("-", "_")
            try:
                values[name] = value = _PARSERS[flag](text) if text else getattr(ProcessingSettings(), name)
            except InputError as error:
                raise InputError(f"{flag}: {error}") from None
            if isinstance(value, bool):
                flags += [] if value else [f"--no-{flag}"]
            elif text.strip():
                flags += [f"--{flag}={entry}" for entry in (value if isinstance(value, list) else [text])]
        return self._replace(settings=replace(self.settings or ProcessingSettings(), **values), flags=flags)


def was_processed_with(run: Run, changes: Mapping[str, str]) -> bool:
    """Whether a run records the processing that these texts of flags ask for."""
    recorded = [at(record, "settings") for record in processing_records(run.provenance)]
    if not (recorded := [each for each in recorded if isinstance(each, dict)]):
        return False
    rows = {name: recorded[0].get(name, ()) for name in ("cut_rows", "restore_rows")}
    own = replace(ProcessingSettings.from_run(run), terms=None, **rows)
    wanted = Processing(own).changed(changes).settings
    return wanted == own


def flag_texts(flags: Sequence[str]) -> dict[str, str]:
    """The text that these flags give each setting that a viewer may change. It is empty for a default."""
    given = [_parts(flag) for flag in flags]
    return {flag: ", ".join(text for name, text in given if name == flag) for flag in _PARSERS}


def baseline_texts(settings: ProcessingSettings) -> dict[str, str]:
    """The changes that ask for the baseline of these settings."""
    degree = "" if settings.degree is None else str(settings.degree)
    window = "" if settings.window_hz is None else f"{settings.window_hz:.15g}"
    return {"baseline": settings.baseline, "degree": degree, "window-hz": window}


def _parts(flag: str) -> tuple[str, str]:
    """A flag's name and its text, which is "0" for a switch that is off."""
    name, _, text = flag.removeprefix("--").partition("=")
    return (name.removeprefix("no-"), "0") if name.startswith("no-") else (name, text)
