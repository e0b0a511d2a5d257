"""Output that appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError


@contextmanager
def atomic_output(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a path at which to make a file or a folder, and moves that to `path` if the block succeeds.

    A file replaces a file. Nothing replaces a folder that holds anything.
    """
    target = Path(path)
    if target.is_dir() and any(target.iterdir()):
        raise InputError(f"{target} is a folder that already holds files. Remove it, or give another path.")
    try:
        # Beside the target, because a rename is atomic only within one file system.
        scratch = Path(tempfile.mkdtemp(prefix=".halobpm-", dir=target.resolve().parent))
        try:
            draft = scratch / target.resolve().name
            yield draft
            draft.replace(target.resolve())
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror}). Give another path.") from None
