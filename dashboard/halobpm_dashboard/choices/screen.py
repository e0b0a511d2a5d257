"""What is on a viewer's screen. The page's plots and the exported figures are both drawn from it.

A height on the map is g_γ times the unit's tilt. That is g_γ itself, except in GeV⁻¹, where one axis then
holds at every frequency.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from halobpm import Analysis
from halobpm.common.arrays import Band, Floats
from halobpm.common.caching import RecentValues, cached_property
from halobpm.io.published import PublishedLimit, PublishedMixing
from halobpm.results.bins import bin_frequencies, is_logarithmic
from halobpm.results.changes import Comparison, compare_runs, settings_to_compare
from halobpm.results.goal import Reach, reach_of
from halobpm.results.limit_steps import bin_steps
from halobpm.results.update_map import Curves, UpdateMap, plotted_couplings
from halobpm.simulation import Expected
from halobpm.units import DFSZ, KSVZ, frequency_hz, frequency_unit, g_agg_per_gev

from .couplings import CouplingUnit

T = TypeVar("T")
Interval = tuple[float, float]
Published = PublishedLimit | PublishedMixing

_LEAST_READABLE_SHARE = 0.15
# In log₁₀: the least change of an update that shows as a colour, and as a curve.
_SEEN_ON_THE_MAP, _SEEN_AS_A_CURVE = 0.2, 0.01
_MOST_BIN_STEPS, _MOST_KEPT = 200, 16
_ROOM_FOR_MORE_TIME = 1.8  # Ten times the scan time moves a limit this far.


@dataclass(frozen=True, eq=False)
class Screen:
    """An analysis with the zoom, the unit and the overlays that a viewer has chosen for it."""

    analysis: Analysis
    untouched: Analysis
    """Without resets or dropped scans. The axes follow it, so that a reset does not move them."""
    couplings: Floats
    unit: CouplingUnit
    compared: Analysis | None = None
    published: tuple[Published, ...] = ()
    expected: Expected | None = None
    """The run without an axion. Its bands are over the quoted band."""
    zoom: Band | None = None
    coupling_zoom: Interval | None = None
    aggregate_band: Band | None = None
    bt1: bool = False
    bt2: bool = False
    every_bin: bool = False
    """Whether the curves over every bin stand beside those of the quoted band."""
    compared_folder: str = ""
    goal: float | None = None
    """The g_γ that the search aims at."""
    cavity_hz: float | None = None
    """Where the cavity of a followed search is now."""

    @classmethod
    def of(cls, analysis: Analysis, unit_name: str = "ksvz", **view: Any) -> Screen:
        """The screen on which a page would open this analysis, with any other fields as given."""
        untouched = (
            analysis.replace(reset=(), reset_top=0, drop_scan=()) if analysis.is_adjusted else analysis
        )
        couplings = plotted_couplings(untouched, analysis, view.get("compared") or analysis)
        return cls(analysis, untouched, couplings, CouplingUnit.of(analysis, unit_name), **view)

    def once(self, make: Callable[..., T], *details: Hashable) -> T:
        """`make(self, *details)`, worked out once for all the pages that show this screen."""
        return self._made.get((make, details), lambda: make(self, *details))

    @cached_property
    def _made(self) -> RecentValues[Any]:
        return RecentValues(_MOST_KEPT)

    @property
    def logarithmic(self) -> bool:
        return is_logarithmic(self.analysis)

    @cached_property
    def beside(self) -> Screen | None:
        """The compared run on a map of its own, if one frequency axis would leave either run a sliver."""
        if self.compared is None:
            return None
        bands = np.array([self.analysis.band_hz, self.compared.band_hz])
        bands = np.log(bands) if self.logarithmic else bands
        if np.diff(bands).min() >= _LEAST_READABLE_SHARE * np.ptp(bands):
            return None
        return Screen(self.compared, self.compared, self.couplings, self.unit, published=self.published)

    @property
    def band_hz(self) -> Band:
        """From the lowest bin on the map to the highest."""
        shown = [self.analysis, *([self.compared] if self.compared and not self.beside else [])]
        return min(each.band_hz[0] for each in shown), max(each.band_hz[1] for each in shown)

    @property
    def frequency_unit(self) -> str:
        """The unit that suits the run, whatever the zoom."""
        return frequency_unit(self.band_hz[1])

    def across(self, band: Interval, n_points: int) -> Floats:
        """Frequencies in a band that are evenly spaced on the screen."""
        low, high = max(band[0], 1e-9 * band[1]), band[1]
        return (np.geomspace if self.logarithmic else np.linspace)(low, high, n_points)

    def level_line(self, coupling: float) -> tuple[Floats, Floats]:
        """The frequencies and heights of one g_γ, right across the map."""
        hz = self.across(self.frequency_range, 2 if self.tilts == (1, 1) else 24)
        return hz, coupling * self.unit.tilt(hz)

    @property
    def frequency_range(self) -> Band:
        """The ends of the map's axis, in Hz."""
        if self.zoom:
            return self.zoom
        (low, high), parts = self.band_hz, min(2 * self.analysis.n_bins - 2, 150) or 150
        if self.logarithmic and low < high:
            return low / (high / low) ** (1 / parts), high * (high / low) ** (1 / parts)
        margin = (high - low) / parts or 5e-7 * high
        return low - margin, high + margin

    @cached_property
    def map(self) -> UpdateMap:
        return UpdateMap(self.analysis, self.couplings, self.zoom)

    def curves(self, analysis: Analysis, every_bin: bool = False) -> Curves:
        """The curves of this run or the compared one: over the `aggregate_band`, or else the quoted one."""
        is_apart = analysis is self.compared and self.beside  # Its own map is never zoomed.
        band = None if is_apart else self.aggregate_band
        return Curves(analysis, self.couplings, band, quoted=not (band or every_bin))

    @property
    def expected_bands(self) -> Expected | None:
        """The simulation without an axion, unless the aggregate is over the visible range alone."""
        return None if self.aggregate_band else self.expected

    def unit_for(self, analysis: Analysis) -> CouplingUnit:
        """The unit of a run's aggregate. GeV⁻¹ is for the centre of the bins that it is over."""
        hz = bin_frequencies(analysis)
        if self.aggregate_band and not (analysis is self.compared and self.beside):
            low, high = self.aggregate_band
            if len(inside := hz[hz.searchsorted(low) : hz.searchsorted(high, "right")]):
                return self.unit.at(float(inside[0] + inside[-1]) / 2)
        return self.unit.at(analysis.quoted.centre_hz)

    @property
    def aggregate_unit(self) -> CouplingUnit:
        return self.unit_for(self.analysis)

    @property
    def compared_tilt(self) -> float:
        """The compared aggregate is drawn at this times its g_γ, so as to be true at its own centre."""
        return self.unit_for(self.compared or self.analysis).scale() / self.aggregate_unit.scale()

    @property
    def tilts(self) -> Interval:
        """The least and the greatest tilt among the bins in view."""
        ends = np.clip(self.zoom or self.band_hz, *self.band_hz)
        tilts = self.unit.tilt([*ends, *(self.beside.band_hz if self.beside else ())])
        return float(tilts.min()), float(tilts.max())

    @property
    def models(self) -> dict[str, float]:
        """The benchmark axions, which have no place among dark photons."""
        return {} if self.unit.name == "chi" else {"KSVZ": KSVZ, "DFSZ": DFSZ}

    def published_curves(self) -> Iterator[tuple[str, Floats, Floats]]:
        """The name, frequencies and heights of each published limit on the quantity that is plotted."""
        for limit in self.published:
            if isinstance(limit, PublishedMixing) == (self.unit.name == "chi"):
                hz = frequency_hz(limit.mass_ev)
                if isinstance(limit, PublishedMixing):
                    yield limit.name, hz, limit.mixing / self.unit.scale()
                    continue
                with np.errstate(divide="ignore", invalid="ignore"):  # A curve may start at no mass.
                    couplings = limit.g_agg_per_gev / g_agg_per_gev(1, hz, self.unit.lambda_mev)
                    heights = couplings * self.unit.tilt(hz)
                yield limit.name, hz, heights

    def contour(self, framework: str, of: UpdateMap | None = None) -> tuple[Floats, Floats]:
        """The frequencies and heights along a contour, by default of the open run."""
        hz, couplings = (of or self.map).contour(framework)
        return hz, couplings * self.unit.tilt(hz)

    @cached_property
    def reach(self) -> Reach | None:
        return reach_of(self.analysis, self.goal) if self.goal else None

    @cached_property
    def by_bin(self) -> tuple[Floats, Floats]:
        """The frequencies and heights of the limits by bin. They are empty unless a convention is chosen."""
        hz, couplings = bin_steps(self.analysis, _MOST_BIN_STEPS, self.zoom, drawn=True).line()
        return hz, couplings * self.unit.tilt(hz)

    @cached_property
    def map_range(self) -> Interval:
        """The heights at the bottom and the top of the map."""
        low, high = self.coupling_zoom or (self.least_telling(), self.couplings[-1])
        if self.goal and not self.coupling_zoom:
            low, high = min(low, self.goal / 1.15), max(high, self.goal * 1.15)
        low, high = low * self.tilts[0], high * self.tilts[1]
        first, last = self.zoom or self.band_hz
        for _, hz, heights in () if self.coupling_zoom else self.published_curves():
            if len(inside := heights[(hz >= first) & (hz <= last) & np.isfinite(heights)]):
                low, high = min(low, inside.min() / 1.2), max(high, np.median(inside) * 1.2)
        return float(low), float(high)

    def least_telling(self) -> float:
        """The coupling below which the map is a flat U = 1."""
        run = self.untouched
        drawn = self.map if run is self.analysis else UpdateMap(run, self.couplings, self.zoom)
        features = self.couplings[(np.abs(drawn.log10_update) > _SEEN_ON_THE_MAP).any(axis=0)][:1].tolist()
        features += [limit / 1.2 for limit in dataclasses.astuple(run.quoted.limit) if limit]
        if self.analysis.settings.convention != "none" and np.isfinite(self.by_bin[1]).any():
            features.append(np.nanmin(self.by_bin[1] / self.unit.tilt(self.by_bin[0])))
        if self.compared:
            features.append(Screen(self.compared, self.compared, self.couplings, self.unit).least_telling())
        return max(min(features, default=0) / 1.1, self.couplings[0])

    @cached_property
    def aggregate_range(self) -> Interval:
        """The couplings at the ends of the aggregate's axis."""
        if self.coupling_zoom:
            return self.coupling_zoom
        low, high = self._telling_curves(self.untouched)
        limits = (self.curves(self.analysis, every_bin).limit for every_bin in {False, self.every_bin})
        for limit in filter(None, itertools.chain(*map(dataclasses.astuple, limits))):
            low, high = min(low, limit / 1.1), max(high, limit * 1.1)
        if self.compared:
            other_low, other_high = self._telling_curves(self.compared)
            low, high = min(low, other_low * self.compared_tilt), max(high, other_high * self.compared_tilt)
        return low, high

    def _telling_curves(self, analysis: Analysis) -> Interval:
        """The couplings between which an analysis' curves leave 1 and cross the level."""
        curves, g = self.curves(analysis), self.couplings
        bpm, limits = curves.log10_mean("bpm"), list(filter(None, dataclasses.astuple(curves.limit)))
        starts = [*g[np.abs(bpm) > _SEEN_AS_A_CURVE][:1], *(limit / _ROOM_FOR_MORE_TIME for limit in limits)]
        end = 1.6 * max(limits) if curves.limit.bpm else math.inf
        low, high = float(max(min(starts, default=0), g[0])), float(min(end, g[-1]))
        return (low, high) if 1.2 * low < high else (float(g[0]), float(g[-1]))


def comparison_with(analysis: Analysis, compared: Analysis) -> Comparison:
    """What has changed since a page's compared run. As for --compare, that gets the same resets."""
    like = settings_to_compare(compared.run, analysis)
    settings = dataclasses.replace(compared.settings, reset=like.reset, drop_scan=like.drop_scan)
    return compare_runs(analysis, Analysis(compared.run, settings))
