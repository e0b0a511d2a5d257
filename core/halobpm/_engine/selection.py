"""Which bins an analysis uses: dropping, omitting, trimming, normalizing and rescaling, in that order."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..aggregate import is_list, prior_weights
from ..common.arrays import Band, Flags, Floats, stretches
from ..common.caching import cached_property
from ..errors import InputError
from ..rows.bins import Gaps, gaps_of
from ..rows.noise import Correction, normalized
from ..run import Run


class Cuts(NamedTuple):
    """The settings that decide what the bins are."""

    dropped: tuple[str, ...]
    omitted: tuple[Band, ...]
    min_sensitivity: float
    normalize: bool
    scale: float
    """The factor on every η that converts the run to another density."""


class Selection:
    """The bins that remain, and where the others were. It must not refer to the run, which owns it."""

    def __init__(self, run: Run, cuts: Cuts) -> None:
        used = run._without_scans(cuts.dropped) if cuts.dropped else run
        self.bins = bins = used._bins
        self.scans, self._all_frequencies = used.scans, bins.frequency
        self._omitted = cuts.omitted
        self._omitted_spans = [bins.span(band) for band in cuts.omitted]
        self.n_omitted = tuple(stop - start for start, stop in self._omitted_spans)
        self._trimmed: Flags | None = None
        self._keep: Flags | None = None
        if cuts.omitted or cuts.min_sensitivity:
            self._keep = keep = np.ones(len(bins), bool)
            for start, stop in self._omitted_spans:
                keep[start:stop] = False
            if not keep.any():
                raise InputError(f"The omitted ranges cover every bin of {run.name}. Narrow them.")
            if cuts.min_sensitivity:
                self._trimmed = keep & ~bins.sensitive(cuts.min_sensitivity, keep)
                keep &= ~self._trimmed
            if not keep.any():
                raise InputError(
                    f"No bin of {run.name} is measured, so min-sensitivity leaves none. Unset it."
                )
            self.bins = bins if keep.all() else bins.only(keep)
        self.n_trimmed = 0 if self._trimmed is None else int(np.count_nonzero(self._trimmed))
        self.corrections: list[Correction] = []
        if cuts.normalize:
            self.bins, self.corrections = normalized(self.bins, self.scans)
        if cuts.scale != 1:
            self.bins = replace(self.bins, sensitivity=cuts.scale * self.bins.sensitivity)

    @cached_property
    def is_list(self) -> bool:
        """Whether the run is a list. It is judged before any bin leaves, as trimming may scatter a grid."""
        return is_list(self._all_frequencies)

    @cached_property
    def is_even(self) -> bool:
        """Whether the bins are so alike in width that the uniform prior weighs them equally."""
        return bool(prior_weights(self.bins.frequency, "uniform").min() == 1)

    @cached_property
    def coarse_scans(self) -> list[str]:
        """The scans with rows that measure several bins each."""
        copied = self.bins.copied
        return [] if copied is None else [self.scans[scan] for scan in np.unique(self.bins.scan[copied])]

    @cached_property
    def gaps(self) -> Gaps:
        """All that lies between the remaining bins."""
        return self._unscanned if self._keep is None else self._unscanned.only(self._keep)

    @cached_property
    def absent_hz(self) -> dict[str, Floats]:
        """The ranges without bins, by their cause."""
        omitted = np.reshape(self._omitted, (-1, 2))
        if self._omitted:
            spans = np.array(self._omitted_spans)
            filled = spans[:, 0] < spans[:, 1]
            low, high = self._unscanned.bands_of(spans[filled]).T
            omitted[filled] = np.column_stack(
                [np.minimum(low, omitted[filled, 0]), np.maximum(high, omitted[filled, 1])]
            )
        trimmed = (
            np.empty((0, 2)) if self._trimmed is None else self._unscanned.bands_of(stretches(self._trimmed))
        )
        return {"not scanned": self._unscanned.bands_hz, "omitted": omitted, "trimmed": trimmed}

    @cached_property
    def _unscanned(self) -> Gaps:
        return gaps_of(self._all_frequencies, self.is_list)
