"""Knows the files that a command reads and those that it will write, so that no file is both."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError

_Identity = tuple[int, int] | str


class OverwriteError(InputError):
    """An output that would replace an input."""


@dataclass
class _Files:
    inputs: set[_Identity] = field(default_factory=set)
    outputs: dict[_Identity, Path] = field(default_factory=dict)


_files: ContextVar[_Files | None] = ContextVar("files", default=None)


@contextmanager
def sparing_inputs() -> Iterator[None]:
    """Within the block, no output may replace a file that is read. Every command runs within one."""
    token = _files.set(_Files())
    try:
        yield
    finally:
        _files.reset(token)


def note_input(path: str | os.PathLike[str]) -> None:
    """Records a file that is read. The table reader does so itself, except in a worker process."""
    if (files := _files.get()) and os.path.isfile(path):  # noqa: PTH113  (It takes any name.)
        files.inputs.add(identity := _identity(path))
        if identity in files.outputs:
            refuse_if_input(files.outputs[identity])


def note_output(path: Path) -> None:
    if files := _files.get():
        if (identity := _identity(path)) in files.outputs:
            raise InputError(f"{path} is given for two outputs. Give each its own path.")
        files.outputs[identity] = path


def refuse_if_input(output: Path) -> None:
    if (files := _files.get()) and _identity(output) in files.inputs:
        raise OverwriteError(f"{output} is one of the inputs, and would be lost. Give another path.")


def _identity(path: str | os.PathLike[str]) -> _Identity:
    """Returns what all names of one file share, be they links or spellings in another case."""
    if os.path.exists(path) and (status := Path(path).stat()).st_ino:  # noqa: PTH110
        return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))
