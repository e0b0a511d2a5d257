"""Whether each scan's excesses are the standard normal noise that every limit assumes."""

from .deficits import deficit_bins
from .normalizing import Correction, can_normalize, normalized
from .scan_noise import LEAST_LISTED_EXCESS, ScanNoise, measure_noise
from .sharing import shared_rows

__all__ = [
    "LEAST_LISTED_EXCESS",
    "Correction",
    "ScanNoise",
    "can_normalize",
    "deficit_bins",
    "measure_noise",
    "normalized",
    "shared_rows",
]
