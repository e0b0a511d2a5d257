"""Fits the cavity's resonance where a spectrum shows it: its centre, its width and the depth of its dip.

Near the cavity the power is taken to be a cubic plus one pair of poles, which is what a smooth gain makes of
a reflection. The fit serves three ends: it checks the manifest, it refines z, and it gives the wings' noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..common.arrays import Floats
from ._spectra import Resonance, Spectra, Spectrum
from ._terms import resonance_columns

_CELLS, _AT_ONCE, _ROUNDS = 64, 256, 4
_HALF_WIDTHS = 4
_CUBIC, _SEPTIC = 4, 8
# A resonance is seen if it explains this many times the misfit that it leaves, and is beyond doubt at more.
_SEEN, _BEYOND_DOUBT = 3, 30
# A row is far off if its Q is wrong by this factor, or its centre by a half width.
_FAR_OFF = 1.6
# A peak of up to ten linewidths may be an axion. A linewidth is two spreads.
_WIDEST_LINE_SPREADS = 20


def with_resonances(source: Spectra, spectra: Sequence[Spectrum]) -> list[Spectrum]:
    """The same spectra, each with the resonance that it shows. One with its own sensitivity has no cavity."""
    found = {each.row: each for each in spectra}
    cavities = [each for each in spectra if each.sensitivity_place < 0]
    for start in range(0, len(cavities), _AT_ONCE):
        unsure = [each for each in cavities[start : start + _AT_ONCE] if _span(each, False)]
        # A row that gives the unloaded Q hides a resonance that is 1 + β times as wide.
        for is_wide in (False, True):
            fits = list(zip(unsure, _fitted(source, unsure, is_wide) if unsure else [], strict=True))
            found |= {
                each.row: replace(each, resonance=fit) for each, fit in fits if fit.is_fitted or not is_wide
            }
            unsure = [
                each for each, fit in fits if not fit.is_fitted and _span(each, True) != _span(each, False)
            ]
    return list(found.values())


def _span(spectrum: Spectrum, is_wide: bool) -> range:
    """The bins that are fitted. There are none if they would be too few."""
    tuning, grid = spectrum.tuning, spectrum.grid
    reach = max(
        _HALF_WIDTHS * tuning.linewidth_hz / 2 / grid.bin_hz * (1 + is_wide * tuning.beta), _CELLS / 2
    )
    middle = (tuning.cavity_frequency_hz - grid.first_hz) / grid.bin_hz
    span = range(max(round(middle - reach), 0), min(round(middle + reach) + 1, grid.size))
    return span if len(span) >= _CELLS else range(0)


def _fitted(source: Spectra, spectra: Sequence[Spectrum], is_wide: bool) -> list[Resonance]:
    """The resonance of each spectrum. It is that of its row, unless the fit is better."""
    power, weight = np.empty((2, len(spectra), _CELLS))
    middle_hz, reach_hz = np.empty((2, len(spectra)))
    for index, spectrum in enumerate(spectra):
        span, grid = _span(spectrum, is_wide), spectrum.grid
        merged = len(span) // _CELLS
        start = span.start + (len(span) - merged * _CELLS) // 2
        level, usable = source.levels([spectrum], slice(start, start + merged * _CELLS))
        power[index] = np.exp(level.reshape(_CELLS, merged).mean(axis=1))
        weight[index] = np.sqrt(np.count_nonzero(usable.reshape(_CELLS, merged), axis=1) + 1e-6)
        weight[index] /= power[index] * spectrum.noise * spectrum.covariance.total**0.5
        reach_hz[index] = merged * _CELLS / 2 * grid.bin_hz
        middle_hz[index] = grid.first_hz + (start - 0.5) * grid.bin_hz + reach_hz[index]
    place = (2 * np.arange(_CELLS) + 1) / _CELLS - 1
    polynomials: Any = np.broadcast_to(
        legendre.legvander(place, _SEPTIC - 1).T, (len(spectra), _SEPTIC, _CELLS)
    )
    cubic = polynomials[:, :_CUBIC]
    _, left = _least_squares(cubic, power, weight)
    by_cubic = np.sum((left * weight) ** 2, axis=1)
    by_septic = np.sum((_least_squares(polynomials, power, weight)[1] * weight) ** 2, axis=1)

    def tried(centre: Floats, half_width: Floats) -> tuple[Floats, Floats]:
        """The relative height of a resonance at this place, and the χ² that it leaves."""
        columns = resonance_columns((place - centre[:, None]) / half_width[:, None], 1)
        terms, residual = _least_squares(np.concatenate([cubic, columns], axis=1), power, weight)
        beside = np.sum(terms[:, :_CUBIC] * legendre.legvander(centre.clip(-1, 1), _CUBIC - 1), axis=1)
        return terms[:, _CUBIC] / beside, np.sum((residual * weight) ** 2, axis=1)

    def contrast(before: Floats, after: Floats) -> Floats:
        return (before - after) / np.maximum(after - _CELLS, _CELLS**0.5 * 2)

    own_centre = ([each.tuning.cavity_frequency_hz for each in spectra] - middle_hz) / reach_hz
    own_width = [each.tuning.linewidth_hz / 2 for each in spectra] / reach_hz
    centre, width = _poles(place, polynomials[:, : _CUBIC + 2], left, weight, own_centre, own_width)
    (height, by_pole), (own_height, by_own) = tried(centre, width), tried(own_centre, own_width)
    is_near = (abs(centre - own_centre) < own_width) & (abs(np.log(width / own_width)) < np.log(_FAR_OFF))
    is_no_line = (height < 0) | (2 * width * reach_hz > _WIDEST_LINE_SPREADS * source.line.spread * middle_hz)
    # A slow ripple of the gain also fits a broad pole, but a polynomial with as many terms does no worse.
    is_sure = (contrast(by_septic, by_pole) > _BEYOND_DOUBT) & (abs(centre) + 2 * width < 1) & is_no_line
    is_refitted = np.where(is_near, contrast(by_cubic, by_pole) > _SEEN, is_sure)
    if source.settings.folded:  # Near the oscillator, a resonance runs into its own image.
        detuning = [abs(each.tuning.cavity_frequency_hz - each.grid.oscillator_hz) for each in spectra]
        is_refitted &= detuning / reach_hz > _HALF_WIDTHS * own_width
    is_seen = is_refitted | (contrast(by_cubic, by_own) > _SEEN)
    centre, width, height = np.where(
        is_refitted, [centre, width, height], [own_centre, own_width, own_height]
    )
    columns = (
        middle_hz + centre * reach_hz,
        width * reach_hz,
        (-height).clip(0, 0.99) * is_seen,
        is_refitted,
        is_refitted & ~is_near,
    )
    return [Resonance(*values) for values in zip(*(each.tolist() for each in columns), strict=True)]


def _poles(
    place: Floats, numerator: Floats, power: Floats, weight: Floats, centre: Floats, width: Floats
) -> tuple[Floats, Floats]:
    """The centre and the half width of the best pair of poles, starting from these.

    power = P/(x² + bx + c) is linear in P, b and c once it is multiplied out. Each round weighs it by the
    denominator of the round before, and so needs no good first guess.
    """
    columns = np.concatenate([numerator, -power[:, None] * [place, place**0]], axis=1)
    for _ in range(_ROUNDS):
        denominator = (place - centre[:, None]) ** 2 + width[:, None] ** 2
        b, c = _least_squares(columns, power * place**2, weight / denominator)[0][:, -2:].T
        centre, width = (-b / 2).clip(-3, 3), np.sqrt(abs(c - b * b / 4)).clip(1 / _CELLS, 3)
    return centre, width


def _least_squares(columns: Floats, values: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The coefficients and the residuals of one small fit for each row of `values`."""
    weighted = columns * weight[:, None]
    normal = weighted @ weighted.mT
    normal += np.eye(normal.shape[-1]) * (1e-13 * normal + 1e-30)
    terms: Any = np.linalg.solve(normal, weighted @ (values * weight)[..., None])
    return terms[..., 0], values - (terms.mT @ columns)[:, 0]
