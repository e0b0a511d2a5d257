"""A run's limit as steps over frequency: by window or by bin, on g_γ or on χ."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..common.arrays import Band, Floats, Ints, in_spans
from .claims import Claim, Claims, windows_over

if TYPE_CHECKING:
    from ..analysis import Analysis

MOST_BIN_ROWS = 20_000


class Steps(NamedTuple):
    """Ranges in order, each with its limit. Nothing is claimed between ranges that do not touch."""

    low_hz: Floats
    high_hz: Floats
    n_bins: Ints
    limit: Floats

    def line(self) -> tuple[Floats, Floats]:
        """The frequencies and the limits of a line along the steps, with NaN wherever it breaks."""
        breaks = 2 * np.flatnonzero(self.high_hz[:-1] != self.low_hz[1:]) + 2
        frequency = np.column_stack([self.low_hz, self.high_hz]).ravel()
        return np.insert(frequency, breaks, np.nan), np.insert(self.limit.repeat(2), breaks, np.nan)


def window_steps(analysis: Analysis, on_mixing: bool = False) -> Steps:
    """The BPM limit of each claimed piece of a window."""
    claims = list(Claims(analysis).rows())
    limits = mixing_limits(analysis, claims) if on_mixing else [claim.limit_bpm for claim in claims]
    rows = [(*claim[:3], limit) for claim, limit in zip(claims, limits, strict=True) if limit is not None]
    low, high, n_bins, limit = np.reshape(rows, (-1, 4)).T
    return Steps(low, high, n_bins.astype(np.intp), limit)


def mixing_limits(analysis: Analysis, claims: list[Claim]) -> list[float | None]:
    """The dark-photon limit χ of each of these pieces."""
    sums = analysis._sums
    windows = windows_over(sums, sums.all_bins, analysis.settings.windows)
    limits = {claim.window: analysis.windows[claim.window - 1].limit_bpm for claim in claims}
    found = {number: sums.mixing_limit(windows.span(number - 1), limit) for number, limit in limits.items()}
    mixings = [None if claim.limit_bpm is None else found[claim.window] for claim in claims]
    return [mixing and mixing * claim.weakening for mixing, claim in zip(mixings, claims, strict=True)]


def bin_steps(
    analysis: Analysis, most: int = MOST_BIN_ROWS, band: Band | None = None, drawn: bool = False
) -> Steps:
    """Each bin's own limit, or with more than `most` bins the weakest of each group of neighbours.

    A group never reaches over a gap, an excess or a bin without a limit. If the steps are only to be `drawn`,
    and such holes are very many, it may reach over the narrowest.
    """
    sums, by_bin = analysis._sums, analysis.quoted.limit_by_bin
    start, stop = sums.bins.span(band) if band else sums.all_bins
    couplings = by_bin.couplings if by_bin else np.empty(0)
    bins = start + np.flatnonzero(~np.isnan(couplings[start:stop]))
    bins = bins[~in_spans(bins, sums.excess_spans)]
    if not len(bins):
        return Steps(np.empty(0), np.empty(0), bins, np.empty(0))
    gaps, frequency = sums.cache.gaps, sums.bins.frequency
    holes = np.flatnonzero((np.diff(bins) > 1) | np.isin(bins[:-1], gaps.after))
    if drawn and len(holes) > most:
        holes = holes[np.argsort(frequency[bins[holes]] / frequency[bins[holes + 1]])[:most]]
    firsts = np.union1d(np.arange(0, len(bins), math.ceil(len(bins) / most)), holes + 1)
    sizes = np.diff(firsts, append=len(bins))
    low, high = gaps.extents(bins[firsts])[0], gaps.extents(bins[firsts + sizes - 1])[1]
    return Steps(low, high, sizes, np.maximum.reduceat(couplings[bins], firsts))
