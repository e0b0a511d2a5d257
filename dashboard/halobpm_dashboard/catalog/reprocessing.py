"""How a served manifest is processed, and what a viewer may change about that."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from halobpm import InputError
from halobpm.processing import ProcessingSettings
from halobpm.units import parse_frequency

CHANGES = "processing"
"""The key of a source's `reading` that holds a viewer's changes, as the text of each flag."""
_MOST_RANGES = 100


def _whole_number(text: str) -> int:
    if not (text.isdecimal() and len(text) < 6):
        raise InputError(f"{text[:40]!r} is not a whole number. Type one, such as 4.")
    return int(text)


def _ranges(text: str) -> list[str]:
    if len(ranges := [part.strip() for part in text.split(",")]) > _MOST_RANGES:
        raise InputError(f"The page takes at most {_MOST_RANGES} masks. For more, use halobpm process.")
    return ranges


# None of these can name a file.
_PARSERS: dict[str, Callable[[str], Any]] = {
    "baseline": str,
    "degree": _whole_number,
    "window-hz": parse_frequency,
    "lineshape": str,
    "oversample": _whole_number,
    "mask": _ranges,
    "mask-offset": _ranges,
}


class Processing(NamedTuple):
    """How to make a run from a manifest of raw spectra, and the flags that said so."""

    settings: ProcessingSettings | None = None
    flags: Sequence[str] = ()
    workers: int | None = None

    def changed(self, changes: Mapping[str, str]) -> "Processing":
        """This processing with a viewer's text for some flags. An empty text brings back the default."""
        values: dict[str, Any] = {}
        flags = [flag for flag in self.flags if flag.partition("=")[0].removeprefix("--") not in changes]
        for flag, text in changes.items():
            if flag not in _PARSERS:
                raise InputError(f"The page can change {', '.join(_PARSERS)}, but not {flag[:40]!r}.")
            name = flag.replace("-", "_")
            try:
                values[name] = value = _PARSERS[flag](text) if text else getattr(ProcessingSettings(), name)
            except InputError as error:
                raise InputError(f"{flag}: {error}") from None
            if text:
                flags += [f"--{flag}={entry}" for entry in (value if isinstance(value, list) else [text])]
        return self._replace(settings=replace(self.settings or ProcessingSettings(), **values), flags=flags)


def flag_texts(flags: Sequence[str]) -> dict[str, str]:
    """The text that these flags give each setting that a viewer may change. It is empty for a default."""
    given = [flag.removeprefix("--").partition("=") for flag in flags]
    return {flag: ", ".join(text for name, _, text in given if name == flag) for flag in _PARSERS}
