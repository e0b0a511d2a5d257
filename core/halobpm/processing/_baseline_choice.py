"""Grades how well a baseline fits the spectra, and chooses one. No limit is ever looked at."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..common.arrays import Band, union, within
from ..common.progress import begin_step
from ..io.raw.cuts import Cut
from ..units import format_frequency
from ._automatic_cuts import FEWEST_TO_CUT, MOST_CUT, RESIDUALS, with_cuts
from ._grand import summed_scans
from ._line import relative_line
from ._passes import Passes, Reduction, jobs_for_same_spectra, with_lines_kept_out
from ._quality import ScanQuality, correlated_bins, filter_efficiency, scan_quality
from ._reduction import SpectrumJob
from ._settings import CAVITY_LINEWIDTHS, FILTER_WINDOW_HZ, ProcessingSettings
from ._stiffness import DEGREE, STIFFEST, stiffest_window
from ._strong_lines import (
    StrongLine,
    find_lines,
    find_peaks,
    lines_under,
    without_line,
    without_lobes,
)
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
    def snr_kept(self) -> float:
        return min((scan.snr_kept for scan in self.scans), default=0)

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
_INTERFERING_EXCESS, _LEAST_SKEW = 4.5, 0.3
# More wide lines than this, if they also cover much of the run, are the baseline's own doing.
_MOST_WIDE_LINES, _MOST_COVERED = 3, 0.25


def grade_baseline(passes: Passes, reduction: Reduction) -> Fit:
    """Grades a reduction's baseline with the strong lines set aside, as they say nothing against it.

    Where one axion could tip the balance, the grade, the spurs and the gain are found without it.
    """
    plain = Fit(passes, reduction, reduction.jobs)
    if (crowded := _with_many_lines_out(plain)) and crowded.fits:
        return crowded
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
    again = replace(passes.reduce(reduction.settings, shared, jobs), coarse=reduction.coarse)
    fit = Fit(passes, again, jobs, background=background)
    return _with_notable_line_out(_with_strong_lines_out(fit))


def _with_many_lines_out(plain: Fit) -> Fit | None:
    """Keeps a crowd of interferers out of the baseline at once. None if there is no such crowd.

    Lines only add power, and stay at their frequencies as the cavity is tuned. A misfit fails one or the
    other.
    """
    if plain.grade == Grade.FITS_WELL or not _only_adds_power(plain):
        return None
    fit = plain
    for _ in range(_MOST_ROUNDS):
        peaks = find_peaks(fit.passes, fit.reduction, fit.lines, _INTERFERING_EXCESS, crowded=True)
        if len(peaks) < (1 if fit.lines else 2):
            break
        lines = lines_under(fit.passes, fit.reduction, fit.lines, peaks)
        if not fit.lines and sum(line.is_steady for line in lines) < max(2, len(lines) / 2):
            break
        fit = fit.with_lines_kept_out(lines)
    return fit if fit.lines else None


def _only_adds_power(fit: Fit) -> bool:
    """Whether the excesses that stand out are mostly positive, as with lines and unlike a ripple."""
    excess = np.concatenate([[], *(grand.excess for grand in fit.reduction.grands.values())])
    cubes = excess[abs(excess) > _NOTABLE_EXCESS] ** 3
    return bool(cubes.sum() > _LEAST_SKEW * abs(cubes).sum())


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


# ── Chooses the baseline: of those that fit, the one that keeps most of the SNR.

PROCESSING, CHOOSING, APPLYING = (
    "Processing the spectra",
    "Choosing the baseline",
    "Applying the chosen baseline",
)
# A peak of this height is left out when the stiffness is judged, so that no axion sways it.
_SET_ASIDE_EXCESS = 3.5
_KEEPS_MOST = "Of the baselines that fit, it keeps most of the SNR."
_SHARE_CUT_FOR_STIFFNESS = 0.1

# Windows in widths of the line. A filter keeps 60% of the SNR at the first, and 80% at the second.
_LEAST_FILTER_LINES, _USUAL_FILTER_LINES, _NARROWEST_FILTER_LINES, _LEAST_CAVITY_LINES = 7, 15, 4, 10
_FEWEST_BINS, _USUAL_BINS = 9, 41
_NOTABLY_MORE = 1.05
# A flat line has an axion's SNR if it is this much wider than the range of the axion's central 68%.
_FLAT_LINE_WIDTHS = 1.4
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


def try_baseline(passes: Passes, settings: ProcessingSettings, coarse: bool = False) -> Fit:
    """Processes the spectra with one baseline, and grades it."""
    plain = _with_odd_spectra_cut(passes, settings, coarse)
    return grade_baseline(plain.passes, plain.reduction)


def _with_odd_spectra_cut(passes: Passes, settings: ProcessingSettings, coarse: bool) -> Fit:
    reduction = passes.reduce(settings, *passes.prepare(settings), coarse)
    if (passes := with_cuts(passes, reduction)).cut:
        reduction = passes.reduce(settings, *passes.prepare(settings), coarse)
    return Fit(passes, reduction, reduction.jobs)


def choose_baseline(passes: Passes, settings: ProcessingSettings) -> Choice:
    """Finds a flexible baseline that fits, and then makes it as stiff as the spectra allow."""
    first, *others = _baselines_to_try(passes.surveys, settings)
    plain = _with_odd_spectra_cut(passes, first, coarse=True)
    if not (plain.reduction.grands or any(each.failure for each in plain.reduction.spectra)):
        return Choice(plain, "Nothing is measured, and no baseline can change that.")
    begin_step(CHOOSING)
    # If a stiffer baseline fits, a more flexible one has nothing to mend, and the usual one needs no grade.
    stiff = _stiffened(plain) if plain.suits or _only_adds_power(plain) else None
    usual = plain if stiff else grade_baseline(plain.passes, plain.reduction)
    if usual.background and usual.suits:  # A line had got into the spurs or the gain.
        stiff = _stiffened(usual)
    if stiff:
        return Choice(stiff, f"{_KEEPS_MOST} The usual filter keeps {usual.snr_kept:.3f}.")
    best = usual
    for candidate in others:  # One that only just fits serves if none fits well.
        is_wanted = best.grade < Grade.FITS_WELL or _may_keep_more(candidate, best)
        if is_wanted and _passes_trial(candidate, usual):
            fit = try_baseline(passes, candidate, coarse=candidate.baseline != "cavity")
            if fit.grade > best.grade or (fit.grade == Grade.FITS_WELL and fit.snr_kept > best.snr_kept):
                best = fit
    if not best.suits:
        problem = f"{_problem(usual)}, but none of {len(others)} other baselines fits"
        return Choice(usual, f"The usual filter {problem}.")
    if best is usual:
        return Choice(usual, "The usual filter fits, and no stiffer baseline does.")
    return Choice(_stiffened(best) or best, f"{_KEEPS_MOST} The usual filter {_problem(usual)}.")


def _problem(usual: Fit) -> str:
    if usual.grade >= Grade.JUST_FITS:
        return f"keeps {usual.snr_kept:.3f}"
    return "fails in many spectra" if usual.leaves_many_out else f"gives a width of {usual.widest:.2f}"


def _may_keep_more(candidate: ProcessingSettings, best: Fit) -> bool:
    """Whether a filter further down the list would keep more of the SNR than a fit of the cavity does."""
    if candidate.baseline == "cavity" or best.reduction.settings.baseline != "cavity":
        return False
    return filter_efficiency(best.passes.surveys[0], candidate) > _NOTABLY_MORE * best.snr_kept


def _stiffened(flexible: Fit) -> Fit | None:
    """The stiffest spline that fits with a margin, if there is one and it keeps more than this filter."""
    passes, reduction = flexible.passes, flexible.reduction
    if not reduction.coarse:
        return None
    settings, lines = reduction.settings, _lines_to_set_aside(flexible)
    filter_hz = settings._window_hz(passes.surveys[0].tuning)
    line_hz = _FLAT_LINE_WIDTHS * line_width_hz(passes.surveys, settings)
    excerpts = [
        each
        for found in passes.excerpts(settings, with_lines_kept_out(reduction.jobs, lines), lines)
        for each in found
    ]
    # Noise that is a little above the radiometer equation's is no ripple.
    width = float(
        np.median([1 if each.noise_disagrees else np.fmax(each.noise_ratio, 1) for each in passes.surveys])
    )
    may_cut = settings.auto_cuts and not passes.odd and len(passes.surveys) >= FEWEST_TO_CUT
    n_spare = may_cut * int(
        min(
            _SHARE_CUT_FOR_STIFFNESS * len(passes.manifest.tunings),
            MOST_CUT * len(passes.manifest.tunings) - len(passes.cut),
        )
    )
    # The common gain depends on the baseline, so the test is made again if the window brings another gain.
    window_hz, tested, rippled = STIFFEST * filter_hz, None, list[int]()
    while True:
        stiff = replace(settings, baseline="spline", degree=DEGREE, window_hz=float(f"{window_hz:.3g}"))
        shared, jobs = passes.prepare(stiff, excerpts)
        gains = [group.spurs_and_gain.gain and group.spurs_and_gain.gain.window for group in shared]
        if gains == tested:
            break
        allowed = stiffest_window(reduction.coarse, jobs, lines, (filter_hz, line_hz), width, n_spare)
        if not allowed:
            return None
        rippled, tested = allowed.rippled_rows, gains
        if allowed.window_hz >= window_hz:
            break
        window_hz = allowed.window_hz
    begin_step(APPLYING)
    cut = Cut(
        RESIDUALS, "it has slow ripples that the others lack, and would force a narrower baseline on all"
    )
    odd = dict.fromkeys(rippled, cut)
    cuts = {row: cut for row in odd if row not in settings._restored_rows}
    passes = passes.without_spectra(
        cuts, passes.odd | {row: cut for row in odd if row not in cuts}, reduction
    )
    fit = grade_baseline(passes, passes.reduce(stiff, *passes.prepare(stiff)))
    return fit if fit.grade >= Grade.JUST_FITS and fit.snr_kept > flexible.snr_kept else None


def _lines_to_set_aside(fit: Fit) -> list[Band]:
    """The raw frequencies of the strong lines, and of each peak of the scans' sum that may be one."""
    line, step_hz = relative_line(fit.reduction.settings.lineshape), fit.passes.grand_grid.step_hz
    if not fit.lines:  # In a crowd, the lobes of some lines hide others.
        fit = _with_many_lines_out(replace(fit, passes=fit.passes.scouting())) or fit
    frequency, excess = summed_scans(fit.reduction.grands.values())
    high = frequency[excess > _SET_ASIDE_EXCESS]
    peaks = np.column_stack([high - step_hz, high * (1 + line.quantile(0.84)) + step_hz])
    strong = fit.lines or find_lines(fit.passes, fit.reduction, (), fit.strong_excess)
    bands = union(peaks, np.reshape([each.raw for each in strong if not each.tone_hz], (-1, 2)))
    return [(low, high) for low, high in bands.tolist()]


def _passes_trial(settings: ProcessingSettings, usual: Fit) -> bool:
    """Whether a baseline fits a few spectra from where the usual one fits worst."""
    passes = usual.passes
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
