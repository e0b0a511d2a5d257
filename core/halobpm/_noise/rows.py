"""One scan's unvetoed measurements, a stretch at a time, so that no array is as long as the run."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._bins import Bins
from .._support import Band, Floats, Ints, cached_property

_STRETCH = 2**16
_SAMPLE, _SAMPLED_STRETCHES = 2**16, 16


class Stretch:
    """What one scan measured in the bins start:stop, in order of frequency."""

    def __init__(self, bins: Bins, scan: int, start: int, stop: int) -> None:
        self._bins, self._start = bins, start
        self._offsets = bins.offsets[start : stop + 1]
        self._rows = slice(self._offsets[0], self._offsets[-1])
        chosen = bins.scan[self._rows] == scan
        if bins.copied is not None:
            chosen &= ~bins.copied[self._rows]
        if bins.vetoed[start:stop].any():
            chosen &= ~np.repeat(bins.vetoed[start:stop], np.diff(self._offsets))
        self._chosen = None if chosen.all() else np.flatnonzero(chosen)
        self.excess = self._of_scan(bins.excess)

    @property
    def sensitivity(self) -> Floats:
        return self._of_scan(self._bins.sensitivity)

    @cached_property
    def bin(self) -> Ints:
        if self._chosen is not None and len(self._chosen) < (self._rows.stop - self._rows.start) // 8:
            return self._start + self._offsets.searchsorted(self._rows.start + self._chosen, "right") - 1
        counts = np.diff(self._offsets)
        owners = np.repeat(np.arange(self._start, self._start + len(counts)), counts)
        return owners if self._chosen is None else owners[self._chosen]

    def _of_scan(self, values: Floats) -> Floats:
        return values[self._rows] if self._chosen is None else values[self._rows][self._chosen]


class ScanRows:
    def __init__(self, bins: Bins, scan: int, rows_per_stretch: Ints) -> None:
        self.bins, self._scan = bins, scan
        self._starts = np.flatnonzero(rows_per_stretch) * _STRETCH
        self.n_rows = int(rows_per_stretch.sum())

    def __iter__(self) -> Iterator[Stretch]:
        return self._stretches(self._starts)

    def band_hz(self) -> Band:
        """The frequencies of the first and the last measurement."""
        first, last = (next(self._stretches(starts), None) for starts in (self._starts, self._starts[::-1]))
        low, high = self.bins.frequency[[first.bin[0], last.bin[-1]] if first and last else [0, -1]].tolist()
        return low, high

    def sample(self) -> tuple[Ints, Floats]:
        """Bins and excesses: all of a small scan, or unbroken pieces from all over a large one."""
        starts, most = self._starts, _SAMPLE
        if self.n_rows > _SAMPLE:
            wanted = min(max(_SAMPLED_STRETCHES, len(starts) * _SAMPLE // self.n_rows), len(starts))
            starts = starts[np.linspace(0, len(starts) - 1, wanted).astype(int)]
            most = _SAMPLE // min(wanted, _SAMPLED_STRETCHES)
        pieces = [(np.empty(0, np.intp), np.empty(0))]
        pieces += [(part.bin[:most].copy(), part.excess[:most].copy()) for part in self._stretches(starts)]
        bins, excess = zip(*pieces, strict=True)
        return np.concatenate(bins), np.concatenate(excess)

    def _stretches(self, starts: Ints) -> Iterator[Stretch]:
        for start in starts.tolist():
            stretch = Stretch(self.bins, self._scan, start, min(start + _STRETCH, len(self.bins)))
            if len(stretch.excess):
                yield stretch


def rows_by_scan(bins: Bins, n_scans: int) -> list[ScanRows]:
    edges = np.append(bins.offsets[:-1:_STRETCH], bins.offsets[-1])
    counts = np.diff(edges)[:, None]
    if n_scans > 1:
        parts = [slice(*ends) for ends in pairwise(edges)]
        scans = (
            bins.scan[part][slice(None) if bins.copied is None else ~bins.copied[part]] for part in parts
        )
        counts = np.array([np.bincount(scan, minlength=n_scans) for scan in scans])
    return [ScanRows(bins, scan, counts[:, scan]) for scan in range(n_scans)]
