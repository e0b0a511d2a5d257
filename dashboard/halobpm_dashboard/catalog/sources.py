"""The runs that a server offers. All viewers share them, and none can name any other file."""

from __future__ import annotations

import itertools
import os
import statistics
import tempfile
import threading
from collections import deque
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol
from weakref import WeakValueDictionary

from halobpm import Analysis, InputError, Run, Settings, demo_run, read_run, write_run
from halobpm.common.progress import report_progress
from halobpm.common.wording import legible, shell_line
from halobpm.io.formats.opening import SUFFIXES
from halobpm.io.raw.listing import Stamp, is_manifest, stamp_of
from halobpm.io.raw.manifest import read_manifest
from halobpm.io.runs.reader import is_stored_run
from halobpm.processing import Processed, process
from halobpm.processing.following import Version
from halobpm.processing.processed import manifest_of
from halobpm.results.update_map import UpdateMap, plotted_couplings

from ..choices.minutes import Minutes
from ..choices.options import defaults_for
from ..choices.record import Record
from ..choices.reproduce import command_line, flags_without_folders, without_folders
from ..choices.resets import Choices
from ..choices.screen import Published
from ..choices.settings_file import SavedSettings
from .reprocessing import CHANGES, Processing

DEMO = "demo"
_PROCESSED = "processed.h5"
_RUN_ROLES = ("frequency", "excess", "sensitivity", "scan", "veto")
_MOST_OVERSAMPLED_BINS = 5_000_000
_MOST_PROCESSING_AT_ONCE = 4


def _stamps(paths: Iterable[Path]) -> dict[Path, Stamp | None]:
    return {path: stamp_of(path) for path in paths}


class Live(NamedTuple):
    """How a followed run or search stands. Moments are in seconds since 1970."""

    amount: str
    """How much is in, as in "90 steps"."""
    last_at: float
    usual_seconds: float
    """The usual time between two arrivals."""
    problem: str = ""
    problem_at: float = 0
    is_behind: bool = False
    """Whether the problem keeps all newer data out, and not just some files."""
    cavity_hz: float | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """A run, and where it came from."""

    key: str
    """What the picker and a link call it."""
    run: Run
    argument: str
    """What a command line calls it."""
    reading: Mapping[str, Any] = field(default_factory=dict)
    """The keywords that it was read with."""
    processed: Processed | None = None
    """The stages of processing, if the run was made from a manifest of raw spectra."""
    is_demo: bool = False
    note: str = ""
    """What a viewer should know about the state of a followed file."""
    live: Live | None = None
    processing_flags: Sequence[str] = ()
    stamps: Mapping[Path, Stamp | None] = field(default_factory=dict)
    """The version of each served file that it was read from, unless these are followed."""
    folder: str = ""
    """What titles put before the run's name, as in "june/", since most manifests have the same name."""
    known_for_plan: Mapping[str, str] = field(default_factory=dict)
    """The flags of `halobpm plan` that the run itself answers, such as its cavity's width, as text."""
    joined: Mapping[str, Any] = field(default_factory=dict)
    """The keywords of `read_run` that added rescans or vetoes to a processed run."""

    @property
    def changes(self) -> Mapping[str, str]:
        """The text of each processing flag that a viewer has changed."""
        return self.reading.get(CHANGES, {})

    def is_outdated(self) -> bool:
        """Whether a file that it was read from has changed since."""
        return any(stamp_of(path) != stamp for path, stamp in self.stamps.items())

    def command(
        self, settings: Settings, with_folder: bool = True, plan: Mapping[str, str] | None = None
    ) -> str:
        """The shell commands that give this run's numbers under these settings, one on each line.

        No sign that joins two commands works in all shells.
        """
        argument = self.argument if with_folder else Path(self.argument).name
        lines, reading = [], self.joined if self.processed else self.reading
        reading = reading if with_folder else without_folders(reading)
        if self.processed:
            given = self.processing_flags if with_folder else flags_without_folders(self.processing_flags)
            lines.append(shell_line(["halobpm", "process", argument, "-o", _PROCESSED, *given]))
            argument = _PROCESSED
        lines.append(command_line(argument, settings, reading, defaults=defaults_for(self.run)))
        if plan:
            flags = {**reading, **self.known_for_plan, **plan}
            lines.append(command_line(argument, settings, flags, "plan", defaults_for(self.run)))
        return "\n".join(lines)


class GrowingFileReader(Protocol):
    """Reads served runs and searches that may still be being written."""

    def read(self, key: str, reading: Mapping[str, Any], for_page: bool) -> Source: ...

    def latest(self, key: str) -> tuple[Version, Live]: ...


