"""Where a run came from: its files, and what `process` and `combine` recorded in it."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.arrays import Band, union
from ..errors import InputError

if TYPE_CHECKING:
    from ..run import Run

# ── Finds the records in a run's provenance. That may come from any file, so no shape is assumed.

BY_HAND = "by hand"
"""What the cut flow calls the cut of rows by their numbers."""
REPEAT_WARNING = "A file that is listed again"
"""How the warning of a repeated spectrum starts. Stored records have no other sign of one, so keep it."""


def processing_records(provenance: Any) -> Iterator[Any]:
    """The record of every file that went into a run, or None for one that has none."""
    return (source.get("processing") for source in _sources(provenance, also_combined=True))


def recorded_values(provenance: Any, name: str) -> list[float]:
    """The distinct values of density, lambda_mev or field_t that the run's η were computed with."""
    found = (
        at(source, "combined", name)
        if "combined" in source
        else at(source, "processing", *(() if name == "field_t" else ("settings",)), name)
        for source in _sources(provenance)
    )
    return list(dict.fromkeys(value for value in found if isinstance(value, float) and 0 < value < 1e30))


def refuse_shared_spectra(runs: Sequence[tuple[str, Any]]) -> None:
    """Refuses two runs, each given by its name and provenance, whose records list the same raw spectra."""
    records = [(name, list(processing_records(provenance))) for name, provenance in runs]
    listed = [(name, own, _fingerprints(own)) for name, own in records]
    for (name, own, prints), (other_name, others, other_prints) in combinations(listed, 2):
        if n_shared := len(prints & other_prints):
            problem = f"share {n_shared:,} of their raw spectra"
        elif any(_may_repeat(record, other) for record in own for other in others):
            problem = "were processed from the same files"
        else:
            continue
        raise InputError(
            f"{name} and {other_name} {problem}, and the same spectra would count twice. Keep one of them, "
            "or process them from one manifest that lists each spectrum once."
        )


def _fingerprints(records: Sequence[Any]) -> set[str]:
    texts = (at(record, "fingerprints") for record in records)
    return {fingerprint for text in texts if isinstance(text, str) for fingerprint in text.split()}


def _may_repeat(record: Any, other: Any) -> bool:
    """Whether two records name the same files, where one is of version 1 and has only one hash of them all.

    They may have used other columns of those files. Under the same settings the same spectra give the same
    noise, so that case is left to the excesses.
    """
    checksum = at(record, "spectra_sha256")
    if not isinstance(checksum, str) or checksum != at(other, "spectra_sha256"):
        return False
    has_same_settings = record.get("settings") is not None and record["settings"] == other.get("settings")
    return not (has_same_settings or (record.get("fingerprints") and other.get("fingerprints")))


def at(record: Any, *keys: str) -> Any:
    """Follows keys into nested dicts, and gives None where one is missing."""
    for key in keys:
        record = record.get(key) if isinstance(record, dict) else None
    return record


def _sources(provenance: Any, also_combined: bool = False) -> Iterator[dict[str, Any]]:
    """The provenance of the first file and of each rescan's, also after a conversion into one."""
    if isinstance(provenance, dict):
        yield provenance
        parts = _listed(at(provenance, "combined", "runs")) if also_combined else []
        inner = [at(part, "provenance") for part in parts]
        inner += [at(other, "stored") for other in _listed(provenance.get("other_files"))]
        for each in (*inner, provenance.get("converted_from")):
            yield from _sources(each, also_combined)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


# ── Where a run came from.

_ROWS_AT_A_TIME = 2**20
_FAULTS = {
    "baseline_unfit": "the baseline does not fit the raw spectra",
    "grid_too_coarse": "the grand frequencies lie too far apart for the line",
    "noise_too_low": "the raw spectra are quieter than the radiometer equation allows, as amplitudes are",
    "peak_detector": "the raw spectra are traces of peaks, and no mean powers",
    "wrong_cavity": "the raw spectra contradict the manifest's cavity frequency or Q",
}


def recorded_setting(run: Run, name: str) -> list[float]:
    """The distinct values that lambda_mev, density or field_t had for the run's files."""
    return recorded_values(run._provenance, name)


