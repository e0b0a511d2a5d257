"""A viewer's settings with the notes on ranges, and the edits that the page makes to them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from halobpm import Analysis, Run, Settings
from halobpm.common.arrays import Band
from halobpm.results.bins import n_bins_in
from halobpm.rows.scans import scan_key
from halobpm.settings import as_band, changed

from .minutes import belongs_to, is_same_place, notes_by_range

MOST_REASON_CHARACTERS = 1000


@dataclasses.dataclass(frozen=True)
class Choices:
    """The analysis options with the notes on ranges. Each method returns the choices after an edit."""

    settings: Settings
    reasons: Mapping[Band, str] = dataclasses.field(default_factory=dict)
    """The note on each range, be it counted, reset or omitted. An empty one keeps a counted range listed."""

    def replace(self, **changes: Any) -> Choices:
        """Changes some settings. Single frequencies become ranges, which outlast a change of cluster."""
        settings = changed(self.settings, **changes)
        reset, omit = (
            dict.fromkeys(as_band(entry, settings.cluster) for entry in entries)
            for entries in (settings.reset, settings.omit)
        )
        reasons = {
            band: note for band, note in self.reasons.items() if note or not (band in reset or band in omit)
        }
        return Choices(dataclasses.replace(settings, reset=list(reset), omit=list(omit)), reasons)

    def changing(self, analysis: Analysis, **changes: Any) -> Choices:
        """As `replace`, but what `analysis` has reset for its rank stays reset if the ranks now differ."""
        new = self.replace(**changes)
        by_rank = [band for band in analysis.resets if band not in self.settings.reset]
        if "reset_top" in changes or not by_rank:
            return new
        if {*by_rank} <= {*Analysis(analysis.run, new.settings).resets}:
            return new
        return new.replace(reset=[*new.settings.reset, *by_rank], reset_top=0)

    def adding(self, band: Band) -> Choices:
        """Resets one more range."""
        return self.replace(reset=[*self.settings.reset, band])

    def treating(self, band: Band, treatment: str, analysis: Analysis) -> Choices:
        """Has one range counted, reset or omitted: `treatment` is "count", "reset" or "omit"."""
        # Resets by rank are spelled out, lest they pass to other candidates as these bins come or go.
        meets_a_reset = any(low <= band[1] and band[0] <= high for low, high in analysis.resets)
        own = self.spelled_out(analysis) if meets_a_reset or band in analysis.omitted else self
        is_candidate = any(found.cluster_hz == band for found in analysis.candidates)

        def is_replaced(other: Band) -> bool:
            """A candidate's treatment replaces the one that it had before its peak moved."""
            return is_same_place(other, band) if is_candidate else other == band

        lists = {
            name: [other for other in getattr(own.settings, name) if not is_replaced(other)]
            + ([band] if name == treatment else [])
            for name in ("reset", "omit")
        }
        listed = {} if is_candidate else {band: ""}
        return Choices(own.settings, {**listed, **own.reasons}).replace(**lists)

    def removing(self, band: Band, analysis: Analysis) -> Choices:
        """Counts a range again, and forgets its note."""
        counted = self.treating(band, "count", analysis)
        gone = band, notes_by_range([band], self.reasons)[band]
        return Choices(counted.settings, {at: note for at, note in counted.reasons.items() if at not in gone})

    def explaining(self, band: Band, reason: str, analysis: Analysis) -> Choices:
        """Sets the note on a range."""
        reasons = {**self.reasons, band: reason.strip()[:MOST_REASON_CHARACTERS]}
        if not reasons[band] and any(belongs_to(band, found.cluster_hz) for found in analysis.candidates):
            del reasons[band]
        return Choices(self.settings, reasons).replace()

    def restoring(self, peak_hz: float, band: Band, analysis: Analysis) -> Choices:
        """Takes `band` out of the resets that cover its peak or lie within it. A neighbour's reset stays."""

        def is_cut(other: Band) -> bool:
            return other[0] <= peak_hz <= other[1] or band[0] <= other[0] <= other[1] <= band[1]

        reasons = dict(self.reasons)
        # The reset of the same candidate in an earlier run goes whole, although its peak has moved since.
        others = [each for each in analysis.resets if not (is_cut(each) and belongs_to(each, band))]
        reset = _cut(others, band, is_cut, lambda piece: n_bins_in(analysis, piece), reasons)
        return Choices(self.settings, reasons).replace(reset=reset, reset_top=0)

    def switching(self, peak_hz: float, band: Band, counted: bool, analysis: Analysis) -> Choices:
        """Resets a band, or counts it again."""
        return self.restoring(peak_hz, band, analysis) if counted else self.adding(band)

    def counting(self, band: Band, analysis: Analysis) -> Choices:
        """Takes `band` out of every reset and every omission."""

        def overlaps(other: Band) -> bool:
            return other[0] <= band[1] and band[0] <= other[1]

        reasons = dict(self.reasons)
        reset = _cut(analysis.resets, band, overlaps, lambda piece: n_bins_in(analysis, piece), reasons)
        omit = _cut(analysis.omitted, band, overlaps, lambda piece: True, reasons)
        return Choices(self.settings, reasons).replace(reset=reset, omit=omit, reset_top=0)

    def carried(self, analysis: Analysis, newer: Run) -> Choices:
        """Carries these choices to a newer version of the run. The same ranges stay reset, not the best."""
        scans = set(map(scan_key, newer.scans))
        dropped = [label for label in self.settings.drop_scan if scan_key(label) in scans]
        return self.spelled_out(analysis).replace(drop_scan=dropped)

    def spelled_out(self, analysis: Analysis) -> Choices:
        """The same choices, with what `analysis` has reset for its rank as ranges."""
        return self.replace(reset=list(analysis.resets), reset_top=0)


def _cut(
    ranges: Iterable[Band],
    band: Band,
    is_cut: Callable[[Band], bool],
    is_worth_keeping: Callable[[Band], object],
    reasons: dict[Band, str],
) -> list[Band]:
    """The ranges without `band`. In `reasons`, the note of a range passes on to what is left of it."""
    kept = []
    for whole in ranges:
        pieces = [whole]
        if is_cut(whole):
            pieces = [(whole[0], math.nextafter(band[0], 0)), (math.nextafter(band[1], math.inf), whole[1])]
            pieces = [piece for piece in pieces if piece[0] <= piece[1] and is_worth_keeping(piece)]
            if pieces and whole in reasons:
                reasons |= dict.fromkeys(pieces, reasons.pop(whole))
        kept += pieces
    return kept
