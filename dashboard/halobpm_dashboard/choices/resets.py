"""A viewer's settings with the reasons for the resets, and the edits that the page makes to them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from halobpm import Analysis, Run, Settings
from halobpm.results import Band, n_bins_in, scan_key
from halobpm.settings import as_band, changed

MOST_REASON_CHARACTERS = 300


@dataclasses.dataclass(frozen=True)
class Choices:
    settings: Settings
    reasons: Mapping[Band, str] = dataclasses.field(default_factory=dict)

    def replace(self, **changes: Any) -> Choices:
        """Single frequencies become ranges, so that a reset and its reason outlast a change of cluster."""
        settings = changed(self.settings, **changes)
        bands = dict.fromkeys(as_band(entry, settings.cluster) for entry in settings.reset)
        reasons = {band: reason for band, reason in self.reasons.items() if band in bands and reason}
        return Choices(dataclasses.replace(settings, reset=list(bands)), reasons)

    def adding(self, band: Band) -> Choices:
        return self.replace(reset=[*self.settings.reset, band])

    def removing(self, band: Band, analysis: Analysis) -> Choices:
        spelled_out = self._naming(band, analysis)
        return spelled_out.replace(reset=[other for other in spelled_out.settings.reset if other != band])

    def explaining(self, band: Band, reason: str, analysis: Analysis) -> Choices:
        reasons = {**self.reasons, band: reason.strip()[:MOST_REASON_CHARACTERS]}
        return Choices(self._naming(band, analysis).settings, reasons).replace()

    def restoring(self, peak_hz: float, band: Band, analysis: Analysis) -> Choices:
        """Takes `band` out of every reset that covers its peak. A neighbour's reset stays as it is."""
        kept: dict[Band, str] = {}
        for low, high in analysis.resets:
            pieces = [(low, high)]
            if low <= peak_hz <= high:
                pieces = [(low, math.nextafter(band[0], 0)), (math.nextafter(band[1], math.inf), high)]
                pieces = [piece for piece in pieces if n_bins_in(analysis, piece)]
            kept |= dict.fromkeys(pieces, self.reasons.get((low, high), ""))
        return Choices(self.settings, kept).replace(reset=list(kept), reset_top=0)

    def carried(self, analysis: Analysis, newer: Run) -> Choices:
        """Carries these choices to a newer version of the run. The same ranges stay reset, not the best."""
        scans = set(map(scan_key, newer.scans))
        dropped = [label for label in self.settings.drop_scan if scan_key(label) in scans]
        return self.replace(reset=list(analysis.resets), reset_top=0, drop_scan=dropped)

    def _naming(self, band: Band, analysis: Analysis) -> Choices:
        """Lists the resets of `reset_top` one by one if `band` is among them, so that it can be edited."""
        if not self.settings.reset_top or band not in analysis.replace(reset=()).resets:
            return self
        return self.replace(reset=list(analysis.resets), reset_top=0)