class VetoReasons:
    """Why ranges of a run were vetoed, as its veto files said."""

    def __init__(self, run: Run) -> None:
        sources = _sources(run._provenance, also_combined=True)
        files = (file for source in sources for file in _listed(source.get("other_files")))
        listed = (_listed(entry) for file in files for entry in _listed(at(file, "reasons")))
        entries = [entry for entry in listed if [*map(type, entry)] == [float, float, str]]
        self._low, self._high = np.reshape([entry[:2] for entry in entries], (-1, 2)).T
        self._texts: list[str] = [entry[2] for entry in entries]

    def __iter__(self) -> Iterator[tuple[float, float, str]]:
        """Each range's two ends in Hz, and its reason."""
        return zip(self._low.tolist(), self._high.tolist(), self._texts, strict=True)

    def within(self, band: Band) -> str:
        """The reasons of the ranges that reach into a closed range of Hz, or "" if none gives one."""
        reaching = np.flatnonzero((self._low <= band[1]) & (self._high >= band[0]))
        return "; ".join(dict.fromkeys(self._texts[index] for index in reaching))


def scan_files(run: Run) -> list[str]:
    """The names of the files that the scans were read from."""
    rescans = [each for each in _listed(run._provenance.get("other_files")) if at(each, "role") == "rescan"]
    return [str(each.get("file", run.name)) for each in (run._provenance, *rescans)]


def recorded_repeats(run: Run) -> list[str]:
    """The warnings of `process` that it counted a spectrum twice."""
    return [text for text in _all_warnings(run) if text.startswith(REPEAT_WARNING)]


def recorded_warnings(run: Run) -> list[str]:
    """The warnings of `process`, other than those of a spectrum that was counted twice."""
    return [text for text in _all_warnings(run) if not text.startswith(REPEAT_WARNING)]


def _all_warnings(run: Run) -> list[str]:
    lists = (at(record, "warnings") for record in processing_records(run._provenance))
    return list(dict.fromkeys(str(text) for texts in lists for text in _listed(texts)))


def processing_faults(run: Run) -> list[str]:
    """What `process` found that forbids a limit, each as a clause."""
    records = list(processing_records(run._provenance))
    return [text for key, text in _FAULTS.items() if any(at(record, key) is True for record in records)]


def has_rows_cut_by_number(run: Run) -> bool:
    """Whether the user picked raw spectra to leave out, which can take an excess away."""
    flows = (_listed(at(record, "cut_flow")) for record in processing_records(run._provenance))
    return any(at(step, "cut") == BY_HAND for flow in flows for step in flow)


def combined_runs(run: Run) -> list[str]:
    """A sentence on each run that `combine` joined into this one."""
    sentences = []
    for part in _listed(at(run._provenance, "combined", "runs")):
        checksum, scale = at(part, "provenance", "sha256"), at(part, "scale")
        sentences.append(
            str(at(part, "provenance", "file") or at(part, "name"))
            + (f", SHA-256 {checksum}" if checksum else "")
            + (f", sensitivities times {scale:.6g}" if isinstance(scale, float) and scale != 1 else "")
        )
    return sentences


def marks_of(run: Run) -> list[str]:
    """The words that must stand beside the run's name, since it is no plain measurement."""
    injected = any(at(record, "injected") for record in processing_records(run._provenance))
    return [mark for mark, applies in (("simulated", run.simulated), ("injected", injected)) if applies]


def marked_name(run: Run) -> str:
    """The run's name with its marks, as in "demo (simulated)"."""
    return f"{run.name} ({', '.join(marks)})" if (marks := marks_of(run)) else run.name


def array_checksum(run: Run) -> str:
    """SHA-256 of the columns as little-endian doubles, scans by their position, and then of the labels."""
    digest = hashlib.sha256()
    for column in (run.frequency_hz, run.excess, run.sensitivity, run._scan_index, run.veto):
        for start in range(0, len(column), _ROWS_AT_A_TIME):
            digest.update(np.ascontiguousarray(column[start : start + _ROWS_AT_A_TIME], "<f8").data)
    digest.update("\n".join(run.scans).encode(errors="backslashreplace"))
    return digest.hexdigest()


def tuned_band(run: Run) -> list[Band]:
    """The ranges of frequency over which the cavity was tuned, in order. Empty if the run records none.

    Rescans add theirs, but only if the first file has a band: alone, they would stand for the whole run.
    """
    found = []
    for source in _sources(run._provenance):
        ranges = at(source, "combined" if "combined" in source else "processing", "tuned_hz")
        try:
            bands = np.array(_listed(ranges), float).reshape(-1, 2)
        except (TypeError, ValueError):
            bands = np.empty((0, 2))
        found.append(bands[bands[:, 0] <= bands[:, 1]])
    return [(low, high) for low, high in union(*found).tolist()] if len(found[0]) else []
