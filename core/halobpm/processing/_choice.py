"""Chooses the sizes of the model, the spectra to cut and the strong lines. No limit is ever looked at.

A term too many costs only SNR, and a term too few gives a wrong answer. The sizes are those with the least
χ² + 2 × columns, and they grow further while the grand spectrum is too wide for noise.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.arrays import Floats
from ..errors import InputError
from ._automatic_cuts import FEWEST_TO_CUT, MOST_CUT, Cuts, find_cuts
from ._matching import GrandGrid
from ._model import Fit
from ._quality import UNFIT, WORTH_A_TRY, too_wide
from ._spectra import Spectra, Spectrum
from ._stack import Stack, stacks_of
from ._strong_lines import Model, StrongLine
from ._terms import GAIN_DEGREE, HIGHEST_POWER, Terms
from .settings import CAVITY_LINEWIDTHS, FILTER_WINDOW_HZ

_LEAST_DEGREE = 2
# No piece is narrower than so many cells, or spreads of the line, which it would then swallow whole.
_FINEST_CELLS, _FINEST_SPREADS = 3, 1.5
# With so many cells and probes to each piece, and cells to a filter's window, x and η are right to 0.5%.
_CELLS_IN_A_PIECE, _PROBES_IN_A_PIECE, _CELLS_IN_A_FILTER = 8, 6, 50
_FOLDED_SPREADS = 0.4
_MOST_CELLS, _MOST_FILTERED_CELLS = 2**11, 2**15
_SAMPLED_STACKS, _SAMPLED_CELLS, _FEWEST_SAMPLED = 16, 2**15, 16
_MOST_CUT_ROUNDS, _LEAST_IMPROVEMENT, _GROWN_SPREADS = 3, 0.1, 4
# A window around the cavity is tried if the whole spectrum keeps less of the SNR than the first share.
# Terms that keep more than the second cannot hide an axion.
_ENOUGH_KEPT, _LITTLE_LOST = 0.7, 0.9
_WINDOW_SHARES, _LEAST_WINDOW_SPREADS = (1, 0.6), 20


class Choice(NamedTuple):
    """A model with its strong lines, and the cuts that go with it."""

    model: Model
    cuts: Cuts

    @property
    def fits(self) -> bool:
        return bool(self.model.rough) and not too_wide(self.model.rough_qualities, WORTH_A_TRY)


def choose_model(source: Spectra, spectra: Sequence[Spectrum], grid: GrandGrid) -> Choice:
    """Fits the baseline that the settings ask for, with whatever they leave open chosen from the data."""
    settings = source.settings
    cavity_hz = CAVITY_LINEWIDTHS * float(np.median([each.tuning.linewidth_hz for each in spectra]))
    if settings.terms:
        return _Search(source, spectra, grid, Terms.from_text(settings.terms), free=()).run()
    gain = ("gain",) if settings.common_gain else ()
    if settings.baseline == "savgol":
        _check_window(spectra, source)
        terms = Terms(degree=min(settings._degree, GAIN_DEGREE), resonance=0)
        return _Search(source, spectra, grid, terms, free=(), growing=gain).run()
    if settings.baseline == "cavity":
        terms = Terms(
            degree=settings._degree, resonance=2, own_resonance=2, window_hz=settings.window_hz or cavity_hz
        )
        return _Search(source, spectra, grid, terms, free=(), growing=gain).run()
    if settings.baseline == "spline":
        # Two pieces follow half of a ripple with that period.
        terms = Terms(degree=settings._degree + 1, smooth_hz=(settings.window_hz or FILTER_WINDOW_HZ) / 2)
        return _Search(source, spectra, grid, terms, free=("resonance", *gain)).run()

    free = ("smooth", "resonance", *gain)
    whole = _Search(source, spectra, grid, Terms(), free)
    choices = [whole.settled()]
    if not (choices[0].fits and choices[0].model.snr_kept > _ENOUGH_KEPT):
        widest_hz = max(cavity_hz, _LEAST_WINDOW_SPREADS * source.line.spread * grid.origin_hz)
        span_hz = max(each.grid.size * each.grid.bin_hz for each in spectra)
        windows = (
            _rounded_up(share * widest_hz) for share in _WINDOW_SHARES if share * widest_hz < 0.7 * span_hz
        )
        choices += [_Search(source, spectra, grid, Terms(window_hz=each), free).settled() for each in windows]
    if not (fitting := [each for each in choices if each.fits]):
        return whole.grown(choices[0])
    # There is only one axion. A model that needs further lines may be taking its own misfit for them.
    return min(fitting, key=lambda each: (max(len(each.model.distinct_lines), 1), -each.model.information))


def _check_window(spectra: Sequence[Spectrum], source: Spectra) -> None:
    """Refuses a filter whose window holds too few bins for its degree."""
    settings, coarsest = source.settings, max(spectra, key=lambda each: each.grid.bin_hz)
    bin_hz, fewest = coarsest.grid.bin_hz, settings._degree + 3
    if settings._window_bins(bin_hz) < fewest:
        raise InputError(
            f"A window of {settings.window_hz or FILTER_WINDOW_HZ:g} Hz holds too few of the {bin_hz:g} Hz "
            f"bins in row {coarsest.row} ({coarsest.tuning.name}) for degree {settings._degree}. Pass "
            f"--window-hz {math.ceil(4 * fewest * bin_hz)} or more."
        )


def _rounded_up(width_hz: float) -> float:
    """The next width with three digits, so that the terms are short to type."""
    unit = 10.0 ** (math.floor(math.log10(width_hz)) - 2)
    return float(f"{math.ceil(width_hz / unit - 1e-6) * unit:.3g}")


def stacks_for(source: Spectra, spectra: Sequence[Spectrum], terms: Terms) -> list[Stack]:
    """Stacks the spectra, with cells that are fine enough for these terms."""
    if source.settings.baseline == "savgol":
        cell_hz = min(
            (source.settings.window_hz or FILTER_WINDOW_HZ) / _CELLS_IN_A_FILTER,
            terms.finest_hz / _CELLS_IN_A_PIECE,
        )
        return stacks_of(
            source, spectra, None, cell_hz, _MOST_CELLS if terms.gain_hz else _MOST_FILTERED_CELLS
        )
    return stacks_of(source, spectra, terms.window_hz, terms.finest_hz / _CELLS_IN_A_PIECE, _MOST_CELLS)


class _Search:
    """Searches the terms that are `free`, from a start. Those that are `growing` grow if it is unfit."""

    def __init__(
        self,
        source: Spectra,
        spectra: Sequence[Spectrum],
        grid: GrandGrid,
        start: Terms,
        free: Sequence[str],
        growing: Sequence[str] = (),
    ) -> None:
        self._source, self._spectra, self._grid = source, spectra, grid
        self._start, self._free, self._growing = start, free, growing or free
        self._stacks = stacks_for(source, spectra, start)
        self._last: Model | None = None
        self._cuts = find_cuts(spectra, None, source.settings)
        self._bin_hz = max(each.grid.bin_hz for each in spectra)
        self._cavity_hz = min(each.tuning.linewidth_hz for each in spectra)
        self._finer: tuple[float, list[Stack]] = math.inf, self._stacks
        self._spread_hz = source.line.spread * min(each.grid.first_hz for each in spectra)
        self._cell_hz = max((stack.merged * stack.bin_hz[0] for stack in self._stacks), default=0)
        span_hz = max((stack.width_hz for stack in self._stacks), default=0)
        finest_hz = max(_FINEST_CELLS * self._cell_hz, _FINEST_SPREADS * self._spread_hz)
        counts = np.unique(np.rint(np.sqrt(2) ** np.arange(40)))
        widths = [_rounded_up(span_hz / count) for count in counts if span_hz / count >= finest_hz]
        self._gains = [None, *widths]
        degrees = [(degree, None) for degree in range(_LEAST_DEGREE, GAIN_DEGREE + 1)]
        self._smooths = [*degrees, *((GAIN_DEGREE, width) for width in widths[1:])]

    def run(self) -> Choice:
        return self.grown(self.settled())

    def settled(self) -> Choice:
        """Chooses the terms and the cuts, and again if a line may have swayed them."""
        choice = self._settled(())
        if (
            self._free
            and choice.model.rough
            and not choice.model.lines
            and choice.model.snr_kept < _LITTLE_LOST
        ):
            # Costly terms may have swallowed an axion, which one line would explain as well.
            choice = self._settled((), allows_line=True)
        return self._settled(choice.model.lines) if choice.model.lines else choice

    def _probed(self, terms: Terms) -> GrandGrid:
        """The frequencies at which the loss to these terms is computed."""
        if (
            self._spread_hz < _FINEST_SPREADS * self._bin_hz
        ):  # The loss depends on where in a bin the line lies.
            return self._grid
        # At the ends of a spectrum, its own spline is far more flexible than in the middle.
        finest_hz = min(terms.finest_hz, self._cavity_hz / 2, (terms.smooth_hz or math.inf) / 3)
        # Only its shape tells a line from its mirror image, and that takes closer probes.
        spreads = _FOLDED_SPREADS if self._source.settings.folded else _FINEST_SPREADS
        return self._grid.thinned(min(spreads * self._spread_hz, finest_hz / _PROBES_IN_A_PIECE))

    def _model(self, terms: Terms, left_out: frozenset[int], lines: tuple[StrongLine, ...] = ()) -> Model:
        """The model of all the spectra. The last is kept, since it is often asked for again."""
        if self._last and (self._last.terms, self._last.left_out, self._last.lines) == (
            terms,
            left_out,
            lines,
        ):
            return self._last
        stacks = self._stacks
        if terms.finest_hz < _CELLS_IN_A_PIECE * self._cell_hz and any(stack.merged > 1 for stack in stacks):
            if self._finer[0] != terms.finest_hz:
                self._finer = terms.finest_hz, stacks_for(self._source, self._spectra, terms)
            stacks = self._finer[1]
        self._last = Model(stacks, terms, self._probed(terms), left_out, lines)
        return self._last

    def _settled(self, lines: tuple[StrongLine, ...], allows_line: bool = False) -> Choice:
        """Takes turns between the terms and the cuts, so that bad spectra do not choose the terms for all."""
        settings, terms = self._source.settings, self._start
        may_cut = settings.auto_cuts and len(self._spectra) >= FEWEST_TO_CUT
        cuts, lines = self._cuts, tuple(line.widened() for line in lines)
        for _ in range(_MOST_CUT_ROUNDS):
            terms, left_out = self._best(terms, cuts.rows, lines, may_cut, allows_line), cuts.rows
            self._cuts = cuts = find_cuts(self._spectra, self._model(terms, left_out, lines), settings)
            if cuts.rows == left_out:
                break
        if may_cut and cuts.odd:
            terms = self._best(terms, cuts.rows, lines, False, allows_line)
        model = self._model(terms, cuts.rows, lines)
        # The choice rests on a sample, and all the spectra together show a fainter gain.
        n_sampled = sum(len(stack.rows) for stack in self._sample(cuts.rows))
        if "gain" in self._free and n_sampled < sum(len(fit.used.rows) for fit in model.fits):
            finer = self._model(replace(terms, gain_hz=self._wanted_gain(model.fits)), cuts.rows, lines)
            model = min(model, finer, key=lambda each: _score(each.fits, is_robust=False))
        return Choice(model.with_lines(), cuts)

    def _sample(self, left_out: frozenset[int]) -> list[Stack]:
        """A few of the spectra, spread evenly over the stacks that are most sensitive."""

        def weight(stack: Stack) -> float:
            detuning = stack.detunings(np.arange(len(stack.rows)), stack.centres[[0, -1]], False)
            return float(np.sum(stack.noise**-2 / (1 + detuning.prod(axis=1).clip(0)) ** 2))

        stacks = [stack.only(~np.isin(stack.rows, list(left_out))) for stack in self._stacks]
        stacks = sorted((stack for stack in stacks if stack.spectra), key=weight)[-_SAMPLED_STACKS:]
        each = max(_SAMPLED_CELLS // max(sum(len(stack.starts) for stack in stacks), 1), _FEWEST_SAMPLED)
        return [
            stack.only(np.unique(np.linspace(0, len(stack.rows) - 1, each).round().astype(int)))
            for stack in stacks
        ]

    def _best(
        self,
        terms: Terms,
        left_out: frozenset[int],
        lines: tuple[StrongLine, ...],
        is_robust: bool,
        allows_line: bool,
    ) -> Terms:
        """Steps from these terms to the best of their neighbours, until none is better.

        If it `allows_line`, each is credited with the χ² that a line at its highest peak would explain.
        """
        sample = self._sample(left_out) if self._free else []

        @cache
        def tried(terms: Terms) -> Model:
            return Model(sample, terms, self._probed(terms), lines=lines)

        @cache
        def score(terms: Terms) -> float:
            return _score(tried(terms).fits, is_robust)

        def with_line(terms: Terms) -> float:
            return score(terms) - (tried(terms).gain_by_line if allows_line else 0)

        while sample:
            # Larger terms leave less of a line, so they need no credit for one unless they win without.
            rivals = [
                each
                for each in self._neighbours(terms, tried(terms).fits)
                if score(each) < score(terms) or _n_columns(tried(each).fits) < _n_columns(tried(terms).fits)
            ]
            best = min([terms, *rivals], key=with_line)
            if with_line(best) > with_line(terms) - _LEAST_IMPROVEMENT:
                break
            terms = best
        return terms

    def _neighbours(self, terms: Terms, fits: Sequence[Fit]) -> Iterator[Terms]:
        """Each free term one size smaller and one larger, and at the size that the residuals ask for."""
        for name in self._free:
            yield from (each for step in (-1, 1) for each in self._stepped(terms, name, step))
        if "resonance" in self._free:
            yield from self._stepped(terms, "resonance", 2)
        if "gain" in self._free:
            yield replace(terms, gain_hz=self._wanted_gain(fits))
        if "smooth" in self._free:
            gains = sum(_gains(fit, fit.own_power(), len(fit.used.rows), self._smooths, 0) for fit in fits)
            degree, width_hz = self._smooths[int(np.argmax(gains))]
            yield replace(terms, degree=degree, smooth_hz=width_hz)

    def _stepped(self, terms: Terms, name: str, step: int) -> Iterator[Terms]:
        """One term, so many sizes larger."""
        if name == "gain" and 0 <= (index := self._gains.index(terms.gain_hz) + step) < len(self._gains):
            yield replace(terms, gain_hz=self._gains[index])
        if name == "smooth" and 0 <= (
            index := self._smooths.index((terms.degree, terms.smooth_hz)) + step
        ) < len(self._smooths):
            yield replace(terms, degree=self._smooths[index][0], smooth_hz=self._smooths[index][1])
        if name == "resonance":
            if 0 <= (own := terms.own_resonance + step) <= HIGHEST_POWER:
                yield replace(terms, own_resonance=own, resonance=max(terms.resonance, own))
            if max(terms.own_resonance, 1) <= terms.resonance + step <= HIGHEST_POWER:
                yield replace(terms, resonance=terms.resonance + step)

    def _wanted_gain(self, fits: Sequence[Fit]) -> float | None:
        """The size of gain that the residuals which the spectra have in common ask for."""
        sizes = [(GAIN_DEGREE, width) if width else (0, None) for width in self._gains]
        gains = sum(
            _gains(fit, fft.dct(fit.common_residual, norm="ortho") ** 2, 1, sizes, fit.n_shared)
            for fit in fits
        )
        return self._gains[max(int(np.argmax(gains)), self._gains.index(fits[0].terms.gain_hz))]

    def grown(self, unfit: Choice) -> Choice:
        """The most sensitive model that fits once one of its terms has grown, or else the one that does not.

        This finds what no single spectrum shows and no gain explains, such as a ripple that is fixed in ν.
        """
        # A baseline that was asked for by name stays as it is, unless it is beyond doubt unfit.
        if not too_wide(unfit.model.rough_qualities, WORTH_A_TRY if self._free else UNFIT):
            return unfit
        best, lines = unfit, tuple(line.widened() for line in unfit.model.lines)
        for name in self._growing:
            fitting: list[Choice] = []
            # Terms that χ² has chosen stop growing at two linewidths, where they take half of the SNR.
            finest_hz = _GROWN_SPREADS * self._spread_hz if self._free else 0
            terms, step = unfit.model.terms, 2
            while (larger := next(self._stepped(terms, name, step), None)) and larger.finest_hz >= min(
                finest_hz, terms.finest_hz
            ):
                terms = larger
                model = self._model(terms, unfit.cuts.rows, lines)
                if not model.may_fit:
                    continue
                choice = unfit._replace(model=model.with_lines())
                if choice.fits:
                    fitting.append(choice)
                step = 1
                # It takes one size more than the first that fits, since that one may only just do so.
                if len(fitting) == 2 or (
                    best is not unfit and choice.model.information < best.model.information
                ):
                    break
            if fitting and (best is unfit or fitting[-1].model.information > best.model.information):
                best = fitting[-1]
        if best is unfit or not (best.cuts.made or best.cuts.odd):
            return best
        # Those spectra may stand out only from the terms that did not fit.
        judged_again = _Search(self._source, self._spectra, self._grid, best.model.terms, free=()).settled()
        return judged_again if judged_again.fits else best


def _score(fits: Sequence[Fit], is_robust: bool) -> float:
    """χ² + 2 × columns. If it `is_robust`, the worst quarter of the spectra count as the next worst does."""
    parts = []
    for fit in fits:
        stack, covariance = fit.stack, fit.stack.spectra[0].covariance
        chi_square, n_cells = fit.scatter[np.isin(stack.rows, fit.used.rows), :2].T
        # Correlated bins make the slow wiggles, which the terms follow, noisier than the cells.
        scale = covariance.variance(np.ones(stack.merged)) / stack.merged / covariance.total
        parts.append([chi_square / n_cells.clip(1), scale * n_cells, fit.used.noise**-2])
    ratio, n_cells, weight = np.hstack(parts)
    if is_robust:
        quantiles = (
            np.quantile(ratio, 1 - MOST_CUT, weights=each, method="inverted_cdf") for each in (None, weight)
        )
        ratio = ratio.clip(max=max(quantiles))
    return float(ratio @ n_cells + 2 * _n_columns(fits))


def _n_columns(fits: Sequence[Fit]) -> float:
    return sum(fit.n_shared + fit.n_own * len(fit.used.rows) for fit in fits)


def _gains(
    fit: Fit, power: Floats, copies: int, sizes: Sequence[tuple[int, float | None]], n_shared: float
) -> Floats:
    """Roughly how far χ² + 2 × columns would fall with a spline of each size, from the residuals' cosines.

    A spline of n columns follows the first n cosines, so one transform stands for a fit of every size.
    """
    stack = fit.stack
    counts = np.array(
        [degree + (math.ceil(stack.width_hz / width) if width else 1) for degree, width in sizes]
    )
    taken = np.cumsum(power)[counts.clip(max=len(power)) - 1] / stack.spectra[0].covariance.total
    return taken - 2 * copies * (counts - fit.n_own - n_shared).clip(0)
