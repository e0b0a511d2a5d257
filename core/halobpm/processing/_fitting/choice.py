"""Chooses the baseline: the first of a fixed list that fits the spectra. No limit is ever looked at."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...units import format_frequency
from .._line import relative_line
from .._settings import CAVITY_LINEWIDTHS, FILTER_WINDOW_HZ, ProcessingSettings
from .._survey import SpectrumSurvey
from .fit import Fit, Grade
from .judging import judged
from .passes import Passes

# Windows in widths of the line. A filter keeps 60% of the SNR at the first, and 80% at the second.
_LEAST_FILTER_LINES, _USUAL_FILTER_LINES, _NARROWEST_FILTER_LINES, _LEAST_CAVITY_LINES = 7, 15, 4, 10
_FEWEST_BINS, _USUAL_BINS = 9, 41
_NARROWING = (0.7, 0.5, 0.35, 0.25, 0.15)
# Each baseline is tried on a few spectra first, from where the usual one fits worst.
_FEWEST_IN_A_TRIAL, _SHARE_IN_A_TRIAL = 4, 0.03


class Choice(NamedTuple):
    fit: Fit
    reason: str
    """A sentence on what was chosen, and why."""


def line_width_hz(surveys: Sequence[SpectrumSurvey], settings: ProcessingSettings) -> float:
    """The range that holds the central 68% of a typical line."""
    typical_hz = np.median([survey.tuning.cavity_frequency_hz for survey in surveys])
    return float(2 * relative_line(settings.lineshape).spread * typical_hz)


def cavity_width_hz(surveys: Sequence[SpectrumSurvey]) -> float:
    return float(np.median([survey.tuning.linewidth_hz for survey in surveys]))


def described(settings: ProcessingSettings) -> str:
    window_hz = settings._record()["window_hz"]
    window = format_frequency(window_hz, 6) if window_hz else "three cavity linewidths"
    return f"{settings.baseline}, degree {settings._degree}, over {window}"


def try_baseline(passes: Passes, settings: ProcessingSettings) -> Fit:
    return judged(passes, passes.reduce(settings, *passes.prepare(settings)))


def choose_baseline(passes: Passes, settings: ProcessingSettings) -> Choice:
    first, *others = _baselines(passes.surveys, settings)
    usual = try_baseline(passes, first)
    if not (usual.reduction.grands or any(each.failure for each in usual.reduction.spectra)):
        return Choice(usual, "Nothing is measured, and no baseline can change that.")
    # One that only just fits serves if none fits well.
    best = usual
    for candidate in others:
        if best.grade == Grade.FITS_WELL:
            break
        if _passes_trial(passes, candidate, usual):
            fit = try_baseline(passes, candidate)
            if fit.grade > best.grade:
                best = fit
    if best is usual and usual.suits:
        widened = "The usual window of 100 kHz is too narrow for this line or these bins."
        return Choice(usual, widened if first.window_hz else "The usual filter suits these spectra.")
    problem = "fails in many spectra" if usual.leaves_many_out else f"gives a width of {usual.widest:.2f}"
    if best is usual:
        return Choice(usual, f"The usual filter {problem}, but none of {len(others)} other baselines fits.")
    return Choice(best, f"It is the first that fits. The usual filter {problem}.")


def _passes_trial(passes: Passes, settings: ProcessingSettings, usual: Fit) -> bool:
    size = max(_FEWEST_IN_A_TRIAL, int(_SHARE_IN_A_TRIAL * len(passes.surveys)))
    if len(passes.surveys) <= 2 * size or not usual.too_wide:
        return True
    shared, jobs = passes.prepare(settings)
    worst_hz = usual.worst_hz
    nearest = sorted(jobs, key=lambda job: abs(job.survey.tuning.cavity_frequency_hz - worst_hz))
    return judged(passes, passes.reduce(settings, shared, nearest[:size])).suits


def _baselines(surveys: Sequence[SpectrumSurvey], settings: ProcessingSettings) -> list[ProcessingSettings]:
    """The baselines to try, in order. The list depends on the manifest and the bins, and not on any power."""
    line_hz, cavity_hz = line_width_hz(surveys, settings), cavity_width_hz(surveys)
    bin_hz = max(survey.grid.bin_hz for survey in surveys)
    merged_hz = surveys[0].grid.bin_hz * settings.rebin

    def baseline(name: str, degree: int | None, window_hz: float | None) -> ProcessingSettings:
        rounded = window_hz and float(f"{window_hz:.3g}")
        return replace(settings, baseline=name, degree=degree, window_hz=rounded)  # type: ignore[arg-type]

    window_hz, first = FILTER_WINDOW_HZ, baseline("savgol", None, None)
    if window_hz < max(_LEAST_FILTER_LINES * line_hz, _FEWEST_BINS * bin_hz):
        window_hz = max(_USUAL_FILTER_LINES * line_hz, _USUAL_BINS * bin_hz)
        first = baseline("savgol", 4, window_hz)
    narrowest_hz = max(_NARROWEST_FILTER_LINES * line_hz, _FEWEST_BINS * max(bin_hz, merged_hz))
    filters = [
        baseline("savgol", 4, window_hz * share) for share in _NARROWING if window_hz * share >= narrowest_hz
    ]
    fit_hz = max(CAVITY_LINEWIDTHS * cavity_hz, _LEAST_CAVITY_LINES * line_hz, _USUAL_BINS * bin_hz)
    fits = [
        baseline("cavity", degree, fit_hz * share) for degree, share in ((2, 1), (4, 1), (2, 0.6), (4, 0.6))
    ]
    return [first, *fits, *filters] if cavity_hz < window_hz else [first, *filters, *fits]
