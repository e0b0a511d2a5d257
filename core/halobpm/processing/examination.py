"""Asks of one candidate whether it behaves like an axion, and puts the answers into words."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import compress
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._engine.chance import NoisePeaks
from ..common.arrays import Band, Floats
from ..common.checks import require
from ..common.wording import aligned
from ..errors import InputError
from ..io.raw.grid import Grid
from ..io.raw.tuning import Tuning
from ..results.formatting import format_power
from ..rows.scans import scan_key
from ..units import format_frequency
from ._excerpts import Excerpt, best_shared_tone, leading_grid
from ._grand import LEAST_VISIBLE, GrandSpectrum, residuals, summed_scans
from ._model import Batch, Fit
from ._reduction import Reduction, excerpt_of, side_of, spectra_reaching
from ._spectra import Spectrum
from ._warnings import described, format_exactly
from .settings import ProcessingSettings

# ── A and B at one frequency, for an axion and for what could be mistaken for one.


class _View:
    """One spectrum that reaches the candidate, without its baseline."""

    def __init__(self, fit: Fit, batch: Batch, band: Band, strong: Sequence[Band]) -> None:
        self.fit, self.batch, self.side = fit, batch, side_of(batch, band)
        self.grid = self.side.grid(batch.indices[0])
        (self.spectrum,) = batch.stack.members(batch.indices)
        (self.residual,), (self.usable,) = residuals(fit, batch, strong)
        places = np.arange(self.grid.size, dtype=float)
        (self.response,) = self.side.responses(batch.indices, places) / batch.noise


class _Sums:
    """The sums of one signal over the spectra of one stack. `signal_of` gives s in a spectrum's bins."""

    def __init__(self, views: Sequence[_View], inverse: Floats, signal_of: Callable[[_View], Floats]) -> None:
        self.views, self._inverse, covariance = views, inverse, views[0].spectrum.covariance
        self._signals, own, along_signal, along_weights = [], [], [], []
        for view in views:
            fit, batch, usable = view.fit, view.batch, view.usable
            weights = signal_of(view) * usable
            signal, filtered = covariance.smeared(weights), fit.flattened(batch, weights, usable)[1]
            self._signals.append(signal)
            own.append((weights @ view.residual, filtered @ signal, covariance.variance(filtered)))
            along_signal.append(fit.along_shared(batch, signal * usable))
            along_weights.append(fit.along_shared(batch, filtered))
        self._data, self._mean, self._variance = np.array(own, float).T
        self._u, self._v = inverse @ np.sum(along_signal, axis=0), np.array(along_weights) @ inverse.T
        v = self._v.sum(axis=0)
        mean, variance = self._mean.sum() - v @ self._u, self._variance.sum() - covariance.total * v @ v
        self.total = np.array([self._data.sum(), mean]) * (mean / variance if min(mean, variance) > 0 else 0)
        """A and B."""

    def each(self, g_squared: float) -> Iterator[tuple[Tuning, Floats]]:
        """Each spectrum's own A and B, with the shared terms as they are beside an axion of this strength."""
        data = self._data + g_squared * self._v @ self._u
        for view, own, mean, variance in zip(self.views, data, self._mean, self._variance, strict=True):
            if min(mean, variance) > 0:
                yield view.spectrum.tuning, np.array([own, mean]) * mean / variance

    def expected(self) -> Iterator[Floats]:
        """The residuals that the signal leaves in each spectrum."""
        for view, signal in zip(self.views, self._signals, strict=True):
            shared = view.fit.shared_in_bins(view.batch, self._u @ self._inverse)
            yield view.fit.flattened(view.batch, signal - shared, view.usable)[0]


