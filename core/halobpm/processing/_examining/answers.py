"""An examination in plain words, for the terminal and the page."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple

from ..._support import aligned
from ...units import format_frequency
from .._fitting import described

if TYPE_CHECKING:
    from .examination import Examination, SummedResiduals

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
