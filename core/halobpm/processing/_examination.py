"""Asks of one candidate whether it behaves like an axion, and puts the answers into words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._arrays import Band, Floats
from .._checks import require
from .._wording import aligned
from ..errors import InputError
from ..units import format_frequency
from ._baseline_choice import described
from ._excerpts import Excerpt, best_tone, leading_grid
from ._filter_loss import LEAST_VISIBLE
from ._line import CumulativeLine, relative_line
from ._passes import flatten_each, jobs_reaching, with_lines_kept_out
from ._reduction import FlattenedSpectrum, SpectrumJob
from ._settings import ProcessingSettings
from ._tuning import Tuning

# ── Each spectrum's own A and B at one frequency, for an axion and for what could be mistaken for one.


@dataclass(frozen=True, eq=False)
class LineSums:
    tuning: Tuning
    axion: tuple[float, float]
    """A and B of the line, as it comes through the cavity."""
    pickup: tuple[float, float]
    """A and B of the same line, with the same power at any tuning."""
    excerpt: Excerpt
    """The bins around the line. Their residuals have a variance of 1 again after the baseline."""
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
        mean, variance = of_signal * float(filtered @ signal), of_variance * float(filtered @ filtered)
        weight = mean / variance if variance > 0 else 0
        return weight * float(signal @ residual), weight * mean

    signal = shares * usable * flattened.response
    if (axion := sums(signal))[1] <= 0:
        return None
    # Pickup of a fixed power is a smaller share of the noise in a hotter system, or in a wider bin.
    temperature = 1 if math.isnan(tuning.system_temperature_k) else tuning.system_temperature_k
    pickup = sums(shares * usable / (temperature * bins.bin_hz * flattened.job.survey.noise))
    one_bin = flattened.filtered(np.eye(1, bins.size, int(signal.argmax()))[0])
    scale = math.sqrt(of_variance * float(one_bin @ one_bin))
    start = excerpt.first_bin - flattened.span.start
    expected = flattened.flattened(signal)[start : start + excerpt.grid.size] * of_signal / scale
    excerpt = replace(excerpt, residual=excerpt.residual / scale)
    return LineSums(tuning, axion, pickup, excerpt, expected, float(whole.max()))


# ── Whether an excess behaves like an axion: is it steady, does it come through the cavity, is it as wide?

_JSON_VERSION = 1
# Two models that share the signal among the spectra this much alike cannot be told apart.
_ALIKE = 0.999
# A bin that holds this share of the line holds all that can be seen of it.
_WITHIN_A_BIN = 0.9
_LINE_END = 0.99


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
    """The result of `examine`. Printing it answers the three questions in words.

    A figure is None where the data cannot answer its question.

    Args:
        frequency_hz: The axion's frequency ν_a that was examined, in Hz.
        excess: x = ΣA/√ΣB over all the spectra, of every scan.
        coupling: The best-fit g_γ, or 0 if the excess is negative.
        steady_p: The chance that a steady axion makes the spectra's g² disagree this much or more.
        log10_over_pickup: log₁₀ of the likelihood of an axion, over that of a line that bypasses the cavity.
        log10_over_tone: The same, over that of a tone in the best single bin.
        spectra: Each spectrum that sees the line, in the order of the manifest.
        settings: The settings that were used.
    """

    frequency_hz: float
    excess: float
    coupling: float
    steady_p: float | None
    log10_over_pickup: float | None
    log10_over_tone: float | None
    spectra: tuple[ExaminedSpectrum, ...]
    settings: ProcessingSettings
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


def examine_jobs(
    manifest: Path,
    settings: ProcessingSettings,
    jobs: Sequence[SpectrumJob],
    axion_hz: float,
    *,
    strong_lines: Sequence[tuple[float, float]],
    simulated: bool,
    warnings: Sequence[str] = (),
) -> Examination:
    """Reads those of the jobs' spectra that cover the line. Other strong lines stay out of the baseline."""
    line = relative_line(settings.lineshape)
    band = axion_hz, axion_hz * (1 + line.quantile(_LINE_END))
    jobs = jobs_reaching(jobs, [band])
    margin = max(band[1] - band[0], 8 * max((job.survey.grid.bin_hz for job in jobs), default=0))
    shown = band[0] - margin, band[1] + margin
    others = [(low, high) for low, high in strong_lines if high < band[0] or low > band[1]]
    flattened = flatten_each(manifest, settings, with_lines_kept_out(jobs, others))
    sums = [found for each in flattened if (found := line_sums(each, line, axion_hz, shown))]
    if not sums:
        raise InputError(
            f"No spectrum measures a line at {format_frequency(axion_hz)}: it is masked, or outside every "
            "spectrum or the window of its baseline. Give the frequency of a candidate."
        )

    a, b = np.array([each.axion for each in sums]).T
    pickup_a, pickup_b = np.array([each.pickup for each in sums]).T
    excess, pickup = float(a.sum() / np.sqrt(b.sum())), float(pickup_a.sum() / np.sqrt(pickup_b.sum()))
    g_squared = float(a.sum() / b.sum())
    chi_square = float(np.sum((a - g_squared * b) ** 2 / b))
    tone = best_tone([each.excerpt for each in sums], band)
    likeness = np.sqrt(b * pickup_b).sum() / np.sqrt(b.sum() * pickup_b.sum())
    is_resolved = any(_is_resolved(each, line, axion_hz) for each in sums)
    return Examination(
        frequency_hz=axion_hz,
        excess=excess,
        coupling=math.sqrt(max(g_squared, 0)),
        steady_p=float(chdtrc(len(sums) - 1, chi_square)) if len(sums) > 1 else None,
        log10_over_pickup=_log10_ratio(excess, pickup) if likeness < _ALIKE else None,
        log10_over_tone=_log10_ratio(excess, tone.excess) if is_resolved else None,
        spectra=tuple(_examined_spectrum(each, axion_hz) for each in sums),
        settings=settings,
        _chi_square=chi_square,
        _pickup_excess=pickup,
        _tone_excess=tone.excess,
        _tone_hz=tone.frequency_hz,
        _residuals=_summed_residuals(sums, max(g_squared, 0)),
        _marks=("simulated",) * simulated + ("injected",) * bool(settings.inject),
        _warnings=tuple(warnings),
    )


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
        terms = excerpt.response * np.array([excerpt.residual, g_squared * each.expected, excerpt.response])
        totals += [np.bincount(bins[inside], row[inside], grid.size) for row in terms]
    residual, expected = totals[:2] / np.sqrt(np.where(totals[2] > 0, totals[2], np.nan))
    return SummedResiduals(grid.frequency_hz, residual, expected)


