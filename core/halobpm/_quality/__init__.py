"""Whether each scan's excesses are the standard normal noise that every limit assumes.

Dropped scans, omitted ranges and vetoed bins are left out. Resets play no part, so all results are stored
with the `Search` and end with it.
"""
