"""Reads a `Run` from files or from a DataFrame.

Reading a file opens no other. For one that comes from a stranger, call `read_run` within `strictly`.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from ...errors import InputError, naming_file
from ...run import Run
from ..formats.opening import OpenFile
from ..formats.stored import stored_header
from .joining import as_run, join_parts, refuse_shared_data
from .layout import checked_answers
from .parts import Part, as_sources, read_files
from .suspicions import (
    excess_notes,
    far_scan_notes,
    label_notes,
    precision_notes,
    rescan_precision_notes,
)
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
    sources = [*as_sources(path), *as_sources(rescan)]
    if not sources:
        raise InputError("The list of files is empty. Give at least one.")
    with ExitStack() as open_files, ThreadPoolExecutor(1) as pool:
        by_file = read_files(sources, answers, open_files)
        files, parts = [own[0] for own in by_file], [part for own in by_file for part in own]
        identities = pool.map(Part.identity, files)  # A binary file is hashed while its rows are binned.
        notes = [f"{part.name}: {note}" if len(files) > 1 else note for part in files for note in part.notes]
        rows = parts[0].loaded.rows if len(parts) == 1 else join_parts(parts, notes)
        veto_files = []
        if veto_file is not None:
            flags, note, record = read_vetoes(rows, veto_file)
            rows = rows._replace(veto=rows.veto | flags)
            notes.append(note)
            veto_files.append(record)
        run = as_run(rows, parts)
        refuse_shared_data(by_file)
        for part in parts[1:]:
            with naming_file(part.where):
                notes += rescan_precision_notes(run, parts[0].loaded, part.loaded, part.title)
            notes += far_scan_notes(parts[0].loaded, part.loaded, part.title)
        coarsest = max(parts, key=lambda part: part.loaded.single_precision_hz)
        with naming_file(coarsest.source):
            notes += precision_notes(run, coarsest.loaded.single_precision_hz)
        notes += excess_notes(run) + label_notes(run)
        run._provenance = _provenance(files, list(identities), veto_files, notes)
    return run


def is_stored_run(path: str | os.PathLike[str]) -> bool:
    """Whether halobpm wrote this file, so that it needs no flags on its layout."""
    return stored_provenance(path) is not None


def stored_provenance(path: str | os.PathLike[str]) -> dict[str, Any] | None:
    """The provenance that halobpm stored with a run. None for a file that it did not write."""
    with naming_file(path):
        file = OpenFile(path)
        try:
            header = stored_header(file.table)
            return header.provenance if header.is_stored_run else None
        finally:
            file.close()


def _provenance(
    parts: Sequence[Part],
    identities: list[dict[str, str]],
    veto_files: list[dict[str, Any]],
    notes: list[str],
) -> dict[str, Any]:
    """Updates the first file's stored provenance. An earlier reading's keys move to `converted_from`."""
    stored = dict(parts[0].header.provenance)
    earlier = {key: stored.pop(key) for key in _READING_KEYS if key in stored}
    rescans = [
        {"role": "rescan", **identity}
        | ({"stored": part.header.provenance} if part.header.provenance else {})
        for part, identity in zip(parts[1:], identities[1:], strict=True)
    ]
    if_any = {"other_files": [*rescans, *veto_files], "converted_from": earlier}
    return (
        stored | identities[0] | {"reading": notes} | {key: value for key, value in if_any.items() if value}
    )
