"""Judges a baseline with the strong lines set aside, as they say nothing against it."""

import numpy as np

from .background import without_line
from .fit import BEYOND_CHANCE, Fit, Grade
from .passes import Passes, Reduction, among
from .strong_lines import StrongLine, find_lines, within

# In a short run even a line this low widens the excesses, so it must not count against a baseline.
_NOTABLE_EXCESS = 3.5
# A line adds about x² over the number of independent bins to the variance. Less than this changes nothing.
_LEAST_SWAY = 0.02
_MOST_ROUNDS = 4
# More wide lines than this, if they also cover much of the run, are the baseline's own doing.
_MOST_WIDE_LINES, _MOST_COVERED = 3, 0.25


def judged(passes: Passes, reduction: Reduction) -> Fit:
    """Where one axion could tip the balance, the grade, the spurs and the gain are found without it."""
    plain = Fit(passes, reduction, reduction.jobs)
    line = _line_that_could_sway(plain)
    if not (line and (subtracted := without_line(passes, reduction, line.frequency_hz))):
        return _with_notable_line_out(_with_strong_lines_out(plain))
    quiet_passes, quiet = subtracted
    background = _with_strong_lines_out(Fit(quiet_passes, quiet, quiet.jobs))
    if line.excess > BEYOND_CHANCE:  # A lower one was the notable line itself.
        background = _with_notable_line_out(background)
    # η allows for the share of an axion that the gain takes, so the line's top needs a gain that holds it.
    shared = passes.adopted(quiet.shared, quiet_passes)
    jobs = among(passes.jobs_of(shared), reduction.jobs)
    fit = Fit(passes, passes.reduce(reduction.settings, shared, jobs), jobs, background=background)
    return _with_notable_line_out(_with_strong_lines_out(fit))


def _line_that_could_sway(plain: Fit) -> StrongLine | None:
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
        fit = fit.keeping_out(lines)
    return fit if fit.fits or all(line.tone_hz for line in fit.lines) else plain


def _with_notable_line_out(fit: Fit) -> Fit:
    """Keeps one lower line out, if it alone spoils the width."""
    if fit.lines or fit.grade_beside_the_lines == Grade.FITS_WELL:
        return fit
    lines = find_lines(fit.passes, fit.reduction, (), _NOTABLE_EXCESS, most=1)
    if not lines or lines[0].excess > fit.strong_excess:  # A strong one has been tried already.
        return fit
    trial = fit.keeping_out(lines)
    return trial if trial.grade_beside_the_lines > fit.grade_beside_the_lines else fit


def _are_misfit(reduction: Reduction, lines: list[StrongLine]) -> bool:
    wide = [line.seen for line in lines if line.tone_hz is None]
    if len(wide) <= _MOST_WIDE_LINES:
        return False
    grands = reduction.grands.values()
    covered = sum(np.sum(grand.sensitivity[within(grand.frequency_hz, wide)] ** 2) for grand in grands)
    return bool(covered > _MOST_COVERED * sum(np.sum(grand.sensitivity**2) for grand in grands))
