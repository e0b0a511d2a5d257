"""Fits every stack, finds the strong lines, makes them terms of the model, and repeats.

A baseline that follows a strong line leaves negative lobes beside it. They can hide an axion, and they look
like a model that does not fit. So a line's bins get terms of their own, which takes them out of the fit. The
top of each line keeps the values from the round that found it, which are the best estimate of an axion there.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..common.arrays import Band, Flags, Floats, union, within
from ..common.caching import cached_property
from ..common.progress import report_progress
from ._filter import FilterFit
from ._grand import GrandSpectrum, grand_spectra, rough_spectra, summed_scans
from ._matching import GrandGrid
from ._model import Fit
from ._quality import ScanQuality, scan_quality
from ._stack import Stack
from ._terms import Terms

FITTING = "Fitting the model"
# A line is strong if noise alone gives one so high in this share of runs.
_NOISE_CHANCE = 0.01
# No lobe is as high as this share of its cause.
_HIGHEST_LOBE = 0.3
# Unless the pieces are as narrow as a few lines, no lobe is deeper than this times its cause.
_DEEPEST_LOBE, _STIFF_SPREADS = 1.3, 6
_MOST_ROUNDS, _MOST_LONE_ROUNDS = 16, 3
# A line reaches as far as it stands this high, up to ten linewidths.
_FOOT_EXCESS, _WIDEST_SPREADS = 2.5, 20
# Lines that take more of the band than this are a misfit.
_LARGEST_SHARE = 0.5
_SIGMAS_PER_MEDIAN = 1.4826
_FEW_PROBES = 20_000


@dataclass(frozen=True, kw_only=True)
class StrongLine:
    """A peak of the grand spectrum that is a term of the model."""

    frequency_hz: float
    excess: float
    top: Band
    """The grand frequencies at which it stands out."""
    raw: Band
    """The raw frequencies that hold it."""
    seen: Band
    """The grand frequencies whose line overlaps those."""

    def widened(self) -> StrongLine:
        """The same line with a margin for its tails, which flexible terms may have hidden."""
        return replace(self, raw=(self.seen[0], 2 * self.seen[1] - self.raw[1]))


@dataclass(frozen=True, eq=False)
class Model:
    """The fit of every stack with one choice of terms, of strong lines and of rows that are left out."""

    stacks: Sequence[Stack]
    terms: Terms
    probed: GrandGrid
    left_out: frozenset[int] = frozenset()
    lines: tuple[StrongLine, ...] = ()
    before: Model | None = None
    """The model in which the last of the lines were found."""

    @cached_property
    def fits(self) -> list[Fit]:
        return self.fitted(self.left_out)

    def fitted(self, left_out: frozenset[int]) -> list[Fit]:
        """Fits each stack. One that no new line reaches keeps its fit."""
        fits = []
        for index, stack in enumerate(self.stacks):
            report_progress(FITTING, index, len(self.stacks))
            lines = lines_in(stack, self.lines)
            if self.before and left_out == self.before.left_out and lines == self.before.fits[index].lines:
                fits.append(self.before.fits[index])
            else:
                fits.append(fit_stack(stack, self.terms, lines, left_out))
        return fits

    @cached_property
    def rough(self) -> list[GrandSpectrum]:
        """The rough grand spectrum of each scan, and of all together if there are several."""
        scans = [*rough_spectra(self.fits, self.probed).values()]
        return [*scans, summed_scans(scans)] if scans[1:] else scans

    def quality(self, scan: str, grand: GrandSpectrum, grid: GrandGrid) -> ScanQuality:
        """The width of a grand spectrum away from the lines, with its error."""
        under_lines = within(grand.frequency_hz, [line.seen for line in self.lines])
        own = [stack for stack in self.stacks if stack.spectra[0].tuning.scan == scan] or self.stacks
        return scan_quality(scan, grand, under_lines, own[0], grid)

    @cached_property
    def rough_qualities(self) -> list[ScanQuality]:
        return [self.quality("", each, self.probed) for each in self.rough]

    @property
    def information(self) -> float:
        """ΣB over the band, which grows with the sensitivity."""
        return float(np.sum(self.rough[-1].sensitivity ** 2)) * self.probed.step_hz if self.rough else 0

    @property
    def distinct_lines(self) -> list[StrongLine]:
        """The lines, without those that are only the tail of a higher one."""
        return [
            line
            for index, line in enumerate(self.lines)
            if not any(each.seen[0] <= line.frequency_hz <= each.seen[1] for each in self.lines[:index])
        ]

    @property
    def snr_kept(self) -> float:
        return min((each.snr_kept for each in self.rough), default=0)

    @property
    def may_fit(self) -> bool:
        """Whether the grand spectra could be as narrow as noise, once their strong lines are terms."""
        widths = map(_width_by_deficits, self.rough)
        return all(
            width < 1.2 + 4 * each.width_error
            for width, each in zip(widths, self.rough_qualities, strict=True)
        )

    @property
    def least_strong(self) -> float:
        """The excess from which a peak is a strong line."""
        spread = self.stacks[0].source.line.spread
        n_lines = sum(
            np.sum(np.minimum(self.probed.step_hz / spread / each.frequency_hz, 1)) for each in self.rough
        )
        return float(-ndtri(_NOISE_CHANCE / max(n_lines, 10)))

    @property
    def gain_by_line(self) -> float:
        """How much more χ² the highest peak explains than it must to be a strong line."""
        highest = max((np.nanmax(each.excess) for each in self.rough), default=0)
        return max(float(highest), self.least_strong) ** 2 - self.least_strong**2

    def with_lines(self) -> Model:
        """The same terms, with all the strong lines that they show."""
        model, n_lone = replace(self, lines=(), before=None) if self.lines else self, 0
        for _ in range(_MOST_ROUNDS if model.stacks else 0):
            found, is_lone = _new_lines(model)
            n_lone += is_lone
            if not found or n_lone > _MOST_LONE_ROUNDS:
                break
            model = replace(model, lines=(*model.lines, *found), before=model)
        return model

    def grands(self, grid: GrandGrid) -> dict[str, GrandSpectrum]:
        """Each scan's grand spectrum, with the top of each line from the model that found it."""
        probed = self.probed
        if sum(stack.width_hz * len(stack.rows) for stack in self.stacks) < _FEW_PROBES * probed.step_hz:
            # Few spectra can afford closer probes, which follow the loss at their ends and masks.
            probed = grid.thinned(probed.step_hz / 4)
        grands, later = grand_spectra(self.fits, grid, probed), self
        while earlier := later.before:
            found = later.lines[len(earlier.lines) :]
            own = grand_spectra(earlier.fits, grid, probed, [line.seen for line in found])
            grands |= {scan: _spliced(grands[scan], own[scan], found) for scan in own.keys() & grands.keys()}
            later = earlier
        return grands


