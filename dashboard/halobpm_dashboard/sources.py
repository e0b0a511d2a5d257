"""The runs that a server offers. All viewers share them, and none can name any other file."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from halobpm import Analysis, InputError, Run, demo_run, read_run
from halobpm._plotted.grid import plotted_couplings
from halobpm._plotted.update_map import UpdateMap
from halobpm.io._formats import SUFFIXES
from halobpm.io.published import PublishedLimit

from .resets import Choices

DEMO = "demo"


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
    processed: Any = None
    """The stages of processing, if the run was made from a manifest of raw spectra."""
    is_demo: bool = False
    note: str = ""
    """What a viewer should know about the state of a followed file."""


class Catalog:
    """The served files by key, and what every new page starts from."""

    def __init__(
        self,
        paths: Sequence[str],
        choices: Choices,
        reading: Mapping[str, Any] | None = None,
        published: Sequence[PublishedLimit] = (),
        hide_paths: bool = False,
    ) -> None:
        self.choices, self.reading, self.published = choices.replace(), dict(reading or {}), tuple(published)
        self._given, self._hide_paths = [Path(path) for path in paths], hide_paths
        self.paths: dict[str, Path] = {}
        self.loaded: WeakValueDictionary[str, Source] = WeakValueDictionary()
        self._recent: deque[Source] = deque(maxlen=4)
        self._lock = threading.RLock()
        self.follower: Any = None
        self.list_files()

    @property
    def keys(self) -> list[str]:
        return list(self.paths) or [DEMO]

    def list_files(self) -> None:
        """Adds the files that are new in the served folders."""
        paths = dict(self.paths)
        for path in (found for given in self._given for found in _files_in(given)):
            if path not in paths.values():
                names = [path.name, f"{path.resolve().parent.name}/{path.name}"]
                names += [f"{path.name} ({number})" for number in range(2, len(paths) + 2)]
                paths[next(name for name in names if name not in paths)] = path
        if self._given and not paths:
            raise InputError(
                f"{self._given[0]} holds no run. Give a folder with {', '.join(SUFFIXES)} files."
            )
        self.paths = paths

    def check(self) -> None:
        """Raises if a file that was named is bad. A folder needs only one good run, which opens first."""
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
        """The run with this key. One that is read with a viewer's own keywords is that viewer's alone."""
        if key not in self.keys:
            raise InputError(
                f"There is no run {key!r} on this server. Pick one under Runs, or drop its file."
            )
        if reading is not None:
            return self._load(key, reading, for_page)
        source = self.loaded.get(key)
        if source is None:
            with self._lock:
                source = self.loaded.get(key) or self._load(key, self.reading, for_page)
                self.publish(source)
        return source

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

    def _load(self, key: str, reading: Mapping[str, Any], for_page: bool) -> Source:
        if not self.paths:
            return Source(DEMO, demo_run(), DEMO, is_demo=True)
        if self.follower:
            return self.follower.read(key, reading, for_page)
        return self.read(key, self.paths[key], reading, for_page)


def read_source(path: Path, key: str, shown: str, reading: Mapping[str, Any], argument: str) -> Source:
    """Reads a run. Messages call the file `shown`, as a visitor has no business with the server's paths."""
    try:
        return Source(key, read_run(path, **reading), argument, reading)
    except InputError as error:
        error.args = (str(error).replace(str(path), shown), *error.args[1:])
        raise


def prepare(analysis: Analysis) -> None:
    """Makes the passes over all bins that a page needs, so that they hold up no page."""
    whole = UpdateMap(analysis, plotted_couplings(analysis))
    for framework in ("bpm", "ft"):
        whole.contour(framework)
    _ = analysis.warnings


def _files_in(given: Path) -> Iterator[Path]:
    if not given.is_dir():
        yield given
        return
    for path in sorted(given.iterdir()):
        stays_inside = path.resolve().parent == given.resolve()
        if path.name.lower().endswith(SUFFIXES) and not path.name.startswith(".") and stays_inside:
            yield from [path] * path.is_file()