class _Candidate:
    """The spectra that see a line at one frequency."""

    def __init__(self, fits: Sequence[Fit], axion_hz: float, band: Band, strong: Sequence[Band]) -> None:
        self._axion_hz, self._stacks = axion_hz, []
        for fit in fits:
            views = [_View(fit, batch, band, strong) for batch in spectra_reaching(fit, band)]
            if views := [view for view in views if self.shares(view) @ view.usable > 0]:
                self._stacks.append((views, fit.normal_equations()[0]))
        self.views = [view for views, _ in self._stacks for view in views]
        self.visible: dict[int, float] = {}
        """The share of the line's weight that each row has in its usable bins."""
        for view in self.views:
            share = self.shares(view) ** 2 @ view.usable / np.sum(self.whole_line(view) ** 2)
            self.visible[view.spectrum.row] = self.visible.get(view.spectrum.row, 0) + share

    def shares(self, view: _View, grid: Grid | None = None) -> Floats:
        return view.side.rising(
            view.side.source.line.between((grid or view.grid).edges_hz / self._axion_hz - 1)
        )

    def whole_line(self, view: _View) -> Floats:
        """The line's shares in a spectrum's bins, as if those went on beyond its ends."""
        grid = view.grid
        first_hz = grid.first_hz + grid.bin_hz * math.floor((self._axion_hz - grid.first_hz) / grid.bin_hz)
        size = math.ceil(view.fit.stack.source.line.offset[-1] * self._axion_hz / grid.bin_hz) + 3
        return self.shares(view, Grid(first_hz, grid.bin_hz, size))

    def sums(self, signal_of: Callable[[_View], Floats]) -> list[_Sums]:
        return [_Sums(views, inverse, signal_of) for views, inverse in self._stacks]

    def as_axion(self) -> list[_Sums]:
        return self.sums(lambda view: self.shares(view) * view.response)

    def as_pickup(self) -> list[_Sums]:
        """The same line with the same power at any tuning."""
        return self.sums(lambda view: self.shares(view) / _noise_power(view.spectrum))


def _noise_power(spectrum: Spectrum) -> float:
    """The scatter of the power in a bin. A fixed power stands out less in a hotter system, or a wider bin."""
    return np.nan_to_num(spectrum.tuning.system_temperature_k, nan=1) * spectrum.grid.bin_hz * spectrum.noise


def _total(sums: Sequence[_Sums]) -> Floats:
    return sum((each.total for each in sums), np.zeros(2))


def _excess(a_and_b: Floats) -> float:
    return float(a_and_b[0] / a_and_b[1] ** 0.5) if a_and_b[1] > 0 else 0


def _by_row(sums: Sequence[_Sums], g_squared: float, rows: Collection[int]) -> dict[Tuning, Floats]:
    """The own A and B of each of these rows, in their order."""
    found: dict[Tuning, Floats] = {}
    for tuning, own in (pair for each in sums for pair in each.each(g_squared)):
        found[tuning] = found.get(tuning, 0) + own
    return {
        tuning: found[tuning] for tuning in sorted(found, key=lambda each: each.row) if tuning.row in rows
    }


# ── Whether an excess behaves like an axion: is it steady, does it come through the cavity, is it as wide?

_JSON_VERSION = 1
# Two models that share the signal among the spectra this much alike cannot be told apart.
_ALIKE = 0.999
# A bin that holds this share of the line holds all that can be seen of it.
_WITHIN_A_BIN = 0.9
_LINE_END = 0.99
_LEAST_PEAK = 3.5


@dataclass(frozen=True, kw_only=True)
class ExaminedSpectrum:
    """What one spectrum alone says of the candidate.

    Args:
        row: Its row of the manifest, counted from 1 below the header.
        file: Its file as the manifest names it.
        scan: The label of its scan.
        detuning_hz: The candidate's frequency less the cavity's, in Hz.
        coupling_squared: The best-fit g_γ², A/B. Noise can make it negative.
        error: Its standard error, 1/√B.
    """

    row: int
    file: str
    scan: str
    detuning_hz: float
    coupling_squared: float
    error: float


