"""Where a run came from. Its record of processing may come from any file, so no shape is assumed."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..run import Run

_ROWS_AT_A_TIME = 2**20


def recorded_setting(run: Run, name: str) -> list[float]:
    """The distinct values that a number such as lambda_mev or density had for the run's files."""
    values = (_at(record, "settings", name) for record in _records(run._provenance))
    return list(dict.fromkeys(value for value in values if isinstance(value, float)))


def recorded_warnings(run: Run) -> list[str]:
    lists = (_at(record, "warnings") for record in _records(run._provenance))
    return list(dict.fromkeys(str(text) for texts in lists if isinstance(texts, list) for text in texts))


def baseline_is_unfit(run: Run) -> bool:
    """Whether `process` found that its baseline did not fit the spectra."""
    return any(_at(record, "baseline_unfit") is True for record in _records(run._provenance))


def marks_of(run: Run) -> list[str]:
    """The words that must stand beside the run's name, since it is no plain measurement."""
    injected = any(_at(record, "injected") for record in _records(run._provenance))
    return [mark for mark, applies in (("simulated", run.simulated), ("injected", injected)) if applies]


def marked_name(run: Run) -> str:
    return f"{run.name} ({', '.join(marks)})" if (marks := marks_of(run)) else run.name


def _records(provenance: Any) -> Iterator[Any]:
    """The processing record of the first file and of each rescan's, also after a conversion into one."""
    if not isinstance(provenance, dict):
        return
    yield provenance.get("processing")
    others = provenance.get("other_files")
    for other in others if isinstance(others, list) else ():
        yield from _records(_at(other, "stored"))
    yield from _records(provenance.get("converted_from"))


def _at(record: Any, *keys: str) -> Any:
    for key in keys:
        record = record.get(key) if isinstance(record, dict) else None
    return record


def array_checksum(run: Run) -> str:
    """SHA-256 of the columns as little-endian doubles, scans by their position, and then of the labels."""
    digest = hashlib.sha256()
    for column in (run.frequency_hz, run.excess, run.sensitivity, run._scan_index, run.veto):
        for start in range(0, len(column), _ROWS_AT_A_TIME):
            digest.update(np.ascontiguousarray(column[start : start + _ROWS_AT_A_TIME], "<f8").data)
    digest.update("\n".join(run.scans).encode(errors="backslashreplace"))
    return digest.hexdigest()
