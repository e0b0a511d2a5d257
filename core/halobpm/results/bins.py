"""What a front end may ask about the bins of an analysis."""

from collections.abc import Hashable

from .._support import Band, Floats
from ..analysis import Analysis, sums_of
from ..settings import planned_scans_of


def bin_frequencies(analysis: Analysis) -> Floats:
    """The bins' frequencies in Hz, in ascending order."""
    return sums_of(analysis).bins.frequency


def n_bins_in(analysis: Analysis, band: Band) -> int:
    start, stop = sums_of(analysis).bins.span(band)
    return max(stop - start, 0)


def n_reset_in(analysis: Analysis, band: Band) -> int:
    sums = sums_of(analysis)
    start, stop = sums.bins.span(band)
    return sum(
        min(high, stop) - max(low, start) for low, high in sums.reset_spans if low < stop and high > start
    )


def scanned_bandwidth_hz(analysis: Analysis) -> float:
    """The widths of all bins together, which leaves the gaps out."""
    return sums_of(analysis).cache.bandwidth_hz


def bins_key(analysis: Analysis) -> Hashable:
    """Equal for analyses with the same bins and weights, whatever their resets. It may be held weakly."""
    return sums_of(analysis).cache


def is_logarithmic(analysis: Analysis) -> bool:
    """Whether the windows are even in ln ν, so that a frequency axis should be logarithmic."""
    return sums_of(analysis).logarithmic


def first_threshold(analysis: Analysis) -> float:
    """The x_T at which a bin's first measurement clicks."""
    return planned_scans_of(analysis.settings)[0].threshold