@dataclass(frozen=True, eq=False)
class SummedResiduals:
    """The residuals of all the spectra, added bin by bin with an axion's weights, in standard deviations."""

    frequency_hz: Floats
    residual: Floats
    expected: Floats
    """What the best-fit axion would leave, after the baseline."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Examination:
    """The result of `examine`. Printing it answers the questions in words.

    A figure is None where the data cannot answer its question.

    Args:
        frequency_hz: The axion's frequency ν_a that was examined, in Hz.
        excess: x = ΣA/√ΣB over all the spectra, of every scan.
        coupling: The best-fit g_γ, or 0 if the excess is negative.
        steady_p: The chance that a steady axion makes the spectra's g² disagree this much or more.
        log10_over_pickup: log₁₀ of the likelihood of an axion, over that of a line that bypasses the cavity.
        log10_over_tone: The same, over that of the best tone, in one bin or between two.
        spectra: Each spectrum that sees the line, in the order of the manifest.
        settings: The settings that were used.
        magnet_off_excess: x of the spectra without a field, for the same line. An axion leaves 0 there.
        noise_chance: How often noise alone gives so high an excess, somewhere in the run.
    """

    frequency_hz: float
    excess: float
    coupling: float
    steady_p: float | None
    log10_over_pickup: float | None
    log10_over_tone: float | None
    spectra: tuple[ExaminedSpectrum, ...]
    settings: ProcessingSettings
    magnet_off_excess: float | None = None
    noise_chance: float | None = None
    _log10_over_fieldless: float | None
    """log₁₀ of the likelihood of an axion, over that of a line that stays with the magnet off."""
    _peak_hz: float | None
    """Where the excess is higher, if this frequency is only on the flank of a peak."""
    _chi_square: float
    _pickup_excess: float
    _tone_excess: float
    _tone_hz: float
    _residuals: SummedResiduals
    _marks: tuple[str, ...]
    _warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `halobpm examine --json` prints."""
        names = ("frequency_hz", "excess", "coupling", "steady_p", "log10_over_pickup", "log10_over_tone")
        return {
            "format_version": _JSON_VERSION,
            **{name: getattr(self, name) for name in names},
            "magnet_off_excess": self.magnet_off_excess,
            "noise_chance": self.noise_chance,
            "chi_square": self._chi_square,
            "pickup_excess": self._pickup_excess,
            "tone_excess": self._tone_excess,
            "tone_frequency_hz": self._tone_hz,
            "spectra": [asdict(spectrum) for spectrum in self.spectra],
            "marks": list(self._marks),
            "settings": self.settings._record(),
            "warnings": list(self._warnings),
        }

    def __repr__(self) -> str:
        return as_text(self)


def checked_frequency(frequency_hz: float) -> float:
    is_valid = isinstance(frequency_hz, Real) and 0 < frequency_hz < math.inf
    require(is_valid, "frequency_hz", frequency_hz, "a number above 0")
    return float(frequency_hz)


