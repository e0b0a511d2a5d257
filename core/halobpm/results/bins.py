"""What a front end may ask about the bins of an analysis."""

from collections.abc import Hashable

from .._support import Band, Floats
from ..analysis import Analysis, sums_of


def bin_frequencies(analysis: Analysis) -> Floats:
    """The bins' frequencies in Hz, in ascending order."""
    return sums_of(analysis).bins.frequency


def n_bins_in(analysis: Analysis, band: Band) -> int:
    start, stop = sums_of(analysis).bins.span(band)
    return max(stop - start, 0)


def scanned_bandwidth_hz(analysis: Analysis) -> float:
    """The widths of all bins together, which leaves the gaps out."""
    return sums_of(analysis).cache.bandwidth_hz


def bins_key(analysis: Analysis) -> Hashable:
    """Equal for analyses with the same bins and weights, whatever their resets. It may be held weakly."""
    return sums_of(analysis).cache