def fit_stack(
    stack: Stack,
    terms: Terms,
    lines: Sequence[Band] = (),
    left_out: frozenset[int] = frozenset(),
) -> Fit:
    """Fits the model to a stack, or filters it if that is what the settings ask for."""
    kind = FilterFit if stack.source.settings.baseline == "savgol" else Fit
    return kind(stack, terms, lines, left_out)


def lines_in(stack: Stack, lines: Sequence[StrongLine]) -> list[Band]:
    """The raw ranges of those of the lines that lie in a stack."""
    bands = [line.raw for line in lines]
    return [bands[index] for index in np.flatnonzero(stack.reaching(bands).any(axis=1))]


def _new_lines(model: Model) -> tuple[list[StrongLine], bool]:
    """The peaks that are too high for noise, for lobes and for a misfit; and whether it is a lone one.

    A misfit widens the whole grand spectrum, and so do the lobes of a line in a narrow band. So where nothing
    stands out from that width, the highest peak is tried alone.
    """
    least = model.least_strong
    taken, beside = [line.raw for line in model.lines], [line.seen for line in model.lines]
    highest = max((np.nanmax(grand.excess) for grand in model.rough), default=0)
    clear, unclear = list[StrongLine](), list[StrongLine]()
    for grand in model.rough:
        # Beside a known line, less is enough to show that it reaches further.
        is_beside = within(grand.frequency_hz, beside)
        lowest = np.maximum(np.where(is_beside, _FOOT_EXCESS, least), _HIGHEST_LOBE * highest)
        if np.mean(is_beside) < _LARGEST_SHARE:
            width = _width_by_deficits(grand)
            for line in _peaks(model, grand, lowest, is_beside):
                is_tail = _is_within((line.frequency_hz, line.frequency_hz), beside)
                if not (_is_within(line.raw, taken) or _is_resonance(line, model)):
                    (clear if is_tail or line.excess > least * width else unclear).append(line)
    lines: list[StrongLine] = []
    for line in sorted(clear, key=lambda each: -each.excess):  # Several scans may show the same line.
        if not any(
            low <= line.frequency_hz <= high for each in lines for low, high in _places_of(each, model)
        ):
            lines.append(line)
    return (lines, False) if lines or not unclear else ([max(unclear, key=lambda each: each.excess)], True)


