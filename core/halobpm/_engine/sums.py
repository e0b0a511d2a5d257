"""The sums of one analysis: a run's cache, seen through one protocol and one set of resets."""

import math

from ..candidates import Candidate, Measurement
from ..common.arrays import Band, Span
from ..common.caching import cached_property
from ..rows.provenance import tuned_band
from ..run import Run
from ..settings import Settings, as_band, planned_scans_of
from ..updates import best_fit
from .averaged_limits import fixed_direction_limit
from .blocks import BlockTotals
from .cache import run_cache
from .limit_search import find_limit
from .mean import FrameworkSums, WeightedMean, merged_spans, spans_without
from .peak_search import log_cluster_posterior
from .protocol import Status, ThresholdProtocol
from .scales import dark_photon_of, density_of
from .selection import Cuts


class AnalysisSums:
    """Costs nothing to make, since all that takes a pass over the bins is in the shared `RunCache`."""

    def __init__(self, run: Run, settings: Settings) -> None:
        self.density, self.dark_photon = density_of(run, settings), dark_photon_of(run, settings)
        self.omitted = tuple(as_band(entry, settings.cluster) for entry in settings.omit)
        dropped = tuple(map(str, settings.drop_scan))
        cuts = Cuts(dropped, self.omitted, settings.min_sensitivity, settings.normalize, self.density.scale)
        self.cache = cache = run_cache(run, cuts, settings.prior)
        self.bins, self._settings = cache.bins, settings
        self.all_bins: Span = (0, len(cache.bins))
        self._planned_scans = planned_scans_of(settings)
        self._tuned_hz = tuned_band(run)

    @property
    def protocol(self) -> ThresholdProtocol:
        return self.cache.protocol(self._planned_scans)

    @property
    def logarithmic(self) -> bool:
        """Whether windows are even in ln ν, and the frequency axis logarithmic."""
        spacing, frequency = self._settings.window_spacing, self.bins.frequency
        return bool(frequency[-1] > 2 * frequency[0]) if spacing == "auto" else spacing == "log"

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

    @cached_property
    def tuned_spans(self) -> list[Span]:
        """The bins of the tuned band, a span for each of its ranges. Empty if the run records none."""
        spans = map(self.bins.span, self._tuned_hz)
        return [(start, stop) for start, stop in spans if start < stop]

    def mean(
        self, framework: str, span: Span | None = None, outside_resets: bool = False, tuned: bool = False
    ) -> WeightedMean:
        """A framework's mean over a span of bins, or with `tuned` over those of them in the tuned band."""
        holes = spans_without([self.all_bins], self.tuned_spans) if tuned else []
        return WeightedMean(
            self.framework(framework), span or self.all_bins, self.reset_spans, outside_resets, holes
        )

    def count(self, flagged: BlockTotals, span: Span, tuned: bool = False) -> int:
        """How many flagged bins of a span are not reset."""
        return round(sum(flagged.over(*kept) for kept in self.mean("bpm", span, tuned=tuned).spans))

    def limit(
        self, framework: str, span: Span, outside_resets: bool = False, tuned: bool = False
    ) -> float | None:
        """The BPM or the FT limit of a span of bins."""
        mean = self.mean(framework, span, outside_resets, tuned)
        if not mean.spans or (framework == "ft" and self.count(self.protocol.positive, span, tuned)):
            return None
        return find_limit(mean, self._settings.level, self.cache.usual_steps)

    def limits(
        self, span: Span, outside_resets: bool = False, tuned: bool = False
    ) -> tuple[float | None, float | None]:
        return self.limit("bpm", span, outside_resets, tuned), self.limit("ft", span, outside_resets, tuned)

    def mixing_limit(self, span: Span, limit: float | None) -> float | None:
        """The dark-photon limit χ of a span of bins, given its BPM limit."""
        if not self.dark_photon or limit is None:
            return None
        if self.dark_photon.polarization == "fixed" and limit:
            limit = fixed_direction_limit(self.cache, self.mean("bpm", span), self._settings.level, limit)
        mixing = math.inf if limit is None else limit * self.dark_photon.per_coupling
        return mixing if mixing < 1 else None  # A strong excess can push it beyond all meaning.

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
