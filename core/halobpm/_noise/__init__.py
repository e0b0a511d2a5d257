"""Whether each scan's excesses are the standard normal noise that every limit assumes."""

from .deficits import deficit_bins
from .normalizing import Correction, can_normalize, normalized
from .odd_stretches import dip_spans, flat_spans, narrow_spans
from .scan_noise import LEAST_LISTED_EXCESS, ScanNoise, measure_noise
from .sharing import shared_rows

__all__ = [
    "LEAST_LISTED_EXCESS",
    "Correction",
    "ScanNoise",
    "can_normalize",
    "deficit_bins",
    "dip_spans",
    "flat_spans",
    "measure_noise",
    "narrow_spans",
    "normalized",
    "shared_rows",
]
