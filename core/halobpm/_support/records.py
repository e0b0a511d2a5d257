"""Finds the records in a run's provenance. That may come from any file, so no shape is assumed."""

from collections.abc import Iterator
from typing import Any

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


def recorded_spectra(provenance: Any) -> dict[str, Any]:
    """The checksum of each set of raw spectra behind a run, with the settings that it was processed with."""
    return {
        checksum: at(record, "settings")
        for record in processing_records(provenance)
        if isinstance(checksum := at(record, "spectra_sha256"), str)
    }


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
