"""The sums of one analysis: a run's cache, seen through one protocol and one set of resets."""

import math
from collections.abc import Sequence

import numpy as np

from ..candidates import Candidate, Measurement
from ..common.arrays import Band, Ints, Span, in_spans
from ..common.caching import cached_property
from ..errors import InputError
from ..limits import EXCESS_UPDATE, Limits
from ..rows.provenance import tuned_band
from ..run import Run
from ..settings import Settings, as_band, planned_scans_of
from ..units import format_band
from ..updates import best_fit
from .averaged_limits import fixed_direction_limit
from .cache import run_cache
from .chance import NoisePeaks
from .highest_update import dominant_bin, highest_update
from .limit_search import find_limit
from .mean import FrameworkSums, WeightedMean, merged_spans, spans_without
from .peak_search import log_cluster_sums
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
        self.quoted_spans = self._user_spans() or self.tuned_spans
        """The bins of the band for which the result is quoted. Empty if that is every bin."""

    @property
    def protocol(self) -> ThresholdProtocol:
        return self.cache.protocol(self._planned_scans)

    @property
    def noise_peaks(self) -> NoisePeaks:
        return self.cache.noise_peaks(self._planned_scans)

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

    def _user_spans(self) -> list[Span]:
        bands = [as_band(entry, self._settings.cluster) for entry in self._settings.band]
        spans = merged_spans(map(self.bins.span, bands))
        if bands and not spans:
            raise InputError(
                f"The band {format_band(bands[0])} holds no bins. They lie from "
                f"{format_band(self.bins.frequency[[0, -1]].tolist(), 8)}. A bare frequency is in Hz."
            )
        return spans

    def mean(
        self,
        framework: str,
        span: Span | None = None,
        outside_resets: bool = False,
        within: Sequence[Span] = (),
    ) -> WeightedMean:
        """A framework's mean over a span of bins, or over those of them that lie `within` some others."""
        holes = spans_without([self.all_bins], within) if within else []
        return WeightedMean(
            self.framework(framework), span or self.all_bins, self.reset_spans, outside_resets, holes
        )

    def not_reset(self, indices: Ints) -> Ints:
        return indices[~in_spans(indices, self.reset_spans)]

    @cached_property
    def voiding_bins(self) -> Ints:
        """The bins that take FT's limit away: the positive ones, and the unfinished ones of an excess."""
        cache, cluster = self.cache, self._settings.cluster
        strong = self.not_reset(cache.strong_unfinished(self.protocol, cluster))
        if self.reset_spans:
            strong = cache.strong_among(strong, cluster, self.reset_spans)
        return np.union1d(strong, self.not_reset(self.protocol.positive_bins))

    def is_void(self, mean: WeightedMean) -> bool:
        """Whether the bins of this mean have no FT limit, wherever their curve may cross the level."""
        return bool(in_spans(self.voiding_bins, mean.spans).any())

    def limit(
        self, framework: str, span: Span, outside_resets: bool = False, within: Sequence[Span] = ()
    ) -> float | None:
        """The BPM or the FT limit of a span of bins."""
        mean = self.mean(framework, span, outside_resets, within)
        if not mean.spans or (framework == "ft" and self.is_void(mean)):
            return None
        return find_limit(mean, self._settings.level, self.cache.usual_steps)

    def limits(self, span: Span, outside_resets: bool = False, within: Sequence[Span] = ()) -> Limits:
        return Limits(*(self.limit(name, span, outside_resets, within) for name in ("bpm", "ft")))

    def mixing_limit(self, span: Span, limit: float | None, within: Sequence[Span] = ()) -> float | None:
        """The dark-photon limit χ of a span of bins, given its BPM limit."""
        if not self.dark_photon or limit is None:
            return None
        if self.dark_photon.polarization == "fixed" and limit:
            mean = self.mean("bpm", span, within=within)
            limit = fixed_direction_limit(self.cache, mean, self._settings.level, limit)
        mixing = math.inf if limit is None else limit * self.dark_photon.per_coupling
        return mixing if mixing < 1 else None  # A strong excess can push it beyond all meaning.

    @cached_property
    def highest_update(self) -> tuple[float, float]:
        """The coupling at which ln 𝒰 of every bin peaks, and that peak."""
        return highest_update(self.cache, self.mean("bpm"), EXCESS_UPDATE - 1)

    @cached_property
    def excess_bin(self) -> int | None:
        """The bin that makes the result an excess, if it is one."""
        coupling, log_peak = self.highest_update
        if log_peak >= math.log(EXCESS_UPDATE):
            return dominant_bin(self.cache, self.mean("bpm").spans, coupling)
        positive = self.not_reset(self.protocol.positive_bins)
        scores = best_fit(self.bins.a[positive], self.bins.b[positive])[1]
        return int(positive[scores.argmax()]) if len(positive) else None

    @cached_property
    def excess_peaks(self) -> Ints:
        """The bins that count and make an excess, in order."""
        if self.excess_bin is None:
            return np.empty(0, np.intp)
        strong = self.cache.strong_bins(self._settings.cluster)
        return np.unique(self.not_reset(np.r_[strong, self.protocol.positive_bins, self.excess_bin]))

    @cached_property
    def excess_spans(self) -> Ints:
        """The bins under each excess: as far as it stands out, and at least the cluster of its peak."""
        if not len(strong := self.excess_peaks):
            return np.empty((0, 2), np.intp)
        bins, cluster, raised = self.bins, self._settings.cluster, self.cache.raised_spans
        spans = raised[strong.searchsorted(raised[:, 0]) < strong.searchsorted(raised[:, 1])].tolist()
        for start, stop in list(spans):
            peak = start + np.argmax(bins.a[start:stop] / np.sqrt(bins.b[start:stop]))
            spans.append(list(bins.span(as_band(float(bins.frequency[peak]), cluster))))
        return np.array(merged_spans(spans), np.intp).reshape(-1, 2)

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
        log_share = float(log_cluster_sums(bins, cache.weights, np.array([peak]), cluster, bins.vetoed)[0])
        log_share -= math.log(cache.bpm.weight.over(*self.all_bins))
        has_bandwidth = self._settings.prior == "uniform" and log_share < 600 and len(bins) > 1
        excess = float(bins.a[peak] / math.sqrt(bins.b[peak]))
        return Candidate(
            frequency_hz=float(bins.frequency[peak]),
            coupling=float(coupling),
            excess=excess,
            log10_global_p=self.noise_peaks.log_chance(excess) / math.log(10),
            log10_update=float(log_update) / math.log(10),
            log10_share=log_share / math.log(10),
            reset=self.is_reset(peak),
            status=self.status(peak),
            measurements=self.measurements(peak),
            cluster_hz=as_band(float(bins.frequency[peak]), cluster),
            equivalent_bandwidth_hz=math.exp(log_share) * cache.bandwidth_hz if has_bandwidth else None,
        )
