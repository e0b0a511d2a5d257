"""Follows served files that are still being written. Only a copy is read, which cannot change meanwhile."""

import codecs
import dataclasses
import logging
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from halobpm import Analysis, InputError
from halobpm.common.wording import count, legible
from halobpm.io.raw.listing import Stamp

from .sources import Catalog, Source, precompute

POLL_SECONDS = 0.5
_SETTLE_SECONDS = 2.0
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")


@dataclasses.dataclass
class _Followed:
    """What is known of one followed file."""

    content: bytes
    """What the published run was read from."""
    inode: int
    judged: Stamp | None = None
    """The version of the file that needs no further look."""
    seen: Stamp | None = None
    """The latest version, which first appeared at the time `seen_at`."""
    seen_at: float = 0.0


class Follower:
    """Publishes a new version of each open run whose file has changed.

    Whole lines that were appended count at once. A file that was rewritten must first come to rest.
    """

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._followed: dict[str, _Followed] = {}

    def start(self) -> None:
        """Begins to poll, in a thread of its own."""
        threading.Thread(target=self._poll_for_ever, daemon=True).start()

    def read(self, key: str, reading: Mapping[str, Any], for_page: bool) -> Source:
        """Reads a file as far as it is written, and follows it from now on."""
        path = self._catalog.checked_path(key)
        try:
            stamp, content = _stamp(path), path.read_bytes()
        except OSError:
            return self._catalog.read(key, path, reading, for_page)  # This says what is wrong.
        source = self._read_copy(key, content, reading, for_page)
        if reading is not self._catalog.reading:
            note = f"{key} is not followed, as it is read your own way. For that, serve it with such flags."
            return dataclasses.replace(source, note=note)
        self._followed[key] = _Followed(_whole_lines(path, content), stamp.inode, judged=stamp)
        return source

    def poll(self, now: float) -> None:
        """Looks once at each followed file. `now` is the time in seconds. A bad file stops no other."""
        for key, followed in list(self._followed.items()):
            shown = self._catalog.loaded.get(key)
            if shown is None:
                del self._followed[key]
                continue
            try:
                source = self._next_version(shown, followed, now)
            except (InputError, OSError) as error:
                reason = error.strerror if isinstance(error, OSError) else str(error)
                source = _last_good_version(shown, f"cannot be read as it stands ({reason})")
            except Exception:
                logging.getLogger("halobpm").exception("Following %s failed", key)
                source = _last_good_version(shown, "could not be followed (the server's log has the details)")
            if source is not None and (source.run, source.note) != (shown.run, shown.note):
                self._catalog.publish(source)

    def _next_version(self, shown: Source, followed: _Followed, now: float) -> Source | None:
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
        return source

    def _read_copy(self, key: str, content: bytes, reading: Mapping[str, Any], for_page: bool) -> Source:
        path = self._catalog.paths[key]
        whole = _whole_lines(path, content)
        with TemporaryDirectory(prefix="halobpm-") as folder:
            copy = Path(folder, path.name)
            copy.write_bytes(whole)
            source = self._catalog.read(key, copy, reading, for_page)
        rows = count(len(source.run.frequency_hz), "row")
        clock = time.strftime("%H:%M:%S %Z")
        note = f"Following {legible(path.name)}, which may not be complete: {rows} as of {clock}."
        if len(whole) < len(content):
            note += " Its last line has no line end yet, and is left out."
        return dataclasses.replace(source, note=note)

    def _poll_for_ever(self) -> None:
        while True:
            time.sleep(POLL_SECONDS)
            try:
                self._catalog.list_files()
                self.poll(time.monotonic())
            except Exception:
                logging.getLogger("halobpm").exception("Following the served files failed")


def _last_good_version(shown: Source, problem: str) -> Source:
    """The same run, with a note on why it is not the latest."""
    rows = count(len(shown.run.frequency_hz), "row")
    return dataclasses.replace(
        shown, note=f"{shown.key} {problem}. The page shows its last good version, of {rows}."
    )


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
