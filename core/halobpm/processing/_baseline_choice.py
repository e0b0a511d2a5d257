"""Grades how well a baseline fits the spectra, and chooses one. No limit is ever looked at."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._arrays import within
from ..units import format_frequency
from ._line import relative_line
from ._passes import Passes, Reduction, jobs_for_same_spectra
from ._quality import ScanQuality, correlated_bins, scan_quality
from ._reduction import SpectrumJob
from ._settings import CAVITY_LINEWIDTHS, FILTER_WINDOW_HZ, ProcessingSettings
from ._strong_lines import StrongLine, find_lines, without_line, without_lobes
from ._survey import SpectrumSurvey

# ── What one baseline makes of the spectra, and how well it fits them away from any strong line.

# The lobes of a line this high reach 1.5σ to 2σ. Those of the cavity fit are deeper than a filter's.
_STRONG_EXCESS = {"savgol": 7, "spline": 7, "cavity": 5}
BEYOND_CHANCE = 5
# Subtracting a line leaves up to this share of it.
_LEFT_OF_A_LINE = 0.02
# How often noise alone exceeds a width, and the error of the width that is always allowed.
_FITS, _FITS_WELL = (2e-4, 0.05), (3e-3, 0.05)
_MOST_LEFT_OUT = 0.1


class Grade(IntEnum):
    """How well a baseline fits, from worst to best."""

    UNFIT = 0
    FITS_BESIDE_THE_LINE = 1
    """Under a strong line lies something that is no axion, and may be the baseline's misfit."""
    JUST_FITS = 2
    FITS_WELL = 3


@dataclass(frozen=True, eq=False)
class Fit:
    """The grand spectra that one baseline gives, with their strong lines and their grade."""

    passes: Passes
    reduction: Reduction
    first_jobs: list[SpectrumJob]
    """The jobs from before any line was kept out, which gave the top of each line."""
    lines: tuple[StrongLine, ...] = ()
    background: "Fit | None" = None
    """The same baseline on the spectra without their highest line, if that could sway the grade."""

    @cached_property
    def scans(self) -> list[ScanQuality]:
        """The quality of each scan, away from the lines."""
        settings, step_hz = self.reduction.settings, self.passes.grand_grid.step_hz
        firsts = {survey.tuning.scan: survey for survey in reversed(self.passes.surveys)}
        scans = []
        for label, grand in self.reduction.grands.items():
            under_lines = within(grand.frequency_hz, [each.seen for each in self.lines])
            scans.append(
                scan_quality(label, grand, correlated_bins(firsts[label], settings, step_hz), under_lines)
            )
        return scans

    @property
    def too_wide(self) -> list[tuple[ScanQuality, float]]:
        """The scans whose excesses are too wide for noise, each with that width."""
        return [] if self.background and self.background.fits else self._wider_than(*_FITS)

    @property
    def fits(self) -> bool:
        return bool(self.reduction.grands) and not self.too_wide

    @property
    def leaves_many_out(self) -> bool:
        spectra = self.reduction.spectra
        return sum(bool(each.failure) for each in spectra) > _MOST_LEFT_OUT * len(spectra)

    @property
    def suits(self) -> bool:
        return self.fits and not self.leaves_many_out

    @property
    def grade(self) -> Grade:
        if not self.suits:
            return Grade.UNFIT
        if self.background is None:
            return self.grade_beside_the_lines
        # There is only one axion, so a second line like it is more likely the baseline's.
        least = max([BEYOND_CHANCE, *(_LEFT_OF_A_LINE * line.excess for line in self.lines)])
        if any(line.tone_hz is None and line.excess > least for line in self.background.lines):
            return Grade.FITS_BESIDE_THE_LINE
        return max(self.background.grade, Grade.FITS_BESIDE_THE_LINE)

    @property
    def widest(self) -> float:
        if self.background:
            return self.background.widest
        return max((max(scan.width, scan.weighted_width) for scan in self.scans), default=np.inf)

    @property
    def worst_hz(self) -> float:
        """Where the excesses stray furthest from 0, away from the lines."""
        places = []
        for grand in self.reduction.grands.values():
            under_lines = within(grand.frequency_hz, [line.seen for line in self.lines])
            size = np.where(under_lines, 0, np.nan_to_num(np.abs(grand.excess)))
            places.append((size.max(), float(grand.frequency_hz[size.argmax()])))
        return max(places)[1]

    @property
    def strong_excess(self) -> float:
        return _STRONG_EXCESS[self.reduction.settings.baseline]

    @property
    def grade_beside_the_lines(self) -> Grade:
        if not self._wider_than(*_FITS_WELL):
            return Grade.FITS_WELL
        return Grade.UNFIT if self._wider_than(*_FITS) else Grade.JUST_FITS

    def _wider_than(self, rate: float, tolerance: float) -> list[tuple[ScanQuality, float]]:
        wide = []
        for scan in self.scans:
            for width, error in (
                (scan.width, scan.width_error),
                (scan.weighted_width, scan.weighted_width_error),
            ):
                freedom = 0.5 / error**2
                if width**2 > max(chdtri(freedom, rate / len(self.scans)) / freedom, (1 + tolerance) ** 2):
                    wide.append((scan, width))
                    break
        return wide

    def with_lines_kept_out(self, lines: list[StrongLine]) -> "Fit":
        every = (*self.lines, *lines)
        clean = self.background.reduction.shared if self.background else None
        return replace(self, reduction=without_lobes(self.passes, self.reduction, every, clean), lines=every)


