"""The sums of one analysis: a run's cache, seen through one protocol and one set of resets."""

import math
from functools import cached_property

from .._support import Band, Span
from ..candidates import Candidate, Measurement
from ..settings import Settings, as_band
from ..updates import best_fit
from .blocks import BlockTotals
from .cache import RunCache
from .limit_search import find_limit
from .mean import FrameworkSums, WeightedMean, merged_spans
from .peak_search import log_cluster_posterior
from .protocol import Status, ThresholdProtocol


class AnalysisSums:
    """Costs nothing to make, since all that takes a pass over the bins is in the shared `RunCache`."""

    def __init__(self, cache: RunCache, settings: Settings) -> None:
        self.cache, self.bins, self._settings = cache, cache.bins, settings
        self.all_bins: Span = (0, len(cache.bins))

    @property
    def protocol(self) -> ThresholdProtocol:
        return self.cache.protocol(self._settings.threshold, self._settings.planned_scans)

    @property
    def peaks(self) -> list[int]:
        """The peak bins of the candidates that are listed or reset, best first."""
        return self.cache.peaks(self._settings.cluster, max(self._settings.top, self._settings.reset_top))

    @cached_property
    def resets(self) -> tuple[Band, ...]:
        peaks = self.peaks[: self._settings.reset_top] if self._settings.reset_top else []
        entries = [*self._settings.reset, *self.bins.frequency[peaks].tolist()]
        return tuple(dict.fromkeys(as_band(entry, self._settings.cluster) for entry in entries))

    @cached_property
    def reset_spans(self) -> list[Span]:
        return merged_spans(self.bins.span(band) for band in self.resets)

    def is_reset(self, index: int) -> bool:
        return any(start <= index < stop for start, stop in self.reset_spans)

    def framework(self, name: str) -> FrameworkSums:
        """The stored sums of the framework with this name: bpm, ft, bt1 or bt2."""
        return self.cache.bpm if name == "bpm" else getattr(self.protocol, name)

    def mean(self, framework: str, span: Span | None = None) -> WeightedMean:
        return WeightedMean(self.framework(framework), span or self.all_bins, self.reset_spans)

    def count(self, flagged: BlockTotals, span: Span) -> int:
        """How many flagged bins of a span are not reset."""
        return round(sum(flagged.over(*kept) for kept in self.mean("bpm", span).spans))

    def limits(self, span: Span) -> tuple[float | None, float | None]:
        """The BPM and the FT limit of a span of bins."""
        level, steps = self._settings.level, self.cache.usual_steps
        bpm = find_limit(self.mean("bpm", span), level, steps)
        voided = self.count(self.protocol.positive, span) > 0
        return bpm, None if voided else find_limit(self.mean("ft", span), level, steps)

    def status(self, index: int) -> str:
        """A bin's status under the threshold protocol, before any reset."""
        return Status(self.protocol.status[index]).name.lower()

    def measurements(self, index: int) -> tuple[Measurement, ...]:
        bins, scans = self.bins, self.cache.scans
        return tuple(
            Measurement(scans[bins.scan[row]], float(bins.excess[row]), float(bins.sensitivity[row]))
            for row in range(bins.offsets[index], bins.offsets[index + 1])
        )

    def candidate(self, peak: int) -> Candidate:
        cache, bins, cluster = self.cache, self.bins, self._settings.cluster
        coupling, log_update = best_fit(bins.a[peak], bins.b[peak])
        log_share = log_cluster_posterior(bins, cache.weights, peak, cluster)
        log_share -= math.log(cache.bpm.weight.over(*self.all_bins))
        has_bandwidth = self._settings.prior == "uniform" and log_share < 600 and len(bins) > 1
        return Candidate(
            frequency_hz=float(bins.frequency[peak]),
            coupling=float(coupling),
            log10_update=float(log_update) / math.log(10),
            log10_share=log_share / math.log(10),
            reset=self.is_reset(peak),
            status=self.status(peak),
            measurements=self.measurements(peak),
            cluster_hz=as_band(float(bins.frequency[peak]), cluster),
            equivalent_bandwidth_hz=math.exp(log_share) * cache.bandwidth_hz if has_bandwidth else None,
        )
