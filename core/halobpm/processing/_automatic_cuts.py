"""Finds the spectra that stand out from their campaign, by their data or by their row of the manifest.

A cut costs only sensitivity, so long as no axion can cause it. Each spectrum is judged by what the good ones
share, and not against a list of known faults.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from statistics import median

import numpy as np
from scipy.special import chdtri

from ..common.arrays import Floats
from ..io.raw.cuts import Cut
from ..io.raw.spectrum import SIGMAS_PER_MAD
from ._baselines import FitError
from ._matching import GrandGrid
from ._passes import Passes, Reduction
from ._reduction import FlattenedSpectrum
from ._residuals import Scatter, residuals_of
from ._strong_lines import high_bins, without_own_lines
from ._survey import SpectrumSurvey

FEWEST_TO_CUT, MOST_CUT = 10, 0.25
CLAIM, NOISE, RESIDUALS = "claims too much sensitivity", "wrong noise", "odd residuals"
_FEWEST_TO_COMPARE = 3
_NEIGHBOURS, _NEAREST, _MOST_CLAIMED = 7, 3, 2
# A spectrum stands out if it is beyond chance, beyond the campaign's own spread, and off by this factor.
_FALSE_ALARM_RATE, _SPREADS = 1e-5, 5
_LEAST_FACTOR, _LEAST_NOISE_FACTOR, _LEAST_DEPTH = 1.1, 1.3, 4.8
# The median of second differences is as precise as the rms of this share of the bins.
_MEDIAN_EFFICIENCY = 0.2
_LEFT_OF_A_LINE = 0.1


def with_cuts(passes: Passes, reduction: Reduction) -> Passes:
    """Returns the passes without the spectra that stand out. Those that may not be cut are noted as odd."""
    settings = reduction.settings
    if not settings.auto_cuts or len(passes.surveys) < _FEWEST_TO_COMPARE:
        return passes
    odd: dict[int, Cut] = {}
    for row, cut in (*_claims(passes.surveys), *_noise(passes.surveys), *_residuals(passes, reduction)):
        odd.setdefault(row, cut)
    is_campaign = len(passes.surveys) >= FEWEST_TO_CUT and len(odd) <= MOST_CUT * len(passes.surveys)
    cuts = {row: cut for row, cut in odd.items() if is_campaign and row not in settings._restored_rows}
    return passes.without_spectra(cuts, {row: odd[row] for row in sorted(odd) if row not in cuts}, reduction)


def _claims(surveys: Sequence[SpectrumSurvey]) -> Iterator[tuple[int, Cut]]:
    """The rows that claim over twice the sensitivity of their neighbours in frequency, on both sides."""
    surveys = sorted(surveys, key=lambda survey: survey.tuning.cavity_frequency_hz)
    claimed = [survey.peak_sensitivity for survey in surveys]
    for index, survey in enumerate(surveys):
        sides = claimed[max(index - _NEIGHBOURS, 0) : index], claimed[index + 1 : index + 1 + _NEIGHBOURS]
        if not all(sides):  # At an end of the band, the nearest few stand in for the side that is missing.
            sides = (sides[0] or sides[1], sides[0][-_NEAREST:] + sides[1][:_NEAREST])
        usual = max(map(median, sides))
        if (ratio := claimed[index] / usual) > _MOST_CLAIMED:
            reason = f"its row claims {ratio:.3g} times the sensitivity of its neighbours"
            yield survey.tuning.row, Cut(CLAIM, reason)


def _noise(surveys: Sequence[SpectrumSurvey]) -> Iterator[tuple[int, Cut]]:
    """The spectra whose scatter from bin to bin is far from the campaign's. No line moves that median."""
    surveys = [survey for survey in surveys if not np.isnan(survey.noise_ratio)]
    if not surveys:
        return
    ratios = np.maximum([survey.noise_ratio for survey in surveys], 1e-9)
    freedom = _MEDIAN_EFFICIENCY * np.array([survey.grid.size for survey in surveys])
    too_high, too_low = (
        each > _highest_usual(each, freedom, _LEAST_NOISE_FACTOR) for each in (ratios, 1 / ratios)
    )
    for index in np.flatnonzero(too_high | too_low).tolist():
        reason = f"its noise is {ratios[index] / np.median(ratios):.2f} times the campaign's"
        yield surveys[index].tuning.row, Cut(NOISE, reason)


def _residuals(passes: Passes, reduction: Reduction) -> Iterator[tuple[int, Cut]]:
    """The spectra whose residuals stand out, even once their strongest lines are left out."""
    if len(reduction.residuals) < _FEWEST_TO_COMPARE:
        return
    rows = list(reduction.residuals)
    by_bin, by_line, deepest, n_bins, n_lines = np.array(
        [each.scatter for each in reduction.residuals.values()]
    ).T
    highest = np.column_stack(
        [
            _highest_usual(by_bin, n_bins, _LEAST_FACTOR),
            _highest_usual(by_line, n_lines, _LEAST_FACTOR),
            np.full(len(rows), max(_LEAST_DEPTH, _end_of_spread(deepest))),
        ]
    )
    is_suspect = (np.column_stack([by_bin, by_line, deepest]) > highest).any(axis=1)
    limits = {rows[index]: highest[index] for index in np.flatnonzero(is_suspect).tolist()}
    jobs = [job for job in reduction.jobs if job.survey.tuning.row in limits]
    measure = partial(_scatter_without_lines, passes.grand_grid, high_bins(reduction))
    for row, scatter in passes.map_flattened(measure, reduction.settings, jobs):
        if scatter and (reason := _described(scatter, limits[row], (np.median(by_bin), np.median(by_line)))):
            yield row, Cut(RESIDUALS, reason)


def _scatter_without_lines(
    grand_grid: GrandGrid, high: Floats, spectrum: FlattenedSpectrum
) -> tuple[int, Scatter | None]:
    """The row, and its scatter once its highest lines are subtracted. None if those explain all that matters.

    An axion of any strength is such a line, so neither it nor its lobes count.
    """
    row, before = spectrum.job.survey.tuning.row, residuals_of(spectrum).scatter
    try:
        after = residuals_of(without_own_lines(spectrum, grand_grid, high)).scatter
    except FitError:
        return row, None
    # A very strong line is never subtracted exactly.
    return row, after if after.by_line > _LEFT_OF_A_LINE * before.by_line else None


def _described(scatter: Scatter, highest: Floats, usual: tuple[float, float]) -> str:
    clauses = (
        f"{scatter.by_bin / usual[0]:.2f} times the campaign's bin by bin",
        f"{scatter.by_line / usual[1]:.2f} times the campaign's over a line's width",
        f"{scatter.deepest:.1f}σ below 0 at their lowest",
    )
    found = [clause for clause, value, most in zip(clauses, scatter, highest, strict=False) if value > most]
    return f"its residuals are {' and '.join(found[:2])}" if found else ""


def _highest_usual(widths: Floats, freedom: Floats, least_factor: float) -> Floats:
    """The width beyond which each spectrum stands out, given how many independent values it has."""
    by_chance = np.sqrt(chdtri(freedom, _FALSE_ALARM_RATE) / freedom)
    return np.maximum(np.median(widths) * np.maximum(by_chance, least_factor), _end_of_spread(widths))


def _end_of_spread(values: Floats) -> float:
    """Where the campaign's own spread ends, judged by the lower half, which bad spectra leave alone."""
    lower, middle = np.quantile(values, [0.25, 0.5])
    return float(middle + _SPREADS * SIGMAS_PER_MAD * (middle - lower))