# ── Judges a baseline with the strong lines set aside, as they say nothing against it.

# In a short run even a line this low widens the excesses, so it must not count against a baseline.
_NOTABLE_EXCESS = 3.5
# A line adds about x² over the number of independent bins to the variance. Less than this changes nothing.
_LEAST_SWAY = 0.02
_MOST_ROUNDS = 4
# More wide lines than this, if they also cover much of the run, are the baseline's own doing.
_MOST_WIDE_LINES, _MOST_COVERED = 3, 0.25


def grade_baseline(passes: Passes, reduction: Reduction) -> Fit:
    """Grades a reduction's baseline with the strong lines set aside, as they say nothing against it.

    Where one axion could tip the balance, the grade, the spurs and the gain are found without it.
    """
    plain = Fit(passes, reduction, reduction.jobs)
    line = _line_that_could_sway(plain)
    if not (line and (subtracted := without_line(passes, reduction, line.frequency_hz))):
        return _with_notable_line_out(_with_strong_lines_out(plain))
    subtracted_passes, line_subtracted = subtracted
    background = _with_strong_lines_out(Fit(subtracted_passes, line_subtracted, line_subtracted.jobs))
    if line.excess > BEYOND_CHANCE:  # A lower one was the notable line itself.
        background = _with_notable_line_out(background)
    # η allows for the share of an axion that the gain takes, so the line's top needs a gain that holds it.
    shared = passes.features_with_own_gain(line_subtracted.shared, subtracted_passes)
    jobs = jobs_for_same_spectra(passes.jobs_of(shared), reduction.jobs)
    fit = Fit(passes, passes.reduce(reduction.settings, shared, jobs), jobs, background=background)
    return _with_notable_line_out(_with_strong_lines_out(fit))


def _line_that_could_sway(plain: Fit) -> StrongLine | None:
    """Finds the highest axion-like line, if it is high enough to change the grade."""
    if plain.grade == Grade.FITS_WELL or not plain.scans:
        return None
    independent = min(0.5 / scan.weighted_width_error**2 for scan in plain.scans)
    least = max(_NOTABLE_EXCESS, (_LEAST_SWAY * independent) ** 0.5)
    lines = find_lines(plain.passes, plain.reduction, (), least)
    if _are_misfit(plain.reduction, [line for line in lines if line.excess > plain.strong_excess]):
        return None
    return next((line for line in lines if line.tone_hz is None), None)


