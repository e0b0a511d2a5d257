"""Finds the spectra that stand out from their campaign, and the rows that claim more than the others do.

A cut costs only sensitivity, so long as no axion can cause it. Each spectrum is judged by what the good ones
share, and not against a list of known faults. A row is never cut for what it claims, which may be true: it is
held at its neighbours' sensitivity, where it still shows an axion and can exclude none wrongly.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..common.arrays import Floats, Ints
from ..io.raw.cuts import Cut
from ..io.raw.spectrum import SIGMAS_PER_MAD
from ..units import format_frequency
from ._filter import FilterFit
from ._model import SCATTER, Batch, Fit, line_sums, scatter_of
from ._spectra import Spectrum
from ._strong_lines import Model
from .settings import ProcessingSettings

FEWEST_TO_CUT, MOST_CUT = 10, 0.25
NOISE, RESIDUALS, RESONANCE = "wrong noise", "odd residuals", "wrong cavity"
_FEWEST_TO_COMPARE = 3
_NEIGHBOURS, _MOST_CLAIMED = 7, 2
# Above a gap of each factor, so large a share of the rows is held. More would be held for a few weak rows.
_SHARES_BY_GAP = {_MOST_CLAIMED: 0.5, 5: 0.75}
# A spectrum stands out if it is beyond chance, beyond the campaign's own spread, and off by this factor.
_FALSE_ALARM_RATE, _SPREADS = 1e-5, 5
_LEAST_FACTOR, _LEAST_NOISE_FACTOR, _LEAST_DEPTH = 1.1, 1.3, 4.8
# The median of second differences is as precise as the rms of this share of the bins.
_MEDIAN_EFFICIENCY = 0.2
# So many of a spectrum's own peaks are left out, each as far as it stands out, up to ten linewidths.
_MOST_PEAKS, _PEAK_SIGMAS, _FOOT_SIGMAS, _WIDEST_PEAK_STEPS = 6, 3.5, 2, 7
_DEEPEST_LOBE = 0.7


class Cuts(NamedTuple):
    """The spectra that stand out, by their rows."""

    made: dict[int, Cut]
    odd: dict[int, Cut]
    """Those that stay all the same."""
    peaks_hz: dict[int, float]
    """Where each has its highest peak, if it has one."""

    @property
    def rows(self) -> frozenset[int]:
        return frozenset(self.made)


def with_holds(spectra: Sequence[Spectrum], confirmed: Sequence[int]) -> list[Spectrum]:
    """The same spectra. Each that claims too much counts with the sensitivity of the nearest that does not.

    A row claims too much if its peak sensitivity per root second is over twice its neighbours' in frequency
    on both sides, or if it lies above a gap in the sorted figures that too many other rows lie below.
    """
    ordered = sorted(spectra, key=lambda each: each.tuning.cavity_frequency_hz)
    claimed = [each.peak_response * each.grid.bin_hz for each in ordered]
    rising = np.sort(claimed)
    steps, share_above = rising[1:] / rising[:-1], np.arange(len(rising) - 1, 0, -1) / len(rising)
    is_gap = np.any([(steps > gap) & (share_above <= most) for gap, most in _SHARES_BY_GAP.items()], axis=0)
    highest = rising[:-1][is_gap].min(initial=np.inf)
    is_held = np.zeros(len(ordered), bool)
    for index, spectrum in enumerate(ordered):
        sides = claimed[max(index - _NEIGHBOURS, 0) : index], claimed[index + 1 : index + 1 + _NEIGHBOURS]
        stands_out = all(sides) and claimed[index] > _MOST_CLAIMED * max(map(median, sides))
        is_held[index] = (stands_out or claimed[index] > highest) and spectrum.row not in confirmed
    cavities_hz = np.array([each.tuning.cavity_frequency_hz for each in ordered])
    # A row that was confirmed by hand vouches for no other.
    others = np.flatnonzero(~is_held & ~np.isin([each.row for each in ordered], confirmed))
    credits = {}
    for index in np.flatnonzero(is_held).tolist() if len(others) else ():
        nearest = others[abs(cavities_hz[others] - cavities_hz[index]).argmin()]
        credits[ordered[index].row] = min(claimed[nearest] / claimed[index], 1)
    return [replace(each, credit=credits[each.row]) if each.row in credits else each for each in spectra]


def contradicted(spectra: Sequence[Spectrum], settings: ProcessingSettings) -> tuple[list[Spectrum], bool]:
    """The spectra whose resonance is far from their row's, and whether that goes for most that show one."""
    far = [
        each for each in spectra if each.resonance.contradicts_row and each.row not in settings._restored_rows
    ]
    n_shown = sum(each.resonance.is_fitted for each in spectra)
    return far, len(far) > max(n_shown / 2, MOST_CUT * len(spectra))


