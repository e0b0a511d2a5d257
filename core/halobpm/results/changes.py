"""What has changed between an earlier run and a later one: the candidates, the band and the limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ..analysis import Analysis
from ..candidates import Candidate
from ..common.arrays import Band, Flags, Floats, stretches, within
from ..common.wording import aligned, first_few
from ..rows.provenance import marked_name
from ..run import Run
from ..settings import Settings, as_band
from ..units import format_band, format_frequency
from ..updates import best_fit
from .formatting import format_limit, format_power
from .quoting import density_text
from .summary import result_marks
from .verdict import verdict_of

_LEAST_CHANGE = 1e-3  # In log₁₀ of the update. Less is the rounding of a saved file.


@dataclass(frozen=True)
class Change:
    """One cluster that holds a candidate of either run."""

    frequency_hz: float
    """The later run's peak if it is a candidate there, and otherwise the earlier run's."""
    rank: int | None
    rank_before: int | None
    """Its places in the two lists of candidates, from 1. None where it is not listed."""
    log10_update: float | None
    log10_update_before: float | None
    """The update of the cluster's best bin in each run. None where the run did not measure it."""

    @property
    def change(self) -> Literal["new", "grown", "faded", "unchanged", "gone"]:
        """New or gone if only one run lists it. Otherwise which way its update has moved."""
        if self.rank_before is None or self.rank is None:
            return "gone" if self.rank is None else "new"
        gain = (self.log10_update or 0) - (self.log10_update_before or 0)
        return "unchanged" if abs(gain) < _LEAST_CHANGE else "grown" if gain > 0 else "faded"


@dataclass(frozen=True)
class Comparison:
    """A later analysis set against an earlier one."""

    later: Analysis
    earlier: Analysis
    changes: Sequence[Change]
    """The later run's candidates in their order, and then those that have gone."""
    added_hz: Sequence[Band]
    dropped_hz: Sequence[Band]
    common_hz: Sequence[Band]
    """The ranges that only the later run covers, that only the earlier does, and that both do."""
    limit: float | None
    limit_before: float | None
    """Each run's BPM limit on g_γ over the common ranges."""
    is_tuned: bool
    """Whether a run counts as covering only its tuned band, as it does if both record one."""

    @property
    def title(self) -> str:
        return f"What changed since {marked_name(self.earlier.run)}"

    @property
    def turnover(self) -> str:
        """How many candidates have come and gone, as in "2 new, 1 gone"."""
        kinds = [each.change for each in self.changes]
        return f"{kinds.count('new')} new, {kinds.count('gone')} gone"

    def summary_rows(self) -> list[list[str]]:
        """What has changed in the candidates, the band and the limit, as rows of a label and a text."""
        band = "tuned band" if self.is_tuned else "band"
        rows = [["Candidates", self.turnover], [f"{band.capitalize()} added", _ranges_text(self.added_hz)]]
        if self.dropped_hz:
            rows.append([f"{band.capitalize()} dropped", _ranges_text(self.dropped_hz)])
        rows.append([f"Common {band}", _ranges_text(self.common_hz)])
        if self.common_hz:
            before, now = _marked(self.limit_before, self.earlier), _marked(self.limit, self.later)
            moved = ""
            if self.limit and self.limit_before:
                moved = f": {self.limit / self.limit_before - 1:+.1%}".replace("-", "−")
            rows.append(["BPM limit there", f"{before} before, {now} now{moved}"])
        if self.earlier.density != self.later.density:
            before, now = density_text(self.earlier), density_text(self.later)
            rows.append(["Dark matter density", f"{before} before, {now} now"])
        if (verdict := verdict_of(self.earlier)).name != "limit":
            rows.append(["Earlier verdict", str(verdict)])
        return rows

    def table_rows(self) -> list[list[str]]:
        """A header, and a row for each change."""
        return [["#", "Frequency", "Change", "Update before", "Update now"]] + [
            [
                str(each.rank or "–"),
                format_frequency(each.frequency_hz),
                each.change,
                *map(update_text, (each.log10_update_before, each.log10_update)),
            ]
            for each in self.changes
        ]

    def as_text(self) -> str:
        """What `halobpm analyze --compare` prints."""
        table = f"\n\n{aligned(self.table_rows())}" if self.changes else ""
        return f"{self.title}\n{aligned(self.summary_rows())}{table}"

    def as_dict(self) -> dict[str, Any]:
        """The keys that --compare adds to the JSON."""
        ranges = {name: [*map(list, getattr(self, name))] for name in ("added_hz", "dropped_hz", "common_hz")}
        earlier = {"name": self.earlier.run.name, "verdict": verdict_of(self.earlier).name}
        return {
            "changes": [vars(each) | {"change": each.change} for each in self.changes],
            "compared": earlier | ranges | {"limit_bpm": self.limit, "limit_bpm_before": self.limit_before},
        }


def update_text(log10_update: float | None) -> str:
    """Writes a cluster's update, or that the run did not measure it."""
    return "not scanned" if log10_update is None else format_power(log10_update)