def examine_at(
    axion_hz: float,
    run: Reduction,
    peaks: NoisePeaks,
    warnings: Sequence[str] = (),
    scans: Collection[str] | None = None,
) -> Examination:
    """Answers each question from the sums of the spectra that cover the line.

    Args:
        axion_hz: The frequency ν_a.
        run: The spectra and their model.
        peaks: What noise gives in the whole run.
        warnings: What the user must be told beside the answers.
        scans: If given, only these scans count, and the peak is examined if the frequency is on its flank.
    """
    labels = [label for label in run.grands if scans is None or scan_key(label) in map(scan_key, scans)]
    peak_hz, peak_excess = _higher_peak(run, [run.grands[label] for label in labels], axion_hz)
    if peak_hz and scans is not None:
        axion_hz, peak_hz = peak_hz, None
    elif peak_hz:
        at = format_exactly(peak_hz, run.grid.step_hz).replace(" ", "")
        warnings = [
            *warnings,
            f"The excess is higher nearby, at {peak_excess:.1f}σ. To examine its peak, pass --at {at}",
        ]
    line = run.source.line
    band = axion_hz, axion_hz * (1 + line.quantile(_LINE_END))
    fits, strong = run.fits_showing((axion_hz, axion_hz * (1 + line.quantile(0.5))))
    candidate = _Candidate(
        [fit for fit in fits if fit.stack.spectra[0].tuning.scan in labels], axion_hz, band, strong
    )
    seeing = [row for row, share in candidate.visible.items() if share >= LEAST_VISIBLE]
    axion, pickup = candidate.as_axion(), candidate.as_pickup()
    total = _total(axion)
    if not (total[1] > 0 and seeing):
        raise InputError(
            f"No spectrum measures a line at {format_frequency(axion_hz)}: it is masked, or outside every "
            "spectrum or the window of its baseline. Give the frequency of a candidate."
        )
    excess, g_squared = _excess(total), float(total[0] / total[1])
    spectra = _by_row(axion, g_squared, seeing)
    a, b = np.array([*spectra.values()]).T
    chi_square = float(np.sum((a - g_squared * b) ** 2 / b))
    pickup_b = np.array([_by_row(pickup, 0, seeing).get(tuning, [0, 0])[1] for tuning in spectra])
    likeness = np.sqrt(b * pickup_b).sum() / np.sqrt(b.sum() * pickup_b.sum())

    margin = max(band[1] - band[0], 8 * max(view.grid.bin_hz for view in candidate.views))
    excerpts = [
        excerpt_of(view.fit, view.batch, (band[0] - margin, band[1] + margin), strong)
        for view in candidate.views
    ]
    tone_excess, tone_hz = _best_tone(candidate, excerpts, band)
    is_resolved = any(
        line.quantile(_WITHIN_A_BIN) * axion_hz > view.grid.bin_hz
        and candidate.whole_line(view).max() < _WITHIN_A_BIN
        for view in candidate.views
    )
    # Spectra without a field that are tuned far away are not read.
    reach_hz = 2 * max(view.spectrum.grid.size * view.grid.bin_hz for view in candidate.views)
    near = [
        each for each in run.manifest.magnet_off if not abs(each.cavity_frequency_hz - axion_hz) > reach_hz
    ]
    fieldless = (
        _total(_Candidate(run.fitted_apart(near)[1], axion_hz, band, strong).as_axion())
        if near
        else np.zeros(2)
    )
    return Examination(
        frequency_hz=axion_hz,
        excess=excess,
        coupling=math.sqrt(max(g_squared, 0)),
        steady_p=float(chdtrc(len(spectra) - 1, chi_square)) if len(spectra) > 1 else None,
        log10_over_pickup=_log10_ratio(excess, _excess(_total(pickup))) if likeness < _ALIKE else None,
        log10_over_tone=_log10_ratio(excess, tone_excess) if is_resolved else None,
        spectra=tuple(_examined_spectrum(tuning, own, axion_hz) for tuning, own in spectra.items()),
        settings=run.settings,
        magnet_off_excess=_excess(fieldless) if fieldless[1] else None,
        noise_chance=math.exp(peaks.log_chance(excess)),
        _log10_over_fieldless=_log10_ratio(excess, _excess(total + fieldless)) if fieldless[1] else None,
        _peak_hz=peak_hz,
        _chi_square=chi_square,
        _pickup_excess=_excess(_total(pickup)),
        _tone_excess=tone_excess,
        _tone_hz=tone_hz,
        _residuals=_summed_residuals(
            excerpts, [max(g_squared, 0) * each for sums in axion for each in sums.expected()]
        ),
        _marks=tuple(compress(("simulated", "injected"), (run.is_simulated, run.settings.inject))),
        _warnings=tuple(warnings),
    )


def _best_tone(candidate: _Candidate, excerpts: Sequence[Excerpt], band: Band) -> tuple[float, float]:
    """The excess and the frequency of the best tone under the line, allowing for what the baseline takes."""
    excess, tone_hz = best_shared_tone(excerpts, band)

    def one_bin(view: _View) -> Floats:
        return view.side.rising(view.grid.within([(tone_hz, tone_hz)])) * view.usable * view.response

    covariance = candidate.views[0].spectrum.covariance
    ideal = (
        sum(one_bin(view) @ one_bin(view) for view in candidate.views)
        * covariance.response.max() ** 2
        / covariance.by_lag[0]
    )
    kept = _total(candidate.sums(one_bin))[1]
    return excess * float(ideal / kept) ** 0.5 if kept > 0 else 0, tone_hz


def _higher_peak(
    run: Reduction, grands: Sequence[GrandSpectrum], axion_hz: float
) -> tuple[float | None, float]:
    """The frequency and the height of the peak on whose flank a frequency lies, as a rounded one may."""
    if not grands:
        return None, 0
    summed = run.summed if len(grands) == len(run.grands) else summed_scans(grands)
    reach_hz = axion_hz * run.source.line.quantile(0.95) + run.grid.step_hz
    near = slice(*summed.frequency_hz.searchsorted([axion_hz - reach_hz, axion_hz + reach_hz]))
    frequency, excess = summed.frequency_hz[near], summed.excess[near]
    own = excess[abs(frequency - axion_hz).argmin()] if len(excess) else np.inf
    if excess.max(initial=0) < max(_LEAST_PEAK, 1.1 * own, own + 0.5):
        return None, 0
    return float(frequency[excess.argmax()]), float(excess.max())


