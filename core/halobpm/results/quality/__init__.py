"""Each scan's noise, as the data quality tab and the report show it.

Dropped scans, omitted ranges and vetoed bins are left out. Resets play no part, so all results are stored
with the `RunCache` and end with it.
"""

from .profile import EDGES, Profile, profile_of
from .summary import most_telling, noise_of, quality_rows

__all__ = ["EDGES", "Profile", "most_telling", "noise_of", "profile_of", "quality_rows"]
