"""What one baseline makes of the spectra, and how well it fits them away from any strong line."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from .._quality import ScanQuality, correlated_bins, scan_quality
from .._reduction import SpectrumJob
from .passes import Passes, Reduction
from .strong_lines import StrongLine, within, without_lobes

# The lobes of a line this high reach 1.5σ to 2σ. Those of the cavity fit are deeper than a filter's.
_STRONG_EXCESS = {"savgol": 7, "spline": 7, "cavity": 5}
BEYOND_CHANCE = 5
# Subtracting a line leaves up to this share of it.
_LEFT_OF_A_LINE = 0.02
# How often noise alone exceeds a width, and the error of the width that is always allowed.
_FITS, _FITS_WELL = (2e-4, 0.05), (3e-3, 0.05)
_MOST_LEFT_OUT = 0.1


class Grade(IntEnum):
    UNFIT = 0
    FITS_BESIDE_THE_LINE = 1
    """Under a strong line lies something that is no axion, and may be the baseline's misfit."""
    JUST_FITS = 2
    FITS_WELL = 3


@dataclass(frozen=True, eq=False)
class Fit:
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

    def keeping_out(self, lines: list[StrongLine]) -> "Fit":
        every = (*self.lines, *lines)
        clean = self.background.reduction.shared if self.background else None
        return replace(self, reduction=without_lobes(self.passes, self.reduction, every, clean), lines=every)