def _log10_ratio(excess: float, other: float) -> float:
    """The ratio of two greatest likelihoods. No power is negative, so a negative excess counts as 0."""
    return (max(excess, 0) ** 2 - max(other, 0) ** 2) / 2 / math.log(10)


def _examined_spectrum(tuning: Tuning, own: Floats, axion_hz: float) -> ExaminedSpectrum:
    a, b = own.tolist()
    return ExaminedSpectrum(
        row=tuning.row,
        file=tuning.name,
        scan=tuning.scan,
        detuning_hz=axion_hz - tuning.cavity_frequency_hz,
        coupling_squared=a / b,
        error=b**-0.5,
    )


def _summed_residuals(excerpts: Sequence[Excerpt], lines: Sequence[Floats]) -> SummedResiduals:
    """Each raw bin goes to the nearest bin of the spectrum that counts most, so the sums are independent."""
    grid = leading_grid(excerpts)
    totals = np.zeros((3, grid.size))
    for excerpt, line in zip(excerpts, lines, strict=True):
        bins = np.rint((excerpt.grid.frequency_hz - grid.first_hz) / grid.bin_hz).astype(int)
        inside = (bins >= 0) & (bins < grid.size)
        variance = excerpt.response * excerpt.covariance.by_lag[0]
        terms = excerpt.response * np.array([excerpt.residual, line[excerpt.bins], variance])
        totals += [np.bincount(bins[inside], row[inside], grid.size) for row in terms]
    residual, expected = totals[:2] / np.sqrt(np.where(totals[2] > 0, totals[2], np.nan))
    return SummedResiduals(grid.frequency_hz, residual, expected)


# ── An examination in plain words, for the terminal and the page.


_MAGNET_OFF = (
    "A test with the magnet off is still needed: interference that enters the cavity can pass the other "
    "questions, and only an axion vanishes with the field."
)
_LEAST_STEADY_P = 0.01
# Odds of 10 speak for an axion. It takes 100 to decide against one, or a tenth of true ones would fail.
_FOR_LOG10, _AGAINST_LOG10 = 1, -2
# An excess is evidence of something only if noise alone gives it in fewer runs than this.
_MOST_NOISE_CHANCE = 0.01
_STILL_THERE = 3.5


class Answer(NamedTuple):
    question: str
    word: Literal["Yes", "No", "Doubtful", "Undecided", "No answer"]
    reason: str


def examination_title(examination: Examination) -> str:
    marks = f" ({', '.join(examination._marks)})" if examination._marks else ""
    number = len(examination.spectra)
    return (
        f"{format_frequency(examination.frequency_hz)}{marks}: an excess "
        f"of {examination.excess:.2f}σ in {number:,} {'spectrum' if number == 1 else 'spectra'}, best fit "
        f"g_γ = {examination.coupling:.4g}"
    )


def noise_sentence(examination: Examination) -> str:
    """Says how often noise alone gives so high a candidate. It belongs before the answers."""
    chance = examination.noise_chance or 0
    if chance > 0.995:
        often = "nearly every run"
    elif chance >= _MOST_NOISE_CHANCE:
        often = f"{chance:.0%} of runs"
    else:
        often = (
            f"1 of {float(f'{1 / chance:.2g}'):,.0f} runs" if chance > 1e-6 else "under 1 in a million runs"
        )
    return f"Noise alone gives so high a candidate in {often} like this one."


def answers(examination: Examination) -> list[Answer]:
    """Answers each question."""
    return [
        _steadiness(examination),
        _comparison(
            "Does it come through the cavity?",
            examination.log10_over_pickup,
            "pickup that bypasses the cavity",
            "The spectra see it at much the same detuning. Take one with the cavity tuned away.",
        ),
        _comparison(
            "Has it an axion's width?",
            examination.log10_over_tone,
            f"a tone at {format_frequency(examination._tone_hz)}",
            "The line lies within one bin. Take a spectrum with finer bins.",
        ),
        *_need_of_the_field(examination),
    ]