class Catalog:
    """The served files by key, and what every new page starts from.

    In its methods, `reading` holds keywords of `read_run`, and `for_page` says that an error message will go
    to a visitor, who may not learn the server's paths.
    """

    def __init__(
        self,
        paths: Sequence[str],
        choices: Choices,
        reading: Mapping[str, Any] | None = None,
        published: Sequence[Published] = (),
        hide_paths: bool = False,
        processing: Processing | None = None,
        awaited: Container[str] = (),
    ) -> None:
        """`awaited` are the empty folders among the paths, in which a DAQ is to write its spectra."""
        self.choices, self.reading, self.published = choices.replace(), dict(reading or {}), tuple(published)
        self._lambda_mev = choices.settings.lambda_mev
        self._given, self._hide_paths = [Path(path) for path in paths], hide_paths
        folders = (path for path in paths if os.path.isdir(path) and path not in awaited)  # noqa: PTH112
        self._names_in = {Path(path): set[str]() for path in folders if not is_manifest(path)}
        """The names that are listed so far, for each served folder of runs."""
        self.goal: float | None = None
        """The g_γ that the search aims at."""
        self.processing = processing or Processing()
        self._turns, self._all_cores = threading.Semaphore(_MOST_PROCESSING_AT_ONCE), threading.Lock()
        self._reprocessed: WeakValueDictionary[object, Source] = WeakValueDictionary()
        self._last_reprocessed: Source | None = None
        self.paths: dict[str, Path] = {}
        self.loaded: WeakValueDictionary[str, Source] = WeakValueDictionary()
        self._recent: deque[Source] = deque(maxlen=4)
        self._lock = threading.Lock()
        self._opening: dict[str, threading.Lock] = {}
        self.follower: GrowingFileReader | None = None
        self.opened_with: SavedSettings | None = None
        """The file of --settings, if it holds processing or a plan, which each page then applies."""
        self.title = ""
        """What the first run is called in place of its name."""
        self.minutes: Minutes = ()
        self.kept: Record | None = None
        """The minutes behind `choices`, and the file in which a meeting's decisions are kept."""
        self._only_key = DEMO
        self.first: Source
        self.list_files()

    @classmethod
    def of(cls, run: Run, choices: Choices) -> Catalog:
        """Offers one run that has no file behind it."""
        catalog = cls([], choices)
        catalog._only_key, catalog.first = run.name, Source(run.name, run, run.name, catalog.reading)
        catalog.publish(catalog.first)
        return catalog

    @property
    def keys(self) -> list[str]:
        """What the picker lists."""
        return list(self.paths) or [self._only_key]

    def choices_for(self, source: Source) -> Choices:
        """What the server was started with, but with the Λ that a run records."""
        if source.key == self.first.key:  # The command has settled its Λ.
            return self.choices
        return self.choices.replace(lambda_mev=defaults_for(source.run, self._lambda_mev).lambda_mev)

    @property
    def shows_folders(self) -> bool:
        """Whether a page may show the server's folders."""
        return not self._hide_paths

    def record_of(self, source: Source) -> Record | None:
        """Where the decisions on a run are kept. Those on a dropped file never are."""
        return self.kept if source.key in self.keys else None

    def list_files(self) -> None:
        """Adds the files that are new in the served folders."""
        found = [path for given in self._given for path in self._unlisted_in(given)]
        if found:
            paths, listed = dict(self.paths), set(self.paths.values())
            for path in dict.fromkeys(path for path in found if path not in listed):
                paths[next(key for key in map(legible, _keys_for(path)) if key not in paths)] = path
            self.paths = paths
        if self._given and not self.paths:
            raise InputError(
                f"{self._given[0]} holds no run. Give a folder with {', '.join(SUFFIXES)} files."
            )

    def _unlisted_in(self, given: Path) -> list[Path]:
        """The new runs in a folder, or at the first listing a file that was named."""
        if (listed := self._names_in.get(given)) is None:
            return [] if self.paths else [given]
        try:
            names = sorted(set(os.listdir(given)) - listed)  # noqa: PTH208  (Paths are slow to make.)
        except OSError:
            return []
        runs = (name for name in names if name.lower().endswith(SUFFIXES) and not name.startswith("."))
        paths = [path for name in runs if _is_file_within_folder(path := given / name)]
        listed.update(path.name for path in paths)
        return paths

    def checked_path(self, key: str) -> Path:
        """The path of a served file, about to be opened. One in a folder must not have become a link out."""
        path = self.paths[key]
        if path not in self._given and os.path.lexists(path) and not _is_file_within_folder(path):
            raise InputError(f"{key} is no longer a file in the served folder. Put the file itself there.")
        return path

    def refuse_missing_files(self) -> None:
        """Raises if a file that was named does not exist. Unlike `check`, this is quick."""
        for key, path in self.paths.items():
            if path in self._given and stamp_of(path) is None:
                self.open(key, for_page=False)

    def check(self) -> None:
        """Reads the files that were named, and sets `first` to the first good run.

        A named file that is bad raises. A folder needs only one good run.
        """
        for key, path in self.paths.items():
            if path in self._given:
                self.open(key, for_page=False)
        errors = []
        for key in self.keys:
            try:
                self.first = self.open(key, for_page=False)
                return
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def open(self, key: str, reading: Mapping[str, Any] | None = None, for_page: bool = True) -> Source:
        """The run with this key. One that is read with a viewer's own keywords is not offered to others."""
        if key not in self.keys:
            raise InputError(
                f"There is no run {key!r} on this server. Pick one under Runs, or drop its file."
            )
        if reading is not None:
            return self._processed_before(key, reading) or self.load(key, reading, for_page)
        with self._opening.setdefault(key, threading.Lock()):
            source = self.loaded.get(key)
            if source is None or source.is_outdated():
                self.publish(source := self.load(key, self.reading, for_page))
        return source

    def must_process(self, key: str, reading: Mapping[str, Any]) -> bool:
        """Whether `open` would process raw spectra with a viewer's changes, which can take minutes."""
        return key in self.paths and CHANGES in reading and not self._processed_before(key, reading)

    def _processed_before(self, key: str, reading: Mapping[str, Any]) -> Source | None:
        """The run that these changes gave, if a page still holds it and its files are the same."""
        source = self._reprocessed.get((key, frozenset(reading.get(CHANGES, {}).items())))
        return source if source and not source.is_outdated() else None

    def refresh_first(self) -> None:
        """Reads the first run again if its file has changed. If that fails, pages call it outdated."""
        with suppress(InputError):
            self.open(self.first.key)

    def publish(self, source: Source) -> None:
        """Makes this the run that its key stands for."""
        with self._lock:
            self._recent = deque([*(old for old in self._recent if old.key != source.key), source], maxlen=4)
            self.loaded[source.key] = source
            if hasattr(self, "first") and self.first.key == source.key:
                self.first = source

    def read(self, key: str, path: Path, reading: Mapping[str, Any], for_page: bool = True) -> Source:
        """Reads the served file with this key from `path`, which may be a copy of it."""
        served = self.paths[key]
        shown = served.name if self._hide_paths and for_page else str(served)
        return read_source(path, key, shown, reading, served.name if self._hide_paths else str(served))

    def load(self, key: str, reading: Mapping[str, Any], for_page: bool) -> Source:
        """Makes a run anew, and does not publish it."""
        path = self.checked_path(key) if key in self.paths else Path(DEMO)
        if not self.paths or (path == Path(DEMO) and not path.exists()):
            return Source(
                DEMO, demo_run(), DEMO, self.reading, is_demo=True, known_for_plan={"bandwidth": "570kHz"}
            )
        files = [path, *reading.get("rescan", ()), reading.get("veto_file")]
        stamps = _stamps(Path(file) for file in files if file)
        if path.is_dir() or is_manifest(path):
            source = _with_other_files(self._process(key, reading, for_page), self.reading)
            source = replace(
                source, stamps={} if source.live else {**source.stamps, **stamps}, folder=self._folder_of(key)
            )
            if changes := reading.get(CHANGES):  # The last is kept for the page that is reloaded.
                self._reprocessed[key, frozenset(changes.items())] = self._last_reprocessed = source
            return source
        if self.follower:
            return self.follower.read(key, reading, for_page)
        return replace(self.read(key, path, reading, for_page), stamps=stamps)

    def _folder_of(self, key: str) -> str:
        """The folder to name in a manifest's title. If paths are hidden, it is only what the key shows."""
        name = (Path(key) if self._hide_paths else self.paths[key].resolve()).parent.name
        return f"{legible(name)}/" if name and not self.paths[key].is_dir() else ""

    def _process(self, key: str, reading: Mapping[str, Any], for_page: bool) -> Source:
        """Makes the run of a manifest, with the server's flags and any changes that a viewer made."""
        changes = reading.get(CHANGES, {})
        path, (settings, flags, workers) = self.paths[key], self.processing.changed(changes)
        if settings and "oversample" in changes:
            self._check_oversampling(key, settings.oversample or 1)
        live, stamps = None, {}
        with (
            self._turn(workers) if changes else nullcontext(workers) as workers,
            self.hiding_folder(key, for_page),
        ):
            if self.follower and not changes:
                (processed, more_flags), live = self.follower.latest(key)
                flags = [*flags, *more_flags]
            else:
                # They are stamped first, so that a file that changes during the work counts as changed.
                manifest = read_manifest(path, settings.reading if settings else None)
                stamps = _stamps(
                    {*manifest.files, *([Path(settings.log)] if settings and settings.log else [])}
                )
                processed = process(manifest, settings, workers=workers)
        note = f"{key} is not followed, as it is processed your own way." if self.follower and changes else ""
        argument = legible(path.name if self._hide_paths else str(path))
        own = {CHANGES: changes} if changes else self.reading
        return Source(
            key,
            processed.run,
            argument,
            own,
            processed=processed,
            note=note,
            live=live,
            processing_flags=flags,
            stamps=stamps,
            known_for_plan=_known_for_plan(processed),
        )

    def hiding_folder(self, key: str, for_page: bool = True) -> AbstractContextManager[None]:
        """A context whose errors do not tell a visitor where a manifest lies."""
        folder = self.paths[key].parent
        return _renaming_in_errors(folder, "." if self._hide_paths and for_page else str(folder))

    @contextmanager
    def _turn(self, workers: int | None) -> Iterator[int | None]:
        """Gives a viewer's job its number of workers. One job has them all, and a few more run beside it."""
        while not self._turns.acquire(timeout=0.2):
            report_progress("Waiting for other viewers", 0, 1)  # The job may be stopped here.
        has_all_cores = self._all_cores.acquire(blocking=False)
        try:
            yield workers if has_all_cores else 1
        finally:
            self._turns.release()
            if has_all_cores:
                self._all_cores.release()

    def _check_oversampling(self, key: str, oversample: int) -> None:
        """Refuses a viewer's oversampling that would take too much of the server's memory."""
        served = self.open(key)
        before = (served.processed and served.processed.settings.oversample) or 1
        if oversample > before and served.run.n_bins * oversample / before > _MOST_OVERSAMPLED_BINS:
            raise InputError(
                f"The page can oversample to {_MOST_OVERSAMPLED_BINS:,} bins. For more, use halobpm process."
            )


