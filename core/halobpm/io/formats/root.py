"""Reads ROOT trees and RNTuples, with the optional package uproot."""

import io
import math
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ...common.wording import quoted_list
from ...errors import InputError
from ..table.arrays import ArrayTable, Variable, record_fields, unreadable
from ..table.bounds import refusing_damage

_TREES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")


def root_table(stream: IO[bytes], size: int) -> ArrayTable:
    """Opens a ROOT file as a table of its trees' flat branches."""
    try:
        import uproot
    except ImportError:
        raise InputError("reading a ROOT file needs uproot. Install it with: pip install uproot") from None

    variables: list[Variable] = []
    others: list[str] = []
    with refusing_damage("ROOT"):
        # Given a path, uproot would take parts of it for a URL or for an object within the file.
        file = uproot.open(stream, array_cache=None, use_threads=False)
        if stream.seek(0, io.SEEK_END) < file.file.fEND:
            raise ValueError(f"it should have {file.file.fEND:,} bytes")
        for name, kind in file.classnames(cycle=False).items():
            if kind in _TREES:
                variables += _branches(file[name], name)
            elif not kind.startswith("TDirectory"):
                others.append(name)
    if not variables:
        raise InputError("this ROOT file holds no tree. Save a TTree with an entry for each frequency.")
    table = ArrayTable("ROOT", variables, size)
    if others:
        table.notes.append(f"Only trees are read, not {quoted_list(others)}.")
    return table


def _branches(tree: Any, group: str) -> Iterator[Variable]:
    for name, branch in tree.items(recursive=False):
        if not hasattr(branch, "member") and "<" in branch.typename:  # An RNTuple does not state its size.
            yield unreadable(name, group, "is a collection. Save one entry for each frequency in each scan.")
            continue
        dtype = getattr(getattr(branch, "interpretation", None), "to_dtype", np.dtype(float))
        shape = (tree.num_entries, *dtype.shape)
        n_bytes = max(math.prod(shape) * 8, branch.member("fTotBytes") if hasattr(branch, "member") else 0)
        yield from record_fields(
            Variable(
                name,
                shape,
                n_bytes,
                partial(_load, branch),
                group,
                is_ragged="[]" in branch.typename or "vector" in branch.typename,
            ),
            dtype,
        )


def _load(branch: Any) -> NDArray[Any]:
    values = branch.array(library="np")
    if values.dtype == object and len(values) and not isinstance(values[0], str):
        if len({len(entry) for entry in values}) > 1:
            raise InputError(
                f"the entries of {branch.name!r} are vectors of different lengths. Save a tree with an entry "
                "for each frequency in each scan."
            )
        return np.stack(list(values))
    return np.asarray(values)