def conclusion(examination: Examination) -> str:
    """Sums the answers up, and says what to do next."""
    words = [answer.word for answer in answers(examination)]
    if examination._peak_hz:
        peak = format_frequency(examination._peak_hz)
        return f"This is only the flank of a peak at {peak}, so the answers say little. Examine that instead."
    if "No" in words:
        return "It does not behave like an axion."
    if (examination.noise_chance or 0) > _MOST_NOISE_CHANCE:
        return (
            "It may well be noise, which passes these tests too once it is picked for its height. Rescan it."
        )
    advice = f" {_MAGNET_OFF}" if examination.magnet_off_excess is None else ""
    if set(words) == {"Yes"}:
        return f"It behaves like an axion in all {'three' if advice else 'four'} ways.{advice}"
    if "Doubtful" in words:
        return f"Something speaks against an axion, but too weakly to rule one out. Rescan it.{advice}"
    return f"Nothing here speaks against an axion, but the data leave a question open.{advice}"


def _need_of_the_field(examination: Examination) -> Iterator[Answer]:
    if (excess := examination.magnet_off_excess) is not None:
        answer = _comparison(
            "Does it need the field?", examination._log10_over_fieldless, "a line that stays", ""
        )
        seen = f"With the magnet off, the excess is {excess:z.1f}σ."
        if excess > _STILL_THERE:  # Even a part of it is more than an axion leaves.
            yield answer._replace(word="No", reason=f"{seen} It is still there.")
        else:
            yield answer._replace(reason=f"{seen} {answer.reason}")


def cautions(examination: Examination) -> list[str]:
    return list(examination._warnings)


def summed_residuals(examination: Examination) -> SummedResiduals:
    return examination._residuals


def _steadiness(examination: Examination) -> Answer:
    question, chance, spectra = "Is it steady?", examination.steady_p, examination.spectra
    if chance is None:
        return Answer(question, "No answer", "Only one spectrum sees it. Take another.")
    shown = f"p = {chance:.2g}" if chance > 1e-99 else "p < 1e-99"
    figures = f"χ² = {examination._chi_square:.1f} for {len(spectra) - 1:,} degrees of freedom, {shown}"
    if chance >= _LEAST_STEADY_P:
        return Answer(question, "Yes", f"The spectra agree on one coupling ({figures}).")
    odd = max(spectra, key=lambda each: abs(each.coupling_squared - examination.coupling**2) / each.error)
    return Answer(
        question, "No", f"The spectra disagree ({figures}), and row {odd.row} ({odd.file}) most of all."
    )


def _comparison(question: str, log10_ratio: float | None, other: str, unanswered: str) -> Answer:
    if log10_ratio is None:
        return Answer(question, "No answer", unanswered)
    size = abs(log10_ratio)
    times = f"{10**size:.2g}" if size < 1.99 else format_power(size)
    reason = f"An axion fits {times} times {'better' if log10_ratio > 0 else 'worse'} than {other}."
    if times == "1":
        reason = f"An axion fits as well as {other}."
    if size < _FOR_LOG10:
        return Answer(question, "Undecided", reason)
    return Answer(
        question, "Yes" if log10_ratio > 0 else "No" if log10_ratio <= _AGAINST_LOG10 else "Doubtful", reason
    )


def as_text(examination: Examination) -> str:
    rows = [["Row", "File", "Scan", "Detuning (kHz)", "g_γ²", "±"]]
    for each in examination.spectra:
        numbers = f"{each.detuning_hz / 1e3:.1f}", f"{each.coupling_squared:.4g}", f"{each.error:.3g}"
        rows.append([str(each.row), each.file, each.scan, *numbers])
    return "\n\n".join(
        [
            f"{examination_title(examination)}\n{noise_sentence(examination)}",
            f"Baseline: {described(examination.settings)}",
            aligned(rows),
            "\n".join(f"{each.question} {each.word}. {each.reason}" for each in answers(examination)),
            conclusion(examination),
        ]
    )
