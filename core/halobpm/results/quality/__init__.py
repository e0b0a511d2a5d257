"""Whether each scan's excesses are the standard normal noise that every limit assumes.

Dropped scans, omitted ranges and vetoed bins are left out. Resets play no part, so all results are stored
with the `RunCache` and end with it.
"""

from .noise import LEAST_LISTED_EXCESS, ScanNoise, most_telling, noise_of
from .profile import EDGES, profile_of
from .summary import quality_rows

__all__ = [
    "EDGES",
    "LEAST_LISTED_EXCESS",
    "ScanNoise",
    "most_telling",
    "noise_of",
    "profile_of",
    "quality_rows",
]
