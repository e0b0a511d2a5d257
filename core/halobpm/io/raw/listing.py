"""Lists the spectra of a search: the rows of a manifest or of a DataFrame, or the files of a folder."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.atomic_output import sparing_inputs
from ...common.progress import report_progress
from ...errors import InputError, naming_file
from ..formats.frame import FrameTable
from ..formats.opening import read_table
from ..table.arrays import table_of
from ..table.columns import Column, Property, Table
from ..table.finder import best_fitting
from ..table.roles import CAVITY, FILE, role_of
from .columns import SpectrumFile
from .properties import properties_of

_LARGEST_MANIFEST_BYTES = 20_000_000
_FILES_SAMPLED, _MANY_FILES = 20, 200
_A_RUN, _A_MANIFEST, _TOO_FEW = "it is a run.", "it is a manifest.", "it has too few numbers."
# Programs write under such a name, and rename the file once it is whole.
_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", "~")


class Stamp(NamedTuple):
    """What tells one version of a file from the next, without reading it."""

    inode: int
    size: int
    modified_ns: int


def stamp_of(path: str | os.PathLike[str]) -> Stamp | None:
    """The stamp of a file, or None if it cannot be reached."""
    try:
        status = os.stat(path)  # noqa: PTH116  (Paths are slow to make.)
    except (OSError, ValueError):
        return None
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns)


class Glance(NamedTuple):
    """What a file holds beside its spectrum, or why it holds no spectrum."""

    properties: tuple[Property, ...] = ()
    problem: str = ""


class Glances:
    """Looks into files, and remembers what it saw for as long as they stay the same."""

    def __init__(self) -> None:
        self._seen: dict[tuple[str, str], tuple[Stamp | None, Glance]] = {}
        self._last: tuple[object, SpectrumFile] | None = None

    def at(self, folder: str | os.PathLike[str], places: Sequence[tuple[str, str]]) -> list[Glance]:
        """Each place is a file's name, and the dataset or "" that says which of its spectra is meant."""
        keys = [(os.path.join(folder, name), dataset) for name, dataset in places]  # noqa: PTH118
        stamps = {key: stamp_of(key[0]) for key in keys}
        new = [key for key, stamp in stamps.items() if key not in self._seen or self._seen[key][0] != stamp]
        for done, key in enumerate(new, 1):
            with sparing_inputs():  # A glance makes no input of last time's output in the same folder.
                self._seen[key] = stamps[key], self._look(*key, stamps[key])
            if len(new) >= _MANY_FILES:
                report_progress("Listing the spectra", done, len(new))
        return [self._seen[key][1] for key in keys]

    def _look(self, path: str, dataset: str, stamp: Stamp | None) -> Glance:
        try:
            if not self._last or self._last[0] != (path, stamp) or self._last[1].has_blocks:
                self._last = (path, stamp), SpectrumFile(read_table(path), dataset, any_block=True)
        except InputError as error:
            return Glance(problem=str(error).removeprefix(path).lstrip(":, "))
        file = self._last[1]
        if problem := _other_content(file.table):
            return Glance(problem=problem)
        return Glance(tuple(properties_of(file.table, dataset)), "" if file.has_rows else _TOO_FEW)


@dataclass
class Listing:
    """A table with a row for each spectrum, before anything is added from the files or a log."""

    path: Path
    """The manifest or the folder."""
    table: Table
    is_folder: bool = False
    skipped: Mapping[str, str] = field(default_factory=dict)
    """Why each other file of the folder is no spectrum."""
    arrays: list[dict[str, Any]] = field(default_factory=list)
    """The arrays of each row, if they are in a DataFrame and not in files."""

    @property
    def folder(self) -> Path:
        """What the files' names are relative to."""
        return self.path if self.is_folder else self.path.parent


def list_spectra(
    source: Any, glances: Glances, is_waiting: Callable[[str], bool] | None = None, log: str | None = None
) -> Listing:
    """Lists a manifest, a folder or a DataFrame. A folder's log and unfinished files are passed over."""
    if not isinstance(source, str | os.PathLike):
        return _list_frame(source)
    if not Path(source).is_dir():
        return Listing(Path(source), read_table(source))
    with naming_file(source):
        names = [name for name in files_in(source) if not (is_waiting and is_waiting(name))]
        if log and Path(log).parent.resolve() == Path(source).resolve():
            names = [name for name in names if name != Path(log).name]
        seen = glances.at(source, [(name, "") for name in names])
        skipped = {name: each.problem for name, each in zip(names, seen, strict=True) if each.problem}
        if not (names := [name for name in names if name not in skipped]):
            first = next((f" Of {name!r}, {why}" for name, why in skipped.items()), "")
            raise InputError(f"this folder holds no spectrum. Give the one with the DAQ's files.{first}")
    return Listing(Path(source), table_of({"file": names}), True, skipped)


def files_in(folder: str | os.PathLike[str]) -> list[str]:
    """The names of a folder's visible, finished files, in natural order: step9 comes before step10."""
    with os.scandir(folder) as entries:
        names = [each.name for each in entries if each.is_file() and not each.name.startswith((".", "~$"))]
    return sorted((name for name in names if not name.endswith(_UNFINISHED)), key=_natural)


def _natural(name: str) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+)", name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def _list_frame(frame: Any) -> Listing:
    if not (hasattr(frame, "columns") and hasattr(frame, "iloc") and len(frame)):
        raise InputError("Give a manifest, a folder of spectra, or a DataFrame with a row for each spectrum.")
    names = [name for name in frame.columns if np.ndim(frame[name].iloc[0]) == 1]
    arrays = [{str(name): _unmasked(frame[name].iloc[row]) for name in names} for row in range(len(frame))]
    others = frame.drop(columns=names)
    if names and not best_fitting(FILE, FrameTable(others.assign(_=0)).columns):
        others = others.assign(file=[f"spectrum {row}" for row in range(1, len(frame) + 1)])
    return Listing(Path("DataFrame"), FrameTable(others), arrays=arrays if names else [])


def _unmasked(values: Any) -> Any:
    """An array with NaN for its masked values."""
    return values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.asarray(values)


def _other_content(table: Table) -> str:
    """Says so if a table looks like a run or like a manifest. It need not be a valid one."""
    if any(role_of(column.label) == "excess" for column in table.columns):
        return _A_RUN
    n_standard = sum(bool(table.named(role.name)) for role in (FILE, *CAVITY))
    return _A_MANIFEST if n_standard >= 3 or best_fitting(FILE, table.columns) else ""


def is_manifest(path: str | os.PathLike[str]) -> bool:
    """Whether a path holds raw spectra rather than a run, as a manifest does, or a folder that needs none."""
    with suppress(OSError, ValueError):
        if Path(path).is_dir():
            names = files_in(path)
            sample = Glances().at(path, [(name, "") for name in names[:: len(names) // _FILES_SAMPLED + 1]])
            own = [each.properties for each in sample if not each.problem]
            # A manifest in the folder serves, unless the files make it needless.
            if any(name.lower().startswith("manifest") for name in names):
                own = [each for each in own if any(CAVITY[0].rank(Column(0, p.name, p.name)) for p in each)]
            return sum(map(bool, own)) > sum(each.problem == _A_RUN for each in sample)
        # A pipe can be read only once, and a large file is a run.
        if Path(path).is_file() and Path(path).stat().st_size <= _LARGEST_MANIFEST_BYTES:
            return _other_content(read_table(path)) == _A_MANIFEST
    return False
