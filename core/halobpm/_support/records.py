"""Finds the records in a run's provenance. That may come from any file, so no shape is assumed."""

from collections.abc import Iterator
from typing import Any, Self

REPEAT_WARNING = "A file that is listed again"
"""How the warning of a repeated spectrum starts. Stored records have no other sign of one, so keep it."""


def processing_records(provenance: Any) -> Iterator[Any]:
    """The record of every file that went into a run, or None for one that has none."""
    for source in _sources(provenance):
        yield source.get("processing")
        for part in _listed(at(source, "combined", "runs")):
            yield from processing_records(at(part, "provenance"))


def recorded_values(provenance: Any, name: str) -> list[float]:
    """The distinct values of density, lambda_mev or field_t that the run's η were computed with."""
    found = (
        at(source, "combined", name)
        if "combined" in source
        else at(source, "processing", *(() if name == "field_t" else ("settings",)), name)
        for source in _sources(provenance)
    )
    return list(dict.fromkeys(value for value in found if isinstance(value, float) and 0 < value < 1e30))


class RecordedSpectra:
    """The raw spectra behind a run. Records of version 1 know them only by one hash of all their files."""

    def __init__(self, provenance: Any) -> None:
        self._fingerprints: set[str] = set()
        self._by_files: dict[str, Any] = {}
        for record in processing_records(provenance):
            if isinstance(fingerprints := at(record, "fingerprints"), str):
                self._fingerprints.update(fingerprints.split())
            if isinstance(checksum := at(record, "spectra_sha256"), str):
                self._by_files[checksum] = record

    def count_shared(self, other: Self) -> int:
        return len(self._fingerprints & other._fingerprints)

    def settings_for_same_files(self, other: Self) -> list[tuple[Any, Any]]:
        """Both runs' settings for each set of files that they share, where fingerprints cannot decide."""
        pairs = (
            (self._by_files[key], other._by_files[key]) for key in self._by_files.keys() & other._by_files
        )
        return [
            (own.get("settings"), others.get("settings"))
            for own, others in pairs
            if not (own.get("fingerprints") and others.get("fingerprints"))
        ]


def at(record: Any, *keys: str) -> Any:
    for key in keys:
        record = record.get(key) if isinstance(record, dict) else None
    return record


def _sources(provenance: Any) -> Iterator[dict[str, Any]]:
    """The provenance of the first file and of each rescan's, also after a conversion into one."""
    if isinstance(provenance, dict):
        yield provenance
        for other in _listed(provenance.get("other_files")):
            yield from _sources(at(other, "stored"))
        yield from _sources(provenance.get("converted_from"))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []
