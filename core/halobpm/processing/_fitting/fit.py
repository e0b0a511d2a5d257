"""Tries one baseline on the spectra, and judges whether it fits them away from any strong line."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from .._line import relative_line
from .._matching import Template
from .._quality import ScanQuality, correlated_bins, scan_quality
from .._reduction import SpectrumJob
from .passes import Passes, Reduction
from .strong_lines import StrongLine, find_lines, within, without_lobes

# The lobes of a line this high reach 1.5σ to 2σ. Those of the cavity fit are deeper than a filter's.
_STRONG_EXCESS = {"savgol": 7, "spline": 7, "cavity": 5}
# In a short run even a line this low widens the excesses, so it must not count against a baseline.
_NOTABLE_EXCESS = 3.5
_MOST_ROUNDS = 4
# How often noise alone exceeds a width, and the error of the width that is always allowed.
_FITS, _FITS_WELL = (2e-4, 0.05), (3e-3, 0.05)
# More wide lines than this, if they also cover much of the run, are the baseline's own doing.
_MOST_WIDE_LINES, _MOST_COVERED = 3, 0.25
_MOST_LEFT_OUT = 0.1


@dataclass(frozen=True, eq=False)
class Fit:
    passes: Passes
    reduction: Reduction
    first_jobs: list[SpectrumJob]
    """The jobs from before any line was kept out, which gave the top of each line."""
    lines: tuple[StrongLine, ...] = ()

    @cached_property
    def scans(self) -> list[ScanQuality]:
        """The quality of each scan, away from the lines."""
        line, step_hz = relative_line(self.reduction.settings.lineshape), self.passes.grand_grid.step_hz
        firsts = {survey.tuning.scan: survey for survey in reversed(self.passes.surveys)}
        scans = []
        for label, grand in self.reduction.grands.items():
            tuning, bin_hz = firsts[label].tuning, firsts[label].grid.bin_hz
            kernel = Template(line, tuning.cavity_frequency_hz / bin_hz, None).kernels()[1]
            under_lines = within(grand.frequency_hz, [each.seen for each in self.lines])
            scans.append(scan_quality(label, grand, correlated_bins(kernel, bin_hz / step_hz), under_lines))
        return scans

    @property
    def too_wide(self) -> list[tuple[ScanQuality, float]]:
        """The scans whose excesses are too wide for noise, each with that width."""
        return self._wider_than(*_FITS)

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
    def suits_well(self) -> bool:
        return self.suits and not self._wider_than(*_FITS_WELL)

    @property
    def widest(self) -> float:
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

    def keeping_out(self, lines: list[StrongLine]) -> "Fit":
        every = (*self.lines, *lines)
        return replace(self, reduction=without_lobes(self.passes, self.reduction, every), lines=every)


def judged(passes: Passes, reduction: Reduction) -> Fit:
    """Keeps the strong lines out of the baseline, unless they turn out to be its own misfit."""
    plain = fit = Fit(passes, reduction, reduction.jobs)
    least = _STRONG_EXCESS[reduction.settings.baseline]
    for _ in range(_MOST_ROUNDS):
        if not (lines := find_lines(passes, fit.reduction, fit.lines, least)):
            break
        if _are_misfit(reduction, [*fit.lines, *lines]):
            return plain
        fit = fit.keeping_out(lines)
    if not fit.lines and fit._wider_than(*_FITS_WELL):
        lines = find_lines(passes, reduction, (), _NOTABLE_EXCESS, most=1)
        trial = fit.keeping_out(lines) if lines else fit
        if (trial.fits, trial.suits_well) > (fit.fits, fit.suits_well):
            return trial
    return fit if fit.fits or all(line.tone_hz for line in fit.lines) else plain


def _are_misfit(reduction: Reduction, lines: list[StrongLine]) -> bool:
    wide = [line.seen for line in lines if line.tone_hz is None]
    if len(wide) <= _MOST_WIDE_LINES:
        return False
    grands = reduction.grands.values()
    covered = sum(np.sum(grand.sensitivity[within(grand.frequency_hz, wide)] ** 2) for grand in grands)
    return bool(covered > _MOST_COVERED * sum(np.sum(grand.sensitivity**2) for grand in grands))