def described_resonance(spectrum: Spectrum) -> str:
    """Sets the resonance that a spectrum shows against its row's."""
    shown, tuning = spectrum.resonance, spectrum.tuning
    return (
        f"it shows the cavity at {format_frequency(shown.centre_hz, 7)} with a loaded Q of "
        f"{shown.centre_hz / shown.half_width_hz / 2:,.0f}, and its row has "
        f"{format_frequency(tuning.cavity_frequency_hz, 7)} and {tuning.loaded_q:,.0f}"
    )


def find_cuts(spectra: Sequence[Spectrum], model: Model | None, settings: ProcessingSettings) -> Cuts:
    """Judges the spectra by their resonance, by their noise and, given a model, by their residuals."""
    far, are_most = contradicted(spectra, settings)
    wrong = {} if are_most else {each.row: Cut(RESONANCE, described_resonance(each)) for each in far}
    if not settings.auto_cuts:
        return Cuts({}, wrong, {})
    odd, peaks_hz = dict(_by_noise(spectra)), dict[int, float]()
    if model:
        odd = dict(_by_residuals(model, frozenset(odd | wrong), peaks_hz)) | odd
    weights = {each.row: each.tuning.integration_time_s for each in spectra}
    is_few = len(odd) <= MOST_CUT * len(spectra) and sum(weights[row] for row in odd) <= MOST_CUT * sum(
        weights.values()
    )
    may_go = odd.keys() - set(settings._restored_rows) if is_few and len(spectra) >= FEWEST_TO_CUT else set()
    made = {row: odd[row] for row in may_go} | wrong
    return Cuts(
        dict(sorted(made.items())), {row: odd[row] for row in sorted(odd.keys() - made.keys())}, peaks_hz
    )


def _by_noise(spectra: Sequence[Spectrum]) -> Iterator[tuple[int, Cut]]:
    """The spectra whose scatter from bin to bin is far from the campaign's. No line moves that median."""
    spectra = [each for each in spectra if not np.isnan(each.noise_ratio)]
    if len(spectra) < _FEWEST_TO_COMPARE:
        return
    ratios = np.maximum([each.noise_ratio for each in spectra], 1e-9)
    freedom = _MEDIAN_EFFICIENCY * np.array([each.grid.size for each in spectra])
    too_high, too_low = (
        each > _highest_usual(each, freedom, _LEAST_NOISE_FACTOR) for each in (ratios, 1 / ratios)
    )
    for index in np.flatnonzero(too_high | too_low).tolist():
        reason = f"its noise is {ratios[index] / np.median(ratios):.2f} times the campaign's"
        yield spectra[index].row, Cut(NOISE, reason)


