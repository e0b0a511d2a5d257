"""Asks of one candidate whether it behaves like an axion, and puts the answers into words."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..common.arrays import Band, Floats
from ..common.checks import require
from ..common.wording import aligned
from ..errors import InputError
from ..io.raw.manifest import Manifest
from ..io.raw.tuning import Tuning
from ..results.formatting import format_power
from ..rows.scans import scan_key
from ..run import Run
from ..units import format_frequency
from ._baseline_choice import described
from ._excerpts import Excerpt, best_shared_tone, leading_grid
from ._filter_loss import LEAST_VISIBLE
from ._line import CumulativeLine, relative_line
from ._passes import flatten_each, job_for_unused, jobs_reaching, with_lines_kept_out
from ._quality import chance_of_noise
from ._reduction import FlattenedSpectrum, SpectrumJob
from ._settings import ProcessingSettings
from ._warnings import format_exactly

# ── Each spectrum's own A and B at one frequency, for an axion and for what could be mistaken for one.


@dataclass(frozen=True, eq=False)
class LineSums:
    tuning: Tuning
    axion: tuple[float, float]
    """A and B of the line, as it comes through the cavity."""
    pickup: tuple[float, float]
    """A and B of the same line, with the same power at any tuning."""
    excerpt: Excerpt
    """The bins around the line. Their residuals have the variance that they had before the baseline."""
    expected: Floats
    """The residuals that an axion with g_γ = 1 would leave there."""
    largest_share: float
    """The share of the line that its fullest bin holds."""


def line_sums(
    flattened: FlattenedSpectrum, line: CumulativeLine, axion_hz: float, shown: Band
) -> LineSums | None:
    """The sums of one spectrum, or None if too little of the line lies in its usable bins."""
    bins, tuning, usable = flattened.bins, flattened.job.survey.tuning, flattened.usable
    shares = line.between(bins.edges_hz / axion_hz - 1)
    first = math.floor((axion_hz - bins.first_hz) / bins.bin_hz + 0.5)
    edges = first - 0.5 + np.arange(math.ceil(line.offset[-1] * axion_hz / bins.bin_hz) + 2)
    whole = line.between((bins.first_hz + edges * bins.bin_hz) / axion_hz - 1)
    excerpt = flattened.excerpt(shown)
    if excerpt is None or shares**2 @ usable < LEAST_VISIBLE * (whole @ whole):
        return None
    residual = flattened.settled_residual
    of_signal, of_variance = flattened.job.kept_by_gain

    def sums(signal: Floats) -> tuple[float, float]:
        filtered = flattened.filtered(signal)
        mean = of_signal * float(filtered @ flattened.covariance.smeared(signal))
        variance = of_variance * float(flattened.covariance.variance(filtered))
        weight = mean / variance if variance > 0 else 0
        return weight * float(signal @ residual), weight * mean

    signal = shares * usable * flattened.response
    if (axion := sums(signal))[1] <= 0:
        return None
    # Pickup of a fixed power is a smaller share of the noise in a hotter system, or in a wider bin.
    temperature = 1 if math.isnan(tuning.system_temperature_k) else tuning.system_temperature_k
    pickup = sums(shares * usable / (temperature * bins.bin_hz * flattened.job.survey.noise))
    one_bin = flattened.filtered(np.eye(1, bins.size, int(signal.argmax()))[0])
    covariance = flattened.covariance
    scale = math.sqrt(of_variance * float(covariance.variance(one_bin)) / covariance.by_lag[0])
    start = excerpt.first_bin - flattened.span.start
    expected = (
        flattened.flattened(covariance.smeared(signal))[start : start + excerpt.grid.size] * of_signal / scale
    )
    excerpt = replace(excerpt, residual=excerpt.residual / scale)
    return LineSums(tuning, axion, pickup, excerpt, expected, float(whole.max()))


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


class Surroundings(NamedTuple):
    """What an examination needs of the run that its frequency lies in."""

    manifest: Manifest
    settings: ProcessingSettings
    jobs: Sequence[SpectrumJob]
    strong_lines: Sequence[Band]
    """The ranges that stay out of the baseline."""
    frequency_hz: Floats
    excess: Floats
    """With `frequency_hz`, the sum of all the scans."""
    step_hz: float
    n_bins: float
    """How many grand frequencies the whole run has, at any of which noise could have made a peak."""
    simulated: bool


def checked_frequency(frequency_hz: float) -> float:
    is_valid = isinstance(frequency_hz, Real) and 0 < frequency_hz < math.inf
    require(is_valid, "frequency_hz", frequency_hz, "a number above 0")
    return float(frequency_hz)


def examine_at(axion_hz: float, run: Surroundings, warnings: Sequence[str] = ()) -> Examination:
    """Reads the spectra that cover the line, and answers each question from their own sums."""
    settings = run.settings
    line = relative_line(settings.lineshape)
    band = axion_hz, axion_hz * (1 + line.quantile(_LINE_END))
    jobs = jobs_reaching(run.jobs, [band])
    margin = max(band[1] - band[0], 8 * max((job.survey.grid.bin_hz for job in jobs), default=0))
    shown = band[0] - margin, band[1] + margin
    others = [(low, high) for low, high in run.strong_lines if high < band[0] or low > band[1]]

    def sums_of(chosen: Sequence[SpectrumJob]) -> list[LineSums]:
        flattened = flatten_each(run.manifest.path, settings, with_lines_kept_out(chosen, others))
        return [found for each in flattened if (found := line_sums(each, line, axion_hz, shown))]

    if not (sums := sums_of(jobs)):
        raise InputError(
            f"No spectrum measures a line at {format_frequency(axion_hz)}: it is masked, or outside every "
            "spectrum or the window of its baseline. Give the frequency of a candidate."
        )

    a, b = np.array([each.axion for each in sums]).T
    pickup_a, pickup_b = np.array([each.pickup for each in sums]).T
    excess, pickup = float(a.sum() / np.sqrt(b.sum())), float(pickup_a.sum() / np.sqrt(pickup_b.sum()))
    g_squared = float(a.sum() / b.sum())
    chi_square = float(np.sum((a - g_squared * b) ** 2 / b))
    tone_excess, tone_hz = best_shared_tone([each.excerpt for each in sums], band)
    off_a, off_b = sum(
        (np.array(each.axion) for each in sums_of(_magnet_off_jobs(run, jobs, band))), np.zeros(2)
    )
    fieldless = float((a.sum() + off_a) / np.sqrt(b.sum() + off_b))
    peak_hz, peak_excess = _higher_peak(run, axion_hz)
    if peak_hz:
        at = format_exactly(peak_hz, run.step_hz).replace(" ", "")
        warnings = [
            *warnings,
            f"The excess is higher nearby, at {peak_excess:.1f}σ. To examine its peak, pass --at {at}",
        ]
    likeness = np.sqrt(b * pickup_b).sum() / np.sqrt(b.sum() * pickup_b.sum())
    is_resolved = any(_is_resolved(each, line, axion_hz) for each in sums)
    return Examination(
        frequency_hz=axion_hz,
        excess=excess,
        coupling=math.sqrt(max(g_squared, 0)),
        steady_p=float(chdtrc(len(sums) - 1, chi_square)) if len(sums) > 1 else None,
        log10_over_pickup=_log10_ratio(excess, pickup) if likeness < _ALIKE else None,
        log10_over_tone=_log10_ratio(excess, tone_excess) if is_resolved else None,
        spectra=tuple(_examined_spectrum(each, axion_hz) for each in sums),
        settings=settings,
        _chi_square=chi_square,
        _pickup_excess=pickup,
        _tone_excess=tone_excess,
        _tone_hz=tone_hz,
        magnet_off_excess=float(off_a / off_b**0.5) if off_b else None,
        noise_chance=chance_of_noise(excess, run.n_bins, jobs[0].survey, settings, run.step_hz),
        _log10_over_fieldless=_log10_ratio(excess, fieldless) if off_b else None,
        _peak_hz=peak_hz,
        _residuals=_summed_residuals(sums, max(g_squared, 0)),
        _marks=("simulated",) * run.simulated + ("injected",) * bool(settings.inject),
        _warnings=tuple(warnings),
    )


def examine_peak(
    axion_hz: float, run: Surroundings, rows: Run, scans: Collection[str], warnings: Sequence[str]
) -> Examination:
    """Examines the peak on whose flank a frequency lies, or else that frequency, in these scans alone.

    `rows` is the run that the spectra gave.
    """
    labels = set(map(scan_key, scans))
    if len(labels) < len(rows.scans):
        near = np.isin(rows.scan, list(scans)) & (abs(rows.frequency_hz / axion_hz - 1) < 1e-4)
        near &= np.isfinite(rows.excess)
        frequency_hz, bins = np.unique(rows.frequency_hz[near], return_inverse=True)
        eta = rows.sensitivity[near]
        a, b = (np.bincount(bins, terms) for terms in (eta * rows.excess[near], eta**2))
        jobs = [job for job in run.jobs if scan_key(job.survey.tuning.scan) in labels]
        run = run._replace(jobs=jobs, frequency_hz=frequency_hz[b > 0], excess=a[b > 0] / np.sqrt(b[b > 0]))
    return examine_at(_higher_peak(run, axion_hz)[0] or axion_hz, run, warnings)


def _magnet_off_jobs(run: Surroundings, used: Sequence[SpectrumJob], band: Band) -> list[SpectrumJob]:
    """The jobs of the spectra without a field that cover a range. Those tuned far away are not read."""
    reach_hz = 2 * max(job.survey.grid.size * job.survey.grid.bin_hz for job in used)
    near = [
        each for each in run.manifest.magnet_off if not abs(each.cavity_frequency_hz - band[0]) > reach_hz
    ]
    return jobs_reaching(
        [job_for_unused(run.manifest.path, run.settings, each, used) for each in near], [band]
    )


def _higher_peak(run: Surroundings, axion_hz: float) -> tuple[float | None, float]:
    """The frequency and the height of the peak on whose flank a frequency lies, as a rounded one may."""
    reach_hz = axion_hz * relative_line(run.settings.lineshape).quantile(0.95) + run.step_hz
    near = slice(*run.frequency_hz.searchsorted([axion_hz - reach_hz, axion_hz + reach_hz]))
    frequency, excess = run.frequency_hz[near], run.excess[near]
    own = excess[abs(frequency - axion_hz).argmin()] if len(excess) else np.inf
    if excess.max(initial=0) < max(_LEAST_PEAK, 1.1 * own, own + 0.5):
        return None, 0
    return float(frequency[excess.argmax()]), float(excess.max())


def _is_resolved(sums: LineSums, line: CumulativeLine, axion_hz: float) -> bool:
    is_wider = line.quantile(_WITHIN_A_BIN) * axion_hz > sums.excerpt.grid.bin_hz
    return is_wider and sums.largest_share < _WITHIN_A_BIN


def _log10_ratio(excess: float, other: float) -> float:
    """The ratio of two greatest likelihoods. No power is negative, so a negative excess counts as 0."""
    return (max(excess, 0) ** 2 - max(other, 0) ** 2) / 2 / math.log(10)


def _examined_spectrum(sums: LineSums, axion_hz: float) -> ExaminedSpectrum:
    tuning, (a, b) = sums.tuning, sums.axion
    return ExaminedSpectrum(
        row=tuning.row,
        file=tuning.name,
        scan=tuning.scan,
        detuning_hz=axion_hz - tuning.cavity_frequency_hz,
        coupling_squared=a / b,
        error=b**-0.5,
    )


def _summed_residuals(sums: Sequence[LineSums], g_squared: float) -> SummedResiduals:
    """Each raw bin goes to the nearest bin of the spectrum that counts most, so the sums are independent."""
    grid = leading_grid([each.excerpt for each in sums])
    totals = np.zeros((3, grid.size))
    for each in sums:
        excerpt = each.excerpt
        bins = np.rint((excerpt.grid.frequency_hz - grid.first_hz) / grid.bin_hz).astype(int)
        inside = (bins >= 0) & (bins < grid.size)
        terms = excerpt.response * np.array(
            [excerpt.residual, g_squared * each.expected, excerpt.response * excerpt.covariance.by_lag[0]]
        )
        totals += [np.bincount(bins[inside], row[inside], grid.size) for row in terms]
    residual, expected = totals[:2] / np.sqrt(np.where(totals[2] > 0, totals[2], np.nan))
    return SummedResiduals(grid.frequency_hz, residual, expected)


# ── An examination in plain words, for the terminal and the page.


_MAGNET_OFF = (
    "A test with the magnet off is still needed: interference that enters the cavity can pass the other "
    "questions, and only an axion vanishes with the field."
)
_LEAST_STEADY_P = 0.01
# A likelihood ratio of 10 decides a question.
_DECISIVE_LOG10 = 1
# An excess is evidence of something only if noise alone gives it in fewer runs than this.
_MOST_NOISE_CHANCE = 0.01
_STILL_THERE = 3.5


class Answer(NamedTuple):
    question: str
    word: Literal["Yes", "No", "Undecided", "No answer"]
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
    """Answers each question. What may be noise gets no yes, as it was picked for looking like an axion."""
    found = [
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
    if not _may_be_noise(examination):
        return found
    return [each._replace(word="Undecided") if each.word == "Yes" else each for each in found]


def conclusion(examination: Examination) -> str:
    """Sums the answers up, and says what to do next."""
    words = [answer.word for answer in answers(examination)]
    if examination._peak_hz:
        peak = format_frequency(examination._peak_hz)
        return f"This is only the flank of a peak at {peak}, so the answers say little. Examine that instead."
    if "No" in words:
        return "It does not behave like an axion."
    if _may_be_noise(examination):
        return (
            "It may well be noise, which passes these tests too once it is picked for its height. Rescan it."
        )
    advice = f" {_MAGNET_OFF}" if examination.magnet_off_excess is None else ""
    if set(words) == {"Yes"}:
        return f"It behaves like an axion in all {'three' if advice else 'four'} ways.{advice}"
    return f"Nothing here speaks against an axion, but the data leave a question open.{advice}"


def _may_be_noise(examination: Examination) -> bool:
    return (examination.noise_chance or 0) > _MOST_NOISE_CHANCE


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
    word: Literal["Yes", "No"] = "Yes" if log10_ratio > 0 else "No"
    reason = f"An axion fits {times} times {'better' if log10_ratio > 0 else 'worse'} than {other}."
    if times == "1":
        reason = f"An axion fits as well as {other}."
    return Answer(question, word if size >= _DECISIVE_LOG10 else "Undecided", reason)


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
