"""Follows served runs and searches while they are being written."""

import codecs
import dataclasses
import logging
import statistics
import threading
import time
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from halobpm import Analysis, InputError
from halobpm.common.progress import report_progress
from halobpm.common.wording import count, first_few
from halobpm.io.raw.listing import Stamp, is_manifest, stamp_of
from halobpm.io.raw.manifest import BEING_WRITTEN
from halobpm.processing import ProcessingSettings
from halobpm.processing.following import GrowingSearch, Version
from halobpm.processing.processed import manifest_of

from .sources import Catalog, Live, Source, precompute

POLL_SECONDS = 0.5
_SETTLE_SECONDS = 2.0
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_ARRIVALS_KEPT = 10
_USUAL_SECONDS = 600.0  # Until two arrivals have shown the pace.


class _Pace:
    """When data last came, and how often they usually do."""

    def __init__(self, arrivals: list[float], size: int, usual_seconds: float = _USUAL_SECONDS) -> None:
        self._arrivals = sorted(min(each, time.time()) for each in arrivals)[-_ARRIVALS_KEPT:]
        self._size, self._usual_seconds = size, usual_seconds

    def live(self, size: int, noun: str, **details: Any) -> Live:
        """The status of a run or a search that now has this size."""
        if size > self._size:
            self._arrivals = [*self._arrivals, time.time()][-_ARRIVALS_KEPT:]
        self._size, gaps = size, [later - earlier for earlier, later in pairwise(self._arrivals)]
        usual = statistics.median(gaps) if gaps else self._usual_seconds
        return Live(count(size, noun), self._arrivals[-1], usual, **details)


@dataclasses.dataclass
class _FollowedRun:
    """What is known of one followed run. Only a copy of its file is read, which cannot change meanwhile."""

    content: bytes
    """What the published run was read from."""
    inode: int
    pace: _Pace
    judged: Stamp | None = None
    """The version of the file that needs no further look."""
    seen: Stamp | None = None
    """The latest version, which first appeared at the time `seen_at`."""
    seen_at: float = 0.0


@dataclasses.dataclass
class _FollowedSearch:
    """A folder of raw spectra or their manifest, and its latest version."""

    search: GrowingSearch
    version: Version
    pace: _Pace