# ── An examination in plain words, for the terminal and the page.


MAGNET_OFF = (
    "A test with the magnet off is still needed: interference that enters the cavity can pass all three "
    "questions, and only an axion vanishes with the field."
)
_LEAST_STEADY_P = 0.01
# A likelihood ratio of 10 decides a question.
_DECISIVE_LOG10 = 1
_LEAST_EXCESS = 3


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


def answers(examination: Examination) -> list[Answer]:
    tone = f"a tone in the bin at {format_frequency(examination._tone_hz)}"
    return [
        _steadiness(examination),
        _comparison(
            "Does it come through the cavity?",
            examination.log10_over_pickup,
            "pickup that bypasses the cavity",
            "The spectra see it at one detuning. Take one with the cavity tuned away.",
        ),
        _comparison(
            "Has it an axion's width?",
            examination.log10_over_tone,
            tone,
            "The line lies within one bin. Take a spectrum with finer bins.",
        ),
    ]


def conclusion(examination: Examination) -> str:
    words = [answer.word for answer in answers(examination)]
    if "No" in words:
        return "It does not behave like an axion."
    if examination.excess < _LEAST_EXCESS:
        return "Noise alone often gives this much, so the answers say little."
    if set(words) == {"Yes"}:
        return "It behaves like an axion in all three ways."
    return "Nothing here speaks against an axion, but the data leave a question open."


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
    times = f"{10**size:.2g}" if size < 1.99 else f"10^{size:.1f}"
    word: Literal["Yes", "No"] = "Yes" if log10_ratio > 0 else "No"
    reason = f"An axion fits {times} times {'better' if log10_ratio > 0 else 'worse'} than {other}."
    return Answer(question, word if size >= _DECISIVE_LOG10 else "Undecided", reason)


def as_text(examination: Examination) -> str:
    rows = [["Row", "File", "Scan", "Detuning (kHz)", "g_γ²", "±"]]
    for each in examination.spectra:
        numbers = f"{each.detuning_hz / 1e3:.1f}", f"{each.coupling_squared:.4g}", f"{each.error:.3g}"
        rows.append([str(each.row), each.file, each.scan, *numbers])
    return "\n\n".join(
        [
            f"{examination_title(examination)}\nBaseline: {described(examination.settings)}",
            aligned(rows),
            "\n".join(f"{each.question} {each.word}. {each.reason}" for each in answers(examination)),
            f"{conclusion(examination)}\n{MAGNET_OFF}",
        ]
    )
