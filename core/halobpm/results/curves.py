"""The aggregate curves and their limits, over a whole run or a part of it."""

import math

from .._support import Band, Floats, cached_property
from ..analysis import Analysis, Limits, sums_of


class Curves:
    def __init__(self, analysis: Analysis, couplings: Floats, band: Band | None = None) -> None:
        self._analysis, self._sums, self.couplings = analysis, sums_of(analysis), couplings
        self._span = self._sums.bins.span(band) if band else self._sums.all_bins
        self.n_bins = self._span[1] - self._span[0]

    def log10_mean(self, framework: str) -> Floats:
        """log₁₀ 𝒰 for bpm, bt1 or bt2, and log₁₀(1 − 𝓔) for ft. NaN where the band has no bins."""
        if not self.n_bins:
            return self.couplings * math.nan
        self._sums.framework(framework).sums.tabulate(self.couplings)
        return self._sums.mean(framework, self._span).log(self.couplings) / math.log(10)

    @property
    def ft_is_void(self) -> bool:
        """Whether a positive bin takes the threshold limit away, wherever its curve may cross the level."""
        return bool(self.n_bins and self._sums.count(self._sums.protocol.positive, self._span))

    @cached_property
    def limit(self) -> Limits:
        if self._span == self._sums.all_bins:
            return self._analysis.limit
        return Limits(*self._sums.limits(self._span)) if self.n_bins else Limits(None, None)