def _by_residuals(
    model: Model, others: frozenset[int], peaks_hz: dict[int, float]
) -> Iterator[tuple[int, Cut]]:
    """The spectra whose residuals stand out, even once their highest peaks are left out.

    `others` stand out already. The places of the peaks are added to `peaks_hz`.
    """
    fits, left_out = model.fits, model.left_out
    # A bad spectrum spoils the shared terms for the others, so those are fitted again without the suspects.
    for is_last in (False, False, True):
        rows, figures, n_values = scatter_by_row([(fit.stack.rows, fit.scatter) for fit in fits])
        if len(rows) < _FEWEST_TO_COMPARE:
            return
        highest = np.column_stack(
            [
                *(_highest_usual(figures[:, kind], n_values[:, kind], _LEAST_FACTOR) for kind in (0, 1)),
                np.full(len(rows), max(_LEAST_DEPTH, _end_of_spread(figures[:, 2]))),
            ]
        )
        suspects = np.flatnonzero(np.any(figures > highest, axis=1))
        if is_last or left_out == (left_out := others.union(rows[suspects].tolist())):
            break
        fits = model.fitted(left_out)
    usual = np.median(figures, axis=0)
    for row, most in zip(rows[suspects].tolist(), highest[suspects], strict=True):
        own = [_without_peaks(fit, row, peaks_hz) for fit in fits if row in fit.stack.rows]
        (left,) = scatter_by_row([(np.array([row]), each) for each in own])[1]
        clauses = (
            f"{left[0] / usual[0]:.2f} times the campaign's bin by bin",
            f"{left[1] / usual[1]:.2f} times the campaign's over a line's width",
            f"{left[2]:.1f}σ below 0 at their lowest",
        )
        if found := [clause for clause, is_high in zip(clauses, left > most, strict=True) if is_high]:
            yield row, Cut(RESIDUALS, f"its residuals are {' and '.join(found[:2])}")


def scatter_by_row(parts: Sequence[tuple[Ints, Floats]]) -> tuple[Ints, Floats, Floats]:
    """Joins the `SCATTER` of each spectrum's segments.

    It returns the rows; their rms by cell, their rms by line and their depth; and how many independent values
    each rms comes from.
    """
    rows, places = np.unique(
        np.concatenate([np.zeros(0, np.intp), *(part[0] for part in parts)]), return_inverse=True
    )
    scatter = np.vstack([np.zeros((0, len(SCATTER))), *(part[1] for part in parts)])
    by_cell, n_cells, by_line, n_lines = (np.bincount(places, each).clip(1e-9) for each in scatter.T[:4])
    deepest = np.zeros(len(rows))
    np.maximum.at(deepest, places, scatter[:, 4])
    # Neighbouring sums over a line share half of their cells.
    n_values = np.column_stack([n_cells, n_lines / 1.5]).clip(1)
    return rows, np.column_stack([np.sqrt(by_cell / n_cells), np.sqrt(by_line / n_lines), deepest]), n_values


def _without_peaks(fit: Fit, row: int, peaks_hz: dict[int, float]) -> Floats:
    """A spectrum's `SCATTER` once its few highest peaks are terms of its own, whatever their shape."""
    stack = fit.stack
    (batch,) = fit.batches(stack, np.flatnonzero(stack.rows == row))
    for _ in range(_MOST_PEAKS):
        (sums,), step = line_sums(batch, fit.cell_residuals(batch))
        if sums[peak := int(sums.argmax())] < _PEAK_SIGMAS:
            break
        # A filter starts anew beyond a mask, and so would explain a step, whose dip is deeper than a lobe.
        if isinstance(fit, FilterFit) and -sums.min() > _DEEPEST_LOBE * sums[peak]:
            break
        index = batch.indices[0]
        peaks_hz.setdefault(row, stack.low_hz[index] + (peak + 1) * step * stack.merged * stack.bin_hz[index])
        feet = np.flatnonzero(np.r_[True, sums < _FOOT_SIGMAS, True]) - 1
        low = max(feet[feet < peak][-1], peak - _WIDEST_PEAK_STEPS, 0)
        high = min(feet[feet > peak][0], peak + _WIDEST_PEAK_STEPS) + 3
        counts = batch.root**2
        counts[low * step : high * step] = 0
        batch = Batch(stack, batch.indices, counts, fit.terms)
    return scatter_of(batch, fit.cell_residuals(batch))


def _highest_usual(widths: Floats, freedom: Floats, least_factor: float) -> Floats:
    """The width beyond which each spectrum stands out, given how many independent values it has."""
    by_chance = np.sqrt(chdtri(freedom, _FALSE_ALARM_RATE) / freedom)
    return np.maximum(np.median(widths) * np.maximum(by_chance, least_factor), _end_of_spread(widths))


def _end_of_spread(values: Floats) -> float:
    """Where the campaign's own spread ends, judged by the lower half, which bad spectra leave alone."""
    lower, middle = np.quantile(values, [0.25, 0.5])
    return float(middle + _SPREADS * SIGMAS_PER_MAD * (middle - lower))
