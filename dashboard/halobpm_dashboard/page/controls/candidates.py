"""The one list of candidates and ranges, each of which is counted, reset or omitted, and takes a note."""

from functools import lru_cache
from typing import NamedTuple

from halobpm import Analysis, InputError
from halobpm.common.arrays import Band
from halobpm.results.bins import n_bins_in, n_reset_in
from halobpm.results.changes import update_text
from halobpm.results.tables import excess_by_scan
from halobpm.settings import as_band
from halobpm.units import HZ_PER_UNIT, format_band, frequency_unit

from ...choices.couplings import UNITS
from ...choices.minutes import belongs_to, is_same_place, noted_band, notes_by_range
from ...choices.resets import MOST_REASON_CHARACTERS
from ...choices.screen import comparison_with
from ..bridge import Bridge
from ..state import State

_MOST_LISTED, _MOST_SCANS = 100, 4


class _Row(NamedTuple):
    """A candidate's cluster or a range, as the list shows it."""

    band: Band
    treatment: str
    n_bins: int
    n_reset: int
    note: str
    noted: Band
    """The range that holds the note. That may be a cluster of an earlier run."""
    rank: int | None
    """For a range, the candidate that it is about."""


def add_candidates(state: State, bridge: Bridge) -> None:
    """Adds the list, and handles its switches, buttons and notes."""
    compared = lru_cache(maxsize=1)(comparison_with)

    def show() -> None:
        analysis, notes = state.analysis, state.choices.reasons
        treated = dict.fromkeys(analysis.resets, "reset") | dict.fromkeys(analysis.omitted, "omit")
        clusters = [found.cluster_hz for found in analysis.candidates]
        noted = {cluster: noted_band(cluster, notes) for cluster in clusters}
        holders = notes_by_range(treated, notes) | noted
        # A candidate's row stands for its reset, also for one from before its peak moved.
        own_resets = {
            cluster: next((band for band in analysis.resets if is_same_place(band, cluster)), cluster)
            for cluster in clusters
        }

        def row(band: Band) -> _Row:
            own, at = own_resets.get(band, band), holders.get(band, band)
            numbers = n_bins_in(analysis, own), n_reset_in(analysis, own)
            ranks = (rank for rank, cluster in enumerate(clusters, 1) if belongs_to(band, cluster))
            return _Row(band, treated.get(band, "count"), *numbers, notes.get(at, ""), at, next(ranks, None))

        only_noted = notes.keys() - holders.values()
        listed = ranges = sorted({*treated, *only_noted} - {*own_resets.values()})
        if len(ranges) > _MOST_LISTED:
            low, high = state.zoom or state.band_hz
            listed = [band for band in ranges if band[1] >= low and band[0] <= high][:_MOST_LISTED]
        name = frequency_unit(analysis.band_hz[1])
        bridge.fill(
            "candidates",
            state=state,
            candidates=list(zip(analysis.candidates, map(row, clusters), strict=True)),
            scans=dict(list(excess_by_scan(analysis).items())[:_MOST_SCANS]),
            ranges=list(map(row, listed)),
            n_unlisted=len(ranges) - len(listed),
            frequency_unit=name,
            hz_per_unit=HZ_PER_UNIT[name],
            units=UNITS,
            noted=set(noted.values()),
            comparison=state.compared and compared(analysis, state.compared),
            update_text=update_text,
            longest=MOST_REASON_CHARACTERS,
        )

    def switch(peak_hz: float, counted: bool) -> None:
        state.switch(peak_hz, as_band(peak_hz, state.analysis.settings.cluster), counted)

    def treat(low: float, high: float, treatment: str) -> None:
        state.treat((float(low), float(high)), treatment)

    bridge.handle(
        switch=switch,
        select=lambda peak_hz: setattr(state, "selected_hz", peak_hz and float(peak_hz)),
        treat=treat,
        switch_range=lambda low, high, counted: treat(low, high, "count" if counted else "reset"),
        add_range=lambda form: state.treat(_typed_band(state.analysis, form["range"]), form["treatment"]),
        remove_range=lambda low, high: state.choose(state.choices.removing((low, high), state.analysis)),
        explain=lambda low, high, text: state.choose(
            state.choices.explaining((low, high), text, state.analysis)
        ),
    )
    bridge.show_to_all(show, "analysis", "compared", "choices", "selected_hz", "unit_name", "zoom")


def _typed_band(analysis: Analysis, text: str) -> Band:
    band = as_band(text, analysis.settings.cluster)
    if not n_bins_in(analysis, band):
        raise InputError(
            f"There are no bins from {format_band(band)}. The run spans {format_band(analysis.band_hz, 8)}. "
            "A bare number is in Hz, so write the unit on both ends, as in 5.66 GHz to 5.67 GHz."
        )
    return band
