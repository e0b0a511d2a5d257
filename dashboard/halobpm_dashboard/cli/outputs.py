"""Keeps a command from replacing a file that is not an earlier output of its own kind."""

import functools
import mmap
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from halobpm import InputError
from halobpm.common.atomic_output import note_input, refuse_if_input, sparing_inputs
from halobpm.common.checks import as_entries
from halobpm.io.runs.reader import stored_provenance

# The key that the command of each kind of run adds to its provenance. An earlier one outranks a later.
_RUNS = {
    "converted_from": "converted run",
    "processing": "processed run",
    "file": "converted run",
    "combined": "combined run",
    "simulation": "simulated run",
}
# What the other outputs hold, and a user's own files do not. A zip file lists its names at its end.
MARKS = {
    "axionlimits": rb"\A# .*\n# Verdict: (?:.*\n)+?# m(?:_a)? \[eV\]",
    "csv": rb"\A# .*\n# Verdict: (?:.*\n)+?table,|\APK(?s:.*)unclaimed\.csv",
    "hepdata": rb"\APK(?s:.*)submission\.yaml(?s:.*)about\.txt",
    "page": rb'<meta name="generator" content="halobpm ',
    "report": rb"Bayesian power measured \(BPM\) analysis by halobpm ",
    "processing report": rb"<h2>Settings, and what was masked</h2>",
    "figure": rb"(?:/Creator \(|tEXtSoftware\0|<dc:title>)halobpm \d",
    "table of spectra": rb'\A(?:# simulated\n)?"row","file",',
    "plan": rb"\Astep,frequency_hz,relative_time,",
}


def writes(**kinds: str | Callable[[Mapping[str, Any]], str]) -> Callable[[Any], Any]:
    """Adds --force to a command. Each keyword is an option that names an output, with that output's kind."""

    def decorate(command: Callable[..., None]) -> Any:
        @click.option("--force", is_flag=True, help="Let an output replace a file of another kind.")
        @functools.wraps(command)
        def checked(force: bool, **options: Any) -> None:
            for name, kind in kinds.items():
                others = [each for other in options.keys() - {name} for each in as_entries(options[other])]
                if not force and options[name]:
                    _refuse_another_kind(
                        Path(options[name]), kind(options) if callable(kind) else kind, others
                    )
            command(**options)

        return checked

    return decorate


def _refuse_another_kind(path: Path, kind: str, arguments: list[object]) -> None:
    with suppress(OSError):  # Writing gives the better message for a path that cannot be reached.
        is_standard_stream = str(path).startswith(("/dev/", "/proc/"))
        if path.is_file() and path.stat().st_size and not is_standard_stream and not _is_of_kind(path, kind):
            for argument in arguments:  # Not even --force replaces an input, so it is no remedy there.
                note_input(str(argument))
            refuse_if_input(path)
            raise InputError(
                f"{path} exists, and is no earlier output of this kind ({kind}). Give another path, or "
                "--force to replace it."
            )


def _is_of_kind(path: Path, kind: str) -> bool:
    try:
        if kind in MARKS:
            with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
                return bool(re.search(MARKS[kind], content))
        with sparing_inputs():  # A look at the old output does not make it an input.
            provenance = stored_provenance(path) or {}
    except (InputError, OSError):
        return False
    return kind == next((name for key, name in _RUNS.items() if key in provenance), None)