def _places_of(line: StrongLine, model: Model) -> Sequence[Band]:
    """Where a line makes a peak: at its top, and wherever a folded spectrum has its image."""
    source = model.stacks[0].source
    grids = [each.grid for stack in model.stacks for each in stack.spectra] if source.settings.folded else []
    return [line.top, *(source.with_images([line.seen], grid)[1] for grid in grids)]


def _is_resonance(line: StrongLine, model: Model) -> bool:
    """Whether a peak is a narrow resonance that the spectra show, for which the model has no term."""
    if model.terms.resonance or model.terms.own_resonance:
        return False
    shown = (each.resonance for stack in model.stacks for each in stack.spectra if each.resonance.is_fitted)
    width_hz = line.seen[1] - line.seen[0]
    return any(abs(line.frequency_hz - each.centre_hz) < each.half_width_hz < width_hz for each in shown)


def _width_by_deficits(grand: GrandSpectrum) -> float:
    """The width of a grand spectrum by its negative half, which lines hardly change."""
    deficits = grand.excess[grand.excess < 0]
    return float(_SIGMAS_PER_MEDIAN * -np.median(deficits)) if len(deficits) else 1


def _is_within(band: Band, bands: Sequence[Band]) -> bool:
    return any(low <= band[0] and band[1] <= high for low, high in union(np.reshape(bands, (-1, 2))))


def _peaks(model: Model, grand: GrandSpectrum, lowest: Floats, is_beside: Flags) -> Iterator[StrongLine]:
    """Each peak above `lowest`, with the range around it in which the excess stays high."""
    frequency, excess = grand.frequency_hz, np.nan_to_num(grand.excess)
    spread, step_hz = model.stacks[0].source.line.spread, model.probed.step_hz
    high = np.flatnonzero(excess > lowest)
    for peak in high[np.argsort(-excess[high])].tolist():
        if not excess[peak]:
            continue
        peak_hz, spread_hz = float(frequency[peak]), spread * float(frequency[peak])
        reach_hz = _WIDEST_SPREADS * spread_hz + step_hz
        start, stop = frequency.searchsorted([peak_hz - reach_hz, peak_hz + reach_hz])
        is_stiff = model.terms.finest_hz > _STIFF_SPREADS * spread_hz
        if is_stiff and -excess[start:stop].min() > _DEEPEST_LOBE * excess[peak]:  # It is the lobe of a dip.
            continue
        feet = start - 1 + np.flatnonzero(np.r_[True, excess[start:stop] < _FOOT_EXCESS, True])
        first, last = feet[feet < peak][-1] + 1, feet[feet > peak][0] - 1
        low, top = float(frequency[first] - step_hz / 2), float(frequency[last] + step_hz / 2)
        # A line lies above its ν_a, mostly within five spreads. Above the top, too little is left to matter.
        raw = (
            min(peak_hz - step_hz, low + 5 * spread_hz),
            top + step_hz / 2 + (2 * spread_hz if is_beside[peak] else 0),
        )
        seen = min(low, raw[0] - 4 * spread_hz), raw[1] + 2 * spread_hz
        yield StrongLine(frequency_hz=peak_hz, excess=float(excess[peak]), top=(low, top), raw=raw, seen=seen)
        excess[first : last + 1] = 0


def _spliced(grand: GrandSpectrum, other: GrandSpectrum, lines: Sequence[StrongLine]) -> GrandSpectrum:
    """The first grand spectrum, with the other's values at the tops of these lines, and on their flanks where
    it has none itself."""
    taken = np.flatnonzero(within(other.frequency_hz, [line.seen for line in lines]))
    _, places, matches = np.intersect1d(
        grand.frequency_hz, other.frequency_hz[taken], True, return_indices=True
    )
    taken = taken[matches]
    is_top = within(other.frequency_hz[taken], [line.top for line in lines])
    is_taken = (is_top | (grand.sensitivity[places] == 0)) & (other.excess[taken] > 0)
    places, taken = places[is_taken], taken[is_taken]
    excess, sensitivity = grand.excess.copy(), grand.sensitivity.copy()
    excess[places], sensitivity[places] = other.excess[taken], other.sensitivity[taken]
    return replace(grand, excess=excess, sensitivity=sensitivity)
