"""Writes every output so that it appears whole or not at all, and never in place of an input."""

import errno
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError, OverwriteError
from .progress import deliver_signals, signals_held

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
"""The errors of a full disk, a used-up quota and a limit on the size of files."""

_drafts: ContextVar[tuple[Path, ...]] = ContextVar("drafts", default=())


def reserve_output(path: str | os.PathLike[str], *, may_be_folder: bool = False) -> None:
    """Refuses a bad output before the work starts. From then on, reading that file is refused too."""
    target = Path(path)
    with _naming_output(target):
        _check(target)
        if target.is_dir() and not may_be_folder:
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        if not _is_stream(target):
            if files := _files.get():
                if _identity(target) in files.outputs:
                    raise InputError(f"{target} is given for two outputs. Give each its own path.")
                files.outputs[_identity(target)] = target
            with signals_held(), _scratch_folder(Path(os.path.realpath(target)).parent):
                pass


@contextmanager
def atomic_output(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a path at which to make a file or a folder, and moves that to `path` if the block succeeds.

    A file replaces a file, and keeps its permissions. Nothing replaces a folder that holds anything. A pipe
    or a device gets the finished content. Within the block, Ctrl-C and other signals wait for the next
    `report_progress` or the block's end, so long work should report its progress or be done before.
    """
    target = Path(path)
    if target in _drafts.get():  # An enclosing block already looks after this path.
        yield target
        return
    with _naming_output(target):
        _check(target)
        with (_sending if _is_stream(target) else _replacing)(target) as draft:
            token = _drafts.set((*_drafts.get(), draft))
            try:
                yield draft
            finally:
                _drafts.reset(token)


@contextmanager
def _replacing(target: Path) -> Iterator[Path]:
    real = Path(os.path.realpath(target))
    # The draft lies beside the target, because a rename is atomic only within one file system.
    with signals_held(), _scratch_folder(real.parent) as scratch:
        yield (draft := scratch / (target.name if target.name.strip(".") else real.name))
        for path in filter(Path.is_file, [draft, *draft.rglob("*")]):
            _flush_to_disk(path)
        if real.exists():
            _copy_permissions(real, draft)
        deliver_signals()
        if real.is_dir() and draft.is_dir():
            real.rmdir()  # Windows cannot rename onto a folder, even an empty one.
        draft.replace(real)


@contextmanager
def _sending(target: Path) -> Iterator[Path]:
    """Yields a path for a draft, and then sends its content down a pipe or to a device."""
    with tempfile.TemporaryDirectory() as scratch:
        yield (draft := Path(scratch, target.name))
        if draft.is_dir():
            raise InputError(f"{target} is a pipe or a device, but this output is a folder. Name one.")
        descriptor = _standard_descriptor(target)
        stream = target.open("wb") if descriptor is None else os.fdopen(os.dup(descriptor), "wb")
        with stream, draft.open("rb") as content:
            shutil.copyfileobj(content, stream)


@contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    scratch = parent / f".halobpm-{secrets.token_hex(6)}"
    # On Windows a file keeps the rights of the folder that it was made in, so that one must not be private.
    scratch.mkdir(0o777 if sys.platform == "win32" else 0o700)
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _naming_output(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Make room, or give another path" if error.errno in NO_ROOM else "Give another path"
        raise InputError(f"{target}: cannot be written ({error.strerror or error}). {remedy}.") from None


def _check(target: Path) -> None:
    refuse_if_input(target)
    if target.is_dir() and any(target.iterdir()):
        raise InputError(f"{target} is a folder that already holds files. Remove it, or give another path.")
    if target.is_file() and not os.access(target, os.W_OK):
        raise InputError(f"{target} is write-protected. Remove it, or give another path.")


def _is_stream(target: Path) -> bool:
    if not target.exists() or target.is_dir():
        return False
    return not target.is_file() or _standard_descriptor(target) is not None


def _standard_descriptor(target: Path) -> int | None:
    """Returns 1 or 2 for a path such as /dev/stdout. Replacing the file behind it would lose a log."""
    for descriptor in (1, 2):
        with suppress(OSError):
            status = target.stat()
            if status.st_ino and os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None


def _flush_to_disk(path: Path) -> None:
    """A network disk may report that it is full only now, and the old file must outlast that."""
    with path.open("r+b") as file:
        try:
            os.fsync(file)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some file systems cannot be asked.
                raise


def _copy_permissions(old: Path, new: Path) -> None:
    """Gives the new file the owner and the rights of the one that it replaces, as far as is allowed."""
    status = old.stat()
    with suppress(OSError, AttributeError):  # Windows has no owners, and only root may give a file away.
        os.chown(new, -1, status.st_gid)
        os.chown(new, status.st_uid, -1)
    with suppress(OSError):  # Some file systems have no permissions.
        shutil.copystat(old, new)
        os.utime(new)
        if new.stat().st_gid != status.st_gid:  # Another group gets no more than everyone does.
            new.chmod(status.st_mode & (~stat.S_IRWXG | (status.st_mode & stat.S_IRWXO) << 3))


# ── Knows the files that a command reads and those that it will write, so that no file is both.

_Identity = tuple[int, int] | str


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


def refuse_if_input(output: Path) -> None:
    """Refuses an output that is one of the files read so far."""
    if (files := _files.get()) and _identity(output) in files.inputs:
        raise OverwriteError(f"{output} is one of the inputs, and would be lost. Give another path.")


def _identity(path: str | os.PathLike[str]) -> _Identity:
    """Returns what all names of one file share, be they links or spellings in another case."""
    if os.path.exists(path) and (status := Path(path).stat()).st_ino:  # noqa: PTH110
        return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))
