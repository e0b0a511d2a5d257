"""Reads NumPy's npz and npy files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from ..table.arrays import ArrayTable, Variable, record_fields, unreadable
from ..table.bounds import check_columns, refusing_damage

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def npz_table(archive: zipfile.ZipFile, size: int) -> ArrayTable:
    """Opens an npz archive as a table of its arrays."""
    check_columns(len(archive.namelist()))
    variables: list[Variable] = []
    with refusing_damage("NumPy"):
        for name in archive.namelist():
            if name.endswith(".npy"):
                group, _, label = name.removesuffix(".npy").rpartition("/")
                variables += _variables(label, group, partial(archive.open, name))
    return ArrayTable("NumPy", variables, size)


def npy_table(stream: IO[bytes], size: int) -> ArrayTable:
    """Opens an npy file as a table of its fields or columns."""

    def rewound() -> AbstractContextManager[IO[bytes]]:
        stream.seek(0)
        return nullcontext(stream)

    with refusing_damage("NumPy"):
        variables = list(_variables("array", "", rewound))
    return ArrayTable("NumPy", variables, size)


def _variables(label: str, group: str, opener: Opener) -> Iterator[Variable]:
    with opener() as stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(
            stream
        )

    def load() -> NDArray[Any]:
        with opener() as stream:
            values = npy.read_array(stream, allow_pickle=False)
            if stream.read(1):  # Reaching the end is also what makes a zip archive test its checksum.
                raise ValueError("data follow the array")
            return values

    if dtype.hasobject:
        reason = "holds pickled Python objects, which are never loaded. Save it as an array of float or str."
        yield unreadable(label, group, reason)
    else:
        yield from record_fields(
            Variable(label, shape, math.prod(shape) * dtype.itemsize, load, group), dtype
        )