def settings_to_compare(run: Run, like: Analysis) -> Settings:
    """The settings of `like` for another run, without the ranges and the scans that this run lacks."""

    def within_run(bands: Sequence[Band]) -> list[Band]:
        hz = run.frequency_hz
        return [(low, high) for low, high in bands if np.any((low <= hz) & (hz <= high))]

    dropped = [label for label in like.settings.drop_scan if str(label) in run.scans]
    reset, omit = within_run(like.resets), within_run(like.omitted)
    return replace(like.settings, reset=reset, reset_top=0, omit=omit, drop_scan=dropped, band=())


def compare_runs(later: Analysis, earlier: Analysis) -> Comparison:
    """Matches the candidates of two analyses by cluster, and finds their limits over the band of both."""
    is_tuned = bool(later._sums.tuned_spans and earlier._sums.tuned_spans and not later.settings.band)
    covers, covered_before = _covered_bins(later, is_tuned), _covered_bins(earlier, is_tuned)
    if later.settings.band:
        chosen = [as_band(entry, later.settings.cluster) for entry in later.settings.band]
        covers &= within(later._sums.bins.frequency, chosen)
        covered_before &= within(earlier._sums.bins.frequency, chosen)
    shared = covers & _lie_in(later, _bands(earlier, covered_before))
    shared_before = covered_before & _lie_in(earlier, _bands(later, covers))

    def ranges(analysis: Analysis, flags: Flags) -> list[Band]:
        return [(low, high) for low, high in _bands(analysis, flags).tolist()]

    return Comparison(
        later,
        earlier,
        _changes(later, earlier),
        added_hz=ranges(later, covers & ~shared),
        dropped_hz=ranges(earlier, covered_before & ~shared_before),
        common_hz=ranges(later, shared),
        limit=_limit_over(later, shared),
        limit_before=_limit_over(earlier, shared_before),
        is_tuned=is_tuned,
    )


def _changes(later: Analysis, earlier: Analysis) -> list[Change]:
    def rank_in(found: Candidate, others: Sequence[Candidate]) -> int | None:
        low, high = found.cluster_hz
        return next((rank for rank, other in enumerate(others, 1) if low <= other.frequency_hz <= high), None)

    def change(found: Candidate, rank: int | None, rank_before: int | None) -> Change:
        updates = (_best_update(analysis, found) for analysis in (later, earlier))
        return Change(found.frequency_hz, rank, rank_before, *updates)

    now, before = later.candidates, earlier.candidates
    return [
        *(change(found, rank, rank_in(found, before)) for rank, found in enumerate(now, 1)),
        *(
            change(found, None, rank)
            for rank, found in enumerate(before, 1)
            if not any(rank_in(other, [found]) for other in now)
        ),
    ]


def _best_update(analysis: Analysis, found: Candidate) -> float | None:
    """log₁₀U of the best bin in a candidate's cluster, or of the bin around it if bins are wider."""
    bins, gaps = analysis._sums.bins, analysis._sums.cache.gaps
    start, stop = bins.span(found.cluster_hz)
    members = np.arange(start, stop)
    if start >= stop:
        members = np.clip([start - 1, start], 0, len(bins) - 1)
        low, high = gaps.extents(members)
        members = members[(low <= found.frequency_hz) & (found.frequency_hz < high)]
    members = members[bins.b[members] > 0]
    return float(best_fit(bins.a[members], bins.b[members])[1].max()) / math.log(10) if len(members) else None


def _covered_bins(analysis: Analysis, is_tuned: bool) -> Flags:
    sums = analysis._sums
    flags = np.zeros(len(sums.bins), bool)
    for start, stop in sums.tuned_spans if is_tuned else [sums.all_bins]:
        flags[start:stop] = True
    return flags


def _bands(analysis: Analysis, flags: Flags) -> Floats:
    """The ranges of frequency that the flagged bins stand for, cut at the run's gaps."""
    gaps, spans = analysis._sums.cache.gaps, stretches(flags)
    cuts = gaps.after[flags[gaps.after] & flags[gaps.after + 1]] + 1
    return gaps.bands_of(np.sort(np.r_[spans.ravel(), cuts, cuts]).reshape(-1, 2))


def _lie_in(analysis: Analysis, bands: Floats) -> Flags:
    return bands.ravel().searchsorted(analysis._sums.bins.frequency, "right") % 2 == 1


def _limit_over(analysis: Analysis, flags: Flags) -> float | None:
    """The BPM limit of the flagged bins together."""
    sums = analysis._sums
    spans = [(start, stop) for start, stop in stretches(flags).tolist()]
    return sums.limit("bpm", sums.all_bins, within=spans) if spans else None


def _marked(limit: float | None, analysis: Analysis) -> str:
    marks = ", ".join(result_marks(analysis))
    return format_limit(limit) + (f" ({marks})" if marks else "")


def _ranges_text(bands: Sequence[Band]) -> str:
    if not bands:
        return "none"
    width = format_frequency(sum(high - low for low, high in bands), 4)
    return f"{width}: {first_few([format_band(band, 8) for band in bands], most=2)}"
