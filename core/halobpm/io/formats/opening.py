"""Opens a file as a table. Its content tells the format, whatever its name."""

import gzip
import hashlib
import io
import math
import os
import stat
import zipfile
from typing import IO

from ...common.atomic_output import note_input
from ...errors import InputError
from ..table.bounds import check_size, refusing_damage
from ..table.columns import Table
from ..text import FORMATS, TextTable

SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".gz"),
    *(".xlsx", ".xlsm", ".npz", ".npy", ".parquet", ".pq", ".h5", ".hdf5", ".hdf", ".nc", ".nc4"),
    *(".mat", ".root"),
)
"""The file endings that are worth trying as runs."""

_BLOCK_BYTES = 1 << 22
_MOST_READ_TWICE = 300_000_000
_HDF5 = b"\x89HDF\r\n\x1a\n"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain xlsx or CSV.",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a Python pickle, which is never loaded. Save npz.",
    (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"): "packed, but not with gzip. Unpack it.",
    (b"CDF\1", b"CDF\2", b"CDF\5"): "netCDF in its classic format. Convert it with nccopy -k netCDF-4.",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull.",
}


class _HashedFile(io.BufferedReader):
    """A file that computes its SHA-256 while it is read, so that a large text is not read twice in full.

    `sha256` hashes the last part, on a core that would otherwise idle while the rows are binned.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(io.FileIO(path))
        self.status = os.fstat(self.fileno())
        self._digest, self._n_hashed = hashlib.sha256(), 0
        size = self.status.st_size
        self._pause_at = size - min(size // 2, _MOST_READ_TWICE) if size >= _BLOCK_BYTES else math.inf

    def read(self, size: int | None = -1, /) -> bytes:
        start = self.tell() if self.seekable() else self._n_hashed
        block = super().read(size)
        if start <= self._n_hashed < min(start + len(block), self._pause_at):
            self._digest.update(memoryview(block)[self._n_hashed - start :])
            self._n_hashed = start + len(block)
        return block

    def sha256(self) -> str:
        """Finishes the hash. Nothing else may read the file meanwhile."""
        if not self.closed:
            self._pause_at = math.inf
            self.seek(self._n_hashed)
            while self.read(_BLOCK_BYTES):
                pass
            now = os.fstat(self.fileno())
            if (now.st_size, now.st_mtime_ns) != (self.status.st_size, self.status.st_mtime_ns):
                raise InputError("it changed while it was being read. Try again once it is written.")
        return self._digest.hexdigest()


class OpenFile:
    """A file and its table. A large file stays open until `close`, and any other is held in memory."""

    def __init__(self, path: str | os.PathLike[str], in_memory: bool = False) -> None:
        note_input(path)
        file = _HashedFile(path)
        self.sha256, self.close = file.sha256, file.close
        try:
            size, is_regular = file.status.st_size, stat.S_ISREG(file.status.st_mode)
            if in_memory or size < _BLOCK_BYTES or not is_regular:
                check_size(size)
                with file:
                    content = file.read() if is_regular else _read_bounded(file, None)
                self.table = table_in(content)
            else:
                self.table = _table(file, size)
        except BaseException:
            file.close()
            raise


def table_in(content: bytes) -> Table:
    """Opens the bytes of a file as a table."""
    return _table(io.BytesIO(content), len(content))


def _read_bounded(stream: IO[bytes] | gzip.GzipFile, packed: int | None) -> bytes:
    content = io.BytesIO()
    while block := stream.read(_BLOCK_BYTES):
        check_size(content.tell() + len(block), packed)
        content.write(block)
    return content.getvalue()


def _table(stream: IO[bytes], size: int, packed: int | None = None) -> Table:
    """Opens content of `size` bytes. `packed` is the size of the gzip file that it came from, if it did."""
    stream.seek(0)
    head = stream.read(4104)
    stream.seek(0)
    for start, problem in _REFUSED.items():
        if head.startswith(start):  # type: ignore[arg-type]
            raise InputError(f"this is {problem}")
    if head.startswith(b"\x1f\x8b") and packed is None:
        with refusing_damage("gzip"):
            content = _read_bounded(gzip.GzipFile(fileobj=stream), size)
        table = _table(io.BytesIO(content), len(content), packed=size)
        table.notes.insert(0, "The file is packed with gzip.")
        return table
    if table_of_binary := _binary_table(stream, packed or size, head):
        return table_of_binary
    check_size(size)
    return TextTable(stream, packed)


def _binary_table(stream: IO[bytes], size: int, head: bytes) -> Table | None:
    """Returns None for text. A format's library is imported only for a file that needs it."""
    if head.startswith(b"MATLAB 7.3 MAT") or any(
        head.startswith(_HDF5, at) for at in (0, 512, 1024, 2048, 4096)
    ):
        from .hdf5 import hdf5_table

        return hdf5_table(stream, size, is_matlab=head.startswith(b"MATLAB"))
    if head.startswith(b"MATLAB 5.0 MAT") or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        from .matlab import matlab_table

        return matlab_table(stream, size)
    if head.startswith(b"PAR1\x15"):
        from .parquet import parquet_table

        return parquet_table(stream, size)
    if head.startswith(b"root\0"):
        from .root import root_table

        return root_table(stream, size)
    if head.startswith(b"\x93NUMPY"):
        from .npz import npy_table

        return npy_table(stream, size)
    return _archive_table(stream, size) if head.startswith((b"PK\3\4", b"PK\5\6")) else None


def _archive_table(stream: IO[bytes], size: int) -> Table:
    from .npz import npz_table
    from .workbook import WorkbookTable

    with refusing_damage("xlsx, npz or zip"):
        archive = zipfile.ZipFile(stream)
    if any(name.endswith(".npy") for name in archive.namelist()):
        return npz_table(archive, size)
    if "xl/workbook.xml" in archive.namelist():
        check_size(sum(member.file_size for member in archive.infolist()), size)
        return WorkbookTable(stream)
    raise InputError(f"this zip archive is neither xlsx nor npz. Unpack it, or save the run as {FORMATS}.")