def _with_strong_lines_out(plain: Fit) -> Fit:
    """Keeps the strong lines out of the baseline, unless they turn out to be its own misfit."""
    fit = plain
    for _ in range(_MOST_ROUNDS):
        if not (lines := find_lines(fit.passes, fit.reduction, fit.lines, fit.strong_excess)):
            break
        if _are_misfit(plain.reduction, [*fit.lines, *lines]):
            return plain
        fit = fit.with_lines_kept_out(lines)
    return fit if fit.fits or all(line.tone_hz for line in fit.lines) else plain


def _with_notable_line_out(fit: Fit) -> Fit:
    """Keeps one lower line out, if it alone spoils the width."""
    if fit.lines or fit.grade_beside_the_lines == Grade.FITS_WELL:
        return fit
    lines = find_lines(fit.passes, fit.reduction, (), _NOTABLE_EXCESS, most=1)
    if not lines or lines[0].excess > fit.strong_excess:  # A strong one has been tried already.
        return fit
    trial = fit.with_lines_kept_out(lines)
    return trial if trial.grade_beside_the_lines > fit.grade_beside_the_lines else fit


def _are_misfit(reduction: Reduction, lines: list[StrongLine]) -> bool:
    """Whether wide lines are so many, and cover so much, that they are the baseline's own doing."""
    wide = [line.seen for line in lines if line.tone_hz is None]
    if len(wide) <= _MOST_WIDE_LINES:
        return False
    grands = reduction.grands.values()
    covered = sum(np.sum(grand.sensitivity[within(grand.frequency_hz, wide)] ** 2) for grand in grands)
    return bool(covered > _MOST_COVERED * sum(np.sum(grand.sensitivity**2) for grand in grands))


# ── Chooses the baseline: the first of a fixed list that fits the spectra. No limit is ever looked at.

# Windows in widths of the line. A filter keeps 60% of the SNR at the first, and 80% at the second.
_LEAST_FILTER_LINES, _USUAL_FILTER_LINES, _NARROWEST_FILTER_LINES, _LEAST_CAVITY_LINES = 7, 15, 4, 10
_FEWEST_BINS, _USUAL_BINS = 9, 41
_NARROWING = (0.7, 0.5, 0.35, 0.25, 0.15)
# Each baseline is tried on a few spectra first, from where the usual one fits worst.
_FEWEST_IN_A_TRIAL, _SHARE_IN_A_TRIAL = 4, 0.03


class Choice(NamedTuple):
    """The baseline that `auto` takes."""

    fit: Fit
    reason: str
    """A sentence on what was chosen, and why."""


def line_width_hz(surveys: Sequence[SpectrumSurvey], settings: ProcessingSettings) -> float:
    """The range that holds the central 68% of a typical line."""
    typical_hz = np.median([survey.tuning.cavity_frequency_hz for survey in surveys])
    return float(2 * relative_line(settings.lineshape).spread * typical_hz)


def cavity_width_hz(surveys: Sequence[SpectrumSurvey]) -> float:
    """The full width of a typical cavity."""
    return float(np.median([survey.tuning.linewidth_hz for survey in surveys]))


def described(settings: ProcessingSettings) -> str:
    """Names a baseline in words, as in "spline, degree 4, over 200 kHz"."""
    window_hz = settings._record()["window_hz"]
    window = format_frequency(window_hz, 6) if window_hz else "three cavity linewidths"
    return f"{settings.baseline}, degree {settings._degree}, over {window}"


def try_baseline(passes: Passes, settings: ProcessingSettings) -> Fit:
    """Processes all the spectra with one baseline, and grades it."""
    return grade_baseline(passes, passes.reduce(settings, *passes.prepare(settings)))


def choose_baseline(passes: Passes, settings: ProcessingSettings) -> Choice:
    first, *others = _baselines_to_try(passes.surveys, settings)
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
    return grade_baseline(passes, passes.reduce(settings, shared, nearest[:size])).suits


def _baselines_to_try(
    surveys: Sequence[SpectrumSurvey], settings: ProcessingSettings
) -> list[ProcessingSettings]:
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
