"""Reads a `Run` from files or from a DataFrame.

Reading a file opens no other. For one that comes from a stranger, call `read_run` within `strictly`.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

from ...errors import InputError, naming_file
from ...run import Run
from ..formats.opening import OpenFile
from ..formats.stored import stored_header
from ..table.questions import NO_ANSWERS
from .joining import as_run, join_parts, refuse_shared_data
from .layout import checked_answers
from .parts import RunFile, read_file
from .suspicions import suspicions
from .vetoes import read_vetoes

if TYPE_CHECKING:
    from pandas import DataFrame

    Source = str | os.PathLike[str] | DataFrame

_READING_KEYS = ("file", "sha256", "reading", "other_files", "converted_from")


def read_run(
    path: Source | Sequence[Source],
    *,
    columns: Mapping[str, str] | None = None,
    frequency_unit: str | None = None,
    sensitivity_at: float | str | None = None,
    rescan: Source | Sequence[Source] = (),
    veto_file: str | os.PathLike[str] | None = None,
) -> Run:
    """Reads a run from a file, from a list of files with one for each scan, or from a pandas DataFrame.

    The formats are delimited text, xlsx, npz, Parquet, HDF5, MATLAB and ROOT. The usual names of the columns
    are recognized, and `run.provenance["reading"]` says how the file was read, unless it is the plain run
    table. Where a file leaves something open, a `LayoutError` says which keyword settles it.

    Args:
        path: The file or DataFrame, or a list of them in the order of the scans. The excess in it is in
            standard deviations, and the sensitivity is an SNR.
        columns: The name of the column for a role: frequency, excess, sensitivity, scan or veto.
        frequency_unit: Hz, kHz, MHz, GHz, eV or ueV, for a frequency column that does not state its unit.
        sensitivity_at: The dimensionless g_γ, or "KSVZ" or "DFSZ", at which the sensitivity column is the
            SNR. By default it is what the column's name says, or else 1.
        rescan: The files or DataFrames of later scans.
        veto_file: A file of ranges or single frequencies to veto, in Hz unless it states a unit.
    """
    answers = checked_answers(columns or {}, frequency_unit, sensitivity_at)
    if not (sources := [*_as_sources(path), *_as_sources(rescan)]):
        raise InputError("The list of files is empty. Give at least one.")
    with ExitStack() as open_files, ThreadPoolExecutor(1) as pool:
        # In a mixed list, the layout flags apply only to the files that halobpm did not write.
        for_stored_runs = answers if len(sources) == 1 else NO_ANSWERS
        files = [read_file(source, answers, for_stored_runs, open_files) for source in sources]
        if for_stored_runs != answers and all(file.header.is_stored_run for file in files):
            files.clear()
            files = [read_file(source, answers, answers, open_files) for source in sources]
        identities = pool.map(RunFile.identity, files)  # A large file is hashed while its rows are binned.
        parts = [part for file in files for part in file.parts]
        notes = [f"{file.name}: {note}" if len(files) > 1 else note for file in files for note in file.notes]
        rows = parts[0].rows if len(parts) == 1 else join_parts(parts, notes)
        veto_files = []
        if veto_file is not None:
            flags, record = read_vetoes(rows, veto_file, notes)
            rows, veto_files = rows._replace(veto=rows.veto | flags), [record]
        run = as_run(rows, files)
        refuse_shared_data(files)
        run._provenance = _provenance(files, list(identities), veto_files, notes + suspicions(run, parts))
    return run


def _as_sources(given: Any) -> list[Any]:
    """Makes a list of one or more paths or DataFrames, and refuses anything else."""
    is_list = isinstance(given, Sequence) and not isinstance(given, str | bytes)
    for source in (sources := list(given) if is_list else [given]):
        is_frame = "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)
        if not is_frame and not isinstance(source, str | os.PathLike):
            raise InputError(
                f"An object of type {type(source).__name__} cannot be read as a run. Give a path or a "
                "DataFrame, or make a Run from arrays."
            )
    return sources


def is_stored_run(path: str | os.PathLike[str]) -> bool:
    """Whether halobpm wrote this file, so that it needs no flags on its layout."""
    return stored_provenance(path) is not None


def stored_provenance(path: str | os.PathLike[str]) -> dict[str, Any] | None:
    """The provenance that halobpm stored with a run. None for a file that it did not write."""
    with naming_file(path), closing(OpenFile(path)) as file:
        header = stored_header(file.table)
    return header.provenance if header.is_stored_run else None


def _provenance(
    files: Sequence[RunFile], identities: list[dict[str, str]], veto_files: list[Any], notes: list[str]
) -> dict[str, Any]:
    """Updates the first file's stored provenance. An earlier reading's keys move to `converted_from`."""
    stored = dict(files[0].header.provenance)
    earlier = {key: stored.pop(key) for key in _READING_KEYS if key in stored}
    rescans = [
        {"role": "rescan", **identity} | _filled(stored=file.header.provenance)
        for file, identity in zip(files[1:], identities[1:], strict=True)
    ]
    others = _filled(other_files=[*rescans, *veto_files], converted_from=earlier)
    return stored | identities[0] | {"reading": notes} | others


def _filled(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value}
