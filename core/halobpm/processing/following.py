"""Processes a search again and again, as the DAQ adds to its folder or its manifest."""

import os
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..common.workers import Workers
from ..io.raw.cuts import format_rows
from ..io.raw.listing import Stamp, files_in, stamp_of
from ..io.raw.manifest import read_manifest
from ._chain import process_manifest
from ._spectra import KeptSpectra
from .processed import Processed, manifest_of
from .settings import ProcessingSettings

SETTLE_SECONDS = 1.0
"""A file counts as written once it has not changed for so long."""
# Choosing the terms is most of the fitting, and a few more spectra hardly change the choice.
_GROWTH_FOR_NEW_TERMS = 1.25


class Version(NamedTuple):
    """The search as far as it has come."""

    processed: Processed
    flags: list[str]
    """What `halobpm process` needs beside the user's own flags, to give the same run."""


class GrowingSearch:
    """Reads each file once, and keeps the model's terms until the data have grown by a quarter."""

    def __init__(self, path: Path, settings: ProcessingSettings, workers: int | None = None) -> None:
        self._path, self._settings, self._workers = path, settings, workers
        self._is_folder, self._kept = path.is_dir(), KeptSpectra()
        self._seen: dict[str, Stamp | None] = {}
        """The stamp of each file at the last update, which is None if it was missing or being written."""
        self._tables: list[Stamp | None] = []
        self._processed_from: object = None
        self._chosen: Processed | None = None
        """The last result for which the terms were chosen."""

    def has_changed(self) -> bool:
        """Whether a file has come, gone or changed since the last update."""
        now = {
            name: self._settled_stamp(name)
            for name in (files_in(self._path) if self._is_folder else self._seen)
        }
        return self._table_stamps() != self._tables or any(
            now.get(name) != self._seen.get(name) for name in {*now, *self._seen}
        )

    def update(self, waits: bool = True) -> Version | None:
        """Processes all that is there, or with `waits` all that is at rest. None if nothing is new."""
        self._seen, self._tables = {}, self._table_stamps()

        def is_waiting(name: str) -> bool:
            self._seen[name] = self._settled_stamp(name) if waits else stamp_of(self._full(name))
            return self._seen[name] is None and stamp_of(self._full(name)) is not None

        reading = self._settings.reading
        manifest = read_manifest(self._path, reading, glances=self._kept.glances, is_waiting=is_waiting)
        # A log grows all the time, but seldom changes what a row says.
        inputs = manifest.cells, manifest.skipped, [self._seen.get(each.file) for each in manifest.rows]
        if inputs == self._processed_from:
            return None

        def processed(terms: str | None) -> Processed:
            settings = replace(self._settings, terms=terms)
            return process_manifest(manifest, settings, Workers(self._workers), self._kept)

        chosen, flags, result = self._chosen, [], None
        if chosen and len(manifest.tunings) < _GROWTH_FOR_NEW_TERMS * len(manifest_of(chosen).tunings):
            result, flags = processed(chosen.settings.terms), [f"--terms={chosen.settings.terms}"]
        # Old terms must not be the cause of a misfit or of a new line.
        if not (chosen and result) or _troubles(result) > _troubles(chosen):
            result, flags = processed(self._settings.terms), []
            self._chosen = result if result.settings.terms and not self._settings.terms else None
        if (faults := manifest_of(result).faults) and not self._is_folder:
            flags.append(f"--cut-rows={format_rows(sorted(faults))}")
        self._processed_from = inputs
        return Version(result, flags)

    def _full(self, name: str) -> str:
        return os.path.join(self._path if self._is_folder else self._path.parent, name)  # noqa: PTH118

    def _settled_stamp(self, name: str) -> Stamp | None:
        stamp = stamp_of(self._full(name))
        return stamp if stamp and abs(time.time() - stamp.modified_ns / 1e9) >= SETTLE_SECONDS else None

    def _table_stamps(self) -> list[Stamp | None]:
        return [stamp_of(path) for path in (not self._is_folder and self._path, self._settings.log) if path]


def _troubles(processed: Processed) -> tuple[bool, int]:
    return not processed._reduction.fits, len(processed._reduction.model.distinct_lines)