class Follower:
    """Publishes a new version of each open run or search whose files have changed.

    Whole lines that were appended count at once. A file that was rewritten must first come to rest.
    """

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._followed: dict[str, _FollowedRun | _FollowedSearch] = {}

    def start(self) -> None:
        """Begins to poll, in a thread of its own."""
        threading.Thread(target=self._poll_for_ever, daemon=True).start()

    def read(self, key: str, reading: Mapping[str, Any], for_page: bool) -> Source:
        """Reads a run's file as far as it is written, and follows it from now on."""
        path = self._catalog.checked_path(key)
        try:
            stamp, content = _stamp(path), path.read_bytes()
        except OSError:
            return self._catalog.read(key, path, reading, for_page)  # This says what is wrong.
        source = self._read_copy(key, content, reading, for_page)
        if reading is not self._catalog.reading:
            note = f"{key} is not followed, as it is read your own way. For that, serve it with such flags."
            return dataclasses.replace(source, note=note)
        pace = _Pace([stamp.modified_ns / 1e9], n_rows := len(source.run.frequency_hz))
        self._followed[key] = _FollowedRun(_whole_lines(path, content), stamp.inode, pace, judged=stamp)
        return dataclasses.replace(source, live=pace.live(n_rows, "row"))

    def latest(self, key: str) -> tuple[Version, Live]:
        """A search as far as it has come. It is followed from now on."""
        followed = self._followed.get(key)
        if not isinstance(followed, _FollowedSearch):
            settings, _, workers = self._catalog.processing
            search = GrowingSearch(self._catalog.paths[key], settings or ProcessingSettings(), workers)
            version = search.update(waits=False)
            assert version
            manifest = manifest_of(version.processed)
            stamps = filter(None, map(stamp_of, {manifest.folder / each.file for each in manifest.tunings}))
            arrivals, size = (
                [each.modified_ns / 1e9 for each in stamps],
                len(manifest.rows) - len(manifest.faults),
            )
            pace = _Pace(arrivals, size, manifest.tunings[-1].integration_time_s)
            followed = self._followed[key] = _FollowedSearch(search, version, pace)
        manifest = manifest_of(followed.version.processed)
        bad = [
            text
            for text in (*manifest.faults.values(), *manifest.damaged)
            if not text.endswith(BEING_WRITTEN)
        ]
        cavity_hz = manifest.tunings[-1].cavity_frequency_hz
        return followed.version, followed.pace.live(
            len(manifest.rows) - len(manifest.faults),
            "step",
            problem=f"Left out: {first_few(bad[::-1], ' ')}" if bad else "",
            problem_at=time.time(),
            cavity_hz=cavity_hz if cavity_hz > 0 else None,
        )

    def poll(self, now: float) -> None:
        """Looks once at all that is followed. `now` is the time in seconds. A bad file stops no other."""
        for key, followed in list(self._followed.items()):
            shown = self._catalog.loaded.get(key)
            if shown is None:
                del self._followed[key]
                continue
            try:
                if isinstance(followed, _FollowedRun):
                    source = self._next_run(shown, followed, now)
                else:
                    source = self._next_search(shown, followed)
            except (InputError, OSError) as error:
                reason = error.strerror if isinstance(error, OSError) else str(error)
                source = _last_good_version(shown, f"cannot be read as it stands ({reason})")
            except Exception:
                logging.getLogger("halobpm").exception("Following %s failed", key)
                source = _last_good_version(shown, "could not be followed (the server's log has the details)")
            if source is not None and source is not shown:
                self._catalog.publish(source)

    def _next_search(self, shown: Source, followed: _FollowedSearch) -> Source | None:
        """What to show in place of `shown`, or None if no file has changed."""
        path = self._catalog.checked_path(shown.key)
        if not followed.search.has_changed():
            return None
        if path.is_file() and len(_whole_lines(path, content := path.read_bytes())) < len(content):
            return _last_good_version(shown, "has a last line without its line end")
        with self._catalog.hiding_folder(shown.key):
            version = followed.search.update()
        if version is None and not (shown.live and shown.live.is_behind):
            return None
        followed.version = version or followed.version
        source = self._catalog.load(shown.key, self._catalog.reading, for_page=True)
        if source.live and shown.live and shown.live.problem and not shown.live.is_behind:
            source = dataclasses.replace(source, live=source.live._replace(problem_at=shown.live.problem_at))
        precompute(Analysis(source.run))
        return source

    def _next_run(self, shown: Source, followed: _FollowedRun, now: float) -> Source | None:
        """What to show in place of `shown`, or None if the file has not changed."""
        path = self._catalog.checked_path(shown.key)
        stamp = _stamp(path)
        if stamp == followed.judged:
            return None
        if stamp != followed.seen:
            followed.seen, followed.seen_at = stamp, now
        content = path.read_bytes()
        whole = _whole_lines(path, content)
        if not (_is_text(path) and whole.startswith(followed.content)):
            at_rest = now - followed.seen_at >= _SETTLE_SECONDS and _stamp(path) == stamp
            cut_short = (
                stamp.inode == followed.inode and _is_text(path) and followed.content.startswith(whole)
            )
            if cut_short or len(whole) < len(content) or not at_rest:
                followed.judged = stamp if at_rest else None
                return _last_good_version(shown, "is being rewritten, or was left half-written")
        followed.judged = stamp
        source = self._read_copy(shown.key, content, self._catalog.reading, for_page=True)
        precompute(Analysis(source.run))
        followed.content, followed.inode = whole, stamp.inode
        return dataclasses.replace(source, live=followed.pace.live(len(source.run.frequency_hz), "row"))

    def _read_copy(self, key: str, content: bytes, reading: Mapping[str, Any], for_page: bool) -> Source:
        path = self._catalog.paths[key]
        whole = _whole_lines(path, content)
        with TemporaryDirectory(prefix="halobpm-") as folder:
            copy = Path(folder, path.name)
            copy.write_bytes(whole)
            source = self._catalog.read(key, copy, reading, for_page)
        note = "" if whole == content else f"The last line of {key} has no line end yet, and is left out."
        return dataclasses.replace(source, note=note)

    def _poll_for_ever(self) -> None:
        while True:
            time.sleep(POLL_SECONDS)
            try:
                self._catalog.list_files()
                self.poll(time.monotonic())
            except Exception:
                logging.getLogger("halobpm").exception("Following the served files failed")


def await_first_spectrum(folder: str) -> None:
    """Returns once a DAQ has written a spectrum, and the folder has then had time to come to rest."""
    while not is_manifest(folder):
        report_progress("Waiting for the first spectrum", 0, 1)
        time.sleep(POLL_SECONDS)
    time.sleep(_SETTLE_SECONDS)


def _last_good_version(shown: Source, problem: str) -> Source:
    """The same run, with a status that says why it is not the latest."""
    text, live = f"{shown.key} {problem}. The page shows its last good version.", shown.live
    if live is None or live.problem == text:
        return shown
    since = live.problem_at if live.is_behind else time.time()
    return dataclasses.replace(shown, live=live._replace(problem=text, problem_at=since, is_behind=True))


def _stamp(path: Path) -> Stamp:
    status = path.stat()
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns)


def _is_text(path: Path) -> bool:
    return path.suffix.lower() in _TEXT_SUFFIXES


def _whole_lines(path: Path, content: bytes) -> bytes:
    """The content without an unfinished last line, in which 0.85 may still read 0.8."""
    if not _is_text(path):
        return content
    trailing_zero = b"\0" if content.startswith(codecs.BOM_UTF16_LE) else b""
    end = max(content.rfind(mark + trailing_zero) for mark in (b"\n", b"\r"))
    return content[: end + 1 + len(trailing_zero)] if end >= 0 else b""