def _with_other_files(source: Source, reading: Mapping[str, Any]) -> Source:
    """Adds the files of --rescan and --veto-file to a processed run, just as `analyze` would to its file."""
    joined = {keyword: reading[keyword] for keyword in ("rescan", "veto_file") if reading.get(keyword)}
    if not joined:
        return source
    if not all(map(is_stored_run, joined.get("rescan", ()))):
        columns = {role: name for role, name in reading.get("columns", {}).items() if role in _RUN_ROLES}
        joined = {**reading, "columns": columns}
    with tempfile.TemporaryDirectory() as folder:
        write_run(source.run, path := Path(folder, _PROCESSED))
        return replace(source, run=read_run(path, **joined), joined=joined)


def _known_for_plan(processed: Processed) -> dict[str, str]:
    """The cavity's typical full width, if the manifest gives it, and the time used in its first scan."""
    left_out = {each.row for each in processed.spectra if each.failure}
    used = [tuning for tuning in manifest_of(processed).tunings if tuning.row not in left_out]
    first = [tuning for tuning in used if tuning.scan == processed.run.scans[0]] or used
    known = {"scan-time": f"{sum(tuning.integration_time_s for tuning in first) / 3600:.4g}h"}
    if widths := [each.cavity_frequency_hz / each.loaded_q for each in first if each.loaded_q > 0]:
        known["bandwidth"] = f"{statistics.median(widths) / 1e3:.4g}kHz"
    return {flag: text for flag, text in known.items() if "nan" not in text}


