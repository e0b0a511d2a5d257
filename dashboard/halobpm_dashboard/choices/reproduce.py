"""The shell command that gives the numbers of an analysis."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from halobpm import Settings
from halobpm.common.wording import shell_line

from .options import DEFAULTS, differing

_NAMING_FILES = ("--lineshape", "--log")


def command_line(
    run: str,
    settings: Settings,
    reading: Mapping[str, Any] | None = None,
    command: str = "analyze",
    defaults: Settings = DEFAULTS,
) -> str:
    """The command for the run at this path, with flags for `reading` and for what is not in `defaults`."""
    flags = list(reading_flags(reading or {}))
    flags += [
        (option.flag, text) for option in differing(settings, defaults) for text in option.texts(settings)
    ]
    words = ["halobpm", command, f"./{run}" if run.startswith("-") else run]
    for flag, text in flags:
        words += [f"--{flag}"] if text is None else [f"--{flag}", text]
    return shell_line(words)


def without_folders(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `read_run` with each file known by its name alone, for what leaves the machine."""
    rescan, vetoes = [Path(path).name for path in reading.get("rescan", ())], reading.get("veto_file")
    return {**reading, "rescan": rescan, "veto_file": vetoes and Path(vetoes).name}


def flags_without_folders(flags: Iterable[str]) -> list[str]:
    """The same for the flags of `halobpm process`."""
    parts = (flag.partition("=") for flag in flags)
    return [name + sign + (Path(text).name if name in _NAMING_FILES else text) for name, sign, text in parts]


def reading_flags(reading: Mapping[str, Any]) -> Iterator[tuple[str, str | None]]:
    """The flag and the text for each keyword of `read_run`. None stands for the flag alone."""
    for keyword, value in reading.items():
        flag = keyword.replace("_", "-")
        if isinstance(value, Mapping):
            yield from ((flag.removesuffix("s"), f"{role}={name}") for role, name in value.items())
        elif isinstance(value, list | tuple):
            yield from ((flag, str(entry)) for entry in value)
        elif value is True:
            yield flag, None
        elif value is not None and value is not False:
            yield flag, str(value)
