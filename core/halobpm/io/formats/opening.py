"""Opens a file as a table. Its content tells the format, whatever its name."""

import gzip
import hashlib
import io
import os
import stat
import zipfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from ...common.atomic_output import note_input
from ...errors import InputError, naming_file
from ..table.bounds import check_size, refusing_damage
from ..table.columns import Table
from ..text import FORMATS, TextTable, as_utf8
from .matlab import matlab_table
from .npz import npy_table, npz_table
from .root import root_table
from .workbook import WorkbookTable

SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".gz"),
    *(".xlsx", ".xlsm", ".npz", ".npy", ".parquet", ".pq", ".h5", ".hdf5", ".hdf", ".nc", ".nc4"),
    *(".mat", ".root"),
)
"""The file endings that are worth trying as runs."""

_BLOCK_BYTES = 1 << 22
_GZIP = b"\x1f\x8b"
_ARCHIVES = (b"PK\3\4", b"PK\5\6")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain xlsx or CSV.",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a Python pickle, which is never loaded. Save npz.",
    (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"): "packed, but not with gzip. Unpack it.",
    (b"CDF\1", b"CDF\2", b"CDF\5"): "netCDF in its classic format. Convert it with nccopy -k netCDF-4.",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull.",
}


class OpenFile:
    """A file and its table. A large file stays open until `close`, and any other is held in memory."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        note_input(path)
        with ExitStack() as stack:
            self._file = file = stack.enter_context(Path(path).open("rb"))
            self._status = os.fstat(file.fileno())
            if self._status.st_size < _BLOCK_BYTES or not stat.S_ISREG(self._status.st_mode):
                self.table = table_in(_read_bounded(file))
            else:
                self.table = _table(file, self._status.st_size)
                stack.pop_all()

    def sha256(self) -> str:
        """The file's hash. A large file is read again for it, and nothing else may read that meanwhile."""
        if self.table.sha256:
            return self.table.sha256
        self._file.seek(0)
        digest, now = hashlib.file_digest(self._file, "sha256"), os.fstat(self._file.fileno())
        if (now.st_size, now.st_mtime_ns) != (self._status.st_size, self._status.st_mtime_ns):
            raise InputError("it changed while it was being read. Try again once it is written.")
        return digest.hexdigest()

    def close(self) -> None:
        self._file.close()


def read_table(path: str | os.PathLike[str]) -> Table:
    """Reads a whole file into memory, as a table."""
    note_input(path)
    with naming_file(path), Path(path).open("rb") as file:
        check_size(os.fstat(file.fileno()).st_size)
        table = table_in(_read_bounded(file))
    table.source = os.fspath(path)
    return table


def table_in(content: bytes) -> Table:
    """Opens the bytes of a file as a table."""
    table = _table(io.BytesIO(content), len(content))
    table.sha256 = hashlib.sha256(content).hexdigest()
    return table


def text_in(content: bytes) -> str | None:
    """The text of a file, with LF for its line ends. Returns None if it is not text."""
    with suppress(InputError):
        if not content.startswith((_GZIP, *_ARCHIVES, b"PAR1", b"MATLAB", b"\x93NUMPY", b"root\0", _HDF5)):
            return as_utf8(content, []).decode().replace("\r", "")
    return None


def _read_bounded(stream: IO[bytes] | gzip.GzipFile, packed: int | None = None) -> bytes:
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
    if head.startswith(_GZIP) and packed is None:
        with refusing_damage("gzip"):
            content = _read_bounded(gzip.GzipFile(fileobj=stream), size)
        table = _table(io.BytesIO(content), len(content), packed=size)
        table.notes.insert(0, "The file is packed with gzip.")
        return table
    is_hdf5 = any(head.startswith(_HDF5, at) for at in (0, 512, 1024, 2048, 4096))
    if is_hdf5 or head.startswith(b"MATLAB 7.3 MAT"):
        from .hdf5 import hdf5_table  # This and the next import their libraries, which is slow.

        return hdf5_table(stream, packed or size, is_matlab=head.startswith(b"MATLAB"))
    if head.startswith(b"PAR1\x15"):
        from .parquet import parquet_table

        return parquet_table(stream, packed or size)
    if head.startswith(b"MATLAB 5.0 MAT") or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return matlab_table(stream, packed or size)
    for start, read in ((b"root\0", root_table), (b"\x93NUMPY", npy_table), (_ARCHIVES, _archive_table)):
        if head.startswith(start):
            return read(stream, packed or size)
    check_size(size)
    return TextTable(stream.read(size), packed)


def _archive_table(stream: IO[bytes], size: int) -> Table:
    with refusing_damage("xlsx, npz or zip"):
        archive = zipfile.ZipFile(stream)
    if any(name.endswith(".npy") for name in archive.namelist()):
        return npz_table(archive, size)
    if "xl/workbook.xml" in archive.namelist():
        check_size(sum(member.file_size for member in archive.infolist()), size)
        return WorkbookTable(stream)
    raise InputError(f"this zip archive is neither xlsx nor npz. Unpack it, or save the run as {FORMATS}.")