def read_source(path: Path, key: str, shown: str, reading: Mapping[str, Any], argument: str) -> Source:
    """Reads a run, and never a manifest, which would lead on to other files."""
    if CHANGES in reading:
        raise InputError(f"{shown} is no manifest of raw spectra, so it cannot be processed.")
    with _renaming_in_errors(path, shown):
        return Source(key, read_run(path, **reading), legible(argument), reading)


@contextmanager
def _renaming_in_errors(path: Path, shown: str) -> Iterator[None]:
    """Renames a path in error messages, as a visitor has no business with the server's folders."""
    try:
        yield
    except InputError as error:
        error.args = (legible(str(error)).replace(legible(str(path)), legible(shown)), *error.args[1:])
        raise


def precompute(analysis: Analysis) -> None:
    """Makes the passes over all bins that a page needs, so that they hold up no page."""
    whole = UpdateMap(analysis, plotted_couplings(analysis))
    for framework in ("bpm", "ft"):
        whole.contour(framework)
    _ = analysis.warnings


def _keys_for(path: Path) -> Iterator[str]:
    """The keys that a file could have, the shortest first."""
    yield Path(os.path.abspath(path)).name  # noqa: PTH100  (This gives "." its name.)
    yield f"{Path(os.path.realpath(path)).parent.name}/{path.name}"
    yield from (f"{path.name} ({number})" for number in itertools.count(2))


def _is_file_within_folder(path: Path) -> bool:
    """Whether this is a regular file, or a link to one in the same folder."""
    try:
        return path.is_file() and (not path.is_symlink() or path.resolve().parent == path.parent.resolve())
    except (OSError, RuntimeError):  # Up to Python 3.12, links in a loop raise the second.
        return False
