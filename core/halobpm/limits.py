"""The shapes in which an analysis gives its limits and its map."""

import math
from dataclasses import dataclass

from .common.arrays import Band, Floats

EXCESS_UPDATE = 20
"""An aggregate update, or a cluster's share, that reaches this is an excess."""


@dataclass(frozen=True)
class Limits:
    """Couplings g_γ, each None where there is no limit."""

    bpm: float | None
    ft: float | None


@dataclass(frozen=True)
class TunedLimits:
    """The limits over the band in which the cavity was tuned. They say nothing of the bins outside it.

    Args:
        bpm: The BPM limit as a coupling g_γ, or None if there is none.
        ft: The same for the threshold method.
        n_bins: How many bins the band has.
        ranges_hz: The frequencies of the first and the last bin of each of its ranges, in Hz.
    """

    bpm: float | None
    ft: float | None
    n_bins: int
    ranges_hz: tuple[Band, ...]


@dataclass(frozen=True)
class Window:
    """One subaggregation window. A limit is None if there is none, or the window has no bins.

    A limit does not hold in the ranges that `Analysis.to_dict` lists as "unclaimed".
    """

    low_hz: float
    high_hz: float
    n_bins: int
    limit_bpm: float | None
    limit_ft: float | None


@dataclass(frozen=True, eq=False)
class MapArrays:
    """The map of subaggregated BPM updates. Window i reaches from `low_hz[i]` to `high_hz[i]`."""

    low_hz: Floats
    high_hz: Floats
    couplings: Floats
    log10_update: Floats
    """A row for each window and a column for each coupling. NaN in a window without bins."""
    unclaimed_hz: Floats
    """Rows of low and high: the ranges in which a low update of their window excludes nothing."""


@dataclass(frozen=True, eq=False)
class BinLimits:
    """Each bin's own limit. These have no look-elsewhere effect, so none is a limit on the run as a whole."""

    convention: str
    frequency_hz: Floats
    couplings: Floats
    """g_γ for each bin, and NaN where it has no limit."""
    median: float | None
    mean: float | None
    """With `median`, over the band's bins that have a limit. None if no bin has."""


@dataclass(frozen=True)
class Weakening:
    """A candidate that alone weakens a limit by over 10%."""

    frequency_hz: float
    excess: float
    """Its A/√B, in standard deviations."""
    factor: float
    """The BPM limit over the one that there would be if the candidate's cluster had no excess."""


@dataclass(frozen=True)
class LimitWithError:
    """The BPM limit under an error on η, as couplings g_γ. Each is None where there is no limit."""

    low: float | None
    high: float | None
    """With `low`, the limit if η is off by one standard deviation."""
    marginal: float | None
    """The limit of the update averaged over the error."""


def band_factor(error: float) -> float:
    """e^(S/2): the band of a limit reaches this factor to either side, since g goes as 1/√η."""
    return math.exp(error / 2)
